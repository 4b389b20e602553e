//! Compares rises and falls with a brute-force recount, and tests which windows are compared.

use std::collections::BTreeSet;

use proptest::prelude::*;
use rand::prelude::*;

use super::windows::{by_priority, one_reservoir};
use super::*;
use crate::model::{ChangedItemset, Changes, SizeRange};
use crate::stats::Direction;
use crate::testing::recount;

const PANE: i64 = 120;

type Baskets = Vec<BTreeSet<String>>;

/// One event in each millisecond. The popular items are others from `change` on.
fn changing_stream(seed: u64, length: i64, change: i64) -> Vec<TestEvent> {
    let mut random = StdRng::seed_from_u64(seed);
    let event_at = |time: i64| {
        let key = time / 2 + random.random_range(0..10);
        let mut item = || (random.random::<f64>().powi(3) * 7.0) as u32;
        let items = [item(), item()].map(|it| if time < change { it } else { (it * 2 + 3) % 7 });
        event(key, time, format!("{} {}", items[0], items[1]))
    };
    (0..length).map(event_at).collect()
}

/// The probability that at least `count` of `n` draws hold an itemset that `t` of `all` hold.
fn fisher_tail(count: u64, n: u64, t: u64, all: u64) -> f64 {
    let ln_choose =
        |n: u64, k: u64| (0..k).map(|i| ((n - i) as f64 / (i + 1) as f64).ln()).sum::<f64>();
    let term = |x| (ln_choose(n, x) + ln_choose(all - n, t - x) - ln_choose(all, t)).exp();
    (count..=t.min(n)).map(term).sum()
}

/// Each candidate that passes the test, with its counts and its tail.
fn changes_by_recount(
    samples: [&Baskets; 2],
    direction: Direction,
    settings: &Settings,
) -> BTreeMap<Vec<String>, ([u64; 2], f64)> {
    let (sizes, contains) = match &settings.query().candidates {
        Candidates::Mined { sizes, contains } => (*sizes, contains.as_slice()),
        Candidates::Observed(_) => (SizeRange { min: 1, max: 3 }, &[][..]),
    };
    let mut counts = BTreeMap::<Vec<String>, [u64; 2]>::new();
    for (side, baskets) in samples.into_iter().enumerate() {
        for (items, count) in recount(baskets, sizes) {
            counts.entry(items).or_default()[side] = count;
        }
    }
    if let Candidates::Observed(list) = &settings.query().candidates {
        counts.retain(|items, _| list.contains(items));
    }
    let all_counts = counts.values().flatten().sum::<u64>() as f64;
    let (high, low) = if direction == Direction::Rose { (0, 1) } else { (1, 0) };
    let (n, ratio) = (samples.map(|it| it.len() as u64), settings.comparison.unwrap().min_ratio);
    let test = |(items, c): (Vec<String>, [u64; 2])| {
        let tail = fisher_tail(c[high], n[high], c[0] + c[1], n[0] + n[1]);
        let passes = tail
            <= settings.query().guarantee.delta / 2.0 * (c[0] + c[1]) as f64 / all_counts
            && (c[high] * n[low]) as f64 >= ratio * (c[low] * n[high]) as f64
            && contains.iter().all(|item| items.contains(item));
        passes.then_some((items, (c, tail)))
    };
    counts.into_iter().filter_map(test).collect()
}

fn changes(report: &Report) -> &Changes {
    report.changes.as_ref().unwrap()
}

fn any_candidates() -> impl Strategy<Value = Candidates> {
    let words = |text: &str| text.split_whitespace().map(String::from).collect::<Vec<_>>();

    let observed = Candidates::Observed(["0", "0 1", "3 5", "0 3 5", "9"].map(words).into());
    prop::sample::select(vec![
        mined("2", ""),
        mined("1-4", ""),
        mined("1-3", "3"),
        mined("3", "0"),
        observed,
    ])
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(200))]

    #[test]
    fn rises_and_falls_equal_a_recount_of_the_lowest_priorities(
        (seed, grouped, is_timed) in any::<(u64, bool, bool)>(),
        (panes, slide) in prop::sample::select(vec![(1, 1), (3, 1), (3, 2)]),
        (windows, min_ratio) in (1..4_i64, prop::sample::select(vec![1.0, 2.0])),
        epsilon in prop::sample::select(vec![0.01, 0.15]),
        candidates in any_candidates(),
    ) {
        let (length, slide) = (panes * PANE, slide * PANE);
        let axis = if is_timed { WindowAxis::Time(Tolerance::default()) } else { WindowAxis::Records };
        let mut settings = tiny_sample(settings(100, "1-4", Windowing::new(axis, length, slide), TOP));
        let guarantee = Guarantee { epsilon, delta: 0.3, ..settings.query().guarantee };
        let query = Query { candidates, guarantee, ..settings.query().clone() };
        settings = sampled_by(seed, grouped, settings.with_query(query));
        let settings = with_baseline(settings, windows, min_ratio);
        let events = changing_stream(seed, (windows + 3) * length, windows * length + PANE / 4);
        let from = |start: i64| events.iter().enumerate().skip(start as usize).take(length as usize).collect::<Vec<_>>();

        let mut reports = finals_of(&events, &settings);
        reports.retain(|report| changes(report).baseline.compared);
        let starts = (0..=(windows + 2) * length).step_by(slide as usize).filter(|start| *start >= windows * length);
        prop_assert_eq!(reports.len(), starts.clone().count());
        for (index, (report, start)) in reports.iter().zip(starts).enumerate() {
            let mut past: Vec<_> = (1..=windows).flat_map(|back| by_priority(&from(start - back * length), &settings)).collect();
            past.retain(|(_, basket)| basket.len() <= settings.sampling.max_items);
            past.sort();
            let size = changes(report).baseline.sample_size as usize;
            prop_assert!(size == past.len() || (settings.sampling.cap() / 4..settings.sampling.cap()).contains(&size));
            let past = past.into_iter().take(size).map(|(_, basket)| basket).collect();
            let present = one_reservoir(&from(start), &settings).0;
            for direction in Direction::BOTH {
                let (rows, truth) = (changes(report).rows(direction), changes_by_recount([&present, &past], direction, &settings));
                let tail = |row: &ChangedItemset| truth.get(&row.items).filter(|(counts, _)| *counts == [row.count, row.baseline_count]).map(|it| it.1);
                let tails: Option<Vec<f64>> = rows.iter().map(tail).collect();
                prop_assert!(tails.is_some_and(|it| it.is_sorted_by(|a, b| *a <= b * (1.0 + 1e-6))), "{rows:?} against {truth:?}");
                // Later reports leave out what only goes back to an earlier level.
                prop_assert!(index > 0 || rows.len() == truth.len(), "{rows:?} against {truth:?}");
            }
        }
    }
}

fn by_minutes(windows: i64) -> Settings {
    with_baseline(settings(5, "2", by_time(60_000, 60_000, 0), WATCH), windows, 2.0)
}

/// The minutes whose windows were compared.
fn compared(reports: &[Report]) -> Vec<u32> {
    let reports = reports.iter().filter(|report| changes(report).baseline.compared);
    reports.map(|it| it.window.as_ref().unwrap().bounds().0[14..16].parse().unwrap()).collect()
}

#[test]
fn a_window_that_the_run_entered_or_left_midway_takes_no_part() {
    let minutes = |events: Vec<TestEvent>| compared(&finals_of(&events, &by_minutes(2)));
    assert_eq!(minutes(steady(0..300)), [2, 3, 4]);
    assert_eq!(minutes(steady(10..300)), [3, 4]);
    assert_eq!(minutes(steady(0..290)), [2, 3]);
    // A stray old event does not show that the run was already reading.
    assert_eq!(minutes(steady([0].into_iter().chain(170..420))), [5, 6]);
    assert_eq!(minutes(steady([0].into_iter().chain(50..300))), [3, 4]);
    assert_eq!(minutes(steady([0].into_iter().chain(110..360))), [4, 5]);
    // An empty window is no reason to start again.
    assert_eq!(minutes(steady((0..120).chain(180..300))), [3, 4]);
}

#[test]
fn a_date_stands_for_its_whole_day() {
    const DAY: i64 = 86_400;
    let weekly = with_baseline(settings(5, "2", by_time(7000 * DAY, 7000 * DAY, 0), WATCH), 1, 2.0);
    for (days, windows) in [(14, 1), (13, 0)] {
        let events = steady((0..days * 10).map(|row| row / 10 * DAY));
        assert_eq!(compared(&finals_of(&events, &weekly)).len(), windows);
    }
}

#[test]
fn a_topic_that_ends_inside_a_window_leaves_it_out() {
    let mut harness = Harness::new(&by_minutes(1), 1);
    harness.feed(0, &steady(0..150));
    harness.tick(&[(0, PartitionStatus::Finished)]);
    assert_eq!((harness.out.finals().len(), compared(&harness.out.reports)), (3, vec![1]));
}

#[test]
fn the_baseline_fills_again_after_a_loss_of_records() {
    let mut harness = Harness::new(&by_minutes(2), 1);
    harness.feed(0, &steady(0..200));
    harness.pipeline.count_missed(0, 200, 70);
    harness.feed(0, &steady(270..540));
    assert_eq!(compared(&harness.finish(StopReason::Input).reports), [2, 7, 8]);
}

#[test]
fn a_longer_baseline_after_a_restart_waits_only_for_the_windows_that_it_lacks() {
    let mut harness = Harness::new(&by_minutes(2), 1);
    harness.feed(0, &steady(0..270));
    harness.resume(harness.pipeline.save(), by_minutes(4));
    let readiness = harness.pipeline.alerting_state().comparison.unwrap().readiness;
    assert!(
        matches!(readiness, BaselineReadiness::Filling { remaining: 91_000, .. }),
        "{readiness:?}"
    );
    harness.feed(0, &steady(270..480));
    assert_eq!(compared(&harness.finish(StopReason::Input).reports), [2, 3, 6, 7]);
}

#[test]
fn a_search_of_dense_data_is_cut_short_after_the_smaller_sizes_and_says_so() {
    let common = (0..60).map(|item| item.to_string()).collect::<Vec<_>>().join(" ");
    let basket =
        |row| event("", 0, if row < 300 { common.clone() } else { format!("{common} new") });
    let events: Vec<_> = (0..600).map(basket).collect();
    for (sizes, is_cut_short) in [("2", false), ("2-6", true)] {
        let settings = with_baseline(settings(3, sizes, by_records(300, 300), TOP), 1, 2.0);
        let reports = finals_of(&events, &settings);
        let Changes { rose, baseline, .. } = changes(&reports[1]);
        assert_eq!(baseline.cut_short, is_cut_short);
        assert_eq!(rose[0].items, ["0", "new"]);
    }
}
