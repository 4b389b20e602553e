//! Limits how far a container may expand, so that a small file cannot use up disk, memory or time.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use topsets_core::util::{byte_size, thousands};

/// A limit that a container breaks only if it expands past both a size and a ratio.
#[derive(Clone, Copy, Debug)]
pub struct ExpansionLimit {
    bytes: u64,
    ratio: u64,
    advice: &'static str,
}

impl ExpansionLimit {
    /// For the members of an archive, and for a compressed container.
    pub const ARCHIVE: Self =
        Self { bytes: 256 << 20, ratio: 200, advice: "unpack it and name the result" };
    /// For the XML of a workbook, some of which is held in memory.
    pub const WORKBOOK: Self =
        Self { bytes: 64 << 20, ratio: 100, advice: "save the sheet as CSV" };
    /// For the text of the rows of a sheet or a Parquet file. Both can repeat a value at almost no
    /// cost, so ordinary files have high ratios too.
    pub const ROWS: Self = Self { bytes: 1 << 30, ratio: 10_000, advice: "export it as CSV" };

    /// Fails if `expanded` bytes are too many to come from `stored` bytes.
    pub fn check(self, stored: u64, expanded: u64) -> io::Result<()> {
        if expanded <= self.bytes.max(stored.saturating_mul(self.ratio)) {
            return Ok(());
        }
        Err(io::Error::other(format!(
            "it expands to more than {} and more than {} times its size, which is the limit; if you \
             trust it, {}",
            byte_size(self.bytes),
            thousands(self.ratio),
            self.advice
        )))
    }
}

/// A decompressed stream that fails once it exceeds [`ExpansionLimit::ARCHIVE`].
pub struct ExpansionGuard<R> {
    stream: R,
    stored: Arc<AtomicU64>,
    expanded: u64,
}

impl<R> ExpansionGuard<R> {
    /// `stored` counts the compressed bytes that `stream` has consumed.
    pub fn new(stream: R, stored: Arc<AtomicU64>) -> Self {
        Self { stream, stored, expanded: 0 }
    }
}

impl<R: Read> Read for ExpansionGuard<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(buffer)?;
        self.expanded += length as u64;
        ExpansionLimit::ARCHIVE.check(self.stored.load(Ordering::Relaxed), self.expanded)?;
        Ok(length)
    }
}
