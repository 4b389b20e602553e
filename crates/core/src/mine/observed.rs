//! Counts a fixed list of itemsets, as `--observe` gives it. Nothing is mined.

use super::Itemset;
use super::columns::ItemSlots;
use super::counted_itemset::CountedItemset;
use super::query_items::QueryItems;
use super::row_log::LogVersion;
use super::table::TransactionTable;
use super::tracked::TrackedItemsets;

/// The exact counts of every itemset of a list.
#[derive(Debug)]
pub struct ObservedCounter {
    items: QueryItems,
    /// Each itemset, as indices into `items`.
    list: Vec<Itemset>,
    /// The same itemsets in the same order, by their ids in the table.
    pub tracked: TrackedItemsets,
    slots: ItemSlots,
}

impl ObservedCounter {
    pub fn new(list: &[Vec<String>]) -> Self {
        let items = QueryItems::new(list.iter().flatten());
        let list = list.iter().map(|names| items.indices_of(names)).collect();
        Self { items, list, tracked: TrackedItemsets::default(), slots: ItemSlots::default() }
    }

    /// Brings the counts up to date with `table`. If `is_new` is set, the table is not a later
    /// state of the previous one, so it is counted from scratch.
    pub fn update(&mut self, table: &TransactionTable, is_new: bool) {
        let ids_changed = self.items.update(table, is_new);
        let itemsets = self.list.iter().map(|indices| self.items.ids_at(indices.iter().copied()));
        if is_new {
            self.tracked =
                TrackedItemsets::new(itemsets.map(|ids| (ids, 0)), LogVersion::default());
        } else if ids_changed {
            // An item's id changes only while no row holds the item, so no count is affected.
            self.tracked.rename(itemsets);
        }
        self.tracked.catch_up(&table.rows, &mut self.slots);
    }

    /// The itemsets with a count of at least `least`, in no particular order.
    pub fn at_least(
        &self,
        least: u32,
        table: &TransactionTable,
    ) -> impl Iterator<Item = CountedItemset> {
        let counted = self.list.iter().zip(self.tracked.iter().map(|(_, count)| count));
        let wanted = counted.filter(move |&(_, count)| count >= least);
        wanted.map(|(indices, count)| self.items.describe(indices, count, table))
    }
}
