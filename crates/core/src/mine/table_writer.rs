//! Adds baskets to a transaction table a group at a time, so that their cache misses overlap.

use smallvec::SmallVec;

use super::row_log::RowId;
use super::table::{TransactionTable, WriterBuffers};
use crate::model::{Basket, MAX_VALUES};
use crate::util::prefetch;

/// A group ends once it has this many baskets or items. Its entries then still fit in the L1 cache.
const GROUP_BASKETS: usize = 64;
const GROUP_ITEMS: usize = 256;

/// A table, and a group of baskets that can be added to it by their index in the group.
///
/// The table is not compacted until the writer is dropped, because that could remove the names of
/// the baskets that are still to be added.
#[derive(Debug)]
pub struct TableWriter<'a>(&'a mut TransactionTable);

impl TransactionTable {
    /// Adds a transaction, and returns its id. [`TransactionTable::insert_all`] adds many faster.
    #[inline]
    pub fn insert(&mut self, basket: Basket<'_>) -> RowId {
        self.writer([basket]).insert(0).0
    }

    /// Adds transactions, and returns their ids.
    pub fn insert_all(&mut self, baskets: &[Basket<'_>]) -> Vec<RowId> {
        let mut ids = Vec::with_capacity(baskets.len());
        while ids.len() < baskets.len() {
            let mut writer = self.writer(baskets[ids.len()..].iter().copied());
            ids.extend((0..writer.baskets()).map(|at| writer.insert(at).0));
        }
        ids
    }

    /// A writer for the first few of `baskets`. It takes at least one, if there is any.
    #[inline(always)]
    pub fn writer<'b>(&mut self, baskets: impl IntoIterator<Item = Basket<'b>>) -> TableWriter<'_> {
        let WriterBuffers { items, bounds, values, .. } = &mut self.buffers;
        items.clear();
        values.clear();
        bounds.clear();
        bounds.push(0);
        for (index, basket) in baskets.into_iter().take(GROUP_BASKETS).enumerate() {
            let names = &mut self.values.interner;
            self.interner.split(basket, items, |value| values.push((index, names.intern(value))));
            bounds.push(items.len());
            if items.len() >= GROUP_ITEMS {
                break;
            }
        }
        self.interner.guess_ids(items);
        TableWriter(self)
    }
}

impl TableWriter<'_> {
    pub fn baskets(&self) -> usize {
        self.0.buffers.bounds.len() - 1
    }

    /// Starts loading these transactions into the cache, one step for all of them at a time.
    #[inline]
    pub fn prefetch(&self, ids: &[RowId]) {
        let rows = &self.0.rows;
        let indices: SmallVec<[usize; GROUP_BASKETS]> =
            ids.iter().map(|&id| rows.index_of(id)).collect();
        indices.iter().for_each(|&index| rows.prefetch_entry(index));
        indices.iter().for_each(|&index| prefetch(rows.logged(index).as_ptr()));
    }

    /// Adds a basket as a transaction, and returns its id and how many distinct items it has.
    #[inline(always)]
    pub fn insert(&mut self, basket: usize) -> (RowId, usize) {
        self.0.buffers.growing.clear();
        let (id, items) = self.push(basket);
        (id, self.add_values(id, basket, items))
    }

    /// Adds the items of a basket to a transaction, and returns its new id and how many distinct
    /// items it has.
    pub fn grow(&mut self, id: RowId, basket: usize) -> (RowId, usize) {
        let TransactionTable { rows, values, buffers, .. } = self.0;
        rows.logged(rows.index_of(id)).clone_into(&mut buffers.growing);
        let earlier_values = values.detach(id);
        self.remove(id);
        let (id, items) = self.push(basket);
        self.0.values.attach(id, earlier_values);
        (id, self.add_values(id, basket, items))
    }

    pub fn remove(&mut self, id: RowId) {
        self.0.mark_removed(&[id]);
    }

    #[inline(always)]
    fn push(&mut self, basket: usize) -> (RowId, usize) {
        let TransactionTable { interner, rows, buffers, .. } = self.0;
        let items = &buffers.items[buffers.bounds[basket]..buffers.bounds[basket + 1]];
        rows.push(
            #[inline(always)]
            |row| interner.add_row(&buffers.growing, items, row),
        )
    }

    /// Gives a row the values of a basket. Returns `items`, or more than any limit on those if the
    /// row then has too many values.
    #[inline(always)]
    fn add_values(&mut self, id: RowId, basket: usize, items: usize) -> usize {
        let TransactionTable { values, buffers, .. } = self.0;
        if buffers.values.is_empty() {
            return items;
        }
        let from_own = &buffers.values[buffers.values.partition_point(|it| it.0 < basket)..];
        values.add(id, from_own.iter().take_while(|it| it.0 == basket).map(|it| it.1));
        if values.of(id).len() > MAX_VALUES { usize::MAX } else { items }
    }
}

impl Drop for TableWriter<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.compact_if_due();
    }
}
