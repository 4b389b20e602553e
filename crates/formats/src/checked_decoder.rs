//! A decoder for one input, which checks later records against a layout that is not yet certain.

use std::sync::Arc;

use anyhow::{Context, Result};
use topsets_core::model::Batch;
use tracing::{info, warn};

use crate::decode::{
    DecodedRecords, Decoder, DecodingBatch, Delimiter, DelimiterEvidence, DuringFilter,
    ElementBatch, Layout, RawBatch, RawRecord, SchemaCatalog,
};

/// The decoder of an input. Until the delimiter is certain, it also checks each batch for evidence
/// of the delimiter.
pub struct CheckedDecoder {
    layout: Arc<Layout>,
    evidence: Option<DelimiterEvidence>,
    decoder: Decoder,
    /// If each element of a JSON array is a record: the keys that lead to it, and their decoder.
    elements: Option<Box<(String, Decoder)>>,
    /// The schemas of the current batch, kept while the decoder may still be replaced.
    schemas: SchemaCatalog,
    has_warned: bool,
    decoded: DecodedRecords,
    during: DuringFilter,
    /// The number of records so far.
    records: usize,
}

impl CheckedDecoder {
    pub fn new(layout: Arc<Layout>) -> Self {
        layout.warn_of_proxy();
        Self {
            evidence: layout.is_delimiter_open.then(DelimiterEvidence::default),
            decoder: layout.decoder(),
            during: layout.during_filter(),
            elements: layout.element_decoder().map(Box::new),
            layout,
            schemas: SchemaCatalog::new(),
            has_warned: false,
            records: 0,
            decoded: DecodedRecords::default(),
        }
    }

    /// The layout, whose delimiter may have been settled since the start.
    pub fn layout(&self) -> Arc<Layout> {
        Arc::clone(&self.layout)
    }

    /// Whether batches still have to go through [`CheckedDecoder::check`].
    pub fn is_checking(&self) -> bool {
        self.evidence.is_some()
    }

    /// Sets the schemas for the next batch.
    pub fn set_schemas(&mut self, schemas: SchemaCatalog) {
        if self.is_checking() {
            self.schemas.clone_from(&schemas);
        }
        self.decoder.set_schemas(schemas);
        self.warn_of_doubt();
    }

    /// Logs, once, that earlier messages could be read in two ways.
    fn warn_of_doubt(&mut self) {
        if let Some(doubt) = self.decoder.doubt().filter(|_| !self.has_warned) {
            warn!("{doubt}");
            self.has_warned = true;
        }
    }

    /// Looks at every record of a batch before any is decoded. Fails if one of them shows that
    /// earlier records were misread.
    pub fn check(&mut self, batch: &dyn RawBatch) -> Result<()> {
        let Some(evidence) = &mut self.evidence else { return Ok(()) };
        for index in 0..batch.count() {
            let Some(row) = self.decoder.text(&batch.record(index)) else { continue };
            let decided = evidence.observe_in_stream(row).with_context(|| batch.location(index))?;
            let Some(delimiter) = decided else { continue };
            if delimiter != Delimiter::SPACE {
                info!("{} shows that the items are {delimiter}-separated", batch.location(index));
            }
            let schemas = std::mem::take(&mut self.schemas);
            *self = Self::new(Arc::new(self.layout.with_delimiter(delimiter)));
            self.set_schemas(schemas);
            break;
        }
        Ok(())
    }

    /// Whether another decoder of the same layout would read each record as this one does.
    pub fn allows_read_ahead(&self) -> bool {
        !self.is_checking() && self.elements.is_none()
    }

    /// Calls [`Decoder::is_keyed_by_group`]. If the records are the elements of an array, each has
    /// a key of its own, so the answer is no.
    pub fn is_keyed_by_group(&mut self, record: &RawRecord<'_>) -> Option<bool> {
        if self.elements.is_some() { Some(false) } else { self.decoder.is_keyed_by_group(record) }
    }

    /// Like [`CheckedDecoder::decoding`], for records that no reading thread has decoded ahead.
    pub fn decoding_keys_first<'a>(
        &'a mut self,
        records: &'a impl RawBatch,
    ) -> Box<dyn Batch + 'a> {
        if self.elements.is_some() || !self.decoder.is_text() {
            return self.decoding(records);
        }
        self.examine_keys(records);
        let batch = DecodingBatch::new(records, &mut self.decoder);
        self.during.apply(Box::new(batch.with_keys_and_times(&mut self.decoded)))
    }

    /// Examines the keys of the first records, and then of a few, which is enough to find what is common.
    fn examine_keys(&mut self, records: &impl RawBatch) {
        const FIRST: usize = 1000;
        const STRIDE: usize = 1009;
        let (start, end) = (self.records, self.records + records.count());
        self.records = end;
        if self.elements.is_none() {
            let later = (start.max(FIRST).next_multiple_of(STRIDE)..end).step_by(STRIDE);
            let examined =
                (start..end.min(FIRST)).chain(later).map(|at| records.record(at - start));
            self.layout.examine_keys(examined, &mut self.decoder);
        }
    }

    /// Wraps `records` in a batch that decodes them on demand.
    pub fn decoding<'a>(&'a mut self, records: &'a impl RawBatch) -> Box<dyn Batch + 'a> {
        self.examine_keys(records);
        self.during.apply(match self.elements.as_deref_mut() {
            Some((keys, plain)) => {
                Box::new(ElementBatch::new(records, keys, (&mut self.decoder, plain)))
            }
            None => Box::new(DecodingBatch::new(records, &mut self.decoder)),
        })
    }
}

impl Drop for CheckedDecoder {
    fn drop(&mut self) {
        self.warn_of_doubt();
    }
}
