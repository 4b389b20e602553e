//! Sends the rows of a sheet or a Parquet file on as lines of text.

use anyhow::Result;
use topsets_core::model::MAX_RECORD_BYTES;

use super::limits::ExpansionLimit;
use super::producer::{BLOCK_BYTES, BlockSender};
use crate::decode::RowSyntax;

/// A longer row is cut to this length, which is enough for it to be rejected as too large.
const MAX_ROW_BYTES: usize = MAX_RECORD_BYTES + 1;

/// Gathers rows into blocks, and holds their text to [`ExpansionLimit::ROWS`].
pub struct RowWriter<'a> {
    sender: &'a BlockSender,
    block: Vec<u8>,
    /// Where in `block` the current row starts.
    row_start: usize,
    /// The size of the file that the rows come from.
    stored: u64,
    /// The bytes that have been sent, or cut from rows.
    written: u64,
}

impl<'a> RowWriter<'a> {
    pub fn new(sender: &'a BlockSender, stored: u64) -> Self {
        Self { sender, block: Vec::new(), row_start: 0, stored, written: 0 }
    }

    pub fn raw(&mut self, bytes: &[u8]) {
        self.block.extend_from_slice(bytes);
    }

    /// Adds a CSV cell, which is quoted if it has to be.
    pub fn cell(&mut self, text: &[u8]) -> Result<()> {
        RowSyntax::Csv.write_text(text, &mut self.block);
        self.cut_row().map(drop)
    }

    /// Adds a whole row.
    pub fn row(&mut self, text: &[u8]) -> Result<()> {
        self.raw(text);
        self.end_row()
    }

    pub fn is_row_empty(&self) -> bool {
        self.block.len() == self.row_start
    }

    pub fn end_row(&mut self) -> Result<()> {
        // The quotes of a row that was cut may not pair up, and must not join it to the next row.
        if self.cut_row()? {
            let row = self.block[self.row_start..].iter_mut();
            row.filter(|byte| matches!(byte, b'"' | b'\n' | b'\r')).for_each(|byte| *byte = b'\'');
        }
        self.block.push(b'\n');
        self.row_start = self.block.len();
        if self.block.len() >= BLOCK_BYTES { self.flush() } else { Ok(()) }
    }

    /// Sends the rows so far. It must be called after the last row.
    pub fn flush(&mut self) -> Result<()> {
        self.count(self.block.len())?;
        self.row_start = 0;
        let next = Vec::with_capacity(BLOCK_BYTES + BLOCK_BYTES / 8);
        self.sender.send(std::mem::replace(&mut self.block, next))
    }

    /// Cuts the row if it is too long, and returns whether it is.
    fn cut_row(&mut self) -> Result<bool> {
        let end = self.row_start + MAX_ROW_BYTES;
        let Some(excess) = self.block.len().checked_sub(end) else { return Ok(false) };
        self.block.truncate(end);
        self.count(excess).map(|()| true)
    }

    fn count(&mut self, bytes: usize) -> Result<()> {
        self.written += bytes as u64;
        Ok(ExpansionLimit::ROWS.check(self.stored, self.written)?)
    }
}
