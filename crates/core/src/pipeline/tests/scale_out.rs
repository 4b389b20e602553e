//! Tests that workers and a merger give the same reports as a single process.

use proptest::prelude::*;
use rand::prelude::*;

use super::windows::stream;
use super::*;

use crate::stored::{SampleMessage, StoredSettings};
use crate::window::EventTimeProgress;

pub const PARTITIONS: usize = 3;

/// What a consumer group would have committed for one partition.
#[derive(Clone, Copy, Default)]
struct Committed {
    offset: usize,
    event_time: Option<EventTimeProgress>,
}

fn one_topic(partitions: usize) -> BTreeMap<String, i32> {
    [(String::new(), partitions as i32)].into()
}

/// Samples `partitions` with two workers that are replaced at random and often fail to commit.
pub fn sample_with_failures(
    partitions: &[Vec<TestEvent>],
    settings: &Settings,
    random: &mut StdRng,
) -> Vec<SampleUpdate> {
    let clock = TestClock(Cell::new(NOW));
    let mut committed = [Committed::default(); PARTITIONS];
    let mut workers = [(); 2].map(|()| WorkerPipeline::new(settings.clone(), "clicks"));
    let mut log = Vec::new();
    while (0..PARTITIONS).any(|id| committed[id].offset < partitions[id].len()) {
        let owners = [(); PARTITIONS].map(|()| random.random_range(0..2));
        let owned_by = |worker| (0..PARTITIONS).filter(move |&id| owners[id] == worker);
        for (worker, sampler) in workers.iter_mut().enumerate() {
            let times = owned_by(worker).map(|id| (id as PartitionId, committed[id].event_time));
            sampler.reassign(&times.collect(), &clock);
        }
        let mut next = committed.map(|committed| committed.offset);
        for _ in 0..random.random_range(1..30) {
            let id = random.random_range(0..PARTITIONS);
            let sampler = &mut workers[owners[id]];
            let end = partitions[id].len().min(next[id] + random.random_range(1..90));
            let events = &partitions[id][next[id]..end];
            let mut batch = batch_of(events, id as PartitionId, next[id] as u64, settings);
            sampler.ingest(&mut batch, &clock, &mut Collected::default()).unwrap();
            next[id] = end;
            if random.random_bool(0.6) {
                let behind = |id| (id as PartitionId, PartitionStatus::Behind);
                let statuses: Vec<_> = owned_by(owners[id]).map(behind).collect();
                log.extend(sampler.flush(&statuses, &one_topic(PARTITIONS), &clock).unwrap());
                for id in owned_by(owners[id]).filter(|_| random.random_bool(0.5)) {
                    let event_time = sampler.event_times().get(&(id as PartitionId)).copied();
                    committed[id] = Committed { offset: next[id], event_time };
                }
            }
        }
    }
    log
}

pub fn merge(log: &[SampleUpdate], settings: &Settings, joins_midway: bool) -> Vec<Report> {
    let (clock, mut out) = (TestClock(Cell::new(NOW)), Collected::default());
    let mut merger = Pipeline::merging(settings.clone(), joins_midway);
    log.iter().for_each(|update| merger.merge_update(update, &clock, &mut out).unwrap());
    merger.finish(StopReason::Input, &clock, &mut out).unwrap();
    out.finals()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(60))]

    #[test]
    fn workers_that_replay_give_what_one_process_does(
        seed: u64,
        grouped: bool,
        windowing in prop::sample::select(vec![Windowing::UNBOUNDED, by_time(300, 300, 10), by_time(400, 100, 10)]),
    ) {
        let settings = sampled_by(seed, grouped, tiny_sample(settings(5, "1-2", windowing, WATCH)));
        let has_windows = windowing != Windowing::UNBOUNDED;
        let settings = if has_windows { with_baseline(settings, 2, 1.0) } else { settings };
        let mut random = StdRng::seed_from_u64(seed);
        let mut partitions = vec![Vec::new(); PARTITIONS];
        for mut event in stream(seed, 1500).into_iter().filter(|event| !event.items.is_empty()) {
            // Some of these events are late, and every worker must agree on which.
            event.time += 1000 - random.random_range(0..20);
            if event.time / 600 % 3 == 0 {
                event.items = "sale".to_owned();
            }
            partitions[random.random_range(0..PARTITIONS)].push(event);
        }
        let mut single = Harness::new(&settings, PARTITIONS as PartitionId);
        (0..).zip(&partitions).for_each(|(id, events)| single.feed(id, events));
        let log = sample_with_failures(&partitions, &settings, &mut random);
        prop_assert_eq!(merge(&log, &settings, false), single.finish(StopReason::Input).finals());
    }
}

#[test]
fn a_huge_basket_is_split_into_messages_under_the_brokers_limit() {
    let settings = settings(1, "1", Windowing::UNBOUNDED, WATCH);
    let basket = (0..4000).map(|item| format!("{item:0260}")).collect::<Vec<_>>().join(" ");
    let (events, clock) = (vec![event("", 0, basket); 3], TestClock(Cell::new(NOW)));
    let mut sampler = WorkerPipeline::new(settings.clone(), "clicks");
    let mut batch = batch_of(&events, 0, 0, &settings);
    sampler.ingest(&mut batch, &clock, &mut Collected::default()).unwrap();
    let log = sampler.flush(&[(0, PartitionStatus::Behind)], &one_topic(1), &clock).unwrap();
    for update in log.iter().cloned() {
        let message = SampleMessage {
            worker: "first".into(),
            stored_settings: StoredSettings::default(),
            update,
            positions: Default::default(),
        };
        assert!(message.into_bytes().len() < 700_000);
    }
    let settings = settings.with_query(Query { k: 5000, ..settings.query().clone() });
    let Report { sample_size, itemsets, .. } = merge(&log, &settings, false).remove(0);
    assert_eq!((sample_size, itemsets.len(), itemsets[3999].count), (3, 4000, 3));
}

#[test]
fn a_merger_that_joins_midway_reports_only_whole_windows() {
    let settings = keyed(tiny_sample(settings(5, "1-2", by_time(400, 100, 10), WATCH)));
    let (events, clock) = (stream(1, 3000), TestClock(Cell::new(NOW)));
    let (mut sampler, mut log) = (WorkerPipeline::new(settings.clone(), "clicks"), Vec::new());
    for (first, events) in (0..).step_by(30).zip(events.chunks(30)) {
        let mut batch = batch_of(events, 0, first, &settings);
        sampler.ingest(&mut batch, &clock, &mut Collected::default()).unwrap();
        log.extend(sampler.flush(&[(0, PartitionStatus::Behind)], &one_topic(1), &clock).unwrap());
    }
    let rankings = |reports: Vec<Report>| {
        reports.iter().map(|r| (r.window.clone(), r.records, ranking(r))).collect::<Vec<_>>()
    };
    let whole = rankings(merge(&log, &settings, false));
    let late = rankings(merge(&log[40..], &settings, true));
    assert!(late.len() > 10 && whole.ends_with(&late));
    assert!(!whole.ends_with(&rankings(merge(&log[40..], &settings, false))));
}
