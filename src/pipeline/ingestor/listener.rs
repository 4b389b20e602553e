//! The trait through which an ingestor tells its owner what it did with each record.

use crate::model::{Basket, PaneId, PartitionId, RecordOutcome};
use crate::sample::Priority;

/// Hears what the intake does with records.
pub trait IngestListener {
    /// A basket, or more items for one, went into a pane.
    fn admitted(&mut self, pane: PaneId, priority: Priority, basket: Basket<'_>);

    /// Consecutive records met one fate.
    fn counted(
        &mut self,
        _: PartitionId,
        _ordinal: u64,
        _records: u64,
        _: Option<PaneId>,
        _: RecordOutcome,
    ) {
    }

    /// Whether reading should pause so that the journal can be dealt with.
    fn is_full(&self) -> bool;
}
