//! The first half of the pipeline: from batches, or the updates of workers, to sample snapshots.

use anyhow::Result;

use super::ingestor::{IngestContext, IngestListener, Ingestor};
use super::merge::MergeState;
use super::sinks::{Rejection, RejectionSink};
use super::update::SampleUpdate;
use crate::mine::TransactionTable;
use crate::model::{
    Basket, Batch, PaneId, PartId, PartitionId, RecordError, RejectReason, RunMode, Settings,
    WindowAxis, WindowId,
};
use crate::rank::BaselineSample;
use crate::sample::{Priority, ReservoirLimits};
use crate::util::{Millis, format_time};
use crate::window::{Baseline, SampleSnapshot, WindowSample};

/// Samples every open window, and takes snapshots of the oldest. It ranks nothing.
#[derive(Debug)]
pub struct SamplingStage {
    pub settings: Settings,
    pub ingestor: Ingestor,
    /// The state of merging. It keeps its default value unless the input is the updates of workers.
    pub merge: MergeState,
    /// What is kept of closed windows, if the run has a baseline.
    pub baseline: Option<Baseline>,
    /// The sample of the oldest open window.
    sample: WindowSample,
}

impl SamplingStage {
    /// A sampler for the records of `topic`, which is `""` for files and pipes.
    pub fn new(settings: Settings, topic: &str) -> Self {
        Self::with_limits(ReservoirLimits::of(&settings), settings, topic)
    }

    /// A sampler for the updates of workers. `joins_midway` means that it has missed earlier
    /// updates.
    pub fn merging(settings: Settings, joins_midway: bool) -> Self {
        // A keyed reservoir looks up every priority, so an update that arrives twice adds nothing.
        let limits =
            ReservoirLimits { merges_equal_priorities: true, ..ReservoirLimits::of(&settings) };
        Self { merge: MergeState::new(joins_midway), ..Self::with_limits(limits, settings, "") }
    }

    fn with_limits(limits: ReservoirLimits, settings: Settings, topic: &str) -> Self {
        Self {
            ingestor: Ingestor::new(&settings, limits, topic),
            sample: WindowSample::new(&settings, limits),
            merge: MergeState::default(),
            baseline: settings.comparison.map(|comparison| Baseline::new(&settings, comparison)),
            settings,
        }
    }

    /// Reads from record `from` until the batch ends, Δn admissions have come, or a window may
    /// have ended. Returns the index to continue from.
    pub fn read(
        &mut self,
        batch: &mut dyn Batch,
        from: usize,
        now: Millis,
        rejections: &mut dyn RejectionSink,
    ) -> Result<usize> {
        let listener = &mut self.sample;
        self.ingestor.read(from, &mut IngestContext { batch, listener, rejections, now })
    }

    /// Merges what a worker has sampled.
    pub fn merge_update(
        &mut self,
        update: &SampleUpdate,
        rejections: &mut dyn RejectionSink,
    ) -> Result<()> {
        self.merge.apply(update, &mut self.ingestor, &mut self.sample, rejections)
    }

    /// Counts offsets that retention removed before they were read.
    pub fn count_missed(&mut self, partition: PartitionId, first: u64, records: u64) {
        self.ingestor.count_missed(partition, first, records, &mut self.sample);
    }

    /// The oldest open window that holds any record.
    pub fn current_window(&self) -> Option<WindowId> {
        self.ingestor.panes.current_window()
    }

    /// Whether no more records can come for `window`.
    pub fn has_ended(&self, window: WindowId) -> bool {
        self.settings.windowing.end_of(window) <= self.ingestor.watermark()
    }

    /// Whether some records of the open windows have not been in a final report.
    pub fn has_unreported_panes(&self) -> bool {
        let panes = &self.ingestor.panes;
        let last_closed = self.settings.windowing.panes_of(panes.first_open().saturating_sub(1));
        panes.on_time(last_closed.end..PaneId::MAX).next().is_some()
            || panes.late().any(|(id, _)| id.missed >= panes.closed_until())
    }

    /// Makes sure that a run without windows has its one window, even if no record came.
    pub fn open_unbounded_window(&mut self) {
        if self.settings.windowing.axis() == WindowAxis::Unbounded {
            self.ingestor.panes.entry(PartId::on_time(0));
        }
    }

    /// Whether Δn admissions have come since the last snapshot or [`SamplingStage::skip_snapshot`].
    pub fn is_evaluation_due(&self) -> bool {
        self.sample.admissions_until_evaluation() == 0
    }

    /// Applies the admissions so far and starts a new batch, without taking a snapshot.
    pub fn skip_snapshot(&mut self) {
        self.sample.apply_pending();
    }

    /// A snapshot of `window`, which must be the current one.
    pub fn snapshot(
        &mut self,
        window: WindowId,
        is_complete: bool,
        rejections: &mut dyn RejectionSink,
    ) -> Result<SampleSnapshot> {
        self.sample.cover(&self.ingestor.panes, self.settings.windowing.first_scope(window));
        if let records @ 1.. = self.sample.take_newly_dropped() {
            let error = &RecordError::key_with_too_many_items();
            let location = &|| "across the panes of a window".to_owned();
            rejections.reject(Rejection { error, records, payload: None, location })?;
        }
        Ok(self.sample.snapshot(&self.ingestor.panes, window, is_complete))
    }

    /// The snapshot for the last report on `window`. Under `--progressive`, it is the shortest
    /// prefix of the sample that `is_enough` accepts.
    pub fn final_snapshot(
        &mut self,
        window: WindowId,
        is_complete: bool,
        is_enough: impl FnMut(&SampleSnapshot) -> bool,
        rejections: &mut dyn RejectionSink,
    ) -> Result<SampleSnapshot> {
        let snapshot = if self.settings.mode == (RunMode::Top { progressive: true }) {
            let panes = &self.ingestor.panes;
            self.sample.cover_progressively(
                panes,
                window,
                self.settings.admissions_per_evaluation,
                is_enough,
            );
            self.sample.snapshot(panes, window, is_complete)
        } else {
            self.snapshot(window, is_complete, rejections)?
        };
        self.check_memory().map(|()| snapshot)
    }

    /// The first window that will have a whole baseline, as far as that is known while `window` is
    /// the current one.
    pub fn first_ready_window(&self, window: WindowId) -> Option<WindowId> {
        self.baseline.as_ref()?.first_ready_window(&self.ingestor.panes, window)
    }

    /// The baseline of `snapshot`. It has transactions only if the run has seen the snapshot's
    /// window and all of the baseline's from start to end.
    pub fn baseline_of(&self, snapshot: &SampleSnapshot) -> BaselineSample<'_> {
        let (window, ingestor) = (snapshot.window, &self.ingestor);
        let first_ready_window = self.first_ready_window(window);
        let input_goes_on = self.has_ended(window) && !ingestor.watermarks.are_all_finished();
        let comparable = self.baseline.as_ref().filter(|baseline| {
            snapshot.is_complete
                && first_ready_window.is_some_and(|first| first <= window)
                && (input_goes_on || baseline.reaches_end_of(window, ingestor.reached()))
        });
        BaselineSample {
            first_ready_window,
            transactions: comparable.map(|it| it.transactions(window)),
        }
    }

    /// Adds to the baseline what leaves with the window of `snapshot`, which is about to close.
    pub fn advance_baseline(&mut self, snapshot: &SampleSnapshot) {
        self.baseline.iter_mut().for_each(|it| it.advance(&self.ingestor.panes, snapshot));
    }

    /// Closes `window`. Its panes stay until they have expired.
    pub fn close(&mut self, window: WindowId) {
        let panes = &mut self.ingestor.panes;
        panes.close(window);
        self.sample.release_before(panes, self.settings.windowing.panes_of(window + 1).start);
    }

    /// Rejects the first records of the run if later ones show that their dates are impossible.
    pub fn reject_strays(&mut self, rejections: &mut dyn RejectionSink) -> Result<()> {
        let panes = &mut self.ingestor.panes;
        while let Some(strays) = panes.strays() {
            self.sample.release_before(panes, strays.next_pane);
            panes.reject(strays);
            let detail = format!(
                "its time is about {}, over ten years before the records after it; check the clock \
                 of its producer",
                format_time(strays.time)
            );
            let error = &RecordError::new(RejectReason::BadTime, detail);
            let (records, location) = (strays.totals.accepted, &|| "at the start".to_owned());
            rejections.reject(Rejection { error, records, payload: None, location })?;
        }
        Ok(())
    }

    /// The transactions that the next snapshot will build on.
    pub fn transactions(&self) -> &TransactionTable {
        self.sample.transactions()
    }

    /// Compacts the sample now if the next batch would, so that no report waits for it.
    pub fn compact_early(&mut self) {
        if self.transactions().needs_compaction_soon() {
            self.sample.compact();
        }
    }

    /// Fails if the samples have outgrown `--max-memory`.
    pub fn check_memory(&self) -> Result<()> {
        let in_baseline = self.baseline.as_ref().map_or(0, Baseline::footprint);
        self.ingestor.check_memory(&self.settings, self.sample.footprint() + in_baseline)
    }

    /// Applies `--max-rejected` to the records read so far. It does nothing for a bounded input,
    /// which is checked only at its end.
    pub fn check_rejections_so_far(&self) -> Result<()> {
        if self.settings.is_input_bounded { Ok(()) } else { self.check_rejections(false) }
    }

    /// Fails if more than `--max-rejected` of the records are bad.
    pub fn check_rejections(&self, has_input_ended: bool) -> Result<()> {
        self.ingestor.stats.check(self.settings.max_rejected, has_input_ended)
    }
}

impl IngestListener for WindowSample {
    #[inline]
    fn admitted(&mut self, part: PartId, priority: Priority, basket: Basket<'_>) {
        self.note_admission(part, priority, basket);
    }

    #[inline]
    fn room(&self) -> usize {
        self.admissions_until_evaluation()
    }
}
