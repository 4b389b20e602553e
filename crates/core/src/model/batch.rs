//! The batch, which is the one form in which records reach the pipeline.

use std::borrow::Cow;
use std::ops::Range;

use super::basket::{Basket, END_OF_ITEM};
use super::record::{KeyAndTime, PartitionId};
use super::record_error::RecordError;
use crate::util::Millis;

/// Records of one partition, in order, as keys, times and items.
///
/// A batch may decode these lazily. The pipeline asks only for the items of sampled records, so
/// records outside the sample are not parsed. Text and binary messages come as a `DecodingBatch`,
/// and a caller's baskets as a `MemoryBatch`.
pub trait Batch {
    /// The partition that the records come from.
    fn partition(&self) -> PartitionId;

    fn count(&self) -> usize;

    /// A record's offset in its partition, or its number in the input.
    fn ordinal(&self, index: usize) -> u64;

    /// A record's key and time, or `None` if the record is clearly not a transaction, such as a
    /// tombstone.
    fn key_and_time(&mut self, index: usize) -> Result<Option<KeyAndTime>, RecordError>;

    /// A record's items. There are none if it is blank or filtered out.
    fn items(&mut self, index: usize) -> Result<Basket<'_>, RecordError>;

    /// Whether the ordinals are consecutive, and [`Batch::key_and_time`] would give every record
    /// neither a key nor a time. The ordinals alone then decide what is sampled.
    fn is_plain(&self) -> bool;

    /// The keys and times that are already decoded, starting at record `from`. The slice may end
    /// before the batch does.
    fn known_keys_and_times(&self, _from: usize) -> &[Option<KeyAndTime>] {
        &[]
    }

    /// The items that are already decoded.
    fn known_baskets(&self) -> KnownBaskets<'_> {
        KnownBaskets::default()
    }

    /// Says which of the source's next records will probably have their items asked for, so that it
    /// can decode those ahead. That changes the speed and never a result.
    fn note_demand(&self, _demand: ItemDemand) {}

    /// Starts loading these records into the cache, all at once, ahead of their use.
    fn prefetch(&self, _indices: &[usize]) {}

    /// The timestamp of a record's Kafka message, which is taken as the time of its arrival.
    fn timestamp(&self, _index: usize) -> Option<Millis> {
        None
    }

    /// Describes where a record is in the input, for use in messages.
    fn location(&self, index: usize) -> String;

    /// The bytes of a record, if it has any, for keeping it as a dead letter.
    fn payload(&self, _index: usize) -> Option<Cow<'_, [u8]>> {
        None
    }
}

/// Which records are sampled, and so have their items asked for.
#[derive(Clone, Copy, Debug, Default)]
pub struct ItemDemand {
    pub seed: u64,
    /// The highest priority that is wanted.
    pub threshold: u64,
}

impl ItemDemand {
    /// The demand for about one in this many records.
    pub fn one_in(records: usize) -> Self {
        Self { seed: 0, threshold: u64::MAX / records as u64 }
    }
}

/// The baskets of those records of a batch that have been decoded ahead without an error.
#[derive(Clone, Copy, Debug, Default)]
pub struct KnownBaskets<'a> {
    /// Record `i` has the bytes `bounds[i]..bounds[i + 1]` of `packed`, or none if it is not known.
    pub bounds: &'a [u32],
    /// The baskets, one after another.
    pub packed: &'a [u8],
}

impl<'a> KnownBaskets<'a> {
    /// The basket of a record, if it is known and has any items.
    #[inline(always)]
    pub fn get(self, index: usize) -> Option<Basket<'a>> {
        let &[start, end] = self.bounds.get(index..)?.first_chunk()?;
        Some(Basket::in_buffer(self.packed, start as usize..end as usize))
            .filter(|it| !it.is_empty())
    }

    /// Whether a record is known to have no items, as one that is filtered out.
    #[inline(always)]
    pub fn is_known_empty(self, index: usize) -> bool {
        matches!(self.bounds.get(index..index + 2), Some(&[start, end]) if self.packed[start as usize..end as usize] == [END_OF_ITEM])
    }

    /// The baskets of these records alone, if each is known and plainly has an item. One separator
    /// may come before that, as the LF of a CRLF does.
    #[inline]
    pub fn all_of(self, records: Range<usize>) -> Option<Self> {
        let bounds = self.bounds.get(records.start..=records.end)?;
        let has_items = |&[start, end]: &[u32; 2]| {
            let head = self.packed[start as usize..end as usize].first_chunk();
            head.is_some_and(|head| *head != [END_OF_ITEM; 2])
        };
        bounds.array_windows().all(has_items).then_some(Self { bounds, ..self })
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        let bound = |bound: Option<&u32>| bound.map_or(0, |&it| it as usize);
        &self.packed[bound(self.bounds.first())..bound(self.bounds.last())]
    }
}

/// What a source knows about the records still to come from a partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PartitionStatus {
    /// More records may be available now, or an open transaction holds some back.
    Behind,
    /// All available records have been read, but more may arrive.
    CaughtUp,
    /// No more records will arrive.
    Finished,
    /// The partition's topic was deleted, and other partitions go on.
    Deleted,
}
