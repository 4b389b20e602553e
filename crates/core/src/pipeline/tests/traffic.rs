//! Plays a site's traffic in real time, with the faults that delivery has in production.

use std::ops::Range;

use rand::prelude::*;

use super::*;
use crate::model::{AlertKind, Window};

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

const PAUSE: Range<Millis> = START + 16 * MINUTE + 20 * SECOND..START + 21 * MINUTE + 20 * SECOND;

/// The same with the default idle timeout for these windows.
fn patient(mut settings: Settings) -> Settings {
    let tolerance = Tolerance { lateness: 5000, idle_timeout: 10 * MINUTE, ..Tolerance::default() };
    settings.sampling.windowing = Windowing::new(WindowAxis::Time(tolerance), 5 * MINUTE, MINUTE);
    settings
}

#[test]
fn the_backlog_of_a_pause_is_counted_at_any_pace() {
    for (rate, partitions) in SHAPES {
        // The backlog comes beside the new events, in tenths of the usual pace. The pause is of all
        // partitions or, if that is busy, of one.
        for (pace, is_of_all) in
            [(1 << 40, true), (100, true), (20, true), (10, true), (7, true), (10, rate < 40)]
        {
            let mut deliveries = visits(rate, 4);
            let is_paused = |it: &&mut Delivery| {
                PAUSE.contains(&it.at) && (is_of_all || it.visit % partitions == 0)
            };
            for delivery in deliveries.iter_mut().filter(is_paused) {
                delivery.at = PAUSE.end + (delivery.at - PAUSE.start) * 10 / pace;
            }
            let left_out = play(deliveries, &patient(sliding()), partitions, false).left_out;
            assert!(
                left_out <= 0.005,
                "{left_out} at {rate}/s in {partitions}, and a pace of {pace}"
            );
        }
    }
}

#[test]
fn a_gap_is_named_and_is_one_incident_of_the_volume_that_blames_no_item() {
    for slide in [MINUTE, 5 * MINUTE] {
        let mode = RunMode::Watch { emit: EmitMode::Settled, every: MINUTE, once: false };
        let plain = with_baseline(
            keyed(settings(3, "2-4", by_time(5 * MINUTE, slide, 5000), mode)),
            2,
            1.5,
        );
        let mut with_incidents = plain.clone();
        with_incidents.comparison =
            plain.comparison.map(|it| it.with_incidents(plain.sampling.windowing, LENGTH));
        let reports = |settings| {
            let mut deliveries = visits(40, 6);
            deliveries.retain(|it| !PAUSE.contains(&it.at));
            play(deliveries, settings, 8, false).reports
        };
        let (plain, with_incidents) = (reports(&plain), reports(&with_incidents));
        assert_eq!(plain.iter().flat_map(Report::fell).count(), 0);
        let gaps =
            Vec::from_iter(plain.iter().flat_map(|it| &it.gaps).filter_map(Window::positions));
        assert!(!gaps.is_empty(), "{slide}");
        assert!(
            gaps.iter().all(|it| PAUSE.start - SECOND < it.start && it.end < PAUSE.end + SECOND),
            "{gaps:?}"
        );
        let opened = with_incidents
            .iter()
            .flat_map(Report::incidents)
            .filter(|it| it.alert == Some(it.kind));
        assert_eq!(Vec::from_iter(opened.map(|it| it.kind)), [AlertKind::Volume], "{slide}");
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

#[test]
fn a_merger_that_keeps_restarting_gives_the_same_reports_on_quiet_partitions() {
    let (mut deliveries, settings) = (visits(5, 7), sliding());
    deliveries
        .iter_mut()
        .filter(|it| it.visit % 10 == 0)
        .for_each(|it| it.at += it.visit % 90 * SECOND);
    deliveries.sort_by_key(|it| it.at);
    let (mut worker, mut rest) = (WorkerPipeline::new(settings.clone(), "clicks"), &deliveries[..]);
    let mut mergers = [(); 2].map(|()| Harness::new(&settings, 0));
    mergers.iter_mut().for_each(|it| it.pipeline = Pipeline::merging(settings.clone(), false));
    let statuses = Vec::from_iter((0..64).map(|id| (id, PartitionStatus::CaughtUp)));
    let (topics, mut offset) = (BTreeMap::from([(String::new(), 64)]), 0);
    for now in (START..START + LENGTH / 2).step_by(500) {
        let clock = &TestClock(Cell::new(now));
        for due in rest.split_off(..rest.partition_point(|it| it.at <= now)).unwrap() {
            let mut batch =
                batch_of(std::slice::from_ref(&due.event), due.visit % 64, offset, &settings);
            worker.ingest(&mut batch, clock, &mut Discard).unwrap();
            offset += 1;
        }
        for update in worker.flush(&statuses, &topics, clock).unwrap() {
            for Harness { pipeline, out, .. } in &mut mergers {
                pipeline.merge_update(&update, clock, out).unwrap();
            }
        }
        if now % (20 * SECOND) == 0 {
            let saved = mergers[1].pipeline.save();
            mergers[1].pipeline = Pipeline::merging(settings.clone(), false);
            mergers[1].pipeline.restore(saved, clock);
        }
    }
    let [steady, restarted] = mergers.map(|it| it.out.finals());
    assert!(steady.len() >= 13 && steady.iter().any(|report| report.late_share > 0.0));
    assert_eq!(steady, restarted);
}
