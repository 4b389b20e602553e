//! The batch that decodes raw records on demand.

use std::borrow::Cow;

use topsets_core::model::{
    Basket, Batch, ItemDemand, KeyAndTime, KnownBaskets, PartitionId, RecordError,
};

use topsets_core::util::Millis;

use super::decoder::{DecodedRecords, Decoder};
use super::raw_batch::RawBatch;

/// Raw records with the decoder for their layout. A record is parsed only on request.
pub struct DecodingBatch<'a, R> {
    records: &'a R,
    decoder: &'a mut Decoder,
    /// The keys and times, unless they are those that `records` knows.
    decoded: Option<&'a DecodedRecords>,
}

impl<'a, R: RawBatch> DecodingBatch<'a, R> {
    pub fn new(records: &'a R, decoder: &'a mut Decoder) -> Self {
        Self { records, decoder, decoded: None }
    }

    /// Decodes all keys and times into `decoded` now, which lets the pipeline take its fast path.
    /// That path needs consecutive ordinals, so nothing is decoded if they have gaps.
    pub fn with_keys_and_times(self, decoded: &'a mut DecodedRecords) -> Self {
        const LOOK_AHEAD: usize = 8;
        let (records, last) = (self.records, self.records.count().saturating_sub(1));
        if last == 0 || records.ordinal(last) != records.ordinal(0) + last as u64 {
            return self;
        }
        let record_at = |index: usize| {
            records.prefetch(&[last.min(index + LOOK_AHEAD)]);
            records.record(index)
        };
        decoded.clear();
        self.decoder.decode_keys_and_times(0..last + 1, record_at, decoded);
        Self { decoded: Some(decoded), ..self }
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
        match self.known_keys_and_times(index) {
            &[Some(known), ..] => Ok(Some(known)),
            _ => self.decoder.key_and_time(&self.records.record(index)),
        }
    }

    fn items(&mut self, index: usize) -> Result<Basket<'_>, RecordError> {
        match self.records.known_baskets().get(index) {
            Some(known) => Ok(known),
            None if self.records.known_baskets().is_known_empty(index) => {
                Ok(Basket::from_packed(&[]))
            }
            None => self.decoder.items(&self.records.record(index)),
        }
    }

    fn is_plain(&self) -> bool {
        !self.decoder.reads_key_or_time() && self.records.is_plain()
    }

    fn known_keys_and_times(&self, from: usize) -> &[Option<KeyAndTime>] {
        match self.decoded {
            Some(decoded) => decoded.keys_and_times(from),
            None => self.records.known_keys_and_times(from),
        }
    }

    fn known_baskets(&self) -> KnownBaskets<'_> {
        self.records.known_baskets()
    }

    fn note_demand(&self, demand: ItemDemand) {
        self.records.note_demand(demand);
    }

    fn prefetch(&self, indices: &[usize]) {
        self.records.prefetch(indices);
    }

    fn timestamp(&self, index: usize) -> Option<Millis> {
        self.records.timestamp(index)
    }

    fn location(&self, index: usize) -> String {
        self.records.location(index)
    }

    fn payload(&self, index: usize) -> Option<Cow<'_, [u8]>> {
        self.records.record(index).shown()
    }
}
