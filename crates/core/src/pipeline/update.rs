//! The updates that workers send to their merger.

use std::collections::BTreeMap;

use crate::model::{PaneId, PartId, PartitionId, RecordOutcome, partition_id, partition_number};
use crate::sample::BasketList;
use crate::util::{Millis, printable};
use crate::window::EventTimeProgress;

/// What a worker's reservoirs admitted since its last update, and how far it has read.
///
/// Updates may be repeated or may overlap without anything being counted twice, because baskets are
/// merged by priority, and records are counted by offset.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SampleUpdate {
    /// The worker's clock when it sent the update. The merger uses these times as its own clock, so
    /// replaying the updates gives the same decisions.
    pub(crate) sent_at: Millis,
    /// How many partitions each of the source's topics has. A single topic has the empty name.
    pub(crate) topics: BTreeMap<String, i32>,
    pub(crate) admissions: BTreeMap<PartId, BasketList>,
    pub(crate) partitions: BTreeMap<PartitionId, PartitionUpdate>,
    /// The earliest time that the worker has seen in each pane of `admissions`.
    pub(crate) earliest_times: BTreeMap<PaneId, Millis>,
    /// The worker's estimate of the stream's event time. It is set together with the partitions'.
    pub(crate) stream_time: Option<Millis>,
}

impl SampleUpdate {
    /// Every partition of the source, whichever worker reads it.
    pub(super) fn all_partitions(&self) -> impl Iterator<Item = PartitionId> {
        self.topics.iter().flat_map(|(topic, &count)| {
            let first = partition_id(topic, 0);
            first..first + PartitionId::from(count)
        })
    }

    /// Names a partition in a message.
    pub(super) fn describe(&self, id: PartitionId) -> String {
        let number = partition_number(id);
        match self.topics.keys().find(|it| !it.is_empty() && partition_id(it, number) == id) {
            Some(topic) => format!("{}, partition {number}", printable(topic)),
            None => format!("partition {number}"),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PartitionUpdate {
    pub(crate) runs: Vec<OffsetRun>,
    /// The partition's event-time progress. It is set only in the last update of a flush, so that
    /// it never arrives before the records that it covers, and only if the flush has records of
    /// this partition.
    pub(crate) event_time: Option<EventTimeProgress>,
    pub(crate) caught_up: bool,
}

/// Consecutive offsets that have the same part of a pane, and the same outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OffsetRun {
    pub(crate) first: u64,
    pub(crate) records: u64,
    pub(crate) part: Option<PartId>,
    pub(crate) outcome: RecordOutcome,
}
