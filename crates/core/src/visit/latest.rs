//! A hash table of the latest visit of each key.
//!
//! A general hash table would double in size and need both copies while it grows. This one grows in
//! small shards, drops old visits whenever it does, and lets a slot be prefetched.

use crate::util::{Millis, prefetch};

/// The most that a remembered visit takes, in a shard that has just grown.
pub const BYTES_PER_VISIT: usize = size_of::<Visit>() * 8 / 5;
const SHARD_BITS: u32 = 8;

/// Records of one key, with no gap between them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, packed(4))]
pub struct Visit {
    /// The key's digest, which is 0 only in an empty slot.
    pub(crate) key: u64,
    pub(crate) first: Millis,
    pub(crate) last: Millis,
    /// What tells the visit from the others of its key.
    pub(crate) number: u32,
}

#[derive(Clone, Debug)]
pub struct LatestVisits {
    shards: Vec<VisitShard>,
    scratch: Vec<Visit>,
    /// The end of the latest visit that was forgotten.
    pub forgotten_until: Millis,
}

/// Slots with linear probing, of which at most four fifths are used.
#[derive(Clone, Debug, Default)]
struct VisitShard {
    slots: Vec<Visit>,
    used: usize,
}

impl VisitShard {
    #[inline(always)]
    fn home_of(&self, key: u64) -> usize {
        ((u128::from(key << SHARD_BITS) * self.slots.len() as u128) >> 64) as usize
    }

    /// The index of the slot that has `key`, or of the empty one where it belongs.
    #[inline(always)]
    fn find(&self, key: u64) -> usize {
        let mut at = self.home_of(key);
        while self.slots[at].key != key && self.slots[at].key != 0 {
            at = if at + 1 == self.slots.len() { 0 } else { at + 1 };
        }
        at
    }

    /// Resizes the shard for the visits that reach `horizon`. Returns the end of the latest other.
    /// `kept` is overwritten.
    #[cold]
    fn rebuild(&mut self, horizon: Millis, kept: &mut Vec<Visit>) -> Millis {
        let (mut count, mut forgotten_until) = (0, Millis::MIN);
        kept.resize(self.slots.len() + 1, Visit::default());
        // A branch on whether a visit is kept could not be predicted.
        for &visit in &self.slots {
            let (is_used, is_old) = (visit.key != 0, visit.last < horizon);
            forgotten_until =
                forgotten_until.max(if is_used & is_old { visit.last } else { Millis::MIN });
            kept[count] = visit;
            count += usize::from(is_used & !is_old);
        }
        // Fresh memory is slow to get, so the old is used again unless its size is far off.
        let wanted = count * 3 / 2 + 16;
        if (wanted..wanted * 16 / 15).contains(&self.slots.len()) {
            self.slots.fill(Visit::default());
        } else {
            self.slots = vec![Visit::default(); wanted * 31 / 30];
        }
        self.used = count;
        for &visit in &kept[..count] {
            let at = self.find(visit.key);
            self.slots[at] = visit;
        }
        forgotten_until
    }
}

impl LatestVisits {
    pub fn new() -> Self {
        Self {
            shards: vec![VisitShard::default(); 1 << SHARD_BITS],
            scratch: Vec::new(),
            forgotten_until: Millis::MIN,
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, key: u64) {
        let shard = &self.shards[(key >> (64 - SHARD_BITS)) as usize];
        let home = shard.slots.as_ptr().wrapping_add(shard.home_of(key));
        // The search for a new key often goes on through several cache lines.
        (0..4).for_each(|line| prefetch(home.wrapping_byte_add(line * 64)));
    }

    /// The slot of `key`. If it is empty, the caller must fill it. Visits that end before `horizon`
    /// may be forgotten to make room.
    #[inline(always)]
    pub fn slot(&mut self, key: u64, horizon: Millis) -> &mut Visit {
        let shard = &mut self.shards[(key >> (64 - SHARD_BITS)) as usize];
        if shard.used * 5 >= shard.slots.len() * 4 {
            self.forgotten_until =
                self.forgotten_until.max(shard.rebuild(horizon, &mut self.scratch));
        }
        let at = shard.find(key);
        shard.used += usize::from(shard.slots[at].key == 0);
        &mut shard.slots[at]
    }

    pub fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.used).sum()
    }

    pub fn footprint(&self) -> usize {
        self.shards.iter().map(|shard| size_of_val(&shard.slots[..])).sum()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Visit> {
        self.shards.iter().flat_map(|shard| &shard.slots).filter(|visit| visit.key != 0)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Visit> {
        self.shards.iter_mut().flat_map(|shard| &mut shard.slots).filter(|visit| visit.key != 0)
    }
}
