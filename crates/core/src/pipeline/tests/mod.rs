//! Drives the pipeline with records in memory and a clock that the tests control.
//!
//! This file has the shared [`Harness`], and each of the other files tests one topic with it.

mod alerts;
mod baseline;
mod decoded_ahead;
mod episodes;
mod incidents;
mod late;
mod publishing;
mod scale_out;
mod snapshots;
mod traffic;
mod watermarks;
mod windows;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;

use super::sinks::{Rejection, RejectionSink};
use super::*;
use crate::model::{
    Candidates, Comparison, EmitMode, KeyAndTime, KeyDigest, MemoryBatch, PartitionId, Query,
    RejectReason, Report, Status, Tolerance, WindowAxis, Windowing,
};
use crate::stats::Guarantee;
use crate::stored::{Checkpoint, SourcePosition, StoredSettings};
use crate::testing::{mined, ranking};
use crate::util::Millis;

/// Where the test clock starts: well after every event that a test dates from 0.
const NOW: Millis = 1_700_000_000_000;
const IDLE_TIMEOUT: Millis = 180_000;
const MINUTE: Millis = 60_000;
const TOP: RunMode = RunMode::Top { progressive: false };
const WATCH: RunMode = RunMode::Watch { emit: EmitMode::Settled, every: 1000, once: false };

struct TestClock(Cell<Millis>);

impl Clock for TestClock {
    fn now(&self) -> Duration {
        Duration::from_millis(self.0.get() as u64)
    }
}

#[derive(Default)]
struct Collected {
    reports: Vec<Report>,
    previews: Vec<Report>,
    rejected: Vec<RejectReason>,
}

impl RejectionSink for Collected {
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()> {
        self.rejected.extend((0..rejection.records).map(|_| rejection.error.reason()));
        Ok(())
    }
}

impl ReportSink for Collected {
    fn publish(&mut self, report: Report, _: Duration) -> Result<()> {
        self.reports.push(report);
        Ok(())
    }

    fn preview(&mut self, report: Report) {
        self.previews.push(report);
    }
}

impl Collected {
    fn finals(&self) -> Vec<Report> {
        self.reports.iter().filter(|report| report.is_final).cloned().collect()
    }
}

/// A record: its key, its time, and its items as words. A word with `=` is a dimension's value.
#[derive(Clone, Debug)]
struct TestEvent {
    key: String,
    time: Millis,
    items: String,
}

fn event(key: impl ToString, time: Millis, items: impl ToString) -> TestEvent {
    TestEvent { key: key.to_string(), time, items: items.to_string() }
}

fn settings(k: usize, sizes: &str, windowing: Windowing, mode: RunMode) -> Settings {
    let mut settings = Settings::new(Query::new(k, mined(sizes, "")));
    (settings.sampling.windowing, settings.schedule.mode) = (windowing, mode);
    settings.limits.max_rejected = 1.0;
    settings
}

/// The same settings with a cap of a few dozen, so that small tests overflow it.
fn tiny_sample(mut settings: Settings) -> Settings {
    (settings.sampling.max_items, settings.schedule.admissions_per_evaluation) = (5, 7);
    let family = Query::family(&settings.query().candidates, 5);
    settings.with_guarantee(Guarantee { family, epsilon: 0.25, delta: 0.9 })
}

/// The same settings with another seed, and with or without keys.
fn sampled_by(seed: u64, grouped: bool, mut settings: Settings) -> Settings {
    (settings.sampling.seed, settings.sampling.grouped) = (seed, grouped);
    settings
}

/// The same settings with keys.
fn keyed(settings: Settings) -> Settings {
    sampled_by(settings.sampling.seed, true, settings)
}

/// The same settings with a baseline of `windows`.
fn with_baseline(mut settings: Settings, windows: i64, min_ratio: f64) -> Settings {
    settings.comparison = Some(Comparison::new(windows, min_ratio, "visits"));
    settings
}

/// The same settings, with closed windows kept for `revise`.
fn with_revise(mut settings: Settings, revise: Millis) -> Settings {
    let old = settings.sampling.windowing;
    let axis = WindowAxis::Time(Tolerance { revise, ..old.tolerance() });
    settings.sampling.windowing = Windowing::new(axis, old.length(), old.slide());
    settings
}

fn by_time(length: Millis, slide: Millis, lateness: Millis) -> Windowing {
    let tolerance = Tolerance { lateness, idle_timeout: IDLE_TIMEOUT, ..Tolerance::default() };
    Windowing::new(WindowAxis::Time(tolerance), length, slide)
}

fn by_records(length: i64, slide: i64) -> Windowing {
    Windowing::new(WindowAxis::Records, length, slide)
}

/// The basket `a b` in each of these seconds.
fn steady(seconds: impl IntoIterator<Item = i64>) -> Vec<TestEvent> {
    seconds.into_iter().map(|second| event("", second * 1000, "a b")).collect()
}

/// The time or record number just past a report's window.
fn end_of(report: &Report) -> i64 {
    report.window.as_ref().unwrap().end_position().unwrap()
}

/// The events as a batch of `partition` that starts at the offset `first`. They keep their keys
/// and times only if the settings use those.
fn batch_of(
    events: &[TestEvent],
    partition: PartitionId,
    first: u64,
    settings: &Settings,
) -> MemoryBatch {
    let is_timed = settings.sampling.windowing.is_by_time();
    let mut batch = MemoryBatch::new(partition, first, settings.sampling.max_items_per_record());
    for TestEvent { key, time, items } in events {
        let key = settings.sampling.grouped.then(|| KeyDigest::of(None, key.as_bytes()));
        let (values, items): (Vec<_>, Vec<_>) = items.split(' ').partition(|it| it.contains('='));
        batch.push(KeyAndTime { key, time: is_timed.then_some((*time).into()) }, items);
        for (dimension, value) in values.iter().flat_map(|it| it.split_once('=')) {
            batch.push_value(dimension, value);
        }
    }
    batch
}

/// All that a run on a whole input of one partition gives.
fn output_of(events: &[TestEvent], settings: &Settings) -> Collected {
    let mut harness = Harness::new(settings, 1);
    harness.feed(0, events);
    harness.finish(StopReason::Input)
}

fn finals_of(events: &[TestEvent], settings: &Settings) -> Vec<Report> {
    output_of(events, settings).finals()
}

/// A pipeline, its clock, and everything that it has output.
struct Harness {
    pipeline: Pipeline,
    clock: TestClock,
    next_offsets: BTreeMap<PartitionId, u64>,
    out: Collected,
}

impl Harness {
    fn new(settings: &Settings, partitions: PartitionId) -> Self {
        let mut harness = Self {
            pipeline: Pipeline::new(settings.clone(), "clicks"),
            clock: TestClock(Cell::new(NOW)),
            next_offsets: (0..partitions).map(|partition| (partition, 0)).collect(),
            out: Collected::default(),
        };
        harness.wait(0, &[]);
        harness
    }

    fn feed(&mut self, partition: PartitionId, events: &[TestEvent]) {
        let next = self.next_offsets.entry(partition).or_default();
        let mut batch = batch_of(events, partition, *next, self.pipeline.settings());
        *next += events.len() as u64;
        self.pipeline.ingest(&mut batch, &self.clock, &mut self.out).unwrap();
    }

    /// Advances the clock by `millis` in ticks of 50 ms. The partitions in `caught_up` are reported
    /// as caught up, and the others as behind.
    fn wait(&mut self, millis: Millis, caught_up: &[PartitionId]) {
        let status = |&id| match caught_up.contains(&id) {
            true => (id, PartitionStatus::CaughtUp),
            false => (id, PartitionStatus::Behind),
        };
        let partition_statuses: Vec<_> = self.next_offsets.keys().map(status).collect();
        for step in 0..=millis / 50 {
            self.clock.0.set(self.clock.0.get() + 50 * step.min(1));
            self.tick(&partition_statuses);
        }
    }

    fn tick(&mut self, statuses: &[(PartitionId, PartitionStatus)]) {
        self.pipeline.tick(statuses, &self.clock, &mut self.out).unwrap();
    }

    /// Replaces the pipeline with one that has these settings and continues from `saved`.
    fn resume(&mut self, saved: PipelineState, settings: Settings) {
        self.pipeline = Pipeline::new(settings, "clicks");
        self.pipeline.restore(saved, &self.clock);
    }

    /// Replaces the pipeline with one that resumes from the bytes of its checkpoint.
    fn restart_from_bytes(&mut self) {
        let saved = Checkpoint {
            stored_settings: StoredSettings::default(),
            position: SourcePosition::Offsets([].into()),
            pipeline: self.pipeline.save(),
            outbox: Vec::new(),
            published: Default::default(),
        };
        let loaded = Checkpoint::from_bytes(&saved.into_bytes()).unwrap();
        self.resume(loaded.pipeline, self.pipeline.settings().clone());
    }

    /// Replaces the pipeline with a new one that resumes from its checkpoint.
    fn restart(&mut self) {
        self.resume(self.pipeline.save(), self.pipeline.settings().clone());
        self.wait(0, &[]);
    }

    fn finish(mut self, reason: StopReason) -> Collected {
        self.pipeline.finish(reason, &self.clock, &mut self.out).unwrap();
        self.out
    }
}
