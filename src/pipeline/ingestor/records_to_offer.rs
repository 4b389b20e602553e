//! Picks out the next few records of a batch whose priorities are low enough for a reservoir.

use std::ops::Range;

use crate::model::{Batch, KeyDigest};
use crate::sample::{Priority, PriorityHasher};
use crate::util::{Isa, set_bits};

const LANES: usize = PriorityHasher::LANES;

/// Some records that may enter the sample. They are picked in groups, so that the cache misses of
/// reading them can overlap.
#[derive(Debug)]
pub struct RecordsToOffer {
    count: usize,
    /// A group ends once it has `LANES` records, so its last mask can take it to under twice that.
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
        let (first, known) = (batch.ordinal(run.start), batch.known_keys_and_times(run.start));
        let key_at = |offset: usize| known.get(offset).and_then(|known| known.as_ref()?.key);
        let priority_at =
            |offset| hasher.priority(key_at(offset).map_or(first + offset as u64, KeyDigest::get));
        let (isa, is_keyed, mut offset) = (Isa::current(), key_at(0).is_some(), 0);
        while offset < run.len() && self.count < LANES {
            let lanes = LANES.min(run.len() - offset);
            let mask = if is_keyed {
                (0..lanes)
                    .map(|lane| u64::from(priority_at(offset + lane) <= threshold) << lane)
                    .sum()
            } else {
                hasher.mask_at_most(isa, first + offset as u64, threshold)
                    & u64::MAX >> (LANES - lanes)
            };
            for lane in set_bits(mask) {
                self.indices[self.count] = run.start + offset + lane;
                self.priorities[self.count] = priority_at(offset + lane);
                self.count += 1;
            }
            offset += lanes;
        }
        run.start + offset
    }
}
