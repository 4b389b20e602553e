//! Writes the rows of a sheet or a Parquet file as CSV or JSON Lines.

use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use topsets_core::model::MAX_RECORD_BYTES;

use super::limits::ExpansionLimit;
use super::producer::{BLOCK_BYTES, BlockSender};

/// Text of up to this many bytes is copied with one instruction or two, and not with a call.
pub const SHORT_BYTES: usize = 32;
/// A longer row is cut to this length, which is enough for it to be rejected as too large.
const MAX_ROW_BYTES: usize = MAX_RECORD_BYTES + 1;

/// How rows are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowSyntax {
    Csv,
    Json,
}

impl RowSyntax {
    /// Appends `text` as a cell or a string. Bytes that are not UTF-8 are kept, so that their
    /// record is rejected.
    #[inline]
    pub fn write_text(self, text: &[u8], to: &mut Vec<u8>) {
        let is_special = |byte: &u8| matches!(byte, b',' | b'"' | b'\n' | b'\r');
        let text = &text[..text.len().min(MAX_ROW_BYTES)];
        if self == Self::Json || text.iter().fold(false, |any, byte| any | is_special(byte)) {
            self.write_quoted(text, to);
        } else {
            to.extend_from_slice(text);
        }
    }

    /// Appends `text` in quotes, whether or not it needs them.
    pub fn write_quoted(self, text: &[u8], to: &mut Vec<u8>) {
        let needs_escape = |byte: &u8| match self {
            Self::Csv => *byte == b'"',
            Self::Json => matches!(byte, 0..0x20 | b'"' | b'\\'),
        };
        to.push(b'"');
        for piece in text.split_inclusive(needs_escape) {
            match piece {
                [plain @ .., last] if needs_escape(last) => {
                    to.extend_from_slice(plain);
                    match (self, last) {
                        (Self::Csv, _) => to.extend(b"\"\""),
                        (Self::Json, b'"' | b'\\') => to.extend([b'\\', *last]),
                        (Self::Json, _) => to.extend(format!("\\u{last:04x}").bytes()),
                    }
                }
                _ => to.extend_from_slice(piece),
            }
        }
        to.push(b'"');
    }
}

/// Gathers rows into blocks, and holds their text to [`ExpansionLimit::ROWS`].
pub struct RowWriter<'a> {
    sender: &'a BlockSender,
    block: Vec<u8>,
    /// Where in `block` the current row starts.
    row_start: usize,
    /// The size of the file that the rows come from.
    stored: u64,
    /// The bytes that all writers for that file have sent, or have cut from rows.
    written: &'a AtomicU64,
}

impl<'a> RowWriter<'a> {
    pub fn new(sender: &'a BlockSender, stored: u64, written: &'a AtomicU64) -> Self {
        Self { sender, block: Vec::new(), row_start: 0, stored, written }
    }

    #[inline(always)]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.block.extend_from_slice(bytes);
    }

    /// Adds the first `length` of `bytes`. This is fastest if there are [`SHORT_BYTES`] in all.
    #[inline(always)]
    pub fn start_of(&mut self, bytes: &[u8], length: usize) {
        match bytes.first_chunk::<SHORT_BYTES>() {
            Some(short) if length <= SHORT_BYTES => {
                let end = self.block.len() + length;
                self.block.extend_from_slice(short);
                self.block.truncate(end);
            }
            _ => {
                self.block.extend_from_slice(&bytes[..length]);
                self.cut_row();
            }
        }
    }

    /// Adds a CSV cell, which is quoted if it has to be.
    pub fn cell(&mut self, text: &[u8]) -> Result<()> {
        RowSyntax::Csv.write_text(text, &mut self.block);
        self.limit_row()
    }

    pub fn is_row_empty(&self) -> bool {
        self.block.len() == self.row_start
    }

    /// Cuts the row if it is too long. Whatever adds to a row in a loop must call this.
    #[inline(always)]
    pub fn limit_row(&mut self) -> Result<()> {
        if self.is_row_full() {
            self.cut_row();
            self.check_expansion()?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn end_row(&mut self) -> Result<()> {
        if self.is_row_full() {
            self.end_full_row();
        }
        self.block.push(b'\n');
        self.row_start = self.block.len();
        if self.block.len() >= BLOCK_BYTES { self.flush() } else { Ok(()) }
    }

    /// Sends the rows so far. It must be called after the last row.
    pub fn flush(&mut self) -> Result<()> {
        self.written.fetch_add(self.block.len() as u64, Ordering::Relaxed);
        self.check_expansion()?;
        self.row_start = 0;
        let next = Vec::with_capacity(BLOCK_BYTES + BLOCK_BYTES / 8);
        self.sender.send(std::mem::replace(&mut self.block, next))
    }

    /// The quotes of a row that was cut may not pair up, and must not join it to the next row.
    #[cold]
    fn end_full_row(&mut self) {
        self.cut_row();
        let row = self.block[self.row_start..].iter_mut();
        row.filter(|byte| matches!(byte, b'"' | b'\n' | b'\r')).for_each(|byte| *byte = b'\'');
    }

    #[inline(always)]
    fn is_row_full(&self) -> bool {
        self.block.len() - self.row_start >= MAX_ROW_BYTES
    }

    fn cut_row(&mut self) {
        let end = self.row_start + MAX_ROW_BYTES;
        if let Some(excess) = self.block.len().checked_sub(end) {
            self.written.fetch_add(excess as u64, Ordering::Relaxed);
            self.block.truncate(end);
        }
    }

    fn check_expansion(&self) -> Result<()> {
        Ok(ExpansionLimit::ROWS.check(self.stored, self.written.load(Ordering::Relaxed))?)
    }
}
