//! Leaves out of a batch the records whose times are outside the range of `--during`.

use std::borrow::Cow;
use std::ops::Range;

use topsets_core::model::{Basket, Batch, ItemDemand, KeyAndTime, PartitionId, RecordError};
use topsets_core::util::{Millis, Zone};

use super::options::InputOptions;

/// Applies `--during` to the batches of one input.
pub struct DuringFilter {
    range: Option<Range<Millis>>,
    zone: Zone,
    /// The time of the last record, which settles a local time that occurs twice.
    reached: Option<Millis>,
}

/// Some of the records of another batch, each with its key and time or why it has none.
struct DuringBatch<'a> {
    all: Box<dyn Batch + 'a>,
    kept: Vec<(usize, Result<KeyAndTime, RecordError>)>,
}

impl DuringFilter {
    pub fn new(options: &InputOptions) -> Self {
        Self { range: options.during.clone(), zone: options.zone, reached: None }
    }

    /// The records of `batch` whose time is in the range, if there is one. Those whose time cannot
    /// be read stay, so that they are rejected.
    pub fn apply<'a>(&mut self, mut batch: Box<dyn Batch + 'a>) -> Box<dyn Batch + 'a> {
        let Some(range) = &self.range else { return batch };
        let (mut kept, mut has_ambiguous) = (Vec::new(), false);
        for index in 0..batch.count() {
            match batch.key_and_time(index) {
                Ok(Some(KeyAndTime { key, time: Some(time) })) => {
                    let instant = time.nearest_to(|| self.reached, self.zone);
                    (self.reached, has_ambiguous) =
                        (Some(instant), has_ambiguous || time.is_ambiguous);
                    if range.contains(&instant) {
                        kept.push((index, Ok(KeyAndTime { key, time: Some(instant.into()) })));
                    }
                }
                Ok(_) => {}
                Err(error) => kept.push((index, Err(error))),
            }
        }
        if kept.len() == batch.count() && !has_ambiguous {
            batch
        } else {
            Box::new(DuringBatch { all: batch, kept })
        }
    }
}

impl Batch for DuringBatch<'_> {
    fn partition(&self) -> PartitionId {
        self.all.partition()
    }

    fn count(&self) -> usize {
        self.kept.len()
    }

    fn ordinal(&self, index: usize) -> u64 {
        self.all.ordinal(self.kept[index].0)
    }

    fn key_and_time(&mut self, index: usize) -> Result<Option<KeyAndTime>, RecordError> {
        self.kept[index].1.clone().map(Some)
    }

    fn items(&mut self, index: usize) -> Result<Basket<'_>, RecordError> {
        self.all.items(self.kept[index].0)
    }

    fn is_plain(&self) -> bool {
        false
    }

    fn note_demand(&self, demand: ItemDemand) {
        self.all.note_demand(demand);
    }

    fn timestamp(&self, index: usize) -> Option<Millis> {
        self.all.timestamp(self.kept[index].0)
    }

    fn location(&self, index: usize) -> String {
        self.all.location(self.kept[index].0)
    }

    fn payload(&self, index: usize) -> Option<Cow<'_, [u8]>> {
        self.all.payload(self.kept[index].0)
    }
}
