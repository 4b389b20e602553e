use std::io;
use std::ops::Range;
use std::thread::ThreadId;

use super::scan::LineScan;
use crate::model::KeyAndTime;
use crate::util::Isa;

/// Small enough to stay in a core's L2 cache between the read and the scan.
pub const CHUNK_BYTES: usize = 256 * 1024;
/// Copying and scanning are both faster from the start of a cache line.
const ALIGNMENT: usize = 64;

/// A stretch of input, cut anywhere, with its line ends found.
#[derive(Debug, Default)]
pub struct Chunk {
    buffer: Vec<u8>,
    /// Where in `buffer` the bytes are.
    filled: Range<usize>,
    /// The thread that last filled it.
    pub filler: Option<ThreadId>,
    pub scan: LineScan,
    /// Empty, or for each end that the scan found, the header of the line before it if that is known.
    pub keys_and_times: Vec<Option<KeyAndTime>>,
}

impl Chunk {
    /// Fills the chunk through `read`, which says how many bytes it gave.
    pub fn fill(&mut self, read: impl FnOnce(&mut [u8]) -> io::Result<usize>) -> io::Result<()> {
        if !self.is_allocated() {
            self.buffer = vec![0; CHUNK_BYTES + ALIGNMENT];
        }
        let start = self.buffer.as_ptr().addr().wrapping_neg() % ALIGNMENT;
        self.filled = start..start + read(&mut self.buffer[start..][..CHUNK_BYTES])?;
        self.rescan();
        Ok(())
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.filled.clone()]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[self.filled.clone()]
    }

    /// Whether it has memory worth using again.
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

    /// A copy that takes only the memory that its bytes need.
    pub fn shrunk(&self) -> Self {
        let buffer = self.bytes().to_vec();
        let mut copy = Self { filled: 0..buffer.len(), buffer, ..Self::default() };
        copy.rescan();
        copy
    }

    fn rescan(&mut self) {
        self.keys_and_times.clear();
        self.scan.run(Isa::current(), &self.buffer[self.filled.clone()]);
    }
}
