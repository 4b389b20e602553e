//! Transactions that are put together from the rows of a table, as those of a baseline are.

use super::columns::{ItemSlots, count_itemsets};
use super::row_log::RowId;
use super::table::{GivenIds, TransactionTable};
use super::{ItemId, Itemset, Row, sorted};
use crate::model::{MAX_VALUES, VALUE_MARK};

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
    /// The number of transactions up to the end of each window.
    window_ends: Vec<usize>,
    /// The share of the windows' transactions that were sampled.
    pub sampling_rate: f64,
    /// How many seasons ago each window was, if they are from earlier seasons.
    pub seasons_ago: Vec<i64>,
    /// How many of the transactions have each value.
    pub(super) value_counts: Vec<u32>,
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
        Self {
            table,
            given,
            items,
            values: Vec::new(),
            value_bounds: bounds.clone(),
            bounds,
            window_ends: Vec::new(),
            sampling_rate: 1.0,
            seasons_ago: Vec::new(),
            value_counts: vec![0; table.values.interner.id_limit()],
            item_counts,
            lengths: Vec::new(),
            union: Vec::new(),
        }
    }

    /// Every transaction of `table`, as one window.
    pub fn all_of(table: &'a TransactionTable) -> Self {
        let mut joined = Self::new(table, &[]);
        // The table has counted the items and values already.
        for (id, row) in table.rows.each_with_id() {
            joined.items.extend_from_slice(row);
            joined.bounds.push(joined.items.len());
            joined.values.extend(table.values.of(id).iter().copied());
            joined.value_bounds.push(joined.values.len());
        }
        for (counts, names) in [
            (&mut joined.item_counts, &table.interner),
            (&mut joined.value_counts, &table.values.interner),
        ] {
            (0..).zip(counts).for_each(|(id, count)| *count = names.count(id));
        }
        joined.lengths = table.rows.lengths().to_vec();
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
        if is_dropped
            || items.len() > max_items
            || values.len() > MAX_VALUES
            || !self.given.are_in(items, values)
        {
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
        self.window_ends.push(self.size());
    }

    /// The number of transactions in each window, empty ones included.
    pub fn window_sizes(&self) -> impl ExactSizeIterator<Item = u64> + Clone {
        let start_of = |window: usize| window.checked_sub(1).map_or(0, |it| self.window_ends[it]);
        self.window_ends
            .iter()
            .enumerate()
            .map(move |(window, end)| (end - start_of(window)) as u64)
    }

    /// How many of the windows have transactions.
    pub fn windows(&self) -> usize {
        self.window_sizes().filter(|&size| size > 0).count()
    }

    /// The count of each itemset of `list`, in each window. An itemset may have marked values among
    /// its items, and every transaction holds the empty one.
    pub fn counts_by_window(&self, list: &[Vec<String>]) -> Vec<Vec<u32>> {
        let (with_values, mut slots) = (self.with_values_if_in(list), ItemSlots::default());
        let rows = match &with_values {
            Some((ids, bounds)) => Vec::from_iter(rows_of(ids, bounds)),
            None => Vec::from_iter(self.rows()),
        };
        let itemsets =
            Vec::from_iter(list.iter().filter(|it| !it.is_empty()).map(|it| self.ids_of(it)));
        let mut rest = rows.as_slice();
        let count = |size: u64| {
            let rows = rest.split_off(..size as usize).unwrap_or_default();
            let mut counts = count_itemsets(rows, &itemsets, &mut slots).into_iter();
            let next = |items: &Vec<String>| if items.is_empty() { None } else { counts.next() };
            list.iter().map(next).map(|count| count.unwrap_or(size as u32)).collect()
        };
        self.window_sizes().map(count).collect()
    }

    /// The same counts, in all windows together.
    pub fn counts_of(&self, list: &[Vec<String>]) -> Vec<u64> {
        let by_window = self.counts_by_window(list);
        (0..list.len())
            .map(|at| by_window.iter().map(|counts| u64::from(counts[at])).sum())
            .collect()
    }

    /// How many of the transactions that hold `items` have each value.
    pub(super) fn value_counts_with(&self, items: &[String]) -> Vec<u32> {
        let (ids, mut counts) = (self.table.ids_of(items), vec![0; self.value_counts.len()]);
        for (row, values) in self.rows().zip(self.value_rows()) {
            if ids.iter().all(|id| row.contains(id)) {
                values.iter().for_each(|&value| counts[value as usize] += 1);
            }
        }
        counts
    }

    /// The ids of some items and marked values, among which the values come after all items.
    fn ids_of(&self, names: &[String]) -> Itemset {
        sorted(names.iter().map(|name| match name.strip_prefix(VALUE_MARK) {
            Some(value) => {
                self.item_counts.len() as ItemId + self.table.values.interner.id_of(value)
            }
            None => self.table.interner.id_of(name),
        }))
    }

    /// Each transaction's items and values with those ids, and their bounds, if `list` has a value.
    fn with_values_if_in(&self, list: &[Vec<String>]) -> Option<(Vec<ItemId>, Vec<usize>)> {
        list.iter().flatten().find(|name| name.starts_with(VALUE_MARK))?;
        let (mut ids, mut bounds) = (Vec::new(), vec![0]);
        for (items, values) in self.rows().zip(self.value_rows()) {
            ids.extend_from_slice(items);
            ids.extend(values.iter().map(|value| self.item_counts.len() as ItemId + value));
            bounds.push(ids.len());
        }
        Some((ids, bounds))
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
        let values = &self.values[self.value_bounds[self.size()]..];
        values.iter().for_each(|&value| self.value_counts[value as usize] += 1);
        self.bounds.push(self.items.len());
        self.value_bounds.push(self.values.len());
    }

    pub fn size(&self) -> usize {
        self.bounds.len() - 1
    }

    pub(super) fn items(&self) -> usize {
        self.items.len()
    }

    /// The items of all transactions, one after another.
    pub(super) fn all_items(&self) -> &[ItemId] {
        &self.items
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        rows_of(&self.items, &self.bounds)
    }

    pub(super) fn value_rows(&self) -> impl Iterator<Item = Row<'_>> {
        rows_of(&self.values, &self.value_bounds)
    }
}

fn rows_of<'a>(ids: &'a [ItemId], bounds: &'a [usize]) -> impl Iterator<Item = Row<'a>> {
    bounds.windows(2).map(|bounds| &ids[bounds[0]..bounds[1]])
}
