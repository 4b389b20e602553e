//! The trait through which an ingestor tells its owner what it did with each record.

use crate::model::{Basket, PaneId, PartitionId, RecordError, RecordOutcome};
use crate::sample::{OfferOutcome, Priority, Reservoir};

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

/// Offers a basket to the reservoir of `pane`, and tells `listener` what was admitted. Fails if the
/// basket took its key past the limit on items, so that the key was dropped.
#[inline]
pub fn offer(
    reservoir: &mut Reservoir,
    pane: PaneId,
    priority: Priority,
    basket: Basket<'_>,
    listener: &mut impl IngestListener,
) -> Result<(), RecordError> {
    match reservoir.offer(priority, basket) {
        OfferOutcome::Unchanged => {}
        OfferOutcome::Admitted => listener.admitted(pane, priority, basket),
        OfferOutcome::Overflowed => {
            listener.admitted(pane, priority, Basket::DROPPED);
            return Err(RecordError::key_with_too_many_items());
        }
    }
    Ok(())
}
