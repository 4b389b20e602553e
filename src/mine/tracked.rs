use std::cmp::Reverse;

use super::Itemset;
use super::columns::{ItemSlots, count_itemsets};
use super::row_log::RowLog;

/// Itemsets whose counts follow the sample: up for each admission, down for each eviction.
///
/// Changes are applied a batch at a time, where one AND covers hundreds of rows.
#[derive(Debug, Default)]
pub struct TrackedItemsets {
    itemsets: Vec<Itemset>,
    /// Exact as of the last catch-up.
    counts: Vec<u32>,
    /// The rows before this index of the log are counted.
    counted_until: usize,
    /// The indices of counted rows that have since left.
    departed: Vec<u32>,
}

impl TrackedItemsets {
    /// Tracks itemsets whose counts are exact for `rows` as they are now.
    pub fn new(found: impl Iterator<Item = (Itemset, u32)>, rows: &RowLog) -> Self {
        let (itemsets, counts) = found.unzip();
        Self { itemsets, counts, counted_until: rows.log_end(), departed: Vec::new() }
    }

    /// Notes that the row at this index of the log has left.
    #[inline]
    pub fn note_removal(&mut self, index: usize) {
        if index < self.counted_until {
            self.departed.push(index as u32);
        }
    }

    /// Brings the counts up to date.
    pub fn catch_up(&mut self, rows: &RowLog, slots: &mut ItemSlots) {
        let changed = !self.departed.is_empty() || self.counted_until < rows.log_end();
        if changed && !self.itemsets.is_empty() {
            let left: Vec<_> = self.departed.iter().map(|&at| rows.logged(at as usize)).collect();
            let losses = count_itemsets(&left, &self.itemsets, slots);
            let gains = count_itemsets(&rows.live_since(self.counted_until), &self.itemsets, slots);
            for ((count, gain), loss) in self.counts.iter_mut().zip(gains).zip(losses) {
                *count = *count + gain - loss;
            }
        }
        self.mark_caught_up(rows);
    }

    /// Declares the counts exact for `rows`, as they still are after a compaction.
    pub fn mark_caught_up(&mut self, rows: &RowLog) {
        self.departed.clear();
        self.counted_until = rows.log_end();
    }

    /// Stops tracking the itemsets that no row holds, whose items may be forgotten.
    pub fn drop_absent(&mut self) {
        let pairs = self.itemsets.drain(..).zip(self.counts.drain(..));
        (self.itemsets, self.counts) = pairs.filter(|&(_, count)| count > 0).unzip();
    }

    /// The itemsets with their counts, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (&Itemset, u32)> {
        self.itemsets.iter().zip(self.counts.iter().copied())
    }

    /// The counts, falling.
    pub fn falling_counts(&self) -> Vec<u32> {
        let mut counts = self.counts.clone();
        counts.sort_unstable_by_key(|&count| Reverse(count));
        counts
    }
}
