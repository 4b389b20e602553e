//! Wires the stages together: batches and a clock go in, and reports come out.
//!
//! ```text
//! Batch ──► SamplingStage ──► SampleSnapshot ──► Reporter ──► ReportSink
//! ```
//!
//! [`Pipeline`] only decides when a snapshot is taken: after Δn admissions, on a timer, and when a
//! window ends. [`WholeInputPipeline`] is the short form for one report on a whole input, and
//! [`WorkerPipeline`] is the part that a worker runs. Nothing here does I/O or reads the time, so
//! tests drive it with batches in memory.
//!
//! Start with [`Pipeline::ingest`]. `sampler` is the first half, which reads records with
//! `ingestor`, counts Δn in `open_window` and checks snapshots with `inspection`. `reporter` is the
//! second half, and `emit_policy` and `timer` decide when it publishes. `revise` reports again on
//! closed windows, `silence` compares empty ones, and `read_span` says which times a history may
//! count as covered. For scale-out, `worker` produces the messages in `update`, and `merge` applies
//! them. `state` is what a checkpoint holds, and `clock` and `sinks` are the interfaces to the
//! outside. `alerting` says which alerts can come, with the help of `entry_outlook`.

mod alerting;
mod clock;
mod emit_policy;
mod entry_outlook;
mod ingestor;
mod inspection;
mod merge;
mod open_window;
mod read_span;
mod reporter;
mod revise;
mod sampler;
mod silence;
mod sinks;
mod state;
#[cfg(test)]
mod tests;
mod timer;
mod update;
mod whole_input;
mod worker;

use std::time::Duration;

use anyhow::Result;

use crate::model::{Batch, PartitionId, PartitionStatus, Report, RunMode, Settings, WindowId};
use crate::util::Millis;
use crate::visit::Visits;
use crate::window::SampleSnapshot;
use reporter::{InterimReport, Reporter, Trigger};
use sampler::SamplingStage;
use timer::EvaluationTimer;

pub use alerting::{AlertingState, BaselineReadiness, ComparisonState, OpenEpisode};
pub use clock::Clock;
pub use entry_outlook::EntryObstacle;
pub use ingestor::IngestStats;
pub use merge::MergeState;
pub use sinks::{Discard, Rejection, RejectionSink, ReportSink};
pub use state::{PipelineState, ReporterState, SamplerState};
pub use update::{OffsetRun, PartitionUpdate, SampleUpdate};
pub use whole_input::WholeInputPipeline;
pub use worker::WorkerPipeline;

/// The reason why a run stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StopReason {
    /// The input ended, so every open window is complete.
    Input,
    /// A stop was requested, or `--once` got its report.
    Interrupted,
}

/// Turns a stream of batches into reports.
#[derive(Debug)]
pub struct Pipeline {
    sampler: SamplingStage,
    reporter: Reporter,
    /// The timer for interim evaluations, or `None` if only final reports are wanted.
    timer: Option<EvaluationTimer>,
    visits: Option<Visits>,
    has_closed_window: bool,
}

impl Pipeline {
    /// A pipeline for the records of `topic`, which is `""` for files and pipes.
    pub fn new(settings: Settings, topic: &str) -> Self {
        Self::with_sampler(SamplingStage::new(settings, topic))
    }

    /// A pipeline that merges the updates of workers. `joins_midway` means that it has missed
    /// earlier updates, so it skips the windows that those may have contributed to.
    pub fn merging(settings: Settings, joins_midway: bool) -> Self {
        Self::with_sampler(SamplingStage::merging(settings, joins_midway))
    }

    fn with_sampler(sampler: SamplingStage) -> Self {
        let timer = match sampler.settings().schedule.mode {
            RunMode::Top { .. } => None,
            RunMode::Watch { every, .. } => Some(EvaluationTimer::new(every)),
        };
        let (reporter, visits) =
            (Reporter::new(sampler.settings()), Visits::of(&sampler.settings().sampling));
        Self { sampler, reporter, timer, visits, has_closed_window: false }
    }

    /// The visits so far, under `--session-gap`.
    pub fn visits(&self) -> Option<&Visits> {
        self.visits.as_ref()
    }

    /// Whether nothing has been published that [`Pipeline::restart`] would publish again.
    pub fn can_restart(&self) -> bool {
        !self.has_closed_window
    }

    /// Forgets all records, so that the input can be read again.
    pub fn restart(&mut self) {
        *self = Self::new(self.settings().clone(), self.sampler.ingestor.topic());
    }

    /// Takes the visits from a survey of the input.
    pub fn with_visits(self, visits: Option<Visits>) -> Self {
        Self { visits, ..self }
    }

    pub fn settings(&self) -> &Settings {
        self.sampler.settings()
    }

    /// Whether the report that `--once` waits for has been published. The pipeline then reads no
    /// more records.
    pub fn is_done(&self) -> bool {
        self.reporter.is_done()
    }

    /// Statistics on the records that this process has read.
    pub fn stats(&self) -> &IngestStats {
        self.sampler.ingestor.stats()
    }

    /// The partitions that the source should pause until the others catch up.
    pub fn partitions_to_pause(&self) -> Vec<PartitionId> {
        self.sampler.ingestor.timeline().partitions_to_pause()
    }

    /// Reads a batch, evaluating after every Δn admissions and closing windows as they end.
    pub fn ingest(
        &mut self,
        batch: &mut dyn Batch,
        clock: &dyn Clock,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        let (mut next, now) = (0, clock.millis());
        let mut divided;
        let batch: &mut dyn Batch = match &mut self.visits {
            Some(visits) => {
                divided = visits.divide(batch, now);
                self.sampler.visit_bytes = visits.footprint();
                &mut divided
            }
            None => batch,
        };
        while next < batch.count() && !self.is_done() {
            next = self.sampler.read(batch, next, now, sink)?;
            self.advance(clock, sink)?;
        }
        // A few panes are quick to measure, and can grow a lot between two ticks.
        if self.sampler.ingestor.panes().open_parts() <= 8 {
            self.sampler.check_memory()
        } else {
            Ok(())
        }
    }

    /// Merges what a worker has sampled.
    pub fn merge_update(
        &mut self,
        update: &SampleUpdate,
        clock: &dyn Clock,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        self.sampler.merge_update(update, sink)?;
        self.advance(clock, sink)
    }

    /// Counts offsets that retention removed before they were read.
    pub fn count_missed(&mut self, partition: PartitionId, first: u64, records: u64) {
        self.sampler.count_missed(partition, first, records);
    }

    /// Does the work that depends on the clock: closes the windows that only idle partitions kept
    /// open, and evaluates a slow stream.
    pub fn tick(
        &mut self,
        partitions: &[(PartitionId, PartitionStatus)],
        clock: &dyn Clock,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        let now = clock.millis();
        self.sampler.ingestor.watermarks_mut().note_statuses(partitions, now);
        self.visits.iter_mut().for_each(|visits| visits.note_statuses(partitions));
        self.sampler.check_memory()?;
        self.sampler.recall(None, sink.history());
        self.advance(clock, sink)?;
        if let (Some(window), Some(timer)) = (self.current_window(), &mut self.timer)
            && timer.fire(self.sampler.ingestor.timeline().records(), now)
        {
            // A change that has to wait for `--every` must be evaluated again, even if no more
            // records arrive.
            if self.reporter.is_holding_back(now) {
                timer.rearm();
            }
            self.sampler.check_rejections_so_far()?;
            let started = clock.now();
            self.evaluate(window, Trigger::Timer, started, sink)?;
            if !self.settings().is_incremental()
                && let Some(timer) = &mut self.timer
            {
                timer.note_cost(clock.now().saturating_sub(started).as_millis() as Millis);
            }
        }
        Ok(())
    }

    /// The sample of the oldest open window so far, or `None` if no open window has a record.
    pub fn snapshot(&mut self, sink: &mut dyn RejectionSink) -> Result<Option<SampleSnapshot>> {
        self.stats().check(false)?;
        self.sampler.ingestor.open_unbounded_window();
        self.current_window().map(|window| self.sampler.snapshot(window, false, sink)).transpose()
    }

    /// The report on a snapshot from [`Pipeline::snapshot`]. It says nothing of changes.
    pub fn report_on(&mut self, snapshot: &SampleSnapshot) -> Report {
        self.reporter.ranker.report(snapshot).with_id()
    }

    /// Whether the run would fail on `--max-rejected` if its bounded input ended here.
    pub fn is_over_rejection_limit(&self) -> bool {
        self.settings().limits.is_input_bounded && self.stats().is_over_limit()
    }

    /// Publishes the final reports of the windows that are still open. No records may follow.
    pub fn finish(
        &mut self,
        reason: StopReason,
        clock: &dyn Clock,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        let is_complete = reason == StopReason::Input;
        self.stats().check(is_complete)?;
        self.sampler.check_memory()?;
        self.sampler.ingestor.open_unbounded_window();
        self.sampler.reject_misdated(sink)?;
        self.sampler.stop_reading(is_complete);
        // A window whose records have all been reported in an earlier window is skipped. Windows by
        // time are the exception if the input has ended, because each covers a distinct period.
        let is_by_time = self.settings().sampling.windowing.is_by_time();
        while let Some(window) = self.current_window()
            && ((is_complete && is_by_time) || self.sampler.ingestor.has_unreported_panes())
        {
            self.close(window, is_complete, clock.now(), sink)?;
        }
        self.revise(i64::MAX, is_complete, clock, sink)
    }

    /// Everything that another process needs to continue from here.
    pub fn save(&self) -> PipelineState {
        let visits = self.visits.as_ref().map(Visits::save).unwrap_or_default();
        PipelineState { sampler: self.sampler.save(), reporter: self.reporter.save(), visits }
    }

    /// Restores a new pipeline to the state that a pipeline with the same stored settings saved.
    pub fn restore(&mut self, state: PipelineState, clock: &dyn Clock) {
        self.sampler.restore(state.sampler, clock.millis());
        self.reporter.restore(state.reporter);
        if let Some(visits) = &mut self.visits {
            visits.restore(state.visits);
        }
    }

    fn current_window(&self) -> Option<WindowId> {
        self.sampler.ingestor.current_window().filter(|_| !self.is_done())
    }

    /// Closes the windows that have ended, revises those that late records have changed, and
    /// evaluates the next if Δn admissions have come.
    fn advance(&mut self, clock: &dyn Clock, sink: &mut dyn ReportSink) -> Result<()> {
        self.sampler.reject_misdated(sink)?;
        let (windowing, watermark) =
            (self.settings().sampling.windowing, self.sampler.closing_position());
        while let Some(window) = self.current_window()
            && windowing.end_of(window) <= watermark
        {
            self.sampler.check_rejections_so_far()?;
            self.close(window, true, clock.now(), sink)?;
        }
        self.follow_silence(watermark, clock.now(), sink)?;
        self.revise(watermark, true, clock, sink)?;
        if let Some(window) = self.current_window().filter(|_| self.sampler.is_evaluation_due()) {
            self.evaluate(window, Trigger::Admissions, clock.now(), sink)?;
            self.reporter.ranker.prepare(self.sampler.transactions());
            self.sampler.compact_early();
        }
        Ok(())
    }

    /// Hands a snapshot of the open window to the reporter, and its result to the sink.
    fn evaluate(
        &mut self,
        window: WindowId,
        trigger: Trigger,
        started: Duration,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        let now = started.as_millis() as Millis;
        if !self.reporter.wants_snapshot(window, trigger, now)
            || !self.sampler.can_report_on(window)
        {
            self.sampler.skip_snapshot();
            return Ok(());
        }
        let snapshot = self.sampler.snapshot(window, false, sink)?;
        let baseline = self.sampler.baseline_of(&snapshot);
        match self.reporter.interim_report(&snapshot, &baseline, trigger, now) {
            Some(InterimReport::Publish(report)) => {
                self.sampler.check_rejections_so_far()?;
                sink.keep_sample(&snapshot);
                sink.publish(report, started)?;
            }
            Some(InterimReport::Preview(report)) => {
                sink.keep_sample(&snapshot);
                sink.preview(report);
            }
            None => {}
        }
        Ok(())
    }

    /// Publishes the final report of a window, and closes it.
    fn close(
        &mut self,
        window: WindowId,
        is_complete: bool,
        started: Duration,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        if is_complete {
            self.follow_silence(i64::MAX, started, sink)?;
        }
        let mut reported = None;
        if self.sampler.can_report_on(window) {
            self.sampler.recall(Some(window), sink.history());
            let ranker = &mut self.reporter.ranker;
            let snapshot = self.sampler.final_snapshot(window, is_complete, ranker, sink)?;
            let baseline = self.sampler.baseline_of(&snapshot);
            sink.keep_sample(&snapshot);
            let report =
                self.reporter.final_report(&snapshot, &baseline, started.as_millis() as Millis);
            sink.publish(report, started)?;
            reported = Some(snapshot);
        }
        self.sampler.close(window, reported);
        self.has_closed_window = true;
        // Many windows may close at once, and a later one may need these panes for its seasons.
        let windowing = self.settings().sampling.windowing;
        if windowing.tolerance().revise == 0 {
            self.sampler.expire(windowing.end_of(window), sink.history());
        }
        self.timer.iter_mut().for_each(EvaluationTimer::rearm);
        Ok(())
    }
}
