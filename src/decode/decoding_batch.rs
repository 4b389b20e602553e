//! The batch that decodes raw records on demand.

use super::decoder::Decoder;
use super::raw_batch::RawBatch;
use crate::model::{Basket, Batch, KeyAndTime, PartitionId, RecordError};

/// Raw records with the decoder for their layout. A record is parsed only on request.
pub struct DecodingBatch<'a, R> {
    records: &'a R,
    decoder: &'a mut Decoder,
}

impl<'a, R: RawBatch> DecodingBatch<'a, R> {
    /// Creates a batch that decodes `records` with `decoder`.
    pub fn new(records: &'a R, decoder: &'a mut Decoder) -> Self {
        Self { records, decoder }
    }
}

impl<R: RawBatch> Batch for DecodingBatch<'_, R> {
    fn partition(&self) -> PartitionId {
        self.records.partition()
    }

    fn count(&self) -> usize {
        self.records.count()
    }

    fn ordinal(&self, index: usize) -> u64 {
        self.records.ordinal(index)
    }

    fn key_and_time(&mut self, index: usize) -> Result<Option<KeyAndTime>, RecordError> {
        match self.records.known_keys_and_times(index) {
            &[Some(known), ..] => Ok(Some(known)),
            _ => self.decoder.key_and_time(&self.records.record(index)),
        }
    }

    fn items(&mut self, index: usize) -> Result<Basket<'_>, RecordError> {
        match self.records.known_items(index) {
            Some(known) => Ok(known),
            None => self.decoder.items(&self.records.record(index)),
        }
    }

    fn is_plain(&self) -> bool {
        !self.decoder.reads_key_or_time() && self.records.is_plain()
    }

    fn known_keys_and_times(&self, from: usize) -> &[Option<KeyAndTime>] {
        self.records.known_keys_and_times(from)
    }

    fn prefetch(&self, indices: &[usize]) {
        self.records.prefetch(indices);
    }

    fn location(&self, index: usize) -> String {
        self.records.location(index)
    }

    fn payload(&self, index: usize) -> Option<&[u8]> {
        self.records.record(index).payload
    }
}
