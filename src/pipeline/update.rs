//! The updates that workers send to their merger.

use std::collections::BTreeMap;

use crate::model::{PaneId, PartId, PartitionId, RecordOutcome};
use crate::sample::BasketList;
use crate::util::Millis;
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
    /// How many partitions the source topic has.
    pub(crate) partition_count: PartitionId,
    pub(crate) admissions: BTreeMap<PartId, BasketList>,
    pub(crate) partitions: BTreeMap<PartitionId, PartitionUpdate>,
    /// The earliest time that the worker has seen in each pane of `admissions`.
    pub(crate) earliest_times: BTreeMap<PaneId, Millis>,
    /// The worker's estimate of the stream's event time. It is set together with the partitions'.
    pub(crate) stream_time: Option<Millis>,
}

/// One partition's part of an update.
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
