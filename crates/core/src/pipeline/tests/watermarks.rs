//! Tests when windows of event time close, and which events are late.

use super::*;

fn harness(partitions: PartitionId) -> Harness {
    Harness::new(&settings(1, "1", by_time(MINUTE, MINUTE, 5000), WATCH), partitions)
}

fn records_by_window(out: &Collected) -> Vec<u64> {
    out.finals().iter().map(|report| report.records - report.rejected).collect()
}

#[test]
fn a_backlog_read_one_partition_after_another_drops_nothing() {
    let mut harness = harness(3);
    for partition in 0..3 {
        assert!(
            harness.out.finals().is_empty(),
            "a window closed before partition {partition} was read"
        );
        harness.feed(partition, &steady(0..600));
        harness.wait(5000, &[]);
    }
    let out = harness.finish(StopReason::Input);
    assert_eq!((records_by_window(&out), out.rejected), (vec![180; 10], vec![]));
}

#[test]
fn partitions_that_run_ahead_are_paused_so_that_few_panes_are_open() {
    let mut harness = harness(2);
    // Given the choice, this source always prefers partition 0.
    let (mut next, mut most_ahead) = ([0, 0], 0);
    while let Some(id) = (0..2).find(|id| {
        next[*id as usize] < 6000 && !harness.pipeline.partitions_to_pause().contains(id)
    }) {
        let start = &mut next[id as usize];
        harness.feed(id, &steady(*start..*start + 10));
        *start += 10;
        most_ahead = most_ahead.max(next[0] - next[1]);
    }
    assert_eq!(next, [6000, 6000]);
    assert!(most_ahead <= 100, "partition 0 got {most_ahead} s ahead");
    assert_eq!(records_by_window(&harness.out), [120; 99]);
}

#[test]
fn a_partition_without_events_keeps_windows_open_only_until_it_is_caught_up() {
    let mut harness = harness(2);
    harness.feed(0, &steady(0..220));
    harness.wait(10_000, &[]);
    assert!(harness.out.finals().is_empty());
    harness.wait(1500, &[1]);
    assert_eq!(records_by_window(&harness.out), [60; 3]);
    assert!(harness.pipeline.partitions_to_pause().is_empty());
}

#[test]
fn windows_close_by_the_clock_once_traffic_has_stopped_for_the_idle_timeout() {
    let mut harness = Harness::new(&settings(1, "1", by_time(5 * MINUTE, MINUTE, 5000), WATCH), 2);
    harness.feed(0, &steady(0..41));
    harness.wait(IDLE_TIMEOUT - 100, &[0, 1]);
    assert!(harness.out.finals().is_empty());
    harness.wait(200, &[0, 1]);
    assert_eq!(records_by_window(&harness.out), [41; 3]);
    // The fourth window ends 200 s after the last event, and 5 s more are allowed for late ones.
    harness.wait(24_800, &[0, 1]);
    assert_eq!(harness.out.finals().len(), 3);
    harness.wait(150, &[0, 1]);
    assert_eq!(harness.out.finals().len(), 4);
}

#[test]
fn a_busy_partition_that_falls_silent_is_waited_for_until_the_others_are_the_timeout_ahead() {
    let busy = |seconds: std::ops::Range<Millis>| -> Vec<_> {
        (seconds.start * 20..seconds.end * 20).map(|step| event("", step * 50, "a")).collect()
    };
    let mut harness = harness(2);
    (0..2).for_each(|id| harness.feed(id, &busy(0..30)));
    harness.feed(0, &busy(30..200));
    harness.wait(9000, &[0, 1]);
    assert!(harness.out.finals().is_empty());
    harness.feed(0, &busy(200..220));
    harness.wait(2100, &[1]);
    assert_eq!(records_by_window(&harness.out), [1800, 1200, 1200]);
}

#[test]
fn no_window_closes_by_the_clock_while_the_source_may_have_more() {
    let mut harness = harness(1);
    harness.feed(0, &steady(0..30));
    harness.wait(10 * MINUTE, &[]);
    harness.feed(0, &steady(30..90));
    assert_eq!((records_by_window(&harness.out), harness.out.rejected), (vec![60], vec![]));
}

#[test]
fn events_are_late_only_once_most_others_are_past_the_lateness() {
    let mut harness = harness(1);
    let many_at = |time| vec![event("", time, "a"); 40];
    let one_at = |time| vec![event("", time, "a")];
    let events =
        [many_at(59_999), many_at(64_999), one_at(59_000), many_at(65_000), one_at(59_500)];
    harness.feed(0, &events.concat());
    let out = harness.finish(StopReason::Input);
    assert_eq!((records_by_window(&out), out.finals()[1].rejected), (vec![41, 80], 1));
    assert_eq!((out.finals()[0].late_share, out.finals()[1].late_share), (0.0, 1.0 / 81.0));
    assert_eq!(out.rejected, [RejectReason::Late]);
}

#[test]
fn a_late_event_counts_in_every_window_that_is_still_open() {
    let mut harness = Harness::new(&settings(1, "1", by_time(3 * MINUTE, MINUTE, 0), WATCH), 1);
    harness.feed(0, &[steady(0..100), vec![event("", 30_000, "a")], steady(100..120)].concat());
    let out = harness.finish(StopReason::Input);
    assert_eq!((records_by_window(&out), out.rejected), (vec![60, 121, 121, 60], vec![]));
}

#[test]
fn first_events_from_a_clock_that_was_never_set_get_no_report() {
    let start = NOW - NOW % MINUTE - 10 * MINUTE;
    let real: Vec<_> = (0..120).map(|second| event("", start + second * 1000, "a")).collect();
    let (year_1, year_2001) = (-62_135_596_800_000, 978_307_200_000);
    for strays in [&[0][..], &[year_1, 86_000, year_2001]] {
        let mut harness = harness(1);
        for &time in strays {
            harness.feed(0, &[event("", time, "a")]);
            harness.wait(2000, &[0]);
        }
        harness.feed(0, &real);
        let out = harness.finish(StopReason::Input);
        assert_eq!(records_by_window(&out), [60, 60]);
        assert_eq!(out.finals()[0].rejected, strays.len() as u64);
        assert_eq!(out.rejected, vec![RejectReason::BadTime; strays.len()]);
    }
}

#[test]
fn an_event_from_the_future_is_rejected_and_makes_no_other_late() {
    let mut harness = harness(1);
    let future = vec![event("", NOW + 365 * 1440 * MINUTE, "a"); 3];
    harness.feed(0, &[steady(0..30), future, steady(30..120)].concat());
    let out = harness.finish(StopReason::Input);
    assert_eq!(records_by_window(&out), [60, 60]);
    assert_eq!(out.rejected, [RejectReason::Future; 3]);
}

#[test]
fn a_wrong_date_in_a_replay_makes_no_other_event_late() {
    for before in [0, 30] {
        let mut harness = harness(1);
        let wrong = vec![event("", NOW / 2, "a")];
        harness.feed(0, &[steady(0..before), wrong, steady(before..120)].concat());
        let out = harness.finish(StopReason::Input);
        assert_eq!((records_by_window(&out), out.rejected), (vec![60, 60, 1], vec![]));
    }
}

#[test]
fn a_jump_in_event_time_is_accepted_once_it_has_lasted() {
    let mut harness = harness(1);
    harness.feed(0, &[steady(0..40), steady(90_000..90_040)].concat());
    harness.wait(10_000, &[]);
    assert!(harness.out.finals().is_empty());
    harness.feed(0, &steady(90_040..90_048));
    assert_eq!(records_by_window(&harness.out), [40]);

    // A file has no times of arrival, so there it must last for many events.
    let mut harness = self::harness(1);
    let later = |range: std::ops::Range<i64>| {
        Vec::from_iter(range.map(|it| event("", 90_000_000 + it / 2, "a")))
    };
    harness.feed(0, &[steady(0..40), later(0..32_000)].concat());
    assert!(harness.out.finals().is_empty());
    harness.feed(0, &later(32_000..66_000));
    assert_eq!(records_by_window(&harness.out), [40]);
}

#[test]
fn a_burst_from_a_fast_clock_costs_no_other_record() {
    let normal = Vec::from_iter((0..15_000).map(|it| event(it / 4, it * 100, "a")));
    for grouped in [false, true] {
        let settings =
            sampled_by(0, grouped, settings(1, "1", by_time(MINUTE, MINUTE, 5000), WATCH));
        // The events of a burst are close together or far apart, and have one key or many.
        for (length, ahead, apart, keys) in
            [(17, MINUTE, 1, 17), (300, 1440 * MINUTE, 1000, 1), (10_000, MINUTE, 0, 999)]
        {
            for at in [555, 1190, 3000] {
                let burst =
                    (0..length).map(|it| event(-1 - it % keys, at * 100 + ahead + it * apart, "b"));
                let mut harness = Harness::new(&settings, 1);
                harness.feed(0, &[&normal[..at as usize], &Vec::from_iter(burst)].concat());
                harness.restart_from_bytes();
                harness.feed(0, &normal[at as usize..]);
                assert!(harness.out.finals().len() >= 20, "{length} at {at}, {grouped}");
                assert_eq!(harness.finish(StopReason::Input).rejected, [], "{length} at {at}");
            }
        }
        let first = Vec::from_iter((0..300).map(|it| event(-1 - it, 1440 * MINUTE + it, "b")));
        let rejected = output_of(&[first, normal.clone()].concat(), &settings).rejected.len();
        assert!(rejected < if grouped { 160 } else { 30 }, "{rejected} after a burst at the start");
    }
}

#[test]
fn a_fast_clock_does_not_push_a_live_stream_ahead() {
    let mut harness = harness(1);
    let times = [NOW - 1000, NOW + 4 * MINUTE, NOW + 4 * MINUTE, NOW - 500];
    harness.feed(0, &times.map(|time| event("", time, "a")));
    assert_eq!(harness.out.rejected, []);
}

#[test]
fn records_without_a_time_use_their_arrival_time() {
    let axis = WindowAxis::Time(Tolerance { idle_timeout: 1000, ..Tolerance::default() });
    let mut harness = Harness::new(&settings(1, "1", Windowing::new(axis, 1000, 1000), WATCH), 1);
    let mut batch = MemoryBatch::new(0, 0, Some(4096));
    (0..5).for_each(|_| batch.push(KeyAndTime::default(), ["a"]));
    harness.pipeline.ingest(&mut batch, &harness.clock, &mut harness.out).unwrap();
    harness.wait(1100, &[0]);
    let window = harness.out.finals()[0].window.clone().unwrap();
    assert_eq!(window.to_string(), "2023-11-14T22:13:20Z to 2023-11-14T22:13:21Z");
}
