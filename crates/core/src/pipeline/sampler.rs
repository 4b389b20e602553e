//! The first half of the pipeline: from batches, or the updates of workers, to sample snapshots.

use anyhow::Result;

use super::ingestor::{IngestContext, IngestListener, Ingestor, MAX_OPEN_PANES};
use super::merge::MergeState;
use super::sinks::{Rejection, RejectionSink};
use super::update::SampleUpdate;
use crate::mine::TransactionTable;
use crate::model::{
    Basket, Batch, PaneId, PartId, PartitionId, RecordError, RejectReason, RunMode, Settings,
    WindowAxis, WindowId,
};
use crate::rank::{BaselineSample, MisreadSign};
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
    /// Whether a snapshot has been searched for signs of a misread input.
    is_inspected: bool,
    /// The memory that the panes took when it was last checked.
    pane_bytes: usize,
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
            ingestor: Ingestor::new(&settings, limits.clone(), topic),
            sample: WindowSample::new(&settings, limits),
            is_inspected: false,
            pane_bytes: 0,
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
        self.settings.sampling.windowing.end_of(window) <= self.ingestor.watermark()
    }

    /// Whether some records of the open windows have not been in a final report.
    pub fn has_unreported_panes(&self) -> bool {
        let panes = &self.ingestor.panes;
        let last_closed =
            self.settings.sampling.windowing.panes_of(panes.first_open().saturating_sub(1));
        panes.on_time(last_closed.end..PaneId::MAX).next().is_some()
            || panes.late().any(|(id, _)| id.missed >= panes.closed_until())
    }

    /// Makes sure that a run without windows has its one window, even if no record came.
    pub fn open_unbounded_window(&mut self) {
        if self.settings.sampling.windowing.axis() == WindowAxis::Unbounded {
            self.ingestor.panes.entry(PartId::on_time(0));
        }
    }

    /// Whether Δn admissions have come since the last snapshot or [`SamplingStage::skip_snapshot`].
    pub fn is_evaluation_due(&self) -> bool {
        self.sample.admissions_until_evaluation() == 0
    }

    /// Starts a new batch of Δn admissions without taking a snapshot.
    pub fn skip_snapshot(&mut self) {
        self.sample.skip_snapshot();
    }

    /// A snapshot of `window`, which must be the current one.
    pub fn snapshot(
        &mut self,
        window: WindowId,
        is_complete: bool,
        rejections: &mut dyn RejectionSink,
    ) -> Result<SampleSnapshot> {
        let scope = self.settings.sampling.windowing.first_scope(window);
        let snapshot = self.sample.snapshot_of(&self.ingestor.panes, scope, window, is_complete);
        if let records @ 1.. = self.sample.take_newly_dropped() {
            let error = &RecordError::key_with_too_many_items();
            let location = &|| "across the panes of a window".to_owned();
            rejections.reject(Rejection { error, records, payload: None, location })?;
        }
        self.inspect(&snapshot, rejections);
        Ok(snapshot)
    }

    /// Passes on the signs of a misread input in the first snapshot that is large enough.
    fn inspect(&mut self, snapshot: &SampleSnapshot, rejections: &mut dyn RejectionSink) {
        if !self.is_inspected
            && let Some(signs) = MisreadSign::all_in(snapshot, &self.settings)
        {
            self.is_inspected = true;
            signs.into_iter().for_each(|sign| rejections.suspect(sign));
        }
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
        let snapshot = if self.settings.schedule.mode == (RunMode::Top { progressive: true }) {
            let panes = &self.ingestor.panes;
            self.sample.cover_progressively(
                panes,
                window,
                self.settings.schedule.admissions_per_evaluation,
                is_enough,
            );
            self.sample.snapshot(panes, window, is_complete)
        } else {
            self.snapshot(window, is_complete, rejections)?
        };
        self.inspect(&snapshot, rejections);
        // There may be very many panes, so they are not measured again for each window.
        self.ingestor.check_memory(&self.settings, self.footprint()).map(|()| snapshot)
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
        self.sample
            .release_before(panes, self.settings.sampling.windowing.panes_of(window + 1).start);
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
    pub fn check_memory(&mut self) -> Result<()> {
        self.pane_bytes = self.ingestor.panes.footprint();
        self.ingestor.check_memory(&self.settings, self.footprint())
    }

    /// The position up to which windows are to be closed now.
    ///
    /// Windows that wait for the end of the input close early only to make room. The oldest quarter
    /// of the panes then goes, so that the rest can still take records that are out of order.
    pub fn closing_position(&mut self) -> i64 {
        let (windowing, panes) = (self.settings.sampling.windowing, &self.ingestor.panes);
        if !windowing.tolerance().waits_for_end {
            return self.ingestor.watermark();
        }
        let open = panes.parts.len();
        if open < MAX_OPEN_PANES / 2
            && self.footprint() as u64 <= self.settings.limits.max_memory / 2
        {
            return i64::MIN;
        }
        self.pane_bytes = 0;
        let last = panes.on_time(PaneId::MIN..PaneId::MAX).take(open / 4 + 1).last();
        let end =
            last.map_or(i64::MAX, |(id, _)| windowing.end_of(windowing.last_window_of(id.pane)));
        end.min(self.ingestor.watermark())
    }

    fn footprint(&self) -> usize {
        let in_baseline = self.baseline.as_ref().map_or(0, Baseline::footprint);
        self.pane_bytes + self.sample.footprint() + in_baseline
    }

    /// Applies `--max-rejected` to the records read so far. It does nothing for a bounded input,
    /// which is checked only at its end.
    pub fn check_rejections_so_far(&self) -> Result<()> {
        if self.settings.limits.is_input_bounded { Ok(()) } else { self.check_rejections(false) }
    }

    /// Fails if more than `--max-rejected` of the records are bad.
    pub fn check_rejections(&self, has_input_ended: bool) -> Result<()> {
        self.ingestor.stats.check(self.settings.limits.max_rejected, has_input_ended)
    }
}

impl IngestListener for WindowSample {
    #[inline(always)]
    fn admitted(&mut self, part: PartId, priority: Priority, basket: Basket<'_>) {
        self.note_admission(part, priority, basket);
    }

    fn highest_wanted(&self) -> Priority {
        self.highest_noted()
    }

    #[inline]
    fn room(&self) -> usize {
        self.admissions_until_evaluation()
    }
}
