use super::record::{KeyAndTime, MAX_RECORD_BYTES, PartitionId, RawRecord};

/// Records of one partition, in order, still as bytes.
pub trait Batch {
    /// The partition that they come from.
    fn partition(&self) -> PartitionId;

    /// How many there are.
    fn count(&self) -> usize;

    /// A record's offset in its partition, or its number in the input.
    fn ordinal(&self, index: usize) -> u64;

    /// A record's bytes.
    fn record(&self, index: usize) -> RawRecord<'_>;

    /// The headers from this record on, as far as the source has read them already.
    fn keys_and_times(&self, _from: usize) -> &[Option<KeyAndTime>] {
        &[]
    }

    /// Starts loading these records into the cache, all at once, ahead of their use.
    fn prefetch(&self, _indices: &[usize]) {}

    /// Where a person would find a record.
    fn place(&self, index: usize) -> String;

    /// Whether ordinals are consecutive and no record is a tombstone, timestamped or too large.
    /// The draw then needs no look at the records that lose it.
    fn is_uniform(&self) -> bool;
}

/// Consecutive records that are already in memory.
#[derive(Clone, Copy, Debug)]
pub struct MemoryBatch<'a> {
    /// Their partition.
    pub partition: PartitionId,
    /// The ordinal of the first.
    pub first: u64,
    /// The records.
    pub records: &'a [RawRecord<'a>],
}

impl Batch for MemoryBatch<'_> {
    fn partition(&self) -> PartitionId {
        self.partition
    }

    fn count(&self) -> usize {
        self.records.len()
    }

    fn ordinal(&self, index: usize) -> u64 {
        self.first + index as u64
    }

    fn record(&self, index: usize) -> RawRecord<'_> {
        self.records[index]
    }

    fn place(&self, index: usize) -> String {
        format!("record {}", self.ordinal(index) + 1)
    }

    fn is_uniform(&self) -> bool {
        let fits = |payload: &[u8]| payload.len() <= MAX_RECORD_BYTES;
        self.records
            .iter()
            .all(|record| record.timestamp.is_none() && record.payload.is_some_and(fits))
    }
}

/// What a source knows about the records still to come from a partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PartitionStatus {
    /// There may be more right now.
    Behind,
    /// There are none for now.
    CaughtUp,
    /// There will be none.
    Finished,
}
