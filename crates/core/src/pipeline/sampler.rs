//! The first half of the pipeline: from batches, or the updates of workers, to sample snapshots.

use anyhow::{Result, ensure};

use super::ingestor::{IngestContext, IngestListener, Ingestor, MAX_OPEN_PANES};
use super::inspection::Inspection;
use super::merge::MergeState;
use super::open_window::OpenWindow;
use super::read_span::ReadSpan;
use super::sinks::{Rejection, RejectionSink};
use super::state::SamplerState;
use super::update::SampleUpdate;
use crate::mine::TransactionTable;
use crate::model::{
    Batch, PaneId, PartitionId, RecordError, RejectReason, RunMode, Settings, WindowId,
};
use crate::rank::{BaselineSample, Ranker};
use crate::sample::{Reservoir, ReservoirLimits};
use crate::util::{Millis, byte_size, format_time};
use crate::window::{
    Baseline, CountedSample, Coverage, History, Misdated, Revision, SampleSnapshot, Seasons,
    WindowGaps,
};

/// Samples every open window, and takes snapshots of the oldest. It ranks nothing.
#[derive(Debug)]
pub struct SamplingStage {
    settings: Settings,
    /// Records reach it through this stage, so that the open window hears of their admission.
    pub ingestor: Ingestor,
    /// The state of merging. It keeps its default value unless the input is the updates of workers.
    merge: MergeState,
    /// What is kept of closed windows, if the run has a baseline.
    baseline: Option<Baseline>,
    /// The baselines from earlier days or weeks, if the run has a season.
    seasons: Option<Seasons>,
    open: OpenWindow,
    inspection: Inspection,
    /// The memory that the panes took when it was last checked.
    pane_bytes: usize,
    /// The memory that the visits of `--session-gap` take.
    pub visit_bytes: usize,
    read_span: ReadSpan,
}

impl SamplingStage {
    /// A sampler for the records of `topic`, which is `""` for files and pipes.
    pub fn new(settings: Settings, topic: &str) -> Self {
        Self::with_limits(ReservoirLimits::of(&settings.sampling), settings, topic)
    }

    /// A sampler for the updates of workers. `joins_midway` means that it has missed earlier
    /// updates.
    pub fn merging(settings: Settings, joins_midway: bool) -> Self {
        // A keyed reservoir looks up every priority, so an update that arrives twice adds nothing.
        let limits = ReservoirLimits {
            merges_equal_priorities: true,
            ..ReservoirLimits::of(&settings.sampling)
        };
        Self { merge: MergeState::new(joins_midway), ..Self::with_limits(limits, settings, "") }
    }

    fn with_limits(limits: ReservoirLimits, settings: Settings, topic: &str) -> Self {
        Self {
            ingestor: Ingestor::new(&settings, limits, topic),
            open: OpenWindow::new(&settings),
            inspection: Inspection::default(),
            pane_bytes: 0,
            visit_bytes: 0,
            read_span: ReadSpan::default(),
            merge: MergeState::default(),
            seasons: settings.comparison.and_then(|it| Seasons::new(&settings.sampling, it)),
            baseline: settings
                .comparison
                .map(|comparison| Baseline::new(&settings.sampling, comparison)),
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
        let listener = &mut self.open;
        self.ingestor.read(from, &mut IngestContext { batch, listener, rejections, now })
    }

    /// Merges what a worker has sampled.
    pub fn merge_update(
        &mut self,
        update: &SampleUpdate,
        rejections: &mut dyn RejectionSink,
    ) -> Result<()> {
        self.merge.apply(update, &mut self.ingestor, &mut self.open, rejections)
    }

    /// Counts offsets that retention removed before they were read.
    pub fn count_missed(&mut self, partition: PartitionId, first: u64, records: u64) {
        self.ingestor.count_missed(partition, first, records, &mut self.open);
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Whether the run has all the admissions of `window`, which a merger may lack.
    pub fn can_report_on(&self, window: WindowId) -> bool {
        !self.merge.lacks_part_of(window)
    }

    /// Whether Δn admissions have come since the last snapshot or [`SamplingStage::skip_snapshot`].
    pub fn is_evaluation_due(&self) -> bool {
        self.open.room() == 0
    }

    /// Starts a new batch of Δn admissions without taking a snapshot.
    pub fn skip_snapshot(&mut self) {
        self.open.end_batch().catch_up();
    }

    /// A snapshot of `window`, which must be the current one.
    pub fn snapshot(
        &mut self,
        window: WindowId,
        is_complete: bool,
        rejections: &mut dyn RejectionSink,
    ) -> Result<SampleSnapshot> {
        self.check_room_for(window)?;
        let (sampling, panes) = (&self.settings.sampling, self.ingestor.panes());
        let counted = self.open.end_batch().counted(panes, &sampling.windowing.first_scope(window));
        let snapshot = SampleSnapshot::new(counted, sampling, window, is_complete);
        self.inspection.inspect(&snapshot, panes, &self.settings, rejections).map(|()| snapshot)
    }

    /// The snapshot for the last report on `window`. Under `--progressive`, it is the shortest
    /// prefix of the sample that `ranker` finds conclusive.
    pub fn final_snapshot(
        &mut self,
        window: WindowId,
        is_complete: bool,
        ranker: &mut Ranker,
        rejections: &mut dyn RejectionSink,
    ) -> Result<SampleSnapshot> {
        let Settings { sampling, schedule, .. } = &self.settings;
        let mut snapshot = if schedule.mode == (RunMode::Top { progressive: true }) {
            self.check_room_for(window)?;
            let (panes, scope) = (self.ingestor.panes(), sampling.windowing.first_scope(window));
            let (sample, step) = (panes.sample(&scope), schedule.admissions_per_evaluation);
            let mut counted = CountedSample::prefix_of(&sample, sampling, step, |prefix| {
                ranker.is_conclusive(&SampleSnapshot::new(prefix.clone(), sampling, window, false))
            });
            counted.late_share = panes.late_share(&scope);
            let snapshot = SampleSnapshot::new(counted, sampling, window, is_complete);
            self.inspection.inspect(&snapshot, panes, &self.settings, rejections)?;
            snapshot
        } else {
            self.snapshot(window, is_complete, rejections)?
        };
        if let gaps @ [_, ..] = &self.gaps_of(&snapshot).within[..] {
            let windowing = self.settings.sampling.windowing;
            let gaps = gaps.iter().filter_map(|gap| windowing.bounds(gap.clone())).collect();
            snapshot.coverage =
                Some(Coverage { range: windowing.extent(windowing.panes_of(window)), gaps });
        }
        // There may be very many panes, so they are not measured again for each window.
        self.ingestor
            .check_memory(&self.settings, self.peak_with(self.open.sample().footprint() as f64))
            .map(|()| snapshot)
    }

    fn gaps_of(&self, snapshot: &SampleSnapshot) -> WindowGaps {
        let (panes, timeline) = (self.ingestor.panes(), self.ingestor.timeline());
        let has_ended = self.read_span.has_stopped() || timeline.watermarks().are_all_finished();
        let gaps = snapshot
            .is_complete
            .then(|| WindowGaps::of(snapshot.window, panes, timeline, has_ended));
        gaps.unwrap_or_default()
    }

    /// The first window that will have a whole baseline, as far as that is known while `window` is
    /// the current one.
    pub fn first_ready_window(&self, window: WindowId) -> Option<WindowId> {
        let (baseline, panes) = (self.baseline.as_ref()?, self.ingestor.panes());
        let whole = baseline.first_whole_window(panes, window)?;
        if self.has_seasons_for(whole.max(window)) {
            return Some(whole);
        }
        baseline.first_ready_window(panes, window)
    }

    /// Whether the history reaches back to every season of `window`.
    pub fn has_seasons_for(&self, window: WindowId) -> bool {
        self.seasons.as_ref().is_some_and(|seasons| seasons.reach(window))
    }

    /// Notes how far back `history` reaches, and reads from it the earlier seasons of `window`, if
    /// that is given.
    pub fn recall(&mut self, window: Option<WindowId>, history: Option<&mut dyn History>) {
        if let Some((seasons, history)) = self.seasons.as_mut().zip(history) {
            seasons.note_start(history);
            window.into_iter().for_each(|window| seasons.recall(window, history));
        }
    }

    /// The baseline of `snapshot`. It has transactions only if the run has seen the snapshot's
    /// window and all of the baseline's from start to end.
    pub fn baseline_of(&self, snapshot: &SampleSnapshot) -> BaselineSample<'_> {
        let (window, timeline) = (snapshot.window, self.ingestor.timeline());
        let first_ready_window = self.first_ready_window(window);
        let input_goes_on = timeline.windowing().end_of(window) <= timeline.watermark()
            && !timeline.watermarks().are_all_finished();
        let of_whole_window = self.baseline.as_ref().filter(|baseline| {
            snapshot.is_complete
                && snapshot.counted().totals.missed == 0
                && self.seasons.as_ref().is_none_or(|it| it.has_usual_length(window))
                && (input_goes_on || baseline.reaches_end_of(window, timeline.reached()))
        });
        let is_window_whole = of_whole_window.is_some();
        let gaps = of_whole_window.map(|_| self.gaps_of(snapshot));
        let has_gap = gaps.is_some_and(|it| it.is_followed_by_one || !it.within.is_empty());
        let comparable =
            of_whole_window.filter(|_| first_ready_window.is_some_and(|first| first <= window));
        if let transactions @ Some(_) =
            comparable.and_then(|_| self.seasons.as_ref()?.transactions(window))
        {
            return BaselineSample {
                first_ready_window,
                transactions,
                is_seasonal: true,
                is_window_whole,
                has_gap,
            };
        }
        let recent = comparable.and_then(|it| it.first_ready_window(self.ingestor.panes(), window));
        let is_ready = recent.is_some_and(|first| first <= window);
        BaselineSample {
            first_ready_window: if comparable.is_some() { recent } else { first_ready_window },
            transactions: comparable.filter(|_| is_ready).map(|it| it.transactions(window)),
            is_seasonal: false,
            is_window_whole,
            has_gap,
        }
    }

    /// Closes `window`, whose last snapshot is given if it was reported. The samples of the panes
    /// that leave with it go to the baseline, and the panes stay until they have expired.
    pub fn close(&mut self, window: WindowId, snapshot: Option<SampleSnapshot>) {
        if let Some((baseline, snapshot)) = self.baseline.as_mut().zip(snapshot) {
            baseline.advance(self.ingestor.panes(), &snapshot);
        }
        self.ingestor.close(window);
        let next_start = self.settings.sampling.windowing.panes_of(window + 1).start;
        self.open.end_batch().release_before(self.ingestor.panes(), next_start);
    }

    /// Frees the panes that `watermark` lets expire, and gives them to `history`.
    pub fn expire(&mut self, watermark: i64, history: Option<&mut dyn History>) {
        let Some((expired, history)) = self.ingestor.take_expired(watermark).zip(history) else {
            return;
        };
        let windowing = self.settings.sampling.windowing;
        let mut known = self.read_span.around(&expired, &self.ingestor);
        if let Some(first) = self.merge.first_fully_seen_window {
            known.start = known.start.max(windowing.extent(windowing.panes_of(first)).start);
        }
        expired.into_past(windowing, known).into_iter().for_each(|pane| history.store(pane));
    }

    /// Notes that no more records will come, because the input has ended or the run is stopping.
    pub fn stop_reading(&mut self, has_input_ended: bool) {
        self.read_span.stop(&self.ingestor, has_input_ended);
    }

    /// The revisions that `watermark` makes due. They then count as made.
    pub fn take_revisions(&mut self, watermark: i64) -> Vec<Revision> {
        let mut due = self.ingestor.take_revisions(watermark, self.settings.schedule.mode);
        due.retain(|revision| self.can_report_on(revision.window));
        due
    }

    /// Rejects the first records of the run if later ones show that their dates are impossible.
    pub fn reject_misdated(&mut self, rejections: &mut dyn RejectionSink) -> Result<()> {
        while let Some(Misdated { records, time, next_pane }) =
            Misdated::find(self.ingestor.panes(), self.ingestor.timeline())
        {
            self.open.end_batch().release_before(self.ingestor.panes(), next_pane);
            self.ingestor.reject_before(next_pane);
            let detail = format!(
                "its time is about {}, over ten years before the records after it; check the clock \
                 of its producer",
                format_time(time)
            );
            let error = &RecordError::new(RejectReason::BadTime, detail);
            let location = &|| "at the start".to_owned();
            rejections.reject_earlier(Rejection { error, records, payload: None, location })?;
        }
        Ok(())
    }

    /// The state to put in a checkpoint.
    pub fn save(&self) -> SamplerState {
        let (timeline, panes) = self.ingestor.save();
        let baseline = self.baseline.as_ref().map(Baseline::save).unwrap_or_default();
        SamplerState { timeline, panes, merge: self.merge.clone(), baseline }
    }

    /// Continues a new sampler from a checkpoint. A merger goes by its workers' clock, not by `now`.
    pub fn restore(&mut self, mut state: SamplerState, now: Millis) {
        if state.merge.clock.is_none() {
            state.timeline.pacing.iter_mut().for_each(|pacing| pacing.resume_at(now));
        }
        self.ingestor.restore(state.timeline, state.panes, state.merge.clock.unwrap_or(now));
        self.baseline.iter_mut().for_each(|baseline| baseline.restore(&state.baseline));
        self.merge = state.merge;
    }

    /// The transactions that the next snapshot will build on.
    pub fn transactions(&self) -> &TransactionTable {
        self.open.sample().transactions()
    }

    /// Compacts the sample between two batches if the next would, so that no report waits for it.
    pub fn compact_early(&mut self) {
        if self.transactions().needs_compaction_soon() {
            self.open.end_batch().compact();
        }
    }

    /// Fails if the samples have outgrown `--max-memory`.
    pub fn check_memory(&mut self) -> Result<()> {
        let limits = self.settings.limits;
        ensure!(
            limits.peak_for_visits(self.visit_bytes as f64) <= limits.max_memory / 4 * 3,
            "the visits of --session-gap take over three quarters of --max-memory {}; raise that, or lower the gap",
            byte_size(limits.max_memory)
        );
        self.pane_bytes = self.ingestor.panes().footprint();
        self.ingestor
            .check_memory(&self.settings, self.peak_with(self.open.sample().footprint() as f64))
    }

    /// The position up to which windows are to be closed now.
    ///
    /// Windows that wait for the end of the input close early only to make room. The oldest quarter
    /// of the panes then goes, so that the rest can still take records that are out of order.
    pub fn closing_position(&mut self) -> i64 {
        let (windowing, panes) = (self.settings.sampling.windowing, self.ingestor.panes());
        if !windowing.tolerance().waits_for_end {
            return self.ingestor.timeline().watermark();
        }
        let open = panes.open_parts();
        if open < MAX_OPEN_PANES / 2
            && self.peak_with(self.open.sample().footprint() as f64)
                <= self.settings.limits.max_memory / 2
        {
            return i64::MIN;
        }
        self.pane_bytes = 0;
        let last = panes.on_time(PaneId::MIN..PaneId::MAX).take(open / 4 + 1).last();
        let end =
            last.map_or(i64::MAX, |(id, _)| windowing.end_of(windowing.last_window_of(id.pane)));
        end.min(self.ingestor.timeline().watermark())
    }

    /// The most memory that the run takes if the table of its open window takes `table` bytes.
    fn peak_with(&self, table: f64) -> u64 {
        let in_baseline = self.baseline.as_ref().map_or(0, Baseline::footprint);
        let in_seasons = self.seasons.as_ref().map_or(0, Seasons::footprint);
        let copies =
            if self.settings.sampling.windowing.tolerance().revise > 0 { 2.0 } else { 1.0 };
        let limits = self.settings.limits;
        limits.peak_for(self.pane_bytes as f64, table * copies + (in_baseline + in_seasons) as f64)
            + limits.peak_for_visits(self.visit_bytes as f64)
    }

    /// Fails if the table of `window` will not fit in `--max-memory`, before it is built. One that
    /// only has to be brought up to date is measured as it grows.
    fn check_room_for(&self, window: WindowId) -> Result<()> {
        // No table takes more than this many times the bytes of its baskets.
        const WORST_CASE: f64 = 16.0;
        let (Settings { sampling, limits, .. }, panes) = (&self.settings, self.ingestor.panes());
        let scope = &sampling.windowing.first_scope(window);
        let sum = |size: fn(&Reservoir) -> usize| {
            panes.within(scope).map(|(_, it)| size(&it.reservoir)).sum::<usize>()
        };
        let (held, bytes) = (sum(Reservoir::held), sum(Reservoir::footprint) as f64);
        let rows = held.min(sampling.cap());
        let worst = WORST_CASE * bytes * rows as f64 / held.max(1) as f64;
        if 4 * self.transactions().size() >= 3 * rows || self.peak_with(worst) <= limits.max_memory
        {
            return Ok(());
        }
        self.ingestor.check_memory(&self.settings, self.peak_with(panes.table_bytes(scope, rows)))
    }

    /// Applies `--max-rejected` to the records read so far. It does nothing for a bounded input,
    /// which is checked only at its end.
    pub fn check_rejections_so_far(&self) -> Result<()> {
        if self.settings.limits.is_input_bounded {
            Ok(())
        } else {
            self.ingestor.stats().check(false)
        }
    }
}
