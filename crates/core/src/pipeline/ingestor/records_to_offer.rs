//! Picks out the next few records of a batch whose priorities are low enough for a reservoir.

use std::ops::Range;

use crate::model::{Batch, KeyAndTime, KeyDigest};
use crate::sample::{Priority, PriorityHasher};
use crate::util::{Isa, set_bits};

const LANES: usize = PriorityHasher::LANES;

/// Some records that may enter the sample. They are picked in groups, so that the cache misses of
/// reading them can overlap.
#[derive(Debug)]
pub struct RecordsToOffer {
    count: usize,
    /// Picking by key fills this array. Picking by ordinal adds up to `LANES` records at a time,
    /// and stops once it has at least that many.
    indices: [usize; 2 * LANES],
    priorities: [Priority; 2 * LANES],
}

impl RecordsToOffer {
    pub fn new() -> Self {
        Self { count: 0, indices: [0; 2 * LANES], priorities: [0; 2 * LANES] }
    }

    /// The records' indices in the batch, in ascending order.
    pub fn indices(&self) -> &[usize] {
        &self.indices[..self.count]
    }

    /// The records' priorities, in the same order.
    pub fn priorities(&self) -> &[Priority] {
        &self.priorities[..self.count]
    }

    /// The index and the priority of the record at this place in the group.
    #[inline(always)]
    pub fn get(&self, at: usize) -> (usize, Priority) {
        (self.indices[at], self.priorities[at])
    }

    /// Selects the first records of `run` whose priority is at most `threshold`, and returns the
    /// index to continue from. The records must have known keys, or else consecutive ordinals.
    #[inline]
    pub fn fill(
        &mut self,
        batch: &dyn Batch,
        run: Range<usize>,
        hasher: PriorityHasher,
        threshold: Priority,
    ) -> usize {
        self.count = 0;
        match batch.known_keys_and_times(run.start) {
            known @ [Some(KeyAndTime { key: Some(_), .. }), ..] => {
                self.fill_by_key(run.start, &known[..run.len()], hasher, threshold)
            }
            _ => self.fill_by_ordinal(batch.ordinal(run.start), run, hasher, threshold),
        }
    }

    fn fill_by_key(
        &mut self,
        start: usize,
        known: &[Option<KeyAndTime>],
        hasher: PriorityHasher,
        threshold: Priority,
    ) -> usize {
        let (mut index, mut count) = (start, 0);
        for known in known {
            let key = known.and_then(|it| it.key).map_or(0, KeyDigest::get);
            let priority = hasher.priority(key);
            // Advancing only past the records that are kept avoids an unpredictable branch.
            (self.indices[count], self.priorities[count]) = (index, priority);
            (index, count) = (index + 1, count + usize::from(priority <= threshold));
            if count == self.indices.len() {
                break;
            }
        }
        self.count = count;
        index
    }

    fn fill_by_ordinal(
        &mut self,
        first: u64,
        run: Range<usize>,
        hasher: PriorityHasher,
        threshold: Priority,
    ) -> usize {
        let (isa, mut offset, mut count) = (Isa::current(), 0, 0);
        while offset < run.len() && count < LANES {
            let (lanes, ordinal) = (LANES.min(run.len() - offset), first + offset as u64);
            let mask = hasher.mask_at_most(isa, ordinal, threshold) & u64::MAX >> (LANES - lanes);
            for lane in set_bits(mask) {
                self.indices[count] = run.start + offset + lane;
                self.priorities[count] = hasher.priority(ordinal + lane as u64);
                count += 1;
            }
            offset += lanes;
        }
        self.count = count;
        run.start + offset
    }
}
