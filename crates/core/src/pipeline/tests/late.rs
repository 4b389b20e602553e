//! Compares revisions with a recount, and checks that no interleaving or restart changes a report.

use proptest::prelude::*;
use rand::prelude::*;

use super::scale_out::{PARTITIONS, merge, sample_with_failures};
use super::windows::{one_reservoir, stream, within};
use super::*;
use crate::testing::recount;

/// Events in the order of their arrival, a third of them up to `delay` late.
fn delayed(seed: u64, delay: Millis) -> Vec<TestEvent> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut events = stream(seed, 1500);
    events.retain(|event| !event.items.is_empty());
    events.iter_mut().filter(|event| event.time / 600 % 3 == 0).for_each(|it| it.items += " sale");
    events.sort_by_cached_key(|event| {
        event.time + if random.random_ratio(1, 3) { random.random_range(0..delay) } else { 0 }
    });
    events
}

fn any_windowing() -> impl Strategy<Value = Windowing> {
    prop::sample::select(vec![by_time(300, 300, 10), by_time(400, 100, 0), by_time(300, 200, 10)])
}

/// The report with the highest revision on each window.
fn last_revisions(reports: &[Report]) -> BTreeMap<i64, Report> {
    let mut last = BTreeMap::<_, Report>::new();
    for report in reports {
        let earlier = last.insert(end_of(report), report.clone());
        assert!(earlier.is_none_or(|earlier| earlier.revision < report.revision));
    }
    last
}

fn first_reports(reports: &[Report]) -> Vec<&Report> {
    reports.iter().filter(|it| it.changes.as_ref().is_some_and(|it| it.baseline.compared)).collect()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(40))]

    #[test]
    fn the_last_revision_of_every_window_is_a_recount(
        seed: u64,
        windowing in any_windowing(),
        grouped: bool,
        mode in prop::sample::select(vec![TOP, WATCH]),
        batch_length in 1..400_usize,
    ) {
        let settings = sampled_by(seed, grouped, tiny_sample(settings(6, "1-2", windowing, mode)));
        let (settings, events) = (with_revise(settings, 950), delayed(seed, 950));
        let mut harness = Harness::new(&settings, 1);
        events.chunks(batch_length).for_each(|batch| harness.feed(0, batch));
        let reports = harness.finish(StopReason::Input).finals();
        prop_assert!(reports.iter().any(Report::is_revised));

        let windows = events.iter().flat_map(|event| {
            let pane = windowing.pane_at(event.time);
            windowing.first_window_of(pane)..=windowing.last_window_of(pane)
        });
        let ends: std::collections::BTreeSet<_> = windows.map(|it| windowing.end_of(it)).collect();
        let last = last_revisions(&reports);
        prop_assert!(last.keys().eq(&ends));
        for report in last.values() {
            let all = within(&events, report.window.as_ref());
            let (sample, _) = one_reservoir(&all, &settings);
            let mut truth = recount(&sample, "1-2".parse().unwrap());
            truth.truncate(6);
            prop_assert_eq!((ranking(report), report.records), (truth, all.len() as u64));
            prop_assert!(!report.is_revised() || report.crossings().next().is_none());
        }
    }

    #[test]
    fn late_records_give_the_same_reports_in_any_interleaving_with_restarts_and_with_workers(
        seed: u64,
        windowing in any_windowing(),
        grouped: bool,
        revise in prop::sample::select(vec![0, 250, 600]),
    ) {
        let settings = sampled_by(seed, grouped, tiny_sample(settings(3, "1-2", windowing, WATCH)));
        let settings = with_revise(with_baseline(settings, 2, 1.0), revise);
        let mut random = StdRng::seed_from_u64(seed);
        let mut partitions = vec![Vec::new(); PARTITIONS];
        for event in delayed(seed, 950) {
            partitions[random.random_range(0..PARTITIONS)].push(event);
        }
        let mut undisturbed = Harness::new(&settings, PARTITIONS as PartitionId);
        (0..).zip(&partitions).for_each(|(id, events)| undisturbed.feed(id, events));
        let expected = undisturbed.finish(StopReason::Input).finals();
        prop_assert!(expected.iter().any(|report| report.late_share > 0.0));

        let mut disturbed = Harness::new(&settings, PARTITIONS as PartitionId);
        let mut unread: Vec<_> = partitions.iter().map(Vec::as_slice).collect();
        while unread.iter().any(|events| !events.is_empty()) {
            let id = random.random_range(0..PARTITIONS);
            let length = random.random_range(1..40).min(unread[id].len());
            disturbed.feed(id as PartitionId, unread[id].split_off(..length).unwrap());
            if random.random_ratio(1, 5) {
                disturbed.restart();
            }
        }
        let log = sample_with_failures(&partitions, &settings, &mut random);
        for reports in [disturbed.finish(StopReason::Input).finals(), merge(&log, &settings, false)] {
            prop_assert_eq!(last_revisions(&reports), last_revisions(&expected));
            prop_assert_eq!(first_reports(&reports), first_reports(&expected));
        }
    }
}

#[test]
fn revise_can_be_added_to_a_state_and_revises_no_window_that_has_lost_its_panes() {
    let settings = settings(1, "1", by_time(100, 100, 0), WATCH);
    let steady = |times: std::ops::Range<Millis>| -> Vec<_> {
        times.map(|time| event("", time, "a")).collect()
    };
    let mut harness = Harness::new(&settings, 1);
    harness.feed(0, &steady(0..150));
    harness.resume(harness.pipeline.save(), with_revise(settings, 1000));
    harness.feed(0, &[steady(150..250), steady(99..101)].concat());
    let out = harness.finish(StopReason::Input);
    let summary: Vec<_> = out.finals().iter().map(|it| (it.revision, it.transactions)).collect();
    assert_eq!(summary, [(None, 100), (Some(0), 100), (Some(0), 50), (Some(1), 101)]);
    assert_eq!(out.rejected, [RejectReason::Late]);
}
