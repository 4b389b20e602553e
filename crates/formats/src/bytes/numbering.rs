//! Numbers the records of files and pipes, and finds the place at which a checkpoint left off.

use anyhow::{Result, ensure};
use topsets_core::stored::BytePosition;
use topsets_core::util::counted;
use tracing::info;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// An input is recognised by this many of its first bytes.
const FINGERPRINT_BYTES: usize = 4096;

/// Gives each record its number, and skips the records that an earlier run has read.
#[derive(Debug, Default)]
pub struct RecordNumbering {
    /// Records numbered below `position.next` have been read, by an earlier run or by this one.
    position: BytePosition,
    has_fingerprint: bool,
    next_number: u64,
    /// A hash of the sizes of the files in a folder or an archive. It is 0 for a single file.
    listing_hash: u64,
}

impl RecordNumbering {
    /// Continues from the position that an earlier run stored.
    pub fn resuming(position: BytePosition) -> Self {
        Self { position, ..Self::default() }
    }

    /// The position to store in a checkpoint.
    pub fn position(&self) -> BytePosition {
        self.position
    }

    /// The number that the next record will get.
    pub fn next_number(&self) -> u64 {
        self.next_number
    }

    /// Makes the sizes of several files part of the fingerprint. Records are skipped by their
    /// number, which would skip the wrong ones if a file had been added, removed or changed.
    pub fn add_listing(&mut self, sizes: impl ExactSizeIterator<Item = u64>) {
        if sizes.len() > 1 {
            let hash = |seed, size: u64| xxh3_64_with_seed(&size.to_le_bytes(), seed);
            self.listing_hash = sizes.fold(self.listing_hash, hash);
        }
    }

    /// Decides whether the first input, which starts with `head`, is the one that the checkpoint
    /// was taken from. If so, the records already read are skipped. If not, a live stream is
    /// treated as a continuation, and any other input is an error.
    pub fn match_checkpoint(&mut self, name: &str, head: &[u8], is_live: bool) -> Result<()> {
        if std::mem::replace(&mut self.has_fingerprint, true) {
            return Ok(());
        }
        let stored = self.position;
        let fingerprint = |start: &[u8]| xxh3_64(start) ^ self.listing_hash;
        let stored_start = head.get(..stored.head_length as usize);
        // A new pipe may start with the same line or two without being a replay, so a live stream
        // must match a full-length fingerprint.
        let is_fingerprint_reliable = !is_live || stored.head_length == FINGERPRINT_BYTES as u64;
        if stored.next == 0 {
            // Nothing was read before, so there is no place to find.
        } else if is_fingerprint_reliable
            && stored_start.is_some_and(|start| fingerprint(start) == stored.head_hash)
        {
            let records = counted(stored.next - stored.first, "record");
            info!("skipping the {records} read before the checkpoint");
        } else {
            ensure!(
                is_live,
                "{name} is not the input that --state was reading; give that input, or an empty --state"
            );
            let records = counted(stored.next, "record");
            info!("treating {name} as new input that follows the {records} already read");
            self.position.first = stored.next;
        }
        let start = &head[..head.len().min(FINGERPRINT_BYTES)];
        (self.position.head_length, self.position.head_hash) =
            (start.len() as u64, fingerprint(start));
        self.next_number = self.position.first;
        Ok(())
    }

    /// Has `number` number a batch. It gets the number of the first record, and that of the first
    /// record which was not read before, and returns how many records the batch has.
    pub fn number(&mut self, number: impl FnOnce(u64, u64) -> u64) {
        self.next_number += number(self.next_number, self.position.next);
        self.position.next = self.position.next.max(self.next_number);
    }

    /// Fails if the input has ended before the stored position.
    pub fn check_end(&self, name: &str) -> Result<()> {
        ensure!(
            self.next_number >= self.position.next,
            "{name} is shorter than when --state read it; give all of it, or an empty --state"
        );
        Ok(())
    }
}
