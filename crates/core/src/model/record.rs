//! What is known about a record apart from its items: its partition, key, time and outcome.

use std::num::NonZeroU64;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::util::{Millis, Occurrence, Zone};

/// The size limit of a record, in bytes.
pub const MAX_RECORD_BYTES: usize = 1 << 20;

/// A Kafka partition, as [`partition_id`] makes it. A file or pipe is partition 0.
pub type PartitionId = i64;

/// The id of a partition: its number in the lower half, and a tag for its topic in the upper half.
/// `topic` is empty if the source is a single topic, whose ids are then the numbers themselves.
/// Checkpoints and sample messages hold these ids, so the hash must never change.
pub fn partition_id(topic: &str, number: i32) -> PartitionId {
    let tag = if topic.is_empty() { 0 } else { (xxh3_64(topic.as_bytes()) >> 33).max(1) };
    (tag << 32) as PartitionId | PartitionId::from(number)
}

/// A partition's number within its topic.
pub fn partition_number(id: PartitionId) -> i32 {
    id as i32
}

/// The part of a partition's id that stands for its topic. It is 0 for a single topic.
pub fn topic_tag(id: PartitionId) -> u32 {
    (id >> 32) as u32
}

/// The fields of a record that are needed to decide whether it is sampled, and in which pane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyAndTime {
    /// Under `--group-by`, the digest of the values that make its key.
    pub key: Option<KeyDigest>,
    /// The record's event time, or `None` if its arrival time is used.
    pub time: Option<EventTime>,
}

/// The time that a record gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventTime {
    pub instant: Millis,
    /// Whether the record gives a local time that occurs twice. `instant` is then the first.
    pub is_ambiguous: bool,
}

impl EventTime {
    /// The instant that is meant, if the events before this one had reached `reached`. Of two, it
    /// is the nearer.
    #[inline]
    pub fn nearest_to(self, reached: impl FnOnce() -> Option<Millis>, zone: Zone) -> Millis {
        if self.is_ambiguous
            && let Occurrence::Twice(first, second) = zone.occurrence(zone.local(self.instant))
            && reached().is_some_and(|reached| reached > first.midpoint(second))
        {
            return second;
        }
        self.instant
    }
}

impl From<Millis> for EventTime {
    #[inline(always)]
    fn from(instant: Millis) -> Self {
        Self { instant, is_ambiguous: false }
    }
}

/// A hash of a key's values. Two different keys have the same digest with probability 2⁻⁶⁴.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyDigest(NonZeroU64);

impl KeyDigest {
    /// The digest of a key whose `earlier` values are followed by `value`.
    #[inline(always)]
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordOutcome {
    /// The record took part in sampling, and no error was found in it. It may be outside the
    /// sample, in which case its items were not checked.
    Accepted,
    /// The record is not a transaction: it is a tombstone, is blank, or was filtered out.
    Skipped,
    /// The record is invalid.
    Rejected,
    /// Retention removed the record before it was read.
    Missed,
}

/// How many records had each [`RecordOutcome`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecordTotals {
    pub accepted: u64,
    pub skipped: u64,
    pub rejected: u64,
    pub missed: u64,
}

impl RecordTotals {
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

    /// The sum of two sets of totals.
    pub fn plus(self, other: Self) -> Self {
        Self {
            accepted: self.accepted + other.accepted,
            skipped: self.skipped + other.skipped,
            rejected: self.rejected + other.rejected,
            missed: self.missed + other.missed,
        }
    }
}

impl std::iter::Sum for RecordTotals {
    fn sum<I: Iterator<Item = Self>>(totals: I) -> Self {
        totals.fold(Self::default(), Self::plus)
    }
}
