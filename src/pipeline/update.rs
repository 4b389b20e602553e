use std::collections::BTreeMap;

use anyhow::Result;

use super::ingestor::{IngestListener, Ingestor};
use super::sinks::{Rejection, RejectionSink};
use crate::model::{
    Basket, PaneId, PartitionId, RecordError, RecordOutcome, RejectReason, WindowId,
};
use crate::sample::{Admission, BasketList};
use crate::util::Millis;
use crate::window::EventTimeProgress;

/// What a worker's reservoirs admitted since its last update, and how far it has read.
///
/// Applying one twice, or one that overlaps another, changes nothing: baskets merge by priority,
/// and records are counted by offset.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SampleUpdate {
    /// The worker's clock. The merger takes its time from these, so a replay decides the same.
    pub(crate) sent_at: Millis,
    /// How many partitions the source topic has.
    pub(crate) partition_count: PartitionId,
    pub(crate) admissions: BTreeMap<PaneId, BasketList>,
    pub(crate) partitions: BTreeMap<PartitionId, PartitionUpdate>,
}

/// One partition's part of an update.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PartitionUpdate {
    pub(crate) runs: Vec<OffsetRun>,
    /// Given once all that was read before it has been sent, and only if something was.
    pub(crate) mark: Option<EventTimeProgress>,
    pub(crate) caught_up: bool,
}

/// Consecutive offsets that met one fate in one pane.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OffsetRun {
    pub(crate) first: u64,
    pub(crate) records: u64,
    pub(crate) pane: Option<PaneId>,
    pub(crate) outcome: RecordOutcome,
}

/// What a merger remembers about the updates that it has applied. It is part of the checkpoint.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MergeState {
    /// For each partition, the offset up to which its records are counted.
    pub(crate) counted_until: BTreeMap<PartitionId, u64>,
    /// The newest time that a worker has stamped on an update.
    pub(crate) clock: Option<Millis>,
    /// If earlier updates went unseen, the first window in which they can have had no part.
    pub(crate) first_whole: Option<WindowId>,
}

impl MergeState {
    pub(super) fn new(joins_midway: bool) -> Self {
        Self { first_whole: joins_midway.then_some(WindowId::MIN), ..Self::default() }
    }

    /// Whether some of a window's admissions may be missing, which would bias its sample.
    pub fn lacks_part_of(&self, window: WindowId) -> bool {
        self.first_whole.is_some_and(|first| window < first)
    }

    /// Notes where a partition was when it was first heard of, unless reports have begun since.
    fn note_first_sight(&mut self, partition: PartitionId, ingestor: &Ingestor) {
        if let (Some(first), Some(time)) =
            (&mut self.first_whole, ingestor.watermarks.progress(partition))
            && ingestor.panes.first_open() <= *first
        {
            *first = (*first).max(time.div_euclid(ingestor.windowing.slide()) + 1);
        }
    }
}

impl SampleUpdate {
    pub(super) fn apply(
        &self,
        state: &mut MergeState,
        ingestor: &mut Ingestor,
        listener: &mut impl IngestListener,
        rejections: &mut dyn RejectionSink,
    ) -> Result<()> {
        let now =
            *state.clock.insert(state.clock.map_or(self.sent_at, |clock| clock.max(self.sent_at)));
        for (&pane, admissions) in &self.admissions {
            if ingestor.panes.is_sealed(pane) {
                continue;
            }
            let reservoir = &mut ingestor.panes.entry(pane).reservoir;
            for (priority, basket) in admissions.iter() {
                match reservoir.offer(priority, basket) {
                    Admission::Unchanged => {}
                    Admission::Admitted => listener.admitted(pane, priority, basket),
                    Admission::Overflowed => {
                        listener.admitted(pane, priority, Basket::DROPPED);
                        let place = &|| "across workers".to_owned();
                        let fault = &RecordError::key_with_too_many_items();
                        rejections.reject(Rejection { fault, records: 1, payload: None, place })?;
                    }
                }
            }
        }
        (0..self.partition_count).for_each(|partition| ingestor.watermarks.register(partition));
        for (&partition, progress) in &self.partitions {
            let is_unseen = ingestor.watermarks.progress(partition).is_none();
            let until = state.counted_until.entry(partition).or_default();
            for run in &progress.runs {
                run.count(partition, until, ingestor, rejections)?;
            }
            match progress.mark {
                Some(mark) => ingestor.watermarks.advance_to(partition, mark, now),
                _ if progress.caught_up => ingestor.watermarks.caught_up(partition, now),
                _ => ingestor.watermarks.expect(partition),
            }
            if is_unseen {
                state.note_first_sight(partition, ingestor);
            }
        }
        Ok(())
    }
}

impl OffsetRun {
    /// Counts the records at or past `until`, and moves that on.
    fn count(
        &self,
        partition: PartitionId,
        until: &mut u64,
        ingestor: &mut Ingestor,
        rejections: &mut dyn RejectionSink,
    ) -> Result<()> {
        let end = self.first.saturating_add(self.records);
        let records = end.saturating_sub(self.first.max(*until));
        if records == 0 {
            return Ok(());
        }
        *until = end;
        let fault = match self.outcome {
            RecordOutcome::Accepted
                if self.pane.is_some_and(|pane| ingestor.panes.is_sealed(pane)) =>
            {
                Some(RecordError::new(
                    RejectReason::Late,
                    "its window had closed when its worker reported it; raise --lateness",
                ))
            }
            RecordOutcome::Rejected => Some(RecordError::new(
                RejectReason::Upstream,
                "its worker rejected it, and logged why",
            )),
            _ => None,
        };
        ingestor.panes.count(
            self.pane,
            if fault.is_some() { RecordOutcome::Rejected } else { self.outcome },
            records,
        );
        if self.outcome != RecordOutcome::Missed {
            ingestor.position += records;
            ingestor.stats.read += records;
            ingestor.stats.decoded += records;
        }
        let place = &|| format!("partition {partition}, offset {}", end - records);
        fault.map_or(Ok(()), |fault| {
            rejections.reject(Rejection { fault: &fault, records, payload: None, place })
        })
    }
}
