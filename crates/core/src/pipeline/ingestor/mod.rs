//! Owns the panes and the timeline, and reads records into them.
//!
//! Start with [`Ingestor::read`] in `read`. `run` is its fast path for many records of one pane,
//! among which `records_to_offer` finds those that may be sampled. `sent` takes what a worker has
//! sampled instead. `listener` passes the results to the ingestor's owner, and `stats` counts the
//! records and applies `--max-rejected`.

mod listener;
mod read;
mod records_to_offer;
mod run;
mod sent;
mod stats;

use anyhow::{Result, bail};

use crate::model::{PaneId, PartId, PartitionId, RecordOutcome, RunMode, Settings, WindowId};
use crate::sample::ReservoirLimits;
use crate::util::{Millis, byte_size, counted, thousands};
use crate::window::{
    ExpiredPanes, Panes, PanesState, Revision, Timeline, TimelineState, Watermarks,
};
use records_to_offer::RecordsToOffer;

pub use listener::{IngestContext, IngestListener};
pub use read::MAX_OPEN_PANES;
pub use stats::IngestStats;

/// Gives each record a pane and a priority, and offers it to that pane's reservoir. The items of
/// records outside the sample are not decoded, except under `--check-all`.
///
/// The panes and the timeline must agree on which windows have closed, so only this changes them.
#[derive(Debug)]
pub struct Ingestor {
    timeline: Timeline,
    panes: Panes,
    stats: IngestStats,
    seed: u64,
    topic: String,
    grouped: bool,
    check_all: bool,
    /// Scratch space for [`Ingestor::read_run`].
    to_offer: RecordsToOffer,
}

impl Ingestor {
    pub fn new(settings: &Settings, limits: ReservoirLimits, topic: &str) -> Self {
        Self {
            timeline: Timeline::new(settings.sampling.windowing),
            panes: Panes::new(settings.sampling.windowing, limits),
            stats: IngestStats::new(settings.limits),
            seed: settings.sampling.seed,
            topic: topic.to_owned(),
            grouped: settings.sampling.grouped,
            check_all: settings.limits.check_all,
            to_offer: RecordsToOffer::new(),
        }
    }

    pub fn topic(&self) -> &str {
        &self.topic
    }

    pub fn timeline(&self) -> &Timeline {
        &self.timeline
    }

    pub fn panes(&self) -> &Panes {
        &self.panes
    }

    pub fn stats(&self) -> &IngestStats {
        &self.stats
    }

    pub fn watermarks_mut(&mut self) -> &mut Watermarks {
        self.timeline.watermarks_mut()
    }

    /// The oldest open window that holds any record.
    pub fn current_window(&self) -> Option<WindowId> {
        self.panes.first_window_with_records(self.timeline.first_open())
    }

    /// Whether some records of the open windows have not been in a final report.
    pub fn has_unreported_panes(&self) -> bool {
        let Self { timeline, panes, .. } = self;
        let last_closed = timeline.windowing().panes_of(timeline.first_open().saturating_sub(1));
        panes.on_time(last_closed.end..PaneId::MAX).next().is_some()
            || panes.late().any(|(id, _)| id.missed >= timeline.closed_until())
    }

    /// Makes sure that a run without windows has its one window, even if no record came.
    pub fn open_unbounded_window(&mut self) {
        if !self.timeline.windowing().has_windows() {
            self.panes.reservoir(PartId::on_time(0));
        }
    }

    /// Counts offsets that retention removed before they were read.
    pub fn count_missed(
        &mut self,
        id: PartitionId,
        first: u64,
        records: u64,
        listener: &mut impl IngestListener,
    ) {
        let part = self.timeline.part_without_time(id);
        self.count_records(part, RecordOutcome::Missed, records);
        listener.counted(id, first, records, part, RecordOutcome::Missed);
    }

    /// Closes `window` and all before it. Their panes stay until [`Ingestor::take_expired`].
    pub fn close(&mut self, window: WindowId) {
        self.timeline.close(window);
    }

    pub fn take_revisions(&mut self, watermark: i64, mode: RunMode) -> Vec<Revision> {
        Revision::take_due(&self.panes, &mut self.timeline, watermark, mode)
    }

    /// Removes the panes of the closed windows whose last deadline `watermark` has reached. Their
    /// revisions must have been made.
    pub fn take_expired(&mut self, watermark: i64) -> Option<ExpiredPanes> {
        let panes = self.timeline.expire(watermark)?;
        Some(ExpiredPanes { parts: self.panes.discard_before(panes.end), panes })
    }

    pub fn reject_before(&mut self, first: PaneId) {
        self.panes.reject_before(first);
    }

    /// Frees the baskets of the panes that the watermark has passed, for a worker, which has sent
    /// them on. If a record comes for one later, an empty reservoir only admits more than needed.
    pub fn forget_passed_baskets(&mut self) {
        if self.timeline.windowing().is_by_time() {
            self.panes.forget_baskets_before(self.timeline.watermark());
        }
    }

    /// Forgets all samples and progress, and keeps only the statistics.
    pub fn restart(&mut self, limits: ReservoirLimits) {
        let windowing = self.timeline.windowing();
        (self.timeline, self.panes) = (Timeline::new(windowing), Panes::new(windowing, limits));
    }

    /// The state to put in a checkpoint.
    pub fn save(&self) -> (TimelineState, PanesState) {
        (self.timeline.save(), self.panes.save())
    }

    /// Continues a new ingestor from a checkpoint, when the clock reads `now`.
    pub fn restore(&mut self, timeline: TimelineState, panes: PanesState, now: Millis) {
        self.timeline.restore(timeline, now);
        self.panes.restore(panes);
        self.stats.inherit(self.timeline.records());
    }

    /// Fails if the run may take `peak` bytes, and that is more than `--max-memory` allows.
    pub fn check_memory(&self, settings: &Settings, peak: u64) -> Result<()> {
        if peak > settings.limits.max_memory {
            bail!(
                "the sample has outgrown --max-memory {}, and needs {} so far ({} open, of up to {} \
                 transactions each). Raise that, or try --epsilon {}, which keeps a quarter as many",
                byte_size(settings.limits.max_memory),
                byte_size(peak),
                counted(self.panes.open_parts() as u64, "pane"),
                thousands(settings.sampling.cap() as u64),
                settings.query().guarantee.epsilon * 2.0,
            );
        }
        Ok(())
    }

    /// Adds records to the totals of their part, of the timeline and of this process.
    #[inline]
    fn count_records(&mut self, part: Option<PartId>, outcome: RecordOutcome, records: u64) {
        let late = self.panes.count(part, outcome, records, &self.timeline);
        self.stats.late = self.stats.late.plus(late);
        if outcome != RecordOutcome::Missed {
            self.timeline.count(records);
            self.stats.read += records;
        }
    }
}
