//! Counts each item within each value of a dimension, in a window and in its baseline.
//!
//! The rows are first listed by value. The work therefore depends on the size of the samples, and
//! not on the number of values.

use super::interner::ABSENT;
use super::joined_rows::JoinedRows;
use super::occurrences::OccurrenceLists;
use super::{ItemId, Row};
use crate::stats::{CountPair, Direction};

/// With fewer transactions than this on both sides together, no count can pass a test.
const LEAST_TRANSACTIONS: u32 = 16;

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
    rows: Vec<Row<'a>>,
    by_value: OccurrenceLists,
    /// The count of each item in the current segment, and the items whose count is above 0.
    counts: Vec<u32>,
    seen: Vec<ItemId>,
}

impl<'a> SegmentTally<'a> {
    /// The sum of the counts of all items within all values.
    pub fn occurrences(sides: [&JoinedRows<'_>; 2]) -> f64 {
        let rows = sides.into_iter().flat_map(|side| side.rows().zip(side.value_rows()));
        rows.map(|(items, values)| items.len() * values.len()).sum::<usize>() as f64
    }

    /// Passes `visit` each value that the window and the baseline both have, unless all
    /// transactions have it.
    pub fn each(sides: [&'a JoinedRows<'a>; 2], mut visit: impl FnMut(&Self)) {
        let [window, baseline] = sides;
        let names = sides.map(|side| &side.table.values.interner);
        let mut tally =
            Self { value: &[], sizes: CountPair::default(), sides: sides.map(SideTally::new) };
        for (id, in_window) in names[0].above(0) {
            let other = names[1].find(names[0].name(id)).unwrap_or(ABSENT);
            let in_baseline = baseline.value_counts[other as usize];
            let pooled = LEAST_TRANSACTIONS..(window.size() + baseline.size()) as u32;
            if in_baseline > 0 && pooled.contains(&(in_window + in_baseline)) {
                tally.value = names[0].name(id);
                tally.sizes = CountPair { window: in_window.into(), baseline: in_baseline.into() };
                tally.sides.iter_mut().zip([id, other]).for_each(|(side, value)| side.count(value));
                visit(&tally);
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
        let (values, sizes) =
            (Vec::from_iter(transactions.value_rows()), &transactions.value_counts);
        Self {
            transactions,
            rows: transactions.rows().collect(),
            by_value: OccurrenceLists::new(&values, sizes.iter().copied(), |id| Some(id as usize)),
            counts: vec![0; transactions.item_counts.len()],
            seen: Vec::new(),
        }
    }

    fn count(&mut self, value: ItemId) {
        self.seen.drain(..).for_each(|item| self.counts[item as usize] = 0);
        for &item in self.by_value.select(value as usize, &self.rows).into_iter().flatten() {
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
