//! The batch in which each element of a JSON array is a record, because it has its own key or time.

use std::borrow::Cow;

use topsets_core::model::{Basket, Batch, KeyAndTime, PartitionId, RecordError, RejectReason};
use topsets_core::util::{Millis, byte_size};

use super::decoder::Decoder;
use super::json::{ArrayElement, elements_along};
use super::raw_batch::{RawBatch, RawRecord};

/// An element's ordinal is its record's, followed by this many bits for its place. No record has
/// room for more elements.
const PLACE_BITS: u32 = 22;
/// The most bytes that the elements of one record may take, each with its copy of the rest.
const MAX_EXPANSION: usize = 64 << 20;

/// Raw records, split into the elements of the arrays along one path.
pub struct ElementBatch<'a, R> {
    records: &'a R,
    /// The decoder of the records, which turns Avro and Protobuf into text, and that of this text.
    decoders: (&'a mut Decoder, &'a mut Decoder),
    elements: Vec<RecordElement>,
    /// The index and the text of the record that was last used.
    text: (Option<usize>, Vec<u8>),
    payload: Vec<u8>,
}

struct RecordElement {
    record: usize,
    place: u64,
    shape: ElementShape,
}

enum ElementShape {
    Element(ArrayElement),
    /// The record has no such array, or cannot be decoded.
    Whole,
    TooLarge,
}

impl<'a, R: RawBatch> ElementBatch<'a, R> {
    /// Splits `records` along `keys`. The second of the `decoders` reads plain JSON.
    pub fn new(records: &'a R, keys: &str, decoders: (&'a mut Decoder, &'a mut Decoder)) -> Self {
        let mut elements = Vec::new();
        for record in 0..records.count() {
            let raw = records.record(record);
            let text = decoders.0.text(&raw).unwrap_or_default();
            let found = elements_along(text, keys);
            let bytes: usize = found.iter().map(|it| it.written_length(text.len())).sum();
            let shapes = match found.len() {
                0 => vec![ElementShape::Whole],
                _ if bytes > MAX_EXPANSION => vec![ElementShape::TooLarge],
                _ => found.into_iter().map(ElementShape::Element).collect(),
            };
            elements.extend((0..).zip(shapes).map(|(place, shape)| RecordElement {
                record,
                place,
                shape,
            }));
        }
        Self { records, decoders, elements, text: (None, Vec::new()), payload: Vec::new() }
    }

    /// An element as a record, and the decoder that reads it.
    fn prepare(&mut self, index: usize) -> Result<(RawRecord<'_>, &mut Decoder), RecordError> {
        let RecordElement { record, shape, .. } = &self.elements[index];
        let raw = self.records.record(*record);
        let element = match shape {
            ElementShape::Element(element) => element,
            ElementShape::Whole => return Ok((raw, self.decoders.0)),
            ElementShape::TooLarge => {
                let detail = format!(
                    "its elements would take over {} as records of their own; send fewer in each",
                    byte_size(MAX_EXPANSION as u64)
                );
                return Err(RecordError::new(RejectReason::TooLarge, detail));
            }
        };
        if self.text.0.replace(*record) != Some(*record) {
            self.decoders.0.text(&raw).unwrap_or_default().clone_into(&mut self.text.1);
        }
        element.write(&self.text.1, &mut self.payload);
        Ok((RawRecord { payload: Some(&self.payload), ..raw }, self.decoders.1))
    }
}

impl<R: RawBatch> Batch for ElementBatch<'_, R> {
    fn partition(&self) -> PartitionId {
        self.records.partition()
    }

    fn count(&self) -> usize {
        self.elements.len()
    }

    fn ordinal(&self, index: usize) -> u64 {
        let RecordElement { record, place, .. } = self.elements[index];
        self.records.ordinal(record) << PLACE_BITS | place
    }

    fn key_and_time(&mut self, index: usize) -> Result<Option<KeyAndTime>, RecordError> {
        let (record, decoder) = self.prepare(index)?;
        decoder.key_and_time(&record)
    }

    fn items(&mut self, index: usize) -> Result<Basket<'_>, RecordError> {
        let (record, decoder) = self.prepare(index)?;
        decoder.items(&record)
    }

    fn is_plain(&self) -> bool {
        false
    }

    fn timestamp(&self, index: usize) -> Option<Millis> {
        self.records.timestamp(self.elements[index].record)
    }

    fn location(&self, index: usize) -> String {
        let RecordElement { record, place, .. } = self.elements[index];
        format!("{}, element {}", self.records.location(record), place + 1)
    }

    fn payload(&self, index: usize) -> Option<Cow<'_, [u8]>> {
        self.records.record(self.elements[index].record).shown()
    }
}
