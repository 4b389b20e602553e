//! Picks out the next few records of a batch whose priorities are low enough for a reservoir.

use std::ops::Range;

use smallvec::SmallVec;

use crate::model::{Batch, KeyDigest};
use crate::sample::{Priority, PriorityHasher};
use crate::util::{Isa, set_bits};

const LANES: usize = PriorityHasher::LANES;

/// Some records that may enter the sample. They are picked in groups, so that the cache misses of
/// reading them can overlap.
#[derive(Debug, Default)]
pub struct RecordsToOffer {
    /// The records' indices in the batch, in ascending order.
    pub indices: SmallVec<[usize; 2 * LANES]>,
    /// The records' priorities, in the same order.
    pub priorities: SmallVec<[Priority; 2 * LANES]>,
}

impl RecordsToOffer {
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
        self.indices.clear();
        self.priorities.clear();
        let (first, known) = (batch.ordinal(run.start), batch.known_keys_and_times(run.start));
        let key_at = |offset: usize| known.get(offset).and_then(|known| known.as_ref()?.key);
        let priority_at =
            |offset| hasher.priority(key_at(offset).map_or(first + offset as u64, KeyDigest::get));
        let (isa, is_keyed, mut offset) = (Isa::current(), key_at(0).is_some(), 0);
        while offset < run.len() && self.indices.len() < LANES {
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
                self.indices.push(run.start + offset + lane);
                self.priorities.push(priority_at(offset + lane));
            }
            offset += lanes;
        }
        run.start + offset
    }
}
