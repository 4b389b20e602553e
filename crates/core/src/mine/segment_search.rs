//! Counts each item within each value of a dimension, in a window and in its baseline.
//!
//! The items of each value's transactions are first copied to one place. The work therefore depends
//! on the size of the samples and not on the number of values, and memory is read in order.

use super::ItemId;
use super::interner::ABSENT;
use super::joined_rows::JoinedRows;
use crate::stats::{CountPair, Direction};
use crate::util::fitting;

/// With fewer transactions than this on both sides together, no count can pass a test.
const LEAST_TRANSACTIONS: u32 = 16;
/// About the most items that are copied at once.
const MAX_COPIED: usize = 1 << 23;
/// A row with no more items than this is copied as one block, which avoids a branch on its length.
const BLOCK: usize = 8;
/// The place of a value whose items are not copied.
const NOWHERE: usize = usize::MAX;

/// The transactions of one value of a dimension, and the counts of their items.
pub struct SegmentTally<'a> {
    /// The value, as `FIELD=VALUE`.
    pub value: &'a [u8],
    /// How many transactions have it.
    pub sizes: CountPair,
    /// The window and the baseline, in the order of the [`Direction`] that raises each.
    sides: [SideTally<'a>; 2],
}

struct SideTally<'a> {
    transactions: &'a JoinedRows<'a>,
    /// How many items the transactions of each value have in all.
    lengths: Vec<usize>,
    /// Those items for some values, and where each value's end.
    copied: Vec<ItemId>,
    ends: Vec<usize>,
    /// The count of each item within the current value, and the items whose count is above 0.
    counts: Vec<u32>,
    seen: Vec<ItemId>,
}

impl<'a> SegmentTally<'a> {
    /// A tally of a window and its baseline that is at no value yet.
    pub fn new(sides: [&'a JoinedRows<'a>; 2]) -> Self {
        Self { value: &[], sizes: CountPair::default(), sides: sides.map(SideTally::new) }
    }

    /// The sum of the counts of all items within all values.
    pub fn occurrences(&self) -> f64 {
        self.sides.iter().flat_map(|side| &side.lengths).sum::<usize>() as f64
    }

    /// Passes `visit` each value that the window and the baseline both have, unless all
    /// transactions have it.
    pub fn each(mut self, mut visit: impl FnMut(&Self)) {
        let [window, baseline] = self.sides.each_ref().map(|side| side.transactions);
        let names = [window, baseline].map(|side| &side.table.values.interner);
        let pooled = LEAST_TRANSACTIONS..(window.size() + baseline.size()) as u32;
        let values = names[0].above(0).into_iter().filter_map(|(id, in_window)| {
            let other = names[1].find(names[0].name(id)).unwrap_or(ABSENT);
            let in_baseline = baseline.value_counts[other as usize];
            let sizes = CountPair { window: in_window.into(), baseline: in_baseline.into() };
            (in_baseline > 0 && pooled.contains(&(in_window + in_baseline)))
                .then_some(([id, other], sizes))
        });
        let values = Vec::from_iter(values);
        let mut rest = values.as_slice();
        while !rest.is_empty() {
            let lengths = rest.iter().map(|(ids, _)| {
                self.sides[0].lengths[ids[0] as usize] + self.sides[1].lengths[ids[1] as usize]
            });
            let some;
            (some, rest) = rest.split_at(fitting(lengths, MAX_COPIED).max(1));
            for (at, side) in self.sides.iter_mut().enumerate() {
                side.copy(some.iter().map(|(ids, _)| ids[at]));
            }
            for &(ids, sizes) in some {
                (self.value, self.sizes) = (names[0].name(ids[0]), sizes);
                self.sides.iter_mut().zip(ids).for_each(|(side, value)| side.count(value));
                visit(&self);
            }
        }
    }

    /// The items whose count reaches `least` on the side that a change in `direction` raises.
    pub fn items(
        &self,
        direction: Direction,
        least: u64,
    ) -> impl Iterator<Item = (&'a [u8], CountPair)> {
        let side = &self.sides[direction as usize];
        let frequent =
            side.seen.iter().filter(move |&&id| u64::from(side.counts[id as usize]) >= least);
        frequent.map(|&id| {
            let name = side.transactions.table.interner.name(id);
            let [window, baseline] = self.sides.each_ref().map(|side| side.count_of(name));
            (name, CountPair { window, baseline })
        })
    }
}

impl<'a> SideTally<'a> {
    fn new(transactions: &'a JoinedRows<'a>) -> Self {
        let mut lengths = vec![0; transactions.value_counts.len()];
        for (items, values) in transactions.rows().zip(transactions.value_rows()) {
            values.iter().for_each(|&value| lengths[value as usize] += items.len());
        }
        let (counts, (copied, ends, seen)) =
            (vec![0; transactions.item_counts.len()], Default::default());
        Self { transactions, lengths, copied, ends, counts, seen }
    }

    /// Gathers the items of `values`. Each has room after them for the rest of a block.
    fn copy(&mut self, values: impl Iterator<Item = ItemId>) {
        let mut end = 0;
        self.ends = vec![NOWHERE; self.lengths.len()];
        for value in values {
            self.ends[value as usize] = end;
            end += self.lengths[value as usize] + BLOCK;
        }
        self.copied.resize(end, ABSENT);
        let mut rest = self.transactions.all_items();
        for (items, values) in self.transactions.rows().zip(self.transactions.value_rows()) {
            let block = rest.first_chunk::<BLOCK>().filter(|_| items.len() <= BLOCK);
            for &value in values {
                let end = &mut self.ends[value as usize];
                if *end != NOWHERE {
                    match block {
                        Some(block) => self.copied[*end..][..BLOCK].copy_from_slice(block),
                        None => self.copied[*end..][..items.len()].copy_from_slice(items),
                    }
                    *end += items.len();
                }
            }
            rest = &rest[items.len()..];
        }
    }

    fn count(&mut self, value: ItemId) {
        self.seen.drain(..).for_each(|item| self.counts[item as usize] = 0);
        let end = self.ends[value as usize];
        for &item in &self.copied[end - self.lengths[value as usize]..end] {
            if self.counts[item as usize] == 0 {
                self.seen.push(item);
            }
            self.counts[item as usize] += 1;
        }
    }

    fn count_of(&self, name: &[u8]) -> u64 {
        self.transactions.table.interner.find(name).map_or(0, |id| self.counts[id as usize].into())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use proptest::prelude::*;

    use super::*;
    use crate::mine::TransactionTable;
    use crate::model::BasketBuf;

    type Rows = Vec<(BTreeSet<u8>, BTreeSet<u8>)>;

    fn rows() -> impl Strategy<Value = Rows> {
        let row = (
            prop::collection::btree_set(0..14_u8, 1..12),
            prop::collection::btree_set(0..4_u8, 0..3),
        );
        prop::collection::vec(row, 20..80)
    }

    fn table_of(rows: &Rows) -> TransactionTable {
        let mut table = TransactionTable::default();
        for (items, values) in rows {
            let mut basket = BasketBuf::from_iter(items.iter().map(u8::to_string));
            values.iter().for_each(|value| basket.push_value("v", value.to_string().as_bytes()));
            table.insert(basket.basket());
        }
        table
    }

    proptest! {
        #[test]
        fn counts_within_values_equal_a_recount(window in rows(), baseline in rows()) {
            let tables = [&window, &baseline].map(table_of);
            let sides = tables.each_ref().map(JoinedRows::all_of);
            let mut found = BTreeMap::new();
            SegmentTally::new(sides.each_ref()).each(|segment| {
                for (item, counts) in Direction::BOTH.into_iter().flat_map(|way| segment.items(way, 1)) {
                    found.insert((segment.value.to_vec(), item.to_vec()), (counts, segment.sizes));
                }
            });
            let mut expected = BTreeMap::new();
            for (value, item) in (0..4).flat_map(|value| (0..14).map(move |item| (value, item))) {
                let count = |item: Option<u8>| {
                    let holds = |row: &&(BTreeSet<u8>, BTreeSet<u8>)| row.1.contains(&value) && item.is_none_or(|it| row.0.contains(&it));
                    let [window, baseline] = [&window, &baseline].map(|it| it.iter().filter(holds).count() as u64);
                    CountPair { window, baseline }
                };
                let (counts, sizes) = (count(Some(item)), count(None));
                if sizes.window.min(sizes.baseline) > 0 && sizes.window + sizes.baseline >= 16 && counts != CountPair::default() {
                    expected.insert((format!("v={value}").into_bytes(), item.to_string().into_bytes()), (counts, sizes));
                }
            }
            prop_assert_eq!(found, expected);
        }
    }
}
