//! Presents the records that end in one chunk as a batch, without copying the chunk.

use std::cell::Cell;

use topsets_core::model::{ItemDemand, KeyAndTime, KnownBaskets, MAX_RECORD_BYTES, PartitionId};
use topsets_core::util::prefetch;

use super::chunk::Chunk;
use crate::decode::{DelimiterEvidence, RawBatch, RawRecord, RowRewriter};

/// How error messages give the location of a record.
#[derive(Clone, Copy, Debug, Default)]
pub enum PlaceNaming {
    #[default]
    Lines,
    /// Each line is a row of a sheet.
    LinesAsRows,
    /// Each record is a row, and the first row has this ordinal.
    RowsFrom(u64),
}

/// The records that end in one chunk.
#[derive(Debug, Default)]
pub struct FramedChunk {
    /// The name of the input, for messages.
    pub name: String,
    pub naming: PlaceNaming,
    pub chunk: Chunk,
    /// The record that ends at the chunk's first record end. It may have begun in an earlier chunk.
    /// It is empty if that end only finishes a blank line.
    pub joined: Vec<u8>,
    /// The line on which `joined` starts, counting from 1.
    pub joined_line: u64,
    /// The line on which the chunk starts.
    pub chunk_line: u64,
    /// Whether spaces before a record are padding, as they are between JSON values.
    pub is_padded: bool,
    /// The index, in the chunk's record ends, of the end of the batch's first record.
    first_end: usize,
    first_ordinal: u64,
    count: usize,
    /// What the pipeline last said about the items that it wants.
    pub demand: Cell<ItemDemand>,
}

impl FramedChunk {
    /// Numbers the records from `first`, and leaves those numbered below `resume` out of the batch.
    /// Returns the number of records, including those left out.
    pub fn number(&mut self, first: u64, resume: u64) -> u64 {
        let blank = usize::from(self.joined.is_empty());
        let records = self.chunk.scan.count().max(1) - blank;
        let skipped = resume.saturating_sub(first).min(records as u64);
        (self.first_end, self.first_ordinal) = (blank + skipped as usize, first + skipped);
        self.count = records - skipped as usize;
        records as u64
    }

    /// Replaces each record with what `rewriter` makes of it. Lines keep their numbers.
    pub fn rewrite(&mut self, rewriter: &mut RowRewriter) {
        if !rewriter.may_change(&self.joined) && !rewriter.may_change(self.chunk.bytes()) {
            return;
        }
        if (1..=MAX_RECORD_BYTES).contains(&self.joined.len()) {
            rewriter.rewrite(&std::mem::take(&mut self.joined), &mut self.joined);
        }
        let Some(&first) = self.chunk.scan.list().first() else { return };
        let (bytes, scan) = (self.chunk.bytes(), &self.chunk.scan);
        let (mut text, mut new_ends) = (bytes[..first as usize].to_vec(), vec![first]);
        for end in 1..scan.count() {
            let span = self.span(end);
            text.extend_from_slice(&bytes[scan.end(end - 1)..span.start]);
            rewriter.rewrite(&bytes[span], &mut text);
            new_ends.push(text.len() as u32);
        }
        self.chunk.replace(&text, &new_ends);
    }

    /// Whether any record contains a byte that could be a delimiter.
    pub fn has_delimiter_evidence(&self) -> bool {
        DelimiterEvidence::has_any_delimiter(&self.joined)
            || DelimiterEvidence::has_any_delimiter(self.chunk.bytes())
    }

    /// Whether a byte is a line break or padding, which is skipped at the start of a record.
    #[inline]
    pub fn is_blank(&self, byte: u8) -> bool {
        matches!(byte, b'\n' | b'\r') || (self.is_padded && byte.is_ascii_whitespace())
    }

    /// The byte range of the record that finishes at the end with index `end`, which must not be 0.
    #[inline(always)]
    fn span(&self, end: usize) -> std::ops::Range<usize> {
        let (bytes, [mut start, end]) = (self.chunk.bytes(), self.chunk.scan.ends_around(end));
        while start < end && self.is_blank(bytes[start]) {
            start += 1;
        }
        start..end
    }
}

impl RawBatch for FramedChunk {
    fn partition(&self) -> PartitionId {
        0
    }

    fn count(&self) -> usize {
        self.count
    }

    fn ordinal(&self, index: usize) -> u64 {
        self.first_ordinal + index as u64
    }

    #[inline]
    fn record(&self, index: usize) -> RawRecord<'_> {
        let payload = match self.first_end + index {
            0 => &self.joined,
            end => &self.chunk.bytes()[self.span(end)],
        };
        RawRecord { payload: Some(payload), ..RawRecord::default() }
    }

    fn known_keys_and_times(&self, from: usize) -> &[Option<KeyAndTime>] {
        self.chunk.decoded.keys_and_times(self.first_end + from)
    }

    #[inline]
    fn known_baskets(&self) -> KnownBaskets<'_> {
        self.chunk.decoded.baskets(self.first_end)
    }

    fn note_demand(&self, demand: ItemDemand) {
        self.demand.set(demand);
    }

    fn prefetch(&self, indices: &[usize]) {
        if !self.known_baskets().bounds.is_empty() {
            return;
        }
        // Another core wrote the chunk, so the first access to each record misses the cache.
        for end in indices.iter().map(|index| self.first_end + index).filter(|&end| end > 0) {
            for at in self.chunk.scan.ends_around(end) {
                prefetch(self.chunk.bytes().as_ptr().wrapping_add(at));
            }
        }
    }

    fn location(&self, index: usize) -> String {
        let line = match self.first_end + index {
            0 => self.joined_line,
            end => self.chunk_line + count_newlines(&self.chunk.bytes()[..self.span(end).start]),
        };
        let last_line = line + count_newlines(self.record(index).payload.unwrap_or_default());
        let is_one_line = line == 1 && self.chunk_line + self.chunk.scan.newlines <= 2;
        let (name, ordinal) = (&self.name, self.ordinal(index));
        match self.naming {
            PlaceNaming::LinesAsRows => format!("{name}, row {line}"),
            PlaceNaming::RowsFrom(first) => format!("{name}, row {}", ordinal - first + 1),
            // With bare CRs, or JSON on one line, every record is on line 1, so give its number.
            PlaceNaming::Lines if is_one_line && ordinal > 0 => {
                format!("{name}, record {}", ordinal + 1)
            }
            // Two stray quotes make one record of all the rows between them.
            PlaceNaming::Lines if last_line > line => {
                format!("{name}, lines {line} to {last_line}")
            }
            PlaceNaming::Lines => format!("{name}, line {line}"),
        }
    }

    fn is_plain(&self) -> bool {
        self.joined.len() <= MAX_RECORD_BYTES
    }
}

pub fn count_newlines(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}
