//! Keeps the exact counts of a list of itemsets up to date as rows are added and removed.

use std::cmp::Reverse;

use super::Itemset;
use super::columns::{ItemSlots, count_itemsets};
use super::row_log::{LogVersion, RowLog};

/// Itemsets whose counts are kept up to date as rows are added to a table and removed from it.
///
/// Changes are applied a batch at a time, so that one AND covers hundreds of rows.
#[derive(Debug, Default)]
pub struct TrackedItemsets {
    itemsets: Vec<Itemset>,
    counts: Vec<u32>,
    /// The version of the rows at which the counts are exact.
    version: LogVersion,
}

impl TrackedItemsets {
    /// Tracks itemsets whose counts are exact at `version`.
    pub fn new(counted: impl Iterator<Item = (Itemset, u32)>, version: LogVersion) -> Self {
        let (itemsets, counts) = counted.unzip();
        Self { itemsets, counts, version }
    }

    /// Gives the same itemsets new ids, in the same order, and keeps their counts.
    pub fn rename(&mut self, itemsets: impl Iterator<Item = Itemset>) {
        self.itemsets = itemsets.collect();
    }

    /// Brings the counts up to date.
    ///
    /// A compaction may have given the id of an item to another. That is harmless: no row held the
    /// old item any more, so the count of each itemset with that id starts again from 0.
    pub fn catch_up(&mut self, rows: &RowLog, slots: &mut ItemSlots) {
        let before = std::mem::replace(&mut self.version, rows.version());
        if before == self.version || self.itemsets.is_empty() {
            return;
        }
        let Some(removed) = rows.removed_since(before) else {
            self.counts = count_itemsets(&rows.live(), &self.itemsets, slots);
            return;
        };
        let losses = count_itemsets(&removed, &self.itemsets, slots);
        let gains = count_itemsets(&rows.added_since(before), &self.itemsets, slots);
        for ((count, gain), loss) in self.counts.iter_mut().zip(gains).zip(losses) {
            *count = *count + gain - loss;
        }
    }

    /// The itemsets with their counts, in the order in which they were given.
    pub fn iter(&self) -> impl Iterator<Item = (&Itemset, u32)> {
        self.itemsets.iter().zip(self.counts.iter().copied())
    }

    /// The counts, highest first.
    pub fn falling_counts(&self) -> Vec<u32> {
        let mut counts = self.counts.clone();
        counts.sort_unstable_by_key(|&count| Reverse(count));
        counts
    }
}
