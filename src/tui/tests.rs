//! Tests of the live view, which draw frames into a buffer and check the text.

use std::array::from_fn;
use std::sync::Arc;
use std::time::Duration;

use insta::assert_snapshot;
use proptest::prelude::*;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Color;
use ratatui::widgets::StatefulWidget;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use topsets_core::model::{
    Alert, BaselineSummary, ChangedItemset, Changes, Comparison, MAX_K, RankBy, Report, Rule,
    Status, Window, WindowAxis, Windowing,
};
use topsets_core::pipeline::{
    AlertingState, BaselineReadiness, ComparisonState, EntryObstacle, OpenEpisode,
};
use topsets_core::rank::LastComparison;
use topsets_core::stats::Direction;
use topsets_formats::SourceHealth;
use tracing::Level;
use unicode_width::UnicodeWidthStr;

use super::console::LogLine;
use super::fit;
use super::screen::{Screen, Scroll};
use crate::status::{
    Abbreviator, MAX_CAUSES, MAX_POINTS, MAX_ROWS, SharedStatus, ViewModel, WebhookStatus,
};

/// 2025-01-01T12:03:30Z, which is 90 seconds after the window with the alerts.
const NOW: Duration = Duration::from_secs(1_735_733_010);

/// Builds the report of a closed one-minute window. Each row is given as space-separated items and
/// a frequency.
fn report(minute: u32, rows: &[(impl AsRef<str>, f64)]) -> Report {
    let midpoint = rows.last().map(|(_, frequency)| frequency - 0.01);
    let itemsets = (1..).zip(rows).map(|(rank, &(ref items, frequency))| {
        json!({
            "rank": rank, "items": Vec::from_iter(items.as_ref().split(' ')),
            "count": (frequency * 20_000.0) as u64, "frequency": frequency,
            "lower": frequency * 0.88, "upper": frequency * 1.12, "lift": 0.7 / frequency,
            "certain": Some(frequency * 0.88) > midpoint,
        })
    });
    let time = |minute| format!("2025-01-01T{}:{:02}:00Z", 12 + minute / 60, minute % 60);
    parsed(json!({
        "version": 1, "id": minute.to_string(), "status": "capped", "final": true, "complete": true,
        "window": {"start": time(minute), "end": time(minute + 1)}, "k": rows.len(),
        "records": 80_000, "rejected": 0, "skipped": 0, "missed": 0, "transactions": 20_000,
        "sample_size": 20_000, "cap": 152_254, "epsilon": 0.03, "delta": 0.0001, "seed": 0,
        "midpoint": midpoint, "risk": 1.0, "itemsets": Vec::from_iter(itemsets),
        "entered": [], "left": [],
    }))
}

/// Builds a report or a row, which other crates cannot write as a struct.
fn parsed<T: DeserializeOwned>(json: Value) -> T {
    serde_json::from_value(json).unwrap()
}

fn status_after(reports: impl IntoIterator<Item = Report>) -> SharedStatus {
    let status = SharedStatus::default();
    status.set_health_probe(Arc::new(|| SourceHealth { lag: Some(120), ..Default::default() }));
    for report in reports.into_iter().map(Arc::new) {
        status.ranking().show(&report, None, report.complete);
        if report.complete {
            let alerts: Vec<_> = Alert::all_in(&report).map(Arc::new).collect();
            status.published().add(&report, &alerts, NOW - Duration::from_secs(90));
        }
    }
    status
}

/// The view model, with fixed figures in place of those that come from a running pipeline.
fn view_of(status: &SharedStatus) -> ViewModel {
    let view = ViewModel::at(&status.current(), NOW);
    let (records, rate) = if view.ranking.is_some() { (1_234_567, 40_000.0) } else { (0, 0.0) };
    ViewModel { cap: 152_254, records, rate, ..view }
}

fn with_alerting(status: SharedStatus, state: AlertingState) -> SharedStatus {
    status.ranking().note_alerting(Arc::new(state));
    status
}

/// Builds a status with two closed windows, the second with alerts, and a third that is pending.
fn shop() -> SharedStatus {
    let (search, cart, sale) = ("/home /search", "/cart /checkout", "/flash-sale /umbrella");
    let first =
        report(0, &[(search, 0.26), (cart, 0.2), ("/kettle /teapot", 0.09), ("/a /b", 0.05)]);
    let mut second = report(1, &[(search, 0.2), (sale, 0.18), (cart, 0.15), ("/a /b", 0.05)]);
    second.entered = vec![second.itemsets[1].items.clone()];
    second.left = vec![first.itemsets[2].items.clone()];
    let mut third = report(2, &[(sale, 0.25), (search, 0.19), (cart, 0.15), ("/blog /home", 0.06)]);
    (third.status, third.complete) = (Status::Pending, false);
    status_after([first, second, third])
}

fn many_rows(k: usize) -> SharedStatus {
    let rows: Vec<_> =
        (0..k).map(|n| (format!("a{n} b{n}"), 0.3 / (1.0 + n as f64 / 9.0))).collect();
    status_after([report(0, &rows)])
}

/// Builds an episode from space-separated items. Its cause is the first item.
fn episode(items: &str, baseline_frequency: f64, frequency: f64) -> OpenEpisode {
    let items: Vec<_> = items.split(' ').map(String::from).collect();
    let direction = if frequency > baseline_frequency { Direction::Rose } else { Direction::Fell };
    OpenEpisode {
        direction,
        cause: items[..1].to_vec(),
        location: Vec::new(),
        items,
        frequency,
        baseline_frequency,
    }
}

/// Three causes. One of them has both rises and a fall.
fn episodes() -> Vec<OpenEpisode> {
    vec![
        episode("/gift /wrap", 0.0, 0.124),
        episode("/checkout /paid", 0.081, 0.002),
        episode("/gift /card", 0.001, 0.03),
        episode("/gift /returns", 0.02, 0.004),
        episode("/gift /ribbon", 0.0, 0.01),
        episode("/status \u{1b}[2J", 0.0004, 0.009),
    ]
}

/// Builds a status whose last window began these episodes, and then lets `adjust` change its state.
fn compared(episodes: Vec<OpenEpisode>, adjust: impl FnOnce(&mut ComparisonState)) -> SharedStatus {
    let [rose, fell] = Direction::BOTH.map(|direction| {
        let rows =
            episodes.iter().filter(|it| it.direction == direction).map(|it| {
            parsed::<ChangedItemset>(json!({
                "items": it.items, "because": it.cause, "cause": it.cause, "new": true, "alert": true,
                "count": (it.frequency * 20_000.0) as u64, "frequency": it.frequency,
                "baseline_count": (it.baseline_frequency * 80_000.0) as u64,
                "baseline_frequency": it.baseline_frequency,
            }))
        });
        rows.collect::<Vec<_>>()
    });
    let mut state = ComparisonState {
        comparison: Comparison::new(4, 2.0, "visits"),
        windowing: Windowing::new(WindowAxis::Records, 80_000, 80_000),
        readiness: BaselineReadiness::Ready,
        under_way: [rose.len(), fell.len()],
        episodes,
        incidents: None,
        last: Some(LastComparison::default()),
        has_left_midway: false,

        is_seasonal: false,
    };
    adjust(&mut state);
    let baseline = BaselineSummary {
        windows: 4,
        min_ratio: 2.0,
        unit: "visits".to_owned(),
        ready: true,
        first_window: None,
        compared: true,
        sample_size: 80_000,
        cut_short: false,
        season: None,
        against: None,
        sensitivity: None,
    };
    let rows = [("/home /search", 0.25), ("/cart /checkout", 0.2), ("/gift /wrap", 0.124)];
    let mut last = report(0, &rows);
    last.changes = Some(Changes { rose, fell, ..Changes::none(baseline) });
    let alerting = AlertingState { entry_obstacle: None, comparison: Some(state) };
    with_alerting(status_after([last]), alerting)
}

fn draw(
    status: &SharedStatus,
    (width, height): (u16, u16),
    scroll: &mut Scroll,
    is_coloured: bool,
) -> Buffer {
    let warning = LogLine { level: Level::WARN, text: "warning: line 7: rejected\n".into() };
    let view_model = &view_of(status);
    let screen = Screen {
        view_model,
        log: if view_model.rejected > 0 { &[warning] } else { &[] },
        page: Some(([127, 0, 0, 1], 9464).into()),
        is_coloured,
        is_quitting: false,
    };
    let mut buffer = Buffer::empty(Rect::new(0, 0, width, height));
    screen.render(buffer.area, &mut buffer, scroll);
    buffer
}

fn text_of(buffer: &Buffer) -> String {
    let lines = buffer.content.chunks(buffer.area.width.into()).map(|cells| {
        let mut line = String::new();
        for (column, cell) in cells.iter().enumerate() {
            // The cell behind a wide character is not shown.
            if line.width() <= column {
                line += cell.symbol();
            }
        }
        line.trim_end().to_owned() + "\n"
    });
    lines.collect()
}

fn frame(status: &SharedStatus, width: u16, height: u16) -> String {
    text_of(&draw(status, (width, height), &mut Scroll::default(), true))
}

#[test]
fn wide() {
    assert_snapshot!(frame(&shop(), 130, 16));
}

#[test]
fn narrow() {
    assert_snapshot!(frame(&shop(), 48, 16));
}

#[test]
fn tiny() {
    assert_snapshot!(frame(&shop(), 28, 5));
}

#[test]
fn by_lift_and_as_rules() {
    let mut by_lift = report(0, &[("/kettle /teapot", 0.09), ("/cart /checkout", 0.2)]);
    (by_lift.rank, by_lift.midpoint) = (RankBy::Lift, None);
    by_lift.itemsets.iter_mut().for_each(|row| row.lift_lower = row.lift.map(|lift| lift * 0.8));
    let rules = by_lift.itemsets.iter().map(|row| {
        parsed::<Rule>(json!({
            "if": row.items[..1], "then": row.items[1..], "count": row.count, "lift": row.lift,
            "confidence": 0.9 - row.frequency, "confidence_lower": 0.87 - row.frequency,
            "confidence_upper": 0.93 - row.frequency,
        }))
    });
    let mut as_rules = by_lift.clone();
    as_rules.rules = Some(rules.collect());
    let frames = [by_lift, as_rules].map(|report| frame(&status_after([report]), 110, 9));
    assert_snapshot!(frames.concat());
}

#[test]
fn before_any_data() {
    assert_snapshot!(frame(&SharedStatus::default(), 80, 8));
}

#[test]
fn in_trouble() {
    let status = shop();
    status.input().rejected = from_fn(|reason| if reason == 0 { 3 } else { 0 });
    status.stall_listener("--publish")(Some("the broker does not answer".into()));
    assert_snapshot!(frame(&status, 80, 24));
}

#[test]
fn rises_and_falls() {
    assert_snapshot!(frame(&compared(episodes(), |_| {}), 110, 22));
}

#[test]
fn rises_and_falls_in_small_terminals() {
    let status = compared(episodes(), |_| {});
    let frames = [(64, 16), (44, 12), (30, 5)].map(|(width, height)| frame(&status, width, height));
    assert_snapshot!(frames.join("\n"));
}

#[test]
fn cut_short_with_undelivered_alerts() {
    let status = compared(episodes(), |state| {
        state.last = Some(LastComparison { was_cut_short: true, ..Default::default() })
    });
    let webhook = WebhookStatus { undelivered: 4, failures: 9, dropped: 1 };
    status.outputs().webhooks.insert(1, webhook);
    status.outputs().webhooks.insert(2, WebhookStatus { dropped: 0, ..webhook });
    assert_snapshot!(frame(&status, 100, 20));
}

#[test]
fn one_line_says_why_nothing_is_listed() {
    let first_window = Window::Records { start: 320_000, end: 400_000 };
    let filling = BaselineReadiness::Filling { remaining: 1500, first_window };
    let without_baseline = |obstacle| {
        with_alerting(shop(), AlertingState { entry_obstacle: Some(obstacle), comparison: None })
    };
    let statuses = [
        compared(Vec::new(), |state| state.readiness = filling),
        compared(Vec::new(), |state| state.last = None),
        compared(Vec::new(), |_| {}),
        compared(Vec::new(), |state| {
            state.last = Some(LastComparison { was_cut_short: true, ..Default::default() })
        }),
        without_baseline(EntryObstacle::SmallWindows),
        without_baseline(EntryObstacle::NoWindow),
    ];
    let first_line = |status| frame(&status, 80, 24).lines().next().unwrap().to_owned();
    assert_snapshot!(statuses.map(first_line).join("\n"));
}

#[test]
fn the_ranking_stays_in_place_when_one_cause_rises() {
    let rises = vec![episode("/gift /wrap", 0.0, 0.124), episode("/gift /card", 0.0, 0.03)];
    let statuses = [Vec::new(), rises].map(|episodes| compared(episodes, |_| {}));
    for height in 3..40 {
        let [quiet, rising] = statuses.each_ref().map(|status| {
            frame(status, 80, height).lines().position(|line| line.contains("25.00%")).unwrap()
        });
        assert_eq!(quiet, rising, "at height {height}");
    }
}

#[test]
fn causes_beyond_the_limit_are_counted() {
    let episodes = (0..1000).map(|n| episode(&format!("cause{} b{n}", n / 2), 0.0, 0.1));
    let status = compared(episodes.collect(), |state| state.under_way = [1500, 0]);
    let changes = view_of(&status).changes.unwrap();
    assert_eq!((changes.causes.len(), changes.omitted), (MAX_CAUSES, 1500 - 2 * MAX_CAUSES));
    assert!(frame(&status, 80, 24).contains("1,494 other itemsets rose or fell."));
}

#[test]
fn awkward_items() {
    let url = "https://shop.example/catalogue/outdoors/tents/family?utm_source=newsletter&sku=";
    let urls = format!("{url}1001 {url}2002");
    let rows =
        [(&*urls, 0.3), ("お茶 抹茶ラテと季節の和菓子の詰め合わせ", 0.2), ("\u{1b}[2J a,b", 0.1)];
    assert_snapshot!(frame(&status_after([report(0, &rows)]), 100, 10));
}

#[test]
fn scrolled_to_the_end_of_a_hundred() {
    let mut scroll = Scroll::default();
    scroll.by(isize::MAX);
    assert_snapshot!(text_of(&draw(&many_rows(100), (80, 12), &mut scroll, true)));
}

#[test]
fn no_color_changes_nothing_but_the_colours() {
    let [coloured, plain] =
        [true, false].map(|on| draw(&shop(), (100, 20), &mut Scroll::default(), on));
    let has_colour = |buffer: &Buffer| {
        buffer.content.iter().any(|cell| (cell.fg, cell.bg) != (Color::Reset, Color::Reset))
    };
    assert!(has_colour(&coloured) && !has_colour(&plain));
    assert_eq!(text_of(&coloured), text_of(&plain));
}

#[test]
fn the_first_row_shows_in_any_terminal_with_room_for_it() {
    for status in [
        shop(),
        compared(episodes(), |state| {
            state.last = Some(LastComparison { was_cut_short: true, ..Default::default() })
        }),
    ] {
        status.input().rejected = from_fn(|reason| u64::from(reason == 0));
        for size in (0..140).flat_map(|width| (0..20).map(move |height| (width, height))) {
            let buffer = draw(&status, size, &mut Scroll::default(), true);
            if size.0 >= 16 && size.1 >= 3 {
                let text = text_of(&buffer);
                assert!(text.contains("25.00%"), "{size:?}:\n{text}");
            }
        }
    }
}

#[test]
fn view_model_history_and_backlog_are_bounded() {
    let ranking = view_of(&many_rows(MAX_K)).ranking.unwrap();
    assert_eq!((ranking.rows.len(), ranking.omitted), (MAX_ROWS, MAX_K - MAX_ROWS));

    let status = status_after((0..500).map(|minute| report(minute, &[("x".repeat(4096), 0.5)])));
    let row = view_of(&status).ranking.unwrap().rows.remove(0);
    assert_eq!((row.trend.len(), row.items[0].text.chars().count()), (MAX_POINTS, 301));
    assert_eq!(status.published().after(Some(0)).unwrap().0, 500 - 63);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(500))]

    #[test]
    fn items_fit_their_column_and_are_cut_only_if_they_must_be(
        items in prop::collection::vec("[a/,茶é\u{301}👍]{1,20}", 1..5),
        width in 0_usize..80,
    ) {
        let line = fit::itemset(&Abbreviator::of([&items].into_iter()).present(&items), width);
        let whole = items.join(" + ");
        prop_assert!(line.width() <= width, "{line}");
        prop_assert_eq!(line.to_string() == whole, whole.width() <= width);
    }
}
