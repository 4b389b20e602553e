//! Takes the batches of a Parquet file from the threads that decode them, and numbers their rows.

use std::cell::Cell;
use std::sync::Arc;
use std::task::Poll;

use anyhow::{Context, Result};
use topsets_core::model::{ItemDemand, KeyAndTime, KnownBaskets, PartitionId};

use super::chunk_reader::CHUNK_WAIT;
use super::numbering::RecordNumbering;
use super::open_input::FramingOutcome;
use super::read_ahead::ReadAheadDecoder;
use crate::containers::{ParquetFile, Produced};
use crate::decode::{ColumnBatch, ColumnRow, DecodedRecords, Layout, RawBatch, RawRecord};

/// The batches of one file. As a [`RawBatch`], it is the latest of them.
pub struct ColumnReader {
    name: String,
    batches: Produced<(ColumnBatch, DecodedRecords)>,
    read_ahead: ReadAheadDecoder,
    demand: Cell<ItemDemand>,
    batch: ColumnBatch,
    decoded: DecodedRecords,
    /// The number of the batch's first row in its file, and in the whole input, counting from 0.
    row: u64,
    ordinal: u64,
    /// How many rows of the batch an earlier run has read.
    skipped: usize,
}

impl ColumnReader {
    /// Starts `threads` threads that read `file` and decode ahead.
    pub fn start(
        name: String,
        file: Arc<ParquetFile>,
        layout: Arc<Layout>,
        threads: usize,
    ) -> Result<Self> {
        let read_ahead = ReadAheadDecoder::default();
        read_ahead.start(layout);
        let shared = read_ahead.share();
        let batches = file.batches(threads, move || {
            let mut decoder = shared.share();
            move |batch: &ColumnBatch| decoder.apply_to_columns(batch)
        })?;
        let (demand, decoded, row, ordinal, skipped) = Default::default();
        let batch = ColumnBatch::new(Vec::new(), 0, false);
        Ok(Self { name, batches, read_ahead, demand, batch, decoded, row, ordinal, skipped })
    }

    /// Moves on to the next batch, if it comes soon.
    pub fn advance(&mut self, numbering: &mut RecordNumbering) -> Result<FramingOutcome> {
        self.read_ahead.set_demand(self.demand.get());
        let next = self.batches.poll(CHUNK_WAIT);
        let (batch, decoded) = match next.with_context(|| format!("cannot read {}", self.name))? {
            Poll::Ready(Some(next)) => next,
            Poll::Ready(None) => return Ok(FramingOutcome::Ended),
            Poll::Pending => return Ok(FramingOutcome::Waiting),
        };
        self.row += self.batch.rows as u64;
        numbering.number(|first, resume| {
            self.ordinal = first;
            self.skipped = resume.saturating_sub(first).min(batch.rows as u64) as usize;
            batch.rows as u64
        });
        (self.batch, self.decoded) = (batch, decoded);
        Ok(FramingOutcome::Chunk)
    }
}

impl RawBatch for ColumnReader {
    fn partition(&self) -> PartitionId {
        0
    }

    fn count(&self) -> usize {
        self.batch.rows - self.skipped
    }

    fn ordinal(&self, index: usize) -> u64 {
        self.ordinal + (self.skipped + index) as u64
    }

    fn record(&self, index: usize) -> RawRecord<'_> {
        RawRecord::of_row(ColumnRow { batch: &self.batch, index: self.skipped + index })
    }

    fn is_plain(&self) -> bool {
        self.batch.too_large.is_empty()
    }

    fn known_keys_and_times(&self, from: usize) -> &[Option<KeyAndTime>] {
        self.decoded.keys_and_times(self.skipped + from)
    }

    fn known_baskets(&self) -> KnownBaskets<'_> {
        self.decoded.baskets(self.skipped)
    }

    fn note_demand(&self, demand: ItemDemand) {
        self.demand.set(demand);
    }

    fn location(&self, index: usize) -> String {
        format!("{}, row {}", self.name, self.row + (self.skipped + index + 1) as u64)
    }
}
