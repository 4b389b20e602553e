//! The transactions of a sample with their items interned, which is the form that miners read.

use std::cmp::Reverse;
use std::sync::atomic::{AtomicU64, Ordering};

use smallvec::SmallVec;

use super::columns::{ItemSlots, count_itemsets};
use super::counted_itemset::CountedItemset;
use super::interner::{ABSENT, Interner, PendingItem};
use super::row_log::{RowId, RowLog};
use super::row_values::RowValues;
use super::{ItemId, Itemset, Row, sorted};
use crate::model::{BasketBuf, SizeRange, VALUE_MARK};
use crate::util::prefetch;

/// A table compacts itself when removed rows take up this share of it.
const MAX_GARBAGE: f64 = 0.35;
/// Above this share, the table's owner may compact it early, at a convenient moment.
const EARLY_GARBAGE: f64 = 0.3;

/// A changing set of transactions, which is independent of any query.
///
/// The table records its recent changes, so an [`ItemsetCounter`](super::ItemsetCounter) that has
/// seen an earlier state can catch up without counting everything again. A clone has the same id
/// and is treated as the same table, so at most one of the two may change afterwards.
#[derive(Clone, Debug)]
pub struct TransactionTable {
    /// Distinguishes this table and its clones from all other tables.
    pub(super) id: u64,
    pub(super) interner: Interner,
    pub(super) rows: RowLog,
    pub(super) values: RowValues,
    pub(super) buffers: WriterBuffers,
}

/// The memory that `table_writer` reuses for each group of baskets.
#[derive(Clone, Debug, Default)]
pub(super) struct WriterBuffers {
    /// Basket `i` of the group has `items[bounds[i]..bounds[i + 1]]`.
    pub items: Vec<PendingItem>,
    pub bounds: Vec<usize>,
    /// The values of dimensions in the group, each with the index of its basket.
    pub values: Vec<(usize, ItemId)>,
    /// The items of the row that is being extended.
    pub growing: Vec<ItemId>,
}

/// Names that a transaction must hold, each with its id as an item and as a value.
#[derive(Debug)]
pub(super) struct GivenIds(Vec<(ItemId, ItemId)>);

impl GivenIds {
    #[inline]
    pub fn are_in(&self, items: Row<'_>, values: Row<'_>) -> bool {
        let holds = |row: Row<'_>, id| id != ABSENT && row.contains(&id);
        self.0.iter().all(|&(item, value)| holds(items, item) || holds(values, value))
    }

    #[inline]
    pub fn is_item(&self, id: ItemId) -> bool {
        self.0.iter().any(|&(item, _)| item == id)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Default for TransactionTable {
    fn default() -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let (interner, rows, values, buffers) = Default::default();
        Self { id: NEXT_ID.fetch_add(1, Ordering::Relaxed), interner, rows, values, buffers }
    }
}

impl TransactionTable {
    pub fn size(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn items(&self) -> usize {
        self.rows.lengths().iter().enumerate().map(|(length, &rows)| length * rows as usize).sum()
    }

    /// How many itemsets of these sizes the transactions hold in all, which is the sum of the
    /// counts of those itemsets.
    pub fn occurrences(&self, sizes: SizeRange) -> f64 {
        sizes.subsets_in(self.rows.lengths())
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.interner.footprint() + self.rows.footprint() + self.values.footprint()
    }

    pub fn remove(&mut self, ids: &[RowId]) {
        // If these rows would make a compaction necessary, it comes first. Counters that are up to
        // date can then subtract the rows, where they would have had to count again.
        let garbage = self.rows.garbage_share();
        let added = (1.0 - garbage) * ids.len() as f64 / self.size().max(1) as f64;
        if garbage + added > MAX_GARBAGE && added < MAX_GARBAGE {
            self.compact();
        }
        self.mark_removed(ids);
        self.compact_if_due();
    }

    /// Replaces the contents of `basket` with the items and values of a transaction.
    pub fn read_into(&self, id: RowId, basket: &mut BasketBuf) {
        basket.clear();
        let row = self.rows.logged(self.rows.index_of(id));
        row.iter().for_each(|&item| basket.push(self.interner.name(item)));
        for &value in self.values.of(id) {
            basket.packed_mut().push(VALUE_MARK as u8);
            basket.push(self.values.interner.name(value));
        }
    }

    /// Whether the next few changes would make the table compact itself.
    pub fn needs_compaction_soon(&self) -> bool {
        self.rows.garbage_share() > EARLY_GARBAGE
    }

    /// Frees the removed rows, and the names that only they held.
    #[cold]
    pub fn compact(&mut self) {
        self.rows.compact();
        self.interner.sweep();
        self.values.interner.sweep();
    }

    /// Every item, and the number of transactions that hold it.
    pub fn item_counts(&self) -> impl Iterator<Item = (&[u8], u32)> {
        self.interner.above(0).into_iter().map(|(id, count)| (self.interner.name(id), count))
    }

    /// Every value of a dimension, and the number of transactions that have it.
    pub fn value_counts(&self) -> impl Iterator<Item = (&[u8], u32)> {
        let values = &self.values.interner;
        values.above(0).into_iter().map(|(id, count)| (values.name(id), count))
    }

    /// The items with a count above `floor`, the most frequent first.
    pub fn items_above(&self, floor: u32) -> Vec<String> {
        let mut items = self.interner.above(floor);
        items.sort_unstable_by_key(|&(id, count)| (Reverse(count), self.interner.name(id)));
        items.into_iter().map(|(id, _)| self.name(id)).collect()
    }

    pub fn counts_of(&self, list: &[Vec<String>]) -> Vec<u64> {
        let itemsets: Vec<_> = list.iter().map(|names| self.ids_of(names)).collect();
        let counts = if itemsets.iter().all(|ids| ids.len() == 1) {
            itemsets.iter().map(|ids| self.interner.count(ids[0])).collect()
        } else {
            count_itemsets(&self.rows.live(), &itemsets, &mut ItemSlots::default())
        };
        counts.into_iter().map(u64::from).collect()
    }

    /// How many transactions hold all these items or values.
    pub fn count_holding(&self, names: &[String]) -> u64 {
        match self.given_ids(names) {
            GivenIds(ids) if ids.is_empty() => self.size() as u64,
            given => self.values_of_holders(given).count() as u64,
        }
    }

    /// The values of the transactions that hold all these items or values, each with the number of
    /// those that have it.
    pub fn value_counts_with(&self, names: &[String]) -> impl Iterator<Item = (&[u8], u64)> {
        let interner = &self.values.interner;
        let mut counts = vec![0; interner.id_limit()];
        let values = self.values_of_holders(self.given_ids(names)).flatten();
        values.for_each(|&id| counts[id as usize] += 1);
        (0..)
            .zip(counts)
            .filter(|&(_, count)| count > 0)
            .map(|(id, count)| (interner.name(id), count))
    }

    fn values_of_holders(&self, given: GivenIds) -> impl Iterator<Item = Row<'_>> {
        let rows = self.rows.each_with_id().map(|(id, items)| (items, self.values.of(id)));
        rows.filter_map(move |(items, values)| given.are_in(items, values).then_some(values))
    }

    /// A new table of the transactions that hold all these items or values, or if not `holds`, of
    /// the others. The items are left out.
    pub fn given(&self, names: &[String], holds: bool) -> Self {
        let (given, mut others) = (self.given_ids(names), Vec::new());
        let (interner, values) = (self.interner.without_counts(), self.values.without_rows());
        let mut table = Self { interner, values, ..Self::default() };
        for (id, row) in self.rows.each_with_id() {
            if given.are_in(row, self.values.of(id)) == holds {
                others.clear();
                others.extend(row.iter().filter(|&&item| !given.is_item(item)));
                let (new, _) = table.rows.push(|row| table.interner.add_row(&others, &[], row));
                table.values.add(new, self.values.of(id).iter().copied());
            }
        }
        table
    }

    pub(super) fn given_ids(&self, names: &[String]) -> GivenIds {
        let ids = |name: &String| (self.interner.id_of(name), self.values.interner.id_of(name));
        GivenIds(names.iter().map(ids).collect())
    }

    /// The ids of these items, in ascending order. No row holds the id of an unknown item.
    pub(super) fn ids_of(&self, names: &[String]) -> Itemset {
        sorted(names.iter().map(|name| self.interner.id_of(name)))
    }

    /// Converts an itemset of this table from ids to names, and computes its lift.
    pub(super) fn describe(&self, itemset: &[ItemId], count: u32) -> CountedItemset {
        let items = itemset.iter().map(|&id| (self.name(id), self.interner.count(id).into()));
        CountedItemset::new(items, count.into(), self.size() as u64)
    }

    fn name(&self, id: ItemId) -> String {
        String::from_utf8_lossy(self.interner.name(id)).into_owned()
    }

    /// Marks rows as removed, and subtracts them from the item counts.
    ///
    /// The rows are scattered in memory. Each step is done for 64 rows before the next step starts,
    /// so that their cache misses overlap.
    pub(super) fn mark_removed(&mut self, ids: &[RowId]) {
        if !self.values.is_unused() {
            ids.iter().for_each(|&id| self.values.remove(id));
        }
        for ids in ids.chunks(64) {
            let indices: SmallVec<[usize; 64]> =
                ids.iter().map(|&id| self.rows.index_of(id)).collect();
            indices.iter().for_each(|&index| self.rows.prefetch_entry(index));
            for &index in &indices {
                self.rows.remove(index);
                prefetch(self.rows.logged(index).as_ptr());
            }
            for index in indices {
                self.interner.remove_row(self.rows.logged(index));
            }
        }
    }

    #[inline]
    pub(super) fn compact_if_due(&mut self) {
        if self.rows.garbage_share() > MAX_GARBAGE {
            self.compact();
        }
    }
}
