//! Counts itemsets in the samples of a window and of its baseline at once.

use std::collections::BTreeMap;

use super::joined_rows::JoinedRows;
use super::table::TransactionTable;
use crate::model::SizeRange;
use crate::stats::CountPair;

/// The transactions of a window and of its baseline. The two have separate item ids, so items are
/// matched by name.
#[derive(Clone, Copy, Debug)]
pub struct SamplePair<'a> {
    pub window: &'a TransactionTable,
    pub baseline: &'a JoinedRows<'a>,
}

impl<'a> SamplePair<'a> {
    /// The number of transactions on each side.
    pub fn sizes(self) -> CountPair {
        CountPair { window: self.window.size() as u64, baseline: self.baseline.size() as u64 }
    }

    /// How many itemsets of these sizes the transactions of both sides hold in all.
    pub fn occurrences(self, sizes: SizeRange) -> f64 {
        self.window.occurrences(sizes) + sizes.subsets_in(&self.baseline.lengths)
    }

    pub fn item_counts(self, name: &[u8]) -> CountPair {
        let (window, baseline) = (&self.window.interner, &self.baseline.table.interner);
        let in_window = window.find(name).map_or(0, |id| window.count(id));
        let in_baseline =
            baseline.find(name).map_or(0, |id| self.baseline.item_counts[id as usize]);
        CountPair { window: in_window.into(), baseline: in_baseline.into() }
    }

    pub fn counts(self, list: &[Vec<String>]) -> Vec<CountPair> {
        let by_window = self.baseline.counts_by_window(list);
        let pair = |(index, window): (usize, u64)| {
            let in_each = by_window.iter().map(|(_, counts)| u64::from(counts[index]));
            CountPair { window, baseline: in_each.sum() }
        };
        self.window.counts_of(list).into_iter().enumerate().map(pair).collect()
    }

    /// The items whose count reaches `least` on either side, by name.
    pub(super) fn frequent_items(self, least: CountPair) -> BTreeMap<&'a [u8], CountPair> {
        let (window, baseline) = (&self.window.interner, &self.baseline.table.interner);
        let in_window = window.above(least.window as u32 - 1).into_iter();
        let in_baseline = (0..).zip(&self.baseline.item_counts);
        let in_baseline = in_baseline.filter(|&(_, &count)| u64::from(count) >= least.baseline);
        let names = in_window
            .map(|(id, _)| window.name(id))
            .chain(in_baseline.map(|(id, _)| baseline.name(id)));
        names.map(|name| (name, self.item_counts(name))).collect()
    }
}
