//! Tests which interim and final reports are published, and when.

use rand::prelude::*;

use super::*;

fn repeated(items: &str, times: usize) -> Vec<TestEvent> {
    vec![event("", 0, items); times]
}

fn harness(mode: RunMode) -> Harness {
    Harness::new(&settings(1, "2", Windowing::UNBOUNDED, mode), 1)
}

fn leaders(harness: &Harness) -> Vec<String> {
    harness.out.reports.iter().map(|report| report.itemsets[0].items.join(" ")).collect()
}

#[test]
fn the_first_settled_batch_is_published_and_an_unchanged_ranking_is_not() {
    let mut harness = harness(WATCH);
    harness.feed(0, &repeated("a b", 5500));
    harness.wait(5000, &[0]);
    let seen: Vec<_> =
        harness.out.reports.iter().map(|report| (report.status, report.sample_size)).collect();
    assert_eq!(seen, [(Status::Separated, 1000)]);
    assert_eq!(harness.out.previews.last().unwrap().sample_size, 5500);
}

#[test]
fn a_slow_stream_is_evaluated_on_the_tick() {
    let mut harness = harness(WATCH);
    harness.feed(0, &repeated("a b", 200));
    assert!(harness.out.reports.is_empty());
    harness.wait(1000, &[0]);
    assert_eq!(leaders(&harness), ["a b"]);
}

#[test]
fn a_change_waits_for_every_and_then_comes_without_more_records() {
    let mut harness = harness(WATCH);
    harness.feed(0, &[repeated("a b", 1000), repeated("c d", 5000)].concat());
    harness.wait(900, &[0]);
    assert_eq!(leaders(&harness), ["a b"]);
    harness.wait(1200, &[0]);
    assert_eq!(leaders(&harness), ["a b", "c d"]);
}

#[test]
fn pending_rankings_are_published_only_on_request() {
    for (emit, expected) in [(EmitMode::Settled, 0), (EmitMode::All, 3)] {
        let mut harness = harness(RunMode::Watch { emit, every: 0, once: false });
        harness.feed(0, &repeated("a b c", 3000));
        assert_eq!(harness.out.reports.len(), expected);
        assert!(harness.out.reports.iter().all(|report| report.status == Status::Pending));
    }
}

#[test]
fn once_stops_at_the_first_settled_report() {
    let mut harness = harness(RunMode::Watch { emit: EmitMode::Settled, every: 0, once: true });
    harness.feed(0, &repeated("a b", 5000));
    assert!(harness.pipeline.is_done());
    assert_eq!(harness.finish(StopReason::Interrupted).reports.len(), 1);
}

#[test]
fn an_interrupted_run_gives_a_final_report_that_is_not_exact() {
    let mut harness = harness(WATCH);
    harness.feed(0, &repeated("a b c", 10));
    let report = harness.finish(StopReason::Interrupted).reports.remove(0);
    assert_eq!(
        (report.is_final, report.complete, report.status, report.epsilon),
        (true, false, Status::Pending, None)
    );
}

#[test]
fn skipping_surely_pending_evaluations_never_delays_a_settled_report() {
    for seed in 0..12 {
        // The leader stays level with 30 others for a while, and then pulls away.
        let mut random = StdRng::seed_from_u64(seed);
        let pick = |at| match random.random_range(0..if at < 4000 { 31 } else { 40 }) {
            pair @ ..30 => event("", 0, format!("a{pair} b{pair}")),
            _ if seed % 2 == 0 => event("", 0, "a0 b0"),
            _ => event("", 0, if at < 4000 { "e f" } else { "c d" }),
        };
        let events: Vec<_> = (0..12_000).map(pick).collect();
        let settled_at = |emit| {
            let mode = RunMode::Watch { emit, every: 0, once: true };
            let mut settings = settings(1, "2", Windowing::UNBOUNDED, mode);
            settings.schedule.admissions_per_evaluation = 50;
            let mut harness = Harness::new(&settings, 1);
            harness.feed(0, &events);
            harness.out.reports.pop().filter(|report| report.status == Status::Separated).unwrap()
        };
        assert_eq!(settled_at(EmitMode::Settled), settled_at(EmitMode::All));
    }
}

#[test]
fn a_window_that_follows_an_unseparated_one_settles_on_the_tick() {
    let sliding = settings(1, "2", by_records(20_000, 10_000), WATCH);
    let interim_sizes = |harness: &Harness| -> Vec<_> {
        let interim = harness.out.reports.iter().filter(|report| !report.is_final);
        interim.map(|report| report.sample_size).collect()
    };
    let mut harness = Harness::new(&sliding, 1);
    harness.feed(0, &[repeated("a b c", 20_000), repeated("a b", 9500)].concat());
    assert_eq!(interim_sizes(&harness), [0; 0]);
    harness.wait(1000, &[0]);
    assert_eq!(interim_sizes(&harness), [19_500]);
    // That window ends separated, so the next is evaluated after Δn admissions again.
    harness.feed(0, &repeated("a b", 3000));
    assert_eq!(interim_sizes(&harness), [19_500, 11_000]);
}

#[test]
fn a_sample_that_a_backlog_has_outrun_is_built_again_for_the_next_report() {
    let watching = tiny_sample(settings(3, "2", Windowing::UNBOUNDED, WATCH));
    let events: Vec<_> =
        (0..5000).map(|at| event("", 0, format!("a{} b{}", at % 3, at % 7))).collect();
    let mut harness = Harness::new(&watching, 1);
    harness.feed(0, &events);
    assert_eq!(harness.pipeline.sampler.transactions().size(), 0);
    let mut top = watching;
    top.schedule.mode = TOP;
    assert_eq!(harness.finish(StopReason::Input).finals(), finals_of(&events, &top));
}
