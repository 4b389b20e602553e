//! Counts itemsets in the samples of a window and of its baseline at once.

use std::collections::BTreeMap;

use super::interner::ABSENT;
use super::joined_rows::JoinedRows;
use super::table::TransactionTable;
use crate::model::{SizeRange, value_in};
use crate::stats::{CountPair, Direction};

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

    /// The counts of an item, or of a marked value.
    pub fn item_counts(self, name: &[u8]) -> CountPair {
        let Self { window, baseline } = self;
        let (name, window, in_baseline, counts) = match value_in(name) {
            Some(value) => (
                value,
                &window.values.interner,
                &baseline.table.values.interner,
                &baseline.value_counts,
            ),
            None => (name, &window.interner, &baseline.table.interner, &baseline.item_counts),
        };
        let in_window = window.find(name).map_or(0, |id| window.count(id));
        let in_baseline = in_baseline.find(name).map_or(0, |id| counts[id as usize]);
        CountPair { window: in_window.into(), baseline: in_baseline.into() }
    }

    /// The counts of each itemset of `list`. See [`JoinedRows::counts_by_window`].
    pub fn counts(self, list: &[Vec<String>]) -> Vec<CountPair> {
        let [window, baseline] =
            [&JoinedRows::all_of(self.window), self.baseline].map(|it| it.counts_of(list));
        window
            .into_iter()
            .zip(baseline)
            .map(|(window, baseline)| CountPair { window, baseline })
            .collect()
    }

    /// Every item with its counts, on the side that a change in `direction` raises.
    pub fn items(self, direction: Direction) -> impl Iterator<Item = (&'a [u8], CountPair)> {
        let side = if direction == Direction::Rose { self.window } else { self.baseline.table };
        side.item_counts().map(move |(name, _)| (name, self.item_counts(name)))
    }

    /// Each value of a dimension that at least two transactions of one side have, with the number
    /// of those that have it, and of those that also hold `items`.
    pub fn values_with(self, items: &[String]) -> Vec<(&'a [u8], CountPair, CountPair)> {
        let (window, baseline) = (&JoinedRows::all_of(self.window), self.baseline);
        let names = [self.window, baseline.table].map(|table| &table.values.interner);
        let holders = [window, baseline].map(|side| side.value_counts_with(items));
        let of_window = names[0].above(0).into_iter().map(|(id, _)| names[0].name(id));
        let of_baseline = names[1].above(1).into_iter().map(|(id, _)| names[1].name(id));
        let is_gone = |name: &&[u8]| names[0].find(name).is_none_or(|id| names[0].count(id) == 0);
        let counted = of_window.chain(of_baseline.filter(is_gone)).map(|name| {
            let ids = names.map(|side| side.find(name).unwrap_or(ABSENT) as usize);
            let pair = |window: &[u32], baseline: &[u32]| CountPair {
                window: window[ids[0]].into(),
                baseline: baseline[ids[1]].into(),
            };
            (
                name,
                pair(&window.value_counts, &baseline.value_counts),
                pair(&holders[0], &holders[1]),
            )
        });
        counted.filter(|(_, sizes, _)| sizes.window.max(sizes.baseline) > 1).collect()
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
