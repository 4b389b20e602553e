//! A hash table that finds a priority's position in a list that its owner keeps.
//!
//! Samples are larger than a core's cache, so a look-up costs little more than its cache misses.
//! This table is laid out like Folly's F14: a bucket is one cache line, which can be prefetched.
//! `hashbrown` takes two lines, and has no way to prefetch them.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use super::priority::Priority;
use crate::util::{ByteClass, prefetch, set_bits};

const SLOTS: usize = 12;
/// The mean number of positions in a bucket at which the table grows.
const MAX_LOAD: usize = 8;
/// The tag of a slot that is not in use.
const FREE: u8 = 0;
/// The byte after the tags counts the positions that are stored further on because the bucket was
/// full. A search ends at a bucket where it is 0. Once it has reached 255, it stays there.
const PASSED: usize = SLOTS;

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Bucket {
    /// A byte of each slot's hash, and then [`PASSED`].
    tags: [u8; 16],
    positions: [u32; SLOTS],
}

impl Bucket {
    #[inline(always)]
    fn slots_with(&self, tag: u8) -> impl Iterator<Item = usize> + use<> {
        set_bits(ByteClass::only(tag).mask(&self.tags) & ((1 << SLOTS) - 1))
    }
}

/// The position of each priority. It stores no priorities, so its methods take `priority_at`, which
/// reads the owner's list.
#[derive(Clone, Debug, Default)]
pub struct PriorityIndex {
    hasher: RandomState,
    buckets: Vec<Bucket>,
    len: usize,
}

impl PriorityIndex {
    pub fn count(&self) -> usize {
        self.len
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        size_of_val(self.buckets.as_slice())
    }

    /// All positions, in no particular order.
    fn positions(&self) -> impl Iterator<Item = usize> {
        let slots = self.buckets.iter().flat_map(|it| it.tags.iter().zip(&it.positions));
        slots.filter(|&(&tag, _)| tag != FREE).map(|(_, &position)| position as usize)
    }

    /// Starts loading the bucket of a priority into the cache.
    #[inline(always)]
    pub fn prefetch(&self, priority: Priority) {
        prefetch(self.buckets.as_ptr().wrapping_add(self.bucket_and_tag(priority).0));
    }

    /// The position that a priority very likely has if it is there, found without reading the list.
    #[inline(always)]
    pub fn guess(&self, priority: Priority) -> Option<usize> {
        let (home, tag) = self.bucket_and_tag(priority);
        let bucket = self.buckets.get(home)?;
        Some(bucket.positions[bucket.slots_with(tag).next()?] as usize)
    }

    /// The position of a priority, if it is there.
    #[inline(always)]
    pub fn find(
        &self,
        priority: Priority,
        priority_at: impl Fn(usize) -> Priority,
    ) -> Option<usize> {
        let (bucket, slot) = self.locate(priority, priority_at)?;
        Some(self.buckets[bucket].positions[slot] as usize)
    }

    /// Adds a priority that is not there yet.
    #[inline(always)]
    pub fn insert(
        &mut self,
        priority: Priority,
        position: usize,
        priority_at: impl Fn(usize) -> Priority,
    ) {
        if self.len == self.buckets.len() * MAX_LOAD {
            self.reserve(2 * self.len + 1, priority_at);
        }
        self.insert_within_capacity(priority, position);
    }

    /// Removes a priority, and returns its position.
    #[inline(always)]
    pub fn remove(
        &mut self,
        priority: Priority,
        priority_at: impl Fn(usize) -> Priority,
    ) -> Option<usize> {
        let (found, slot) = self.locate(priority, priority_at)?;
        let mut bucket = self.bucket_and_tag(priority).0;
        while bucket != found {
            let passed = &mut self.buckets[bucket].tags[PASSED];
            *passed -= u8::from(*passed < u8::MAX);
            bucket = self.after(bucket);
        }
        (self.buckets[found].tags[slot], self.len) = (FREE, self.len - 1);
        Some(self.buckets[found].positions[slot] as usize)
    }

    /// Makes room for `capacity` priorities in all.
    #[cold]
    pub fn reserve(&mut self, capacity: usize, priority_at: impl Fn(usize) -> Priority) {
        if capacity > self.buckets.len() * MAX_LOAD {
            let mut positions: Vec<_> = self.positions().map(|position| position as u32).collect();
            positions.sort_unstable();
            self.rebuild(capacity, positions.len(), |at| {
                (priority_at(positions[at] as usize), positions[at] as usize)
            });
        }
    }

    /// Replaces the contents with `count` pairs of a priority and its position, and leaves room for
    /// at least `capacity`.
    pub fn rebuild(
        &mut self,
        capacity: usize,
        count: usize,
        pair_at: impl Fn(usize) -> (Priority, usize),
    ) {
        const LOOK_AHEAD: usize = 16;
        let buckets = capacity.max(count).div_ceil(MAX_LOAD).max(self.buckets.len());
        self.buckets.clear();
        self.buckets.resize(buckets, Bucket::default());
        self.len = 0;
        for at in 0..count {
            self.prefetch(pair_at((at + LOOK_AHEAD).min(count - 1)).0);
            let (priority, position) = pair_at(at);
            self.insert_within_capacity(priority, position);
        }
    }

    #[inline(always)]
    fn insert_within_capacity(&mut self, priority: Priority, position: usize) {
        let (mut at, tag) = self.bucket_and_tag(priority);
        self.len += 1;
        loop {
            let bucket = &mut self.buckets[at];
            if let Some(slot) = bucket.slots_with(FREE).next() {
                (bucket.tags[slot], bucket.positions[slot]) = (tag, position as u32);
                return;
            }
            bucket.tags[PASSED] = bucket.tags[PASSED].saturating_add(1);
            at = self.after(at);
        }
    }

    /// The bucket and the slot of a priority.
    #[inline(always)]
    fn locate(
        &self,
        priority: Priority,
        priority_at: impl Fn(usize) -> Priority,
    ) -> Option<(usize, usize)> {
        let (mut at, tag) = self.bucket_and_tag(priority);
        for _ in 0..self.buckets.len() {
            let bucket = &self.buckets[at];
            for slot in bucket.slots_with(tag) {
                if priority_at(bucket.positions[slot] as usize) == priority {
                    return Some((at, slot));
                }
            }
            if bucket.tags[PASSED] == 0 {
                break;
            }
            at = self.after(at);
        }
        None
    }

    /// Priorities are hashed again, because those of a sample are all low, and because whoever
    /// knows the seed could choose keys that collide.
    #[inline(always)]
    fn bucket_and_tag(&self, priority: Priority) -> (usize, u8) {
        let hash = self.hasher.hash_one(priority);
        let bucket = (u128::from(hash) * self.buckets.len() as u128) >> 64;
        (bucket as usize, (hash as u8).max(FREE + 1))
    }

    #[inline(always)]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() { 0 } else { bucket + 1 }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(100))]

        #[test]
        fn agrees_with_a_map(toggled in prop::collection::vec(0..300_u64, 0..3000)) {
            let (mut index, mut expected) = (PriorityIndex::default(), BTreeMap::new());
            let priority_at = |position: usize| toggled[position];
            for (position, &priority) in toggled.iter().enumerate() {
                let removed = index.remove(priority, priority_at);
                prop_assert_eq!(removed, expected.remove(&priority));
                if removed.is_none() || position % 3 == 0 {
                    index.insert(priority, position, priority_at);
                    expected.insert(priority, position);
                }
            }
            for priority in 0..300 {
                prop_assert_eq!(index.find(priority, priority_at), expected.get(&priority).copied());
            }
            let listed: BTreeMap<_, _> = index.positions().map(|at| (priority_at(at), at)).collect();
            prop_assert_eq!((index.count(), listed), (expected.len(), expected));
        }
    }
}
