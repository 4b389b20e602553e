//! Joins sampling, counting and the statistics: records and a clock go in, reports come out.
//!
//! Nothing here does I/O or reads the time, so tests drive it with batches in memory.

mod clock;
mod emit_policy;
mod ingestor;
mod last_report;
mod sinks;
mod state;
#[cfg(test)]
mod tests;
mod update;
mod worker;

use std::time::Duration;

use anyhow::Result;

use crate::decode::Decoder;
use crate::mine::ItemsetCounter;
use crate::model::{
    Basket, Batch, PaneId, PartitionId, PartitionStatus, RecordError, RecordTotals, Report,
    RunMode, Settings, Status, WindowAxis, WindowId,
};
use crate::rank::{Evaluation, TopKMembership};
use crate::sample::{Priority, ReservoirLimits};
use crate::util::Millis;
use crate::window::WindowSample;
use emit_policy::EmitPolicy;
use ingestor::{IngestContext, IngestListener, Ingestor};

pub use clock::Clock;
pub use ingestor::IngestStats;
pub use last_report::{Discard, LastReportSink};
pub use sinks::{Rejection, RejectionSink, ReportSink};
pub use state::{PaneState, PipelineState};
pub use update::{MergeState, OffsetRun, PartitionUpdate, SampleUpdate};
pub use worker::WorkerPipeline;

/// Why a run is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StopReason {
    /// The input ended, so every open window is complete.
    Input,
    /// A signal came.
    Interrupted,
}

/// Turns records into reports.
#[derive(Debug)]
pub struct Pipeline {
    settings: Settings,
    limits: ReservoirLimits,
    ingestor: Ingestor,
    sample: WindowSample,
    membership: TopKMembership,
    emit_policy: EmitPolicy,
    merge: MergeState,
    /// The clock's time at the last tick that evaluated, and the position then.
    last_tick: Option<(Millis, u64)>,
    is_satisfied: bool,
}

impl Pipeline {
    /// A pipeline for the records of `topic`, which is `""` for files and pipes.
    pub fn new(settings: Settings, topic: &str) -> Self {
        Self::with_limits(ReservoirLimits::of(&settings), settings, topic)
    }

    /// A pipeline for workers' updates. It looks up every priority, so a replay adds nothing.
    ///
    /// If it `joins_midway`, it passes over the windows that earlier updates had a part in.
    pub fn merging(settings: Settings, joins_midway: bool) -> Self {
        let limits = ReservoirLimits { keyed: true, ..ReservoirLimits::of(&settings) };
        Self { merge: MergeState::new(joins_midway), ..Self::with_limits(limits, settings, "") }
    }

    fn with_limits(limits: ReservoirLimits, settings: Settings, topic: &str) -> Self {
        Self {
            ingestor: Ingestor::new(&settings, limits, topic),
            sample: WindowSample::new(&settings, limits),
            membership: TopKMembership::default(),
            emit_policy: EmitPolicy::default(),
            merge: MergeState::default(),
            last_tick: None,
            is_satisfied: false,
            limits,
            settings,
        }
    }

    /// What it computes.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Whether `--once` has had its report.
    pub fn is_satisfied(&self) -> bool {
        self.is_satisfied
    }

    /// What this process has read.
    pub fn stats(&self) -> &IngestStats {
        &self.ingestor.stats
    }

    /// The partitions that the source should leave unread for now.
    pub fn running_ahead(&self) -> Vec<PartitionId> {
        self.ingestor.running_ahead()
    }

    /// Reads a batch, evaluating after every Δn admissions and closing windows as they end.
    pub fn ingest(
        &mut self,
        batch: &dyn Batch,
        decoder: &mut Decoder,
        clock: &dyn Clock,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        let now = clock.millis();
        let mut next = 0;
        while next < batch.count() && !self.is_satisfied {
            let (decoder, rejections) = (&mut *decoder, &mut *sink);
            let mut reading =
                IngestContext { batch, decoder, listener: &mut self.sample, rejections, now };
            next = self.ingestor.read(next, &mut reading)?;
            self.advance(clock, sink)?;
        }
        Ok(())
    }

    /// Merges what a worker has sampled.
    pub fn absorb(
        &mut self,
        update: &SampleUpdate,
        clock: &dyn Clock,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        update.apply(&mut self.merge, &mut self.ingestor, &mut self.sample, sink)?;
        self.advance(clock, sink)
    }

    /// Counts offsets that retention removed before they were read.
    pub fn miss(&mut self, partition: PartitionId, first: u64, records: u64) {
        self.ingestor.miss(partition, first, records, &mut self.sample);
    }

    /// Lets time pass: closes windows that silence has ended, and evaluates a slow stream.
    pub fn tick(
        &mut self,
        partition_statuses: &[(PartitionId, PartitionStatus)],
        clock: &dyn Clock,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        let now = clock.millis();
        self.ingestor.note_partition_statuses(partition_statuses, now);
        self.ingestor.check_memory(&self.settings, self.sample.footprint())?;
        self.advance(clock, sink)?;
        let RunMode::Watch { every, .. } = self.settings.mode else { return Ok(()) };
        let position = self.ingestor.position;
        let is_due = self.last_tick.is_none_or(|(then, seen)| {
            seen != position && !(then..then.saturating_add(every)).contains(&now)
        });
        if let Some(window) =
            self.ingestor.panes.current_window().filter(|_| is_due && !self.is_satisfied)
        {
            // A change that must wait out `--every` needs another look even if no record follows.
            let is_last_look = self.emit_policy.has_rested(every, now);
            self.last_tick = Some((now, if is_last_look { position } else { u64::MAX }));
            self.ingestor.stats.check(self.settings.max_rejected, false)?;
            self.evaluate(window, true, clock.now(), sink)?;
        }
        Ok(())
    }

    /// Publishes the final reports of the windows still open.
    pub fn finish(
        mut self,
        ending: StopReason,
        clock: &dyn Clock,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        let (complete, windowing) = (ending == StopReason::Input, self.settings.windowing);
        self.ingestor.stats.check(self.settings.max_rejected, complete)?;
        if windowing.axis() == WindowAxis::Unbounded {
            self.ingestor.panes.entry(0);
        }
        let newest = self.ingestor.panes.all().keys().next_back().copied();
        // Windows that would only repeat the tail of an earlier one are left out, except in time,
        // where every window of a finished input is a real one.
        let wants_all = complete && matches!(windowing.axis(), WindowAxis::Time { .. });
        while let Some(window) = self.ingestor.panes.current_window().filter(|_| !self.is_satisfied)
        {
            let reported_until =
                windowing.panes_of(self.ingestor.panes.first_open().saturating_sub(1)).end;
            if !wants_all && newest.is_some_and(|newest| newest < reported_until) {
                break;
            }
            self.close(window, complete, clock.now(), sink)?;
        }
        Ok(())
    }

    /// The sample so far of a run without windows, counted.
    pub fn sample(&mut self) -> &mut ItemsetCounter {
        self.sample.cover(&self.ingestor.panes, self.settings.windowing.panes_of(0));
        &mut self.sample.counter
    }

    /// Everything needed to go on from here in another process.
    pub fn save(&self) -> PipelineState {
        PipelineState::of(&self.ingestor, &self.membership, &self.merge)
    }

    /// Goes on from what a pipeline with the same settings saved.
    pub fn restore(&mut self, saved: PipelineState, clock: &dyn Clock) {
        let now = saved.merge.clock.unwrap_or_else(|| clock.millis());
        saved.restore(&mut self.ingestor, self.settings.windowing, self.limits, now);
        (self.membership, self.merge) = (saved.membership, saved.merge);
    }

    /// Closes the windows that have ended, and evaluates if Δn admissions have come.
    fn advance(&mut self, clock: &dyn Clock, sink: &mut dyn ReportSink) -> Result<()> {
        let (windowing, horizon) = (self.settings.windowing, self.ingestor.horizon());
        while let Some(window) = self.ingestor.panes.current_window().filter(|_| !self.is_satisfied)
        {
            if windowing.end_of(window) <= horizon {
                self.ingestor.stats.check(self.settings.max_rejected, false)?;
                self.close(window, true, clock.now(), sink)?;
                continue;
            }
            if self.sample.has_full_batch() {
                self.evaluate(window, false, clock.now(), sink)?;
                self.sample.counter.prepare();
            }
            break;
        }
        Ok(())
    }

    /// Applies the midpoint rule and the cap to the open window, and publishes if that is news.
    fn evaluate(
        &mut self,
        window: WindowId,
        preview: bool,
        due: Duration,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        let RunMode::Watch { emit, every, .. } = self.settings.mode else { return Ok(()) };
        let now = due.as_millis() as Millis;
        let is_unheard = !preview && !self.emit_policy.is_open(window, every, now);
        if is_unheard || self.merge.lacks_part_of(window) {
            self.sample.count_pending();
            return Ok(());
        }
        self.count(window, sink)?;
        let shows_pending =
            preview || self.emit_policy.may_publish(window, Status::Pending, emit, every, now);
        if !shows_pending && Evaluation::is_plainly_pending(&mut self.sample, &self.settings) {
            return Ok(());
        }
        let evaluation = Evaluation::reach(&mut self.sample, &self.settings, false);
        let may_publish = self.emit_policy.may_publish(window, evaluation.status, emit, every, now);
        if !may_publish && !preview {
            return Ok(());
        }
        let mut report = self.report(evaluation, window);
        // A window is judged once, when it ends. Without windows, every settled report is.
        if may_publish && evaluation.status.is_settled() && report.window.is_none() {
            self.membership.judge(&mut report, &mut self.sample.counter, &self.settings.guarantee);
        }
        if may_publish && self.emit_policy.is_news(window, &report, emit) {
            self.ingestor.stats.check(self.settings.max_rejected, false)?;
            self.emit_policy.note_published(window, &report, now);
            return self.publish(report, due, sink);
        }
        if preview {
            sink.preview(report.sealed());
        }
        Ok(())
    }

    fn close(
        &mut self,
        window: WindowId,
        complete: bool,
        due: Duration,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        if !self.merge.lacks_part_of(window) {
            self.publish_final(window, complete, due, sink)?;
        }
        self.ingestor.panes.close(window);
        self.sample.release_before(
            &self.ingestor.panes,
            self.settings.windowing.panes_of(window + 1).start,
        );
        self.ingestor.panes.discard_closed();
        self.last_tick = self.last_tick.map(|(then, _)| (then, u64::MAX));
        Ok(())
    }

    fn publish_final(
        &mut self,
        window: WindowId,
        complete: bool,
        due: Duration,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        let (settings, windowing) = (&self.settings, self.settings.windowing);
        let is_progressive = settings.mode == RunMode::Top { progressive: true };
        if is_progressive {
            let is_enough = |counter: &mut _| Evaluation::is_separated(counter, settings);
            let panes = windowing.panes_of(window);
            self.sample.cover_progressively(&self.ingestor.panes, panes, settings.batch, is_enough);
        } else {
            self.count(window, sink)?;
        }
        self.ingestor.check_memory(&self.settings, self.sample.footprint())?;
        let evaluation = Evaluation::reach(&mut self.sample, &self.settings, complete);
        let mut report = Report { is_final: true, ..self.report(evaluation, window) };
        let is_judged = match self.settings.mode {
            _ if report.window.is_some() => complete,
            RunMode::Watch { .. } => evaluation.status.is_settled(),
            RunMode::Top { .. } => false,
        };
        if is_judged {
            self.membership.judge(&mut report, &mut self.sample.counter, &self.settings.guarantee);
        }
        if windowing.slide() < windowing.length() && report.status != Status::Exact {
            // The next window inherits most of this sample, so that it is settled is no news.
            self.emit_policy.note_published(window + 1, &report, due.as_millis() as Millis);
        }
        self.publish(report, due, sink)
    }

    /// Brings the tally up to date with a window.
    fn count(&mut self, window: WindowId, sink: &mut dyn ReportSink) -> Result<()> {
        self.sample.cover(&self.ingestor.panes, self.settings.windowing.panes_of(window));
        match self.sample.take_newly_dropped() {
            0 => Ok(()),
            records => {
                let place = &|| "across the panes of a window".to_owned();
                sink.reject(Rejection {
                    fault: &RecordError::key_with_too_many_items(),
                    records,
                    payload: None,
                    place,
                })
            }
        }
    }

    fn report(&mut self, evaluation: Evaluation, window: WindowId) -> Report {
        let panes = self.ingestor.panes.within(self.settings.windowing.panes_of(window));
        let totals =
            panes.map(|pane| pane.totals).fold(RecordTotals::default(), RecordTotals::plus);
        evaluation.report(&mut self.sample, &self.settings, window, totals)
    }

    fn publish(&mut self, report: Report, due: Duration, sink: &mut dyn ReportSink) -> Result<()> {
        let once = matches!(self.settings.mode, RunMode::Watch { once: true, .. });
        self.is_satisfied = once && report.status.is_settled();
        sink.publish(report.sealed(), due)
    }
}

impl IngestListener for WindowSample {
    #[inline]
    fn admitted(&mut self, pane: PaneId, priority: Priority, basket: Basket<'_>) {
        self.note_admission(pane, priority, basket);
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.has_full_batch()
    }
}
