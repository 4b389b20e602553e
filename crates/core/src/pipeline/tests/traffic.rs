//! Plays a site's traffic in real time, with the faults that delivery has in production.

use rand::prelude::*;

use super::*;

const SECOND: Millis = 1000;
const START: Millis = NOW - NOW % MINUTE + MINUTE;
const LENGTH: Millis = 30 * MINUTE;

/// An event, the visit that it belongs to, and when it reaches its partition.
struct Delivery {
    event: TestEvent,
    visit: i64,
    at: Millis,
}

/// Visits of five events over about a minute, at `rate` events a second. They arrive at once.
fn visits(rate: i64, seed: u64) -> Vec<Delivery> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut deliveries = Vec::new();
    for visit in 0..rate * LENGTH / SECOND / 5 {
        let mut at = START + random.random_range(0..LENGTH);
        for _ in 0..5 {
            let page = format!("/{}", random.random_range(0..4));
            deliveries.push(Delivery { event: event(visit, at, page), visit, at });
            at += random.random_range(0..25 * SECOND);
        }
    }
    deliveries.retain(|delivery| delivery.at < START + LENGTH);
    deliveries
}

/// The README's windows.
fn sliding() -> Settings {
    let mode = RunMode::Watch { emit: EmitMode::Settled, every: MINUTE, once: false };
    keyed(settings(3, "1", by_time(5 * MINUTE, MINUTE, 5000), mode))
}

/// What a run gave.
struct Played {
    reports: Vec<Report>,
    /// The share of events that some window's last report lacks.
    left_out: f64,
    /// The longest time from a window's end to its first report, while there was traffic.
    slowest_close: Millis,
}

/// Runs the pipeline while the events arrive. `is_held` says whether the partitions have records
/// that cannot be read yet.
fn play(
    mut deliveries: Vec<Delivery>,
    settings: &Settings,
    partitions: PartitionId,
    is_held: bool,
) -> Played {
    deliveries.sort_by_key(|delivery| (delivery.at, delivery.event.time));
    let mut harness = Harness::new(settings, partitions);
    let (mut rest, mut slowest_close) = (deliveries.as_slice(), 0);
    let status = if is_held { PartitionStatus::Behind } else { PartitionStatus::CaughtUp };
    let statuses: Vec<_> = (0..partitions).map(|id| (id, status)).collect();
    for now in (START..).step_by(250) {
        harness.clock.0.set(now);
        let seen = harness.out.reports.len();
        let mut due: Vec<_> =
            rest.split_off(..rest.partition_point(|it| it.at <= now)).unwrap().iter().collect();
        let partition_of = |it: &Delivery| (it.visit % partitions) as PartitionId;
        due.sort_by_key(|it| partition_of(it));
        for batch in due.chunk_by(|one, other| partition_of(one) == partition_of(other)) {
            let events: Vec<_> = batch.iter().map(|it| it.event.clone()).collect();
            harness.feed(partition_of(batch[0]), &events);
        }
        harness.tick(&statuses);
        for report in harness.out.reports[seen..].iter().filter(|it| it.is_final) {
            if !report.is_revised() && now < START + LENGTH {
                slowest_close = slowest_close.max(now - end_of(report));
            }
        }
        if rest.is_empty() {
            break;
        }
    }
    let left_out = harness.pipeline.stats().late.left_out as f64 / deliveries.len() as f64;
    Played { reports: harness.finish(StopReason::Input).finals(), left_out, slowest_close }
}

/// Events a second and partitions, from a small site on a large topic to a busy partition.
const SHAPES: [(i64, PartitionId); 4] = [(1, 1), (5, 64), (40, 8), (40, 1)];

#[test]
fn windows_close_promptly_however_thinly_events_are_spread() {
    for ((rate, partitions), seconds) in SHAPES.into_iter().zip([40, 40, 20, 7]) {
        let played = play(visits(rate, 1), &sliding(), partitions, false);
        assert_eq!(played.left_out, 0.0);
        assert!(played.slowest_close < seconds * SECOND, "{} at {rate}/s", played.slowest_close);
    }
}

#[test]
fn a_minority_of_fast_clocks_makes_no_event_late_on_a_slow_pipeline() {
    for ((rate, partitions), one_in) in SHAPES.into_iter().zip([100, 23, 100, 10]) {
        let mut deliveries = visits(rate, 2);
        for delivery in &mut deliveries {
            delivery.at += MINUTE;
            delivery.event.time += if delivery.visit % one_in == 0 { 2 * MINUTE } else { 0 };
        }
        assert_eq!(play(deliveries, &sliding(), partitions, false).left_out, 0.0, "{rate}/s");
    }
}

#[test]
fn transactions_that_commit_once_a_minute_lose_nothing() {
    for (rate, partitions) in SHAPES {
        let mut deliveries = visits(rate, 3);
        deliveries.iter_mut().for_each(|it| it.at += MINUTE - (it.at + 20 * SECOND) % MINUTE);
        assert_eq!(play(deliveries, &sliding(), partitions, true).left_out, 0.0, "{rate}/s");
    }
}

#[test]
fn the_backlog_of_a_two_minute_outage_is_counted() {
    let outage = START + 10 * MINUTE + 20 * SECOND..START + 12 * MINUTE + 20 * SECOND;
    for (rate, partitions) in SHAPES {
        // The backlog comes at once, or at ten times the usual pace beside the new events.
        for speed in [Millis::MAX, 10] {
            let mut deliveries = visits(rate, 4);
            for delivery in deliveries.iter_mut().filter(|it| outage.contains(&it.at)) {
                delivery.at = outage.end + (delivery.at - outage.start) / speed;
            }
            let left_out = play(deliveries, &sliding(), partitions, false).left_out;
            assert!(left_out <= 0.005, "{left_out} at {rate}/s and a speed of {speed}");
        }
    }
}

#[test]
fn late_uploads_revise_their_windows_and_raise_no_alert() {
    let mut random = StdRng::seed_from_u64(5);
    let mut deliveries = visits(40, 5);
    // Phones see pages of their own, which a baseline with more late records would show as fallen.
    for visit in deliveries.chunk_by_mut(|one, other| one.visit == other.visit) {
        let delay = random.random_range(30 * SECOND..10 * MINUTE);
        for delivery in visit.iter_mut().filter(|it| it.visit % 10 < 3) {
            delivery.at += delay;
            delivery.event.items = format!("/app{}", delivery.event.items);
        }
    }
    let (events, settings) = (deliveries.len() as u64, with_baseline(sliding(), 2, 1.5));
    let played = play(deliveries, &with_revise(settings, 10 * MINUTE), 8, false);
    assert_eq!(played.left_out, 0.0);
    let last: BTreeMap<_, _> = played.reports.iter().map(|it| (end_of(it), it.records)).collect();
    assert_eq!(last.values().sum::<u64>(), 5 * events);

    let compared = played.reports.iter().filter_map(|it| Some((it, it.changes.as_ref()?)));
    let steady: Vec<_> = compared.filter(|(_, it)| it.baseline.compared).take(15).collect();
    assert_eq!(steady.len(), 15);
    for (report, changes) in steady {
        assert!((0.25..0.35).contains(&report.late_share), "{}", report.late_share);
        assert_eq!((changes.rose.len(), changes.fell.len()), (0, 0));
    }
}
