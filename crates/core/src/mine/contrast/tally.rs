//! What both ways of counting share: pairs of counts, the threshold, and the limit on work.

use crate::stats::CountPair;

/// A [`CountPair`] in one word, so that one addition counts a row on either side.
#[derive(Clone, Copy, Debug, Default)]
pub struct PackedCounts(u64);

impl PackedCounts {
    pub const IN_WINDOW: Self = Self(1);
    pub const IN_BASELINE: Self = Self(1 << 32);

    #[inline(always)]
    pub fn add(&mut self, other: Self) {
        self.0 += other.0;
    }

    #[inline(always)]
    fn unpack(self) -> CountPair {
        CountPair { window: self.0 & u64::from(u32::MAX), baseline: self.0 >> 32 }
    }
}

/// Takes an itemset's counts and its ranks, in two parts, and returns how many steps it spent.
type ItemsetVisitor<'v> = &'v mut dyn FnMut(CountPair, [&[u32]; 2]) -> u64;

/// Passes frequent itemsets on, and counts the steps of a search. Its methods return `None` when
/// the steps are used up.
pub struct SearchTally<'v> {
    least: CountPair,
    pub steps_left: u64,
    visit: ItemsetVisitor<'v>,
}

impl<'v> SearchTally<'v> {
    pub fn new(least: CountPair, steps: u64, visit: ItemsetVisitor<'v>) -> Self {
        Self { least, steps_left: steps, visit }
    }

    #[inline(always)]
    pub fn is_frequent(&self, counts: PackedCounts) -> bool {
        let CountPair { window, baseline } = counts.unpack();
        (window >= self.least.window) | (baseline >= self.least.baseline)
    }

    /// Passes on the itemset with the ranks in `first` and `last`, if it is frequent.
    #[inline]
    pub fn offer(&mut self, counts: PackedCounts, first: &[u32], last: &[u32]) -> Option<()> {
        if !self.is_frequent(counts) {
            return Some(());
        }
        let steps = (self.visit)(counts.unpack(), [first, last]);
        self.spend(steps)
    }

    pub fn spend(&mut self, steps: u64) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(steps)?;
        Some(())
    }
}
