//! Leaves out of a batch the records whose times are outside the range of `--during`.

use std::borrow::Cow;
use std::ops::Range;

use topsets_core::model::{Basket, Batch, ItemDemand, KeyAndTime, PartitionId, RecordError};
use topsets_core::util::Millis;

/// Some of the records of another batch.
struct DuringBatch<'a> {
    all: Box<dyn Batch + 'a>,
    indices: Vec<usize>,
}

/// The records of `batch` whose time is in `range`. Those whose time cannot be read stay, so that
/// they are rejected.
pub fn during<'a>(mut batch: Box<dyn Batch + 'a>, range: &Range<Millis>) -> Box<dyn Batch + 'a> {
    let mut indices = Vec::from_iter(0..batch.count());
    indices.retain(|&index| match batch.key_and_time(index) {
        Ok(found) => found.and_then(|it| it.time).is_some_and(|it| range.contains(&it.instant)),
        Err(_) => true,
    });
    if indices.len() == batch.count() {
        batch
    } else {
        Box::new(DuringBatch { all: batch, indices })
    }
}

impl Batch for DuringBatch<'_> {
    fn partition(&self) -> PartitionId {
        self.all.partition()
    }

    fn count(&self) -> usize {
        self.indices.len()
    }

    fn ordinal(&self, index: usize) -> u64 {
        self.all.ordinal(self.indices[index])
    }

    fn key_and_time(&mut self, index: usize) -> Result<Option<KeyAndTime>, RecordError> {
        self.all.key_and_time(self.indices[index])
    }

    fn items(&mut self, index: usize) -> Result<Basket<'_>, RecordError> {
        self.all.items(self.indices[index])
    }

    fn is_plain(&self) -> bool {
        false
    }

    fn note_demand(&self, demand: ItemDemand) {
        self.all.note_demand(demand);
    }

    fn location(&self, index: usize) -> String {
        self.all.location(self.indices[index])
    }

    fn payload(&self, index: usize) -> Option<Cow<'_, [u8]>> {
        self.all.payload(self.indices[index])
    }
}
