use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::admissions::Admissions;
use super::intake::{Intake, Journal};
use super::{Rejection, Rejections};
use crate::decode::{Fault, Reason};
use crate::sample::{Admission, Basket, Fate, Mark, Millis, PaneId, PartitionId, WindowId};

/// What a worker's reservoirs admitted since its last update, and how far it has read.
///
/// Applying one twice, or one that overlaps another, changes nothing: baskets merge by priority,
/// and records are counted by offset. This is part of the sample-topic format: a change to it, or
/// to a type in it, needs a new version.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Update {
    /// The worker's clock. The merger takes its time from these, so a replay decides the same.
    pub(super) sent_at: Millis,
    /// How many partitions the source topic has.
    pub(super) partition_count: PartitionId,
    pub(super) admissions: BTreeMap<PaneId, Admissions>,
    pub(super) partitions: BTreeMap<PartitionId, Progress>,
}

/// One partition's part of an update.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Progress {
    pub runs: Vec<Run>,
    /// Given once all that was read before it has been sent, and only if something was.
    pub mark: Option<Mark>,
    pub caught_up: bool,
}

/// Consecutive offsets that met one fate in one pane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Run {
    pub first: u64,
    pub records: u64,
    pub pane: Option<PaneId>,
    pub fate: Fate,
}

/// What a merger remembers about the updates that it has applied. It is part of the checkpoint.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct MergeState {
    /// For each partition, the offset up to which its records are counted.
    counted_until: BTreeMap<PartitionId, u64>,
    /// The newest time that a worker has stamped on an update.
    pub clock: Option<Millis>,
    /// If earlier updates went unseen, the first window in which they can have had no part.
    first_whole: Option<WindowId>,
}

impl MergeState {
    pub fn new(joins_midway: bool) -> Self {
        Self { first_whole: joins_midway.then_some(WindowId::MIN), ..Self::default() }
    }

    /// Whether some of a window's admissions may be missing, which would bias its sample.
    pub fn lacks_part_of(&self, window: WindowId) -> bool {
        self.first_whole.is_some_and(|first| window < first)
    }

    /// Notes where a partition was when it was first heard of, unless reports have begun since.
    fn note_first_sight(&mut self, partition: PartitionId, intake: &Intake) {
        if let (Some(first), Some(time)) =
            (&mut self.first_whole, intake.watermarks.progress(partition))
            && intake.panes.first_open() <= *first
        {
            *first = (*first).max(time.div_euclid(intake.windowing.slide()) + 1);
        }
    }
}

impl Update {
    pub(super) fn apply(
        &self,
        state: &mut MergeState,
        intake: &mut Intake,
        journal: &mut impl Journal,
        rejections: &mut dyn Rejections,
    ) -> Result<()> {
        let now =
            *state.clock.insert(state.clock.map_or(self.sent_at, |clock| clock.max(self.sent_at)));
        for (&pane, admissions) in &self.admissions {
            if intake.panes.is_sealed(pane) {
                continue;
            }
            let reservoir = &mut intake.panes.entry(pane).reservoir;
            for (priority, basket) in admissions.iter() {
                match reservoir.offer(priority, basket) {
                    Admission::Unchanged => {}
                    Admission::Admitted => journal.admitted(pane, priority, basket),
                    Admission::Overflowed => {
                        journal.admitted(pane, priority, Basket::DROPPED);
                        let place = &|| "across workers".to_owned();
                        let fault = &Fault::crawler();
                        rejections.reject(Rejection { fault, records: 1, payload: None, place })?;
                    }
                }
            }
        }
        (0..self.partition_count).for_each(|partition| intake.watermarks.register(partition));
        for (&partition, progress) in &self.partitions {
            let is_unseen = intake.watermarks.progress(partition).is_none();
            let until = state.counted_until.entry(partition).or_default();
            for run in &progress.runs {
                run.count(partition, until, intake, rejections)?;
            }
            match progress.mark {
                Some(mark) => intake.watermarks.advance_to(partition, mark, now),
                _ if progress.caught_up => intake.watermarks.caught_up(partition, now),
                _ => intake.watermarks.expect(partition),
            }
            if is_unseen {
                state.note_first_sight(partition, intake);
            }
        }
        Ok(())
    }
}

impl Run {
    /// Counts the records at or past `until`, and moves that on.
    fn count(
        &self,
        partition: PartitionId,
        until: &mut u64,
        intake: &mut Intake,
        rejections: &mut dyn Rejections,
    ) -> Result<()> {
        let end = self.first.saturating_add(self.records);
        let records = end.saturating_sub(self.first.max(*until));
        if records == 0 {
            return Ok(());
        }
        *until = end;
        let fault = match self.fate {
            Fate::Drawn if self.pane.is_some_and(|pane| intake.panes.is_sealed(pane)) => {
                Some(Fault::new(
                    Reason::Late,
                    "its window had closed when its worker reported it; raise --lateness",
                ))
            }
            Fate::Rejected => {
                Some(Fault::new(Reason::Upstream, "its worker rejected it, and logged why"))
            }
            _ => None,
        };
        intake.panes.count(
            self.pane,
            if fault.is_some() { Fate::Rejected } else { self.fate },
            records,
        );
        if self.fate != Fate::Missed {
            intake.position += records;
            intake.quality.read += records;
            intake.quality.decoded += records;
        }
        let place = &|| format!("partition {partition}, offset {}", end - records);
        fault.map_or(Ok(()), |fault| {
            rejections.reject(Rejection { fault: &fault, records, payload: None, place })
        })
    }
}
