//! The trait through which an ingestor tells its owner what it did with each record.

use crate::model::{Basket, Batch, PartId, PartitionId, RecordError, RecordOutcome};
use crate::pipeline::RejectionSink;
use crate::sample::{OfferOutcome, Priority, Reservoir};
use crate::util::Millis;

/// What one call of `Ingestor::read` works with.
pub struct IngestContext<'a, L> {
    pub batch: &'a mut dyn Batch,
    pub listener: &'a mut L,
    pub rejections: &'a mut dyn RejectionSink,
    pub now: Millis,
}

/// Receives the admissions and record outcomes of an ingestor.
pub trait IngestListener {
    /// Called when a basket, or more items for one, has been admitted to a part of a pane.
    fn admitted(&mut self, part: PartId, priority: Priority, basket: Basket<'_>);

    /// The listener need not be told of admissions with higher priorities than this.
    fn highest_wanted(&self) -> Priority {
        Priority::MAX
    }

    /// Called for consecutive records of one partition that have the same part and outcome.
    fn counted(
        &mut self,
        _: PartitionId,
        _ordinal: u64,
        _records: u64,
        _: Option<PartId>,
        _: RecordOutcome,
    ) {
    }

    /// After how many more admissions the ingestor should return, so that its owner can process
    /// them.
    fn room(&self) -> usize;
}

/// Offers a basket to the reservoir of `part`, and tells `listener` what was admitted. Fails if the
/// basket took its key past the limit on items, so that the key was dropped.
#[inline(always)]
pub fn offer(
    reservoir: &mut Reservoir,
    part: PartId,
    priority: Priority,
    basket: Basket<'_>,
    listener: &mut impl IngestListener,
) -> Result<(), RecordError> {
    match reservoir.offer(priority, basket) {
        OfferOutcome::Unchanged => {}
        OfferOutcome::Admitted => listener.admitted(part, priority, basket),
        OfferOutcome::Overflowed => {
            listener.admitted(part, priority, Basket::DROPPED);
            return Err(RecordError::key_with_too_many_items());
        }
    }
    Ok(())
}
