//! Tests which changes to the top k raise alerts.

use std::collections::BTreeSet;

use rand::prelude::*;

use super::*;

const WINDOW: usize = 2000;

/// One window of random baskets. A basket is the pair `pN qN` with the N-th of these percentages as
/// its probability, and otherwise a single item.
fn window_of(percentages: &[f64], random: &mut StdRng) -> Vec<TestEvent> {
    let basket = |_| {
        let mut roll = random.random_range(0.0..100.0);
        let pair = percentages.iter().position(|share| {
            roll -= share;
            roll < 0.0
        });
        event("", 0, pair.map_or_else(|| "lone".to_owned(), |pair| format!("p{pair} q{pair}")))
    };
    (0..WINDOW).map(basket).collect()
}

fn run(k: usize, mode: RunMode, windows: impl Iterator<Item = Vec<f64>>) -> Vec<Report> {
    let mut random = StdRng::seed_from_u64(5);
    let settings = settings(k, "2", by_records(WINDOW as i64, WINDOW as i64), mode);
    let mut harness = Harness::new(&settings, 1);
    windows.for_each(|percentages| harness.feed(0, &window_of(&percentages, &mut random)));
    harness.finish(StopReason::Input).reports
}

/// Each change, as its window's number, its kind and its first item.
fn changes(reports: &[Report]) -> Vec<String> {
    assert!(
        reports.iter().all(|it| it.is_final || it.crossings().next().is_none()),
        "an interim report raised an alert"
    );
    let mut listed = Vec::new();
    for (window, report) in reports.iter().filter(|report| report.is_final).enumerate() {
        for (kind, items) in report.crossings() {
            listed.push(format!("{window} {} {}", kind.name(), items[0]));
        }
    }
    listed
}

#[test]
fn near_ties_raise_no_alert_though_the_ranking_keeps_changing() {
    let reports = run(3, TOP, (0..500).map(|_| vec![30.0, 8.1, 8.05, 8.0, 7.95, 7.9, 1.0]));
    let members = |report: &Report| {
        report.itemsets.iter().map(|row| row.items.clone()).collect::<BTreeSet<_>>()
    };
    let reshuffles =
        reports.windows(2).filter(|pair| members(&pair[0]) != members(&pair[1])).count();
    assert!(reshuffles > 250, "only {reshuffles} windows changed");
    assert_eq!((reports.len(), changes(&reports)), (500, vec![]));
}

#[test]
fn a_surging_itemset_enters_once_and_the_one_it_displaces_leaves_once() {
    for mode in [TOP, WATCH] {
        let stream = (0..20).map(|window| {
            vec![40.0, 12.0, 0.5, if (5..12).contains(&window) { 40.0 } else { 0.0 }]
        });
        assert_eq!(
            changes(&run(2, mode, stream)),
            ["5 entered p3", "5 left p1", "12 entered p1", "12 left p3"]
        );
    }
}

#[test]
fn windows_in_doubt_between_certain_ones_raise_no_alert() {
    let rival = [2.0, 2.0, 24.0, 26.0, 25.0, 60.0, 26.0, 60.0];
    let reports = run(1, WATCH, rival.iter().map(|&share| vec![25.0, share]));
    assert_eq!(changes(&reports), ["5 entered p1", "5 left p0"]);
}

#[test]
fn an_itemset_in_doubt_from_the_start_does_not_enter_when_it_wins() {
    let rival = [24.0, 60.0, 2.0];
    let reports = run(1, WATCH, rival.iter().map(|&share| vec![25.0, share]));
    assert_eq!(changes(&reports), ["2 entered p0", "2 left p1"]);
}

#[test]
fn without_windows_a_change_is_published_when_it_becomes_certain() {
    let mut random = StdRng::seed_from_u64(5);
    let mut harness = Harness::new(&settings(1, "2", Windowing::UNBOUNDED, WATCH), 1);
    for batch in 0..12 {
        harness
            .feed(0, &window_of(if batch < 2 { &[40.0, 0.0] } else { &[0.0, 40.0] }, &mut random));
        harness.wait(1000, &[0]);
    }
    let crossings = harness.out.reports.iter().flat_map(Report::crossings);
    let all: Vec<_> = crossings.map(|(kind, items)| (kind.name(), &*items[0])).collect();
    assert_eq!(all, [("entered", "p1"), ("left", "p0")]);
}
