//! What is known about a record apart from its items: where it is, its key and time, and its outcome.

use std::num::NonZeroU64;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::util::Millis;

/// The largest record.
pub const MAX_RECORD_BYTES: usize = 1 << 20;

/// A Kafka partition. A file or pipe is partition 0.
pub type PartitionId = i32;

/// What the draw needs to know about a record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyAndTime {
    /// Under `--group-by`, the digest of the values that make its key.
    pub key: Option<KeyDigest>,
    /// Its time, unless that is its arrival.
    pub time: Option<Millis>,
}

/// Stands for a key's values. Two keys share a digest with a chance of 2⁻⁶⁴.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyDigest(NonZeroU64);

impl KeyDigest {
    /// The digest of a key whose `earlier` values are followed by `value`.
    #[inline]
    pub fn of(earlier: Option<Self>, value: &[u8]) -> Self {
        let digest = match earlier {
            None => xxh3_64(value),
            Some(earlier) => xxh3_64_with_seed(value, earlier.get()),
        };
        Self(NonZeroU64::new(digest).unwrap_or(NonZeroU64::MIN))
    }

    /// The digest as the key's identity in `PriorityHasher::for_keys`.
    #[inline]
    pub fn get(self) -> u64 {
        self.0.get()
    }
}

/// What became of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordOutcome {
    /// It took part in the draw, and nothing is known against it.
    Accepted,
    /// It is no transaction: a tombstone, blank, or filtered out.
    Skipped,
    /// It is bad.
    Rejected,
    /// Retention removed it before it was read.
    Missed,
}

/// How many records met each [`RecordOutcome`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecordTotals {
    /// See [`RecordOutcome::Accepted`].
    pub accepted: u64,
    /// See [`RecordOutcome::Skipped`].
    pub skipped: u64,
    /// See [`RecordOutcome::Rejected`].
    pub rejected: u64,
    /// See [`RecordOutcome::Missed`].
    pub missed: u64,
}

impl RecordTotals {
    /// Counts `records` more with this fate.
    #[inline]
    pub fn add(&mut self, outcome: RecordOutcome, records: u64) {
        *match outcome {
            RecordOutcome::Accepted => &mut self.accepted,
            RecordOutcome::Skipped => &mut self.skipped,
            RecordOutcome::Rejected => &mut self.rejected,
            RecordOutcome::Missed => &mut self.missed,
        } += records;
    }

    /// How many records were read.
    pub fn records(self) -> u64 {
        self.accepted + self.skipped + self.rejected
    }

    /// Both totals together.
    pub fn plus(self, other: Self) -> Self {
        Self {
            accepted: self.accepted + other.accepted,
            skipped: self.skipped + other.skipped,
            rejected: self.rejected + other.rejected,
            missed: self.missed + other.missed,
        }
    }
}
