//! Finds the ids of the items that a query names, in a table whose items come and go.

use std::collections::BTreeSet;

use super::counted_itemset::CountedItemset;
use super::interner::ABSENT;
use super::row_log::LogVersion;
use super::table::TransactionTable;
use super::{ItemId, Itemset, sorted};

/// The items that a query names, and the id that each has in the current table.
#[derive(Debug)]
pub struct QueryItems {
    /// The names of the items, sorted and distinct.
    names: Vec<String>,
    /// The id of each name, or [`ABSENT`].
    ids: Vec<ItemId>,
    /// The table's last compaction at the time of the look-up. Only a compaction frees ids, so they
    /// stay valid until the next one.
    valid_since: Option<LogVersion>,
}

impl QueryItems {
    pub fn new<'a>(names: impl Iterator<Item = &'a String>) -> Self {
        let names: Vec<_> = names.collect::<BTreeSet<_>>().into_iter().cloned().collect();
        Self { ids: vec![ABSENT; names.len()], names, valid_since: None }
    }

    /// The indices of `names` in the query's list of names, sorted and distinct.
    pub fn indices_of(&self, names: &[String]) -> Itemset {
        sorted(names.iter().filter_map(|name| Some(self.names.binary_search(name).ok()? as u32)))
    }

    pub fn ids_at(&self, indices: impl IntoIterator<Item = u32>) -> Itemset {
        sorted(indices.into_iter().map(|index| self.ids[index as usize]))
    }

    pub fn all_ids(&self) -> Itemset {
        sorted(self.ids.iter().copied())
    }

    /// The itemset of the names at these indices, some of which `table` may lack.
    pub fn describe(
        &self,
        indices: &[u32],
        count: u32,
        table: &TransactionTable,
    ) -> CountedItemset {
        let item = |&index: &u32| {
            let count = table.interner.count(self.ids[index as usize]);
            (self.names[index as usize].clone(), count.into())
        };
        CountedItemset::new(indices.iter().map(item), count.into(), table.size() as u64)
    }

    /// Looks the names up in `table`, and says whether any id changed. `is_new` means that the table
    /// is not a later state of the previous one.
    pub fn update(&mut self, table: &TransactionTable, is_new: bool) -> bool {
        let compacted_at = table.rows.compacted_at();
        let are_valid = self.valid_since.replace(compacted_at) == Some(compacted_at) && !is_new;
        let mut has_changed = false;
        for (name, id) in self.names.iter().zip(&mut self.ids) {
            if *id == ABSENT || !are_valid {
                let found = table.interner.id_of(name);
                has_changed |= std::mem::replace(id, found) != found;
            }
        }
        has_changed
    }
}
