//! The batch for records that a program already holds as keys, times and items.

use std::ops::Range;

use super::basket::{Basket, BasketBuf};
use super::batch::Batch;
use super::normalise::clean;
use super::record::{KeyAndTime, MAX_RECORD_BYTES, PartitionId};
use super::record_error::{RecordError, RejectReason};
use crate::util::byte_size;

/// Consecutive records in memory. Their items are cleaned and checked by the same rules as those
/// of any file, and only if the record is sampled.
#[derive(Clone, Debug)]
pub struct MemoryBatch {
    partition: PartitionId,
    first_ordinal: u64,
    /// Each record's key and time, and where its items are in `raw_items`.
    records: Vec<(KeyAndTime, Range<usize>)>,
    raw_items: BasketBuf,
    /// The values of dimensions, each after the index of its record and the name of its dimension.
    raw_values: Vec<(usize, String, String)>,
    is_plain: bool,
    max_items: Option<usize>,
    /// The cleaned items of the record that was last asked for.
    basket: BasketBuf,
}

impl MemoryBatch {
    /// Creates an empty batch whose first record will have the ordinal `first_ordinal`. A record
    /// with more than `max_items` distinct items is rejected.
    pub fn new(partition: PartitionId, first_ordinal: u64, max_items: Option<usize>) -> Self {
        let (records, raw_items, raw_values, basket) = Default::default();
        Self {
            partition,
            first_ordinal,
            records,
            raw_items,
            raw_values,
            is_plain: true,
            max_items,
            basket,
        }
    }

    /// The ordinal of the next record to be added.
    pub fn next_ordinal(&self) -> u64 {
        self.first_ordinal + self.records.len() as u64
    }

    /// Adds a record.
    pub fn push(
        &mut self,
        key_and_time: KeyAndTime,
        items: impl IntoIterator<Item = impl AsRef<str>>,
    ) {
        let start = self.raw_items.basket().packed().len();
        items.into_iter().for_each(|item| self.raw_items.push(item.as_ref().as_bytes()));
        let span = start..self.raw_items.basket().packed().len();
        self.is_plain &= key_and_time == KeyAndTime::default() && span.len() <= MAX_RECORD_BYTES;
        self.records.push((key_and_time, span));
    }

    /// Gives the record that was added last a value of a dimension.
    pub fn push_value(&mut self, dimension: &str, value: &str) {
        let record = self.records.len().saturating_sub(1);
        self.raw_values.push((record, dimension.to_owned(), value.to_owned()));
    }

    /// Empties the batch for the next records, whose ordinals continue from the current ones.
    pub fn start_next(&mut self) {
        self.first_ordinal = self.next_ordinal();
        self.records.clear();
        self.raw_items.clear();
        self.raw_values.clear();
        self.is_plain = true;
    }
}

impl Batch for MemoryBatch {
    fn partition(&self) -> PartitionId {
        self.partition
    }

    fn count(&self) -> usize {
        self.records.len()
    }

    fn ordinal(&self, index: usize) -> u64 {
        self.first_ordinal + index as u64
    }

    fn key_and_time(&mut self, index: usize) -> Result<Option<KeyAndTime>, RecordError> {
        let (key_and_time, span) = &self.records[index];
        if span.len() > MAX_RECORD_BYTES {
            let detail =
                format!("its items are over the limit of {}", byte_size(MAX_RECORD_BYTES as u64));
            return Err(RecordError::new(RejectReason::TooLarge, detail));
        }
        Ok(Some(*key_and_time))
    }

    fn items(&mut self, index: usize) -> Result<Basket<'_>, RecordError> {
        let raw = &self.raw_items.basket().packed()[self.records[index].1.clone()];
        self.basket.clear();
        Basket::from_packed(raw)
            .items()
            .try_for_each(|item| self.basket.try_push(&clean(item)?))?;
        let from_own = &self.raw_values[self.raw_values.partition_point(|it| it.0 < index)..];
        for (_, dimension, value) in from_own.iter().take_while(|it| it.0 == index) {
            self.basket.push_value(dimension, value.as_bytes());
        }
        self.basket.clear_unless_it_has_items();
        self.basket.basket().within(self.max_items.unwrap_or(usize::MAX))
    }

    fn is_plain(&self) -> bool {
        self.is_plain
    }

    fn location(&self, index: usize) -> String {
        format!("record {}", self.ordinal(index) + 1)
    }
}
