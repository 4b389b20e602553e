//! The trait through which an ingestor tells its owner what it did with each record.

use crate::model::{Basket, PaneId, PartitionId, RecordOutcome};
use crate::sample::Priority;

/// Receives the admissions and record outcomes of an ingestor.
pub trait IngestListener {
    /// Called when a basket, or more items for one, has been admitted to a pane.
    fn admitted(&mut self, pane: PaneId, priority: Priority, basket: Basket<'_>);

    /// Called for consecutive records of one partition that have the same pane and outcome.
    fn counted(
        &mut self,
        _: PartitionId,
        _ordinal: u64,
        _records: u64,
        _: Option<PaneId>,
        _: RecordOutcome,
    ) {
    }

    /// Whether the ingestor should return, so that its owner can process the admissions so far.
    fn is_full(&self) -> bool;
}
