//! The updates that workers send to their merger.

use std::collections::BTreeMap;

use crate::model::{PaneId, PartitionId, RecordOutcome};
use crate::sample::BasketList;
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
    pub(crate) event_time: Option<EventTimeProgress>,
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
