//! The batch whose keys are those of visits.

use std::borrow::Cow;

use crate::model::{Basket, Batch, ItemDemand, KeyAndTime, KnownBaskets, PartitionId, RecordError};
use crate::util::Millis;

/// Another batch, with other keys.
pub struct VisitBatch<'a> {
    pub inner: &'a mut dyn Batch,
    /// The key and time of each record, unless it is skipped or bad.
    pub records: Vec<Option<KeyAndTime>>,
}

impl Batch for VisitBatch<'_> {
    fn partition(&self) -> PartitionId {
        self.inner.partition()
    }

    fn count(&self) -> usize {
        self.records.len()
    }

    fn ordinal(&self, index: usize) -> u64 {
        self.inner.ordinal(index)
    }

    fn key_and_time(&mut self, index: usize) -> Result<Option<KeyAndTime>, RecordError> {
        self.records[index].map_or_else(|| self.inner.key_and_time(index), |it| Ok(Some(it)))
    }

    fn items(&mut self, index: usize) -> Result<Basket<'_>, RecordError> {
        self.inner.items(index)
    }

    fn is_plain(&self) -> bool {
        false
    }

    fn known_keys_and_times(&self, from: usize) -> &[Option<KeyAndTime>] {
        // Known records are read in runs, whose ordinals must be consecutive.
        let last = self.count().saturating_sub(1);
        let has_gaps = self.ordinal(last) != self.ordinal(0) + last as u64;
        if has_gaps { &[] } else { &self.records[from..] }
    }

    fn known_baskets(&self) -> KnownBaskets<'_> {
        self.inner.known_baskets()
    }

    /// The source cannot tell which visits are sampled, so it decodes all items or none.
    fn note_demand(&self, demand: ItemDemand) {
        let wants_many = demand.threshold > ItemDemand::one_in(8).threshold;
        self.inner.note_demand(if wants_many {
            ItemDemand::one_in(1)
        } else {
            ItemDemand::default()
        });
    }

    fn prefetch(&self, indices: &[usize]) {
        self.inner.prefetch(indices);
    }

    fn timestamp(&self, index: usize) -> Option<Millis> {
        self.inner.timestamp(index)
    }

    fn location(&self, index: usize) -> String {
        self.inner.location(index)
    }

    fn payload(&self, index: usize) -> Option<Cow<'_, [u8]>> {
        self.inner.payload(index)
    }
}
