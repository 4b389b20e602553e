use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::admissions::Admissions;
use super::intake::{Intake, Journal};
use super::{Rejection, Rejections};
use crate::decode::{Fault, Reason};
use crate::sample::{Admission, Basket, Fate, Mark, Millis, PaneId, PartitionId};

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

impl Update {
    pub(super) fn apply(
        &self,
        intake: &mut Intake,
        journal: &mut impl Journal,
        merged_until: &mut BTreeMap<PartitionId, u64>,
        now: Millis,
        rejections: &mut dyn Rejections,
    ) -> Result<()> {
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
            let until = merged_until.entry(partition).or_default();
            for run in &progress.runs {
                run.count(partition, until, intake, rejections)?;
            }
            match progress.mark {
                Some(mark) => intake.watermarks.advance_to(partition, mark, now),
                _ if progress.caught_up => intake.watermarks.caught_up(partition, now),
                _ => intake.watermarks.expect(partition),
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
