//! The reusable buffer in which input is read and scanned for line ends.

use std::io;
use std::ops::Range;
use std::thread::ThreadId;

use topsets_core::util::Isa;

use super::read_ahead::ReadAheadDecoder;
use super::scan::LineScan;
use crate::decode::DecodedRecords;

/// The size of a chunk, which is small enough to stay in a core's L2 cache between the read and the
/// scan.
pub const CHUNK_BYTES: usize = 256 * 1024;
/// Copying and scanning are both faster from the start of a cache line.
const ALIGNMENT: usize = 64;

/// Consecutive bytes of an input, and their line ends. A chunk may start or end inside a record.
#[derive(Debug, Default)]
pub struct Chunk {
    buffer: Vec<u8>,
    /// Where in `buffer` the bytes are.
    filled: Range<usize>,
    /// The thread that last filled the chunk.
    pub filled_by: Option<ThreadId>,
    pub scan: LineScan,
    /// What a reading thread has already decoded of each line.
    pub decoded: DecodedRecords,
}

impl Chunk {
    /// Fills and scans the chunk. `read` returns the number of bytes that it wrote.
    pub fn fill(&mut self, read: impl FnOnce(&mut [u8]) -> io::Result<usize>) -> io::Result<()> {
        if !self.is_allocated() {
            self.buffer = vec![0; CHUNK_BYTES + ALIGNMENT];
        }
        let start = self.buffer.as_ptr().addr().wrapping_neg() % ALIGNMENT;
        self.filled = start..start + read(&mut self.buffer[start..][..CHUNK_BYTES])?;
        self.rescan();
        Ok(())
    }

    /// Has `decoder` decode what it can of the lines.
    pub fn decode_ahead(&mut self, decoder: &mut ReadAheadDecoder) {
        decoder.apply(&self.buffer[self.filled.clone()], &mut self.scan, &mut self.decoded);
    }

    /// The bytes, and the positions of all their line ends.
    pub fn bytes_and_ends(&mut self) -> (&[u8], &[u32]) {
        (&self.buffer[self.filled.clone()], self.scan.list())
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.filled.clone()]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[self.filled.clone()]
    }

    /// Whether the chunk has a full-sized buffer, which is worth reusing.
    pub fn is_allocated(&self) -> bool {
        self.buffer.len() > CHUNK_BYTES
    }

    /// Removes the first bytes, and returns how many of them were LF.
    pub fn drop_front(&mut self, length: usize) -> u64 {
        let newlines = self.scan.newlines;
        self.filled.start += length;
        self.rescan();
        newlines - self.scan.newlines
    }

    /// Replaces the bytes with `text`, whose records end at `ends`.
    pub fn replace(&mut self, text: &[u8], ends: &[u32]) {
        self.buffer.resize(text.len().max(CHUNK_BYTES + ALIGNMENT), 0);
        self.buffer[..text.len()].copy_from_slice(text);
        self.filled = 0..text.len();
        self.decoded.clear();
        self.scan.set_ends(ends);
    }

    /// A copy that takes only the memory that its bytes need.
    pub fn shrunk(&self) -> Self {
        let buffer = self.bytes().to_vec();
        let mut copy = Self { filled: 0..buffer.len(), buffer, ..Self::default() };
        copy.rescan();
        copy
    }

    fn rescan(&mut self) {
        self.decoded.clear();
        self.scan.run(Isa::current(), &self.buffer[self.filled.clone()]);
    }
}
