//! Transactions that are put together from the rows of a table, as those of a baseline are.

use super::columns::{ItemSlots, count_itemsets};
use super::row_log::RowId;
use super::table::{GivenIds, TransactionTable};
use super::{ItemId, Row};

/// A list of transactions, each of which is the union of some rows of one table.
#[derive(Debug)]
pub struct JoinedRows<'a> {
    pub(super) table: &'a TransactionTable,
    /// The items that a transaction must hold, and that are left out of it.
    given: GivenIds,
    items: Vec<ItemId>,
    /// Transaction `i` is `items[bounds[i]..bounds[i + 1]]`.
    bounds: Vec<usize>,
    /// The values of dimensions, laid out in the same way.
    values: Vec<ItemId>,
    value_bounds: Vec<usize>,
    /// The number of transactions up to the end of each window that has any.
    window_ends: Vec<usize>,
    /// How many of the transactions hold each item.
    pub(super) item_counts: Vec<u32>,
    /// How many of the transactions have each length.
    pub(super) lengths: Vec<u32>,
    /// A buffer for the items of a transaction with several parts.
    union: Vec<ItemId>,
}

impl<'a> JoinedRows<'a> {
    /// An empty list, for the transactions that hold the `given` items.
    pub fn new(table: &'a TransactionTable, given: &[String]) -> Self {
        let given = table.given_ids(given);
        let item_counts = vec![0; table.interner.id_limit()];
        let (items, mut bounds) =
            (Vec::with_capacity(table.items()), Vec::with_capacity(table.size() + 1));
        bounds.push(0);
        let (values, window_ends, lengths, union) = Default::default();
        let value_bounds = bounds.clone();
        Self {
            table,
            given,
            items,
            bounds,
            values,
            value_bounds,
            window_ends,
            item_counts,
            lengths,
            union,
        }
    }

    /// Every transaction of `table`, as one window.
    pub fn all_of(table: &'a TransactionTable) -> Self {
        let mut joined = Self::new(table, &[]);
        for (id, row) in table.rows.each_with_id() {
            joined.items.extend_from_slice(row);
            joined.values.extend_from_slice(table.values.of(id));
            joined.end_transaction();
        }
        joined.end_window();
        joined
    }

    /// Adds the union of `parts` as one transaction. It is left out if it has more than `max_items`
    /// items, if it lacks a given item, or if a part is empty, which marks a key that a pane dropped.
    pub fn push(&mut self, parts: impl ExactSizeIterator<Item = RowId>, max_items: usize) {
        let (start, values_start) = (self.items.len(), self.values.len());
        let (table, has_several, mut is_dropped) = (self.table, parts.len() > 1, false);
        for part in parts {
            let items = table.rows.logged(table.rows.index_of(part));
            is_dropped |= items.is_empty();
            self.items.extend(items.iter().copied());
            self.values.extend(table.values.of(part).iter().copied());
        }
        if has_several {
            for (ids, start) in [(&mut self.items, start), (&mut self.values, values_start)] {
                self.union.clear();
                self.union.extend(ids.drain(start..));
                self.union.sort_unstable();
                self.union.dedup();
                ids.extend_from_slice(&self.union);
            }
        }
        let (items, values) = (&self.items[start..], &self.values[values_start..]);
        if is_dropped || items.len() > max_items || !self.given.are_in(items, values) {
            self.items.truncate(start);
            return self.values.truncate(values_start);
        }
        if !self.given.is_empty() {
            self.items.extract_if(start.., |&mut item| self.given.is_item(item)).for_each(drop);
        }
        self.end_transaction();
    }

    /// Ends a window, of which the transactions have been added since the last.
    pub fn end_window(&mut self) {
        if self.size() > self.window_ends.last().copied().unwrap_or(0) {
            self.window_ends.push(self.size());
        }
    }

    /// How many of the windows have transactions.
    pub fn windows(&self) -> usize {
        self.window_ends.len()
    }

    /// The size of each window, and the count of each itemset of `list` in it.
    pub fn counts_by_window(&self, list: &[Vec<String>]) -> Vec<(u64, Vec<u32>)> {
        let itemsets: Vec<_> = list.iter().map(|names| self.table.ids_of(names)).collect();
        let (rows, mut start, mut slots) = (Vec::from_iter(self.rows()), 0, ItemSlots::default());
        let count = |&end| {
            let rows = &rows[std::mem::replace(&mut start, end)..end];
            (rows.len() as u64, count_itemsets(rows, &itemsets, &mut slots))
        };
        self.window_ends.iter().map(count).collect()
    }

    /// Makes the items after the last transaction the next one.
    #[inline]
    fn end_transaction(&mut self) {
        let start = self.bounds[self.size()];
        let length = self.items.len() - start;
        if length >= self.lengths.len() {
            self.lengths.resize(length + 1, 0);
        }
        self.lengths[length] += 1;
        self.items[start..].iter().for_each(|&item| self.item_counts[item as usize] += 1);
        self.bounds.push(self.items.len());
        self.value_bounds.push(self.values.len());
    }

    pub fn size(&self) -> usize {
        self.bounds.len() - 1
    }

    pub(super) fn items(&self) -> usize {
        self.items.len()
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.bounds.windows(2).map(|bounds| &self.items[bounds[0]..bounds[1]])
    }
}
