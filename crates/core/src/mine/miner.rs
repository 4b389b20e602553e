//! Finds the most frequent itemsets without listing the subsets of any basket. [`mine`] describes
//! the search.

use std::cmp::Reverse;

use super::best_itemsets::BestItemsets;
use super::columns::{BitColumns, ItemSlots};
use super::kernel::{count_both, intersect};
use super::occurrences::{ItemHistogram, OccurrenceLists};
use super::{ItemId, Itemset, Row};
use crate::model::SizeRange;
use crate::util::{Isa, StopFlag};

/// At least this many items get bit columns, however sparse they are, so that the threshold rises
/// early in the search.
const MIN_DENSE: usize = 64;
/// If no more items than this are frequent, all get bit columns. Comparing every two of those costs
/// less than another pass over the rows.
const ALL_DENSE: usize = 160;
/// An item is dense if it occurs in at least one in this many rows. Such an item is cheaper to
/// count by column than by row.
const DENSE_ONE_IN: usize = 32;

/// Which itemsets are wanted.
#[derive(Clone, Debug)]
pub struct ItemsetConstraints {
    /// The sizes that an itemset may have, counting the required items.
    pub sizes: SizeRange,
    /// The items that every itemset must contain, in ascending order.
    pub required: Itemset,
}

impl ItemsetConstraints {
    /// Keeps only the eligible rows, which are those that contain every required item.
    pub fn retain_eligible(&self, rows: &mut Vec<Row<'_>>) {
        if !self.required.is_empty() {
            rows.retain(|row| self.required.iter().all(|item| row.contains(item)));
        }
    }
}

/// What is kept between searches. The tables have an entry for every item id, so keeping them
/// avoids reallocation.
#[derive(Debug, Default)]
pub struct MinerScratch {
    pub slots: ItemSlots,
    pub histogram: ItemHistogram,
    /// Makes every search return at once. Its results are then wrong, and must be discarded.
    pub stop: StopFlag,
}

/// Offers `best` every itemset that meets `constraints` and whose count in `rows` is above the
/// threshold of `best`.
///
/// Every row must be eligible. `frequent` must list the items whose counts in `rows` are above the
/// threshold, with those counts.
///
/// The search is depth-first, and takes the most frequent items first. An item is only combined
/// with items that come before it in that order, so each itemset is reached exactly once, through
/// its rarest item. Adding an item never raises a count, so a branch is pruned as soon as its count
/// is at or below the threshold. The threshold rises as `best` fills, which prunes more and more.
///
/// Dense items get bit columns, where a count is an AND and a popcount, as in Eclat. The column of
/// a sparse item would be mostly zeros, so the search instead recurses into just the rows that
/// contain the item. Other items may be dense within those rows.
pub fn mine(
    rows: &[Row<'_>],
    mut frequent: Vec<(ItemId, u32)>,
    constraints: &ItemsetConstraints,
    best: &mut BestItemsets<'_>,
    scratch: &mut MinerScratch,
) {
    if constraints.sizes.contains(constraints.required.len()) {
        best.offer(&constraints.required, None, rows.len() as u32);
    }
    if constraints.required.len() < constraints.sizes.max {
        frequent.retain(|(item, _)| !constraints.required.contains(item));
        let (sizes, prefix) = (constraints.sizes, constraints.required.clone());
        let mut search = DepthFirstSearch { isa: Isa::current(), sizes, prefix, best, scratch };
        search.extend(rows, frequent, &|id| id);
    }
}

/// Does the same as [`mine`], without required items, for rows that are already bit columns. An
/// item's id is its slot.
pub fn mine_columns(
    columns: &BitColumns,
    mut frequent: Vec<(ItemId, u32)>,
    sizes: SizeRange,
    best: &mut BestItemsets<'_>,
    scratch: &mut MinerScratch,
) {
    let mut search =
        DepthFirstSearch { isa: Isa::current(), sizes, prefix: Itemset::new(), best, scratch };
    if search.offer_each(frequent.iter().copied()) {
        frequent.sort_unstable_by_key(by_falling_count);
        let extension =
            |&(item, count)| Extension { item, column: columns.get(item as usize), count };
        search.descend(None, &Vec::from_iter(frequent.iter().map(extension)));
    }
}

fn by_falling_count(&(id, count): &(u32, u32)) -> (Reverse<u32>, u32) {
    (Reverse(count), id)
}

/// The state of one call of [`mine`].
struct DepthFirstSearch<'s, 'b> {
    isa: Isa,
    sizes: SizeRange,
    /// The itemset being extended. Every row that is being searched contains it.
    prefix: Itemset,
    best: &'s mut BestItemsets<'b>,
    scratch: &'s mut MinerScratch,
}

/// A dense item that may extend the prefix.
#[derive(Clone, Copy)]
struct Extension<'c> {
    item: ItemId,
    column: &'c [u64],
    /// The count of the prefix plus this item.
    count: u32,
}

impl DepthFirstSearch<'_, '_> {
    /// Searches every itemset that extends the prefix by `frequent` items, dense items first.
    ///
    /// `rows` and `frequent` use ids that are local to this level of the recursion. `item_of`
    /// translates them to item ids.
    fn extend(
        &mut self,
        rows: &[Row<'_>],
        mut frequent: Vec<(u32, u32)>,
        item_of: &dyn Fn(u32) -> ItemId,
    ) {
        if !self.offer_each(frequent.iter().map(|&(id, count)| (item_of(id), count))) {
            return;
        }
        let is_dense = |&&(_, count): &&(u32, u32)| count as usize * DENSE_ONE_IN >= rows.len();
        let dense = match frequent.len() {
            all @ ..=ALL_DENSE => all,
            _ => frequent.iter().filter(is_dense).count().max(MIN_DENSE),
        };
        if dense < frequent.len() {
            frequent.select_nth_unstable_by_key(dense, by_falling_count);
        }
        frequent[..dense].sort_unstable_by_key(by_falling_count);

        self.scratch.slots.choose(frequent[..dense].iter().map(|&(id, _)| id));
        let columns = BitColumns::new(rows, &self.scratch.slots);
        let extensions: Vec<_> = (frequent[..dense].iter().zip(1..))
            .map(|(&(id, count), slot)| Extension {
                item: item_of(id),
                column: columns.get(slot),
                count,
            })
            .collect();
        self.descend(None, &extensions);
        drop(columns);

        frequent.retain(|&(_, count)| count > self.best.threshold());
        if frequent.len() > dense {
            frequent[dense..].sort_unstable_by_key(by_falling_count);
            self.extend_by_sparse(rows, &frequent, dense, item_of);
        }
    }

    /// Searches the itemsets that contain each extension, combining it only with the extensions
    /// before it. `extensions` must be in descending order of count.
    ///
    /// `prefix_column` marks the rows that contain the prefix. It is `None` if all rows do.
    fn descend(&mut self, prefix_column: Option<&[u64]>, extensions: &[Extension<'_>]) {
        let mut shared = Vec::new();
        let mut next = Vec::new();
        for (index, extension) in extensions.iter().enumerate().skip(1) {
            if extension.count <= self.best.threshold() || self.scratch.stop.is_requested() {
                break;
            }
            if self.prefix.len() + 1 + index < self.sizes.min {
                continue;
            }
            let column = match prefix_column {
                None => extension.column,
                Some(prefix_column) => {
                    prefix_column.clone_into(&mut shared);
                    intersect(self.isa, &mut shared, extension.column);
                    &shared
                }
            };
            next.clear();
            for other in &extensions[..index] {
                let count = count_both(self.isa, column, other.column);
                if count > self.best.threshold() {
                    next.push(Extension { count, ..*other });
                }
            }
            self.prefix.push(extension.item);
            if self.offer_each(next.iter().map(|next| (next.item, next.count))) {
                next.sort_by_key(|next| Reverse(next.count));
                self.descend(Some(column), &next);
            }
            self.prefix.pop();
        }
    }

    /// Searches the itemsets whose rarest item is one of the sparse items, `frequent[dense..]`.
    /// Each of those is searched within the rows that contain it.
    ///
    /// The rows are rewritten to use ranks in `frequent` as ids, so the items that are more
    /// frequent than a given item are those with a lower id.
    fn extend_by_sparse(
        &mut self,
        rows: &[Row<'_>],
        frequent: &[(u32, u32)],
        dense: usize,
        item_of: &dyn Fn(u32) -> ItemId,
    ) {
        self.scratch.slots.choose(frequent.iter().map(|&(id, _)| id));
        let mut storage = Vec::new();
        let ranked = rank_rows(rows, &self.scratch.slots, dense + 1, &mut storage);
        let sizes = frequent[dense..].iter().map(|&(_, count)| count);
        let occurrences =
            OccurrenceLists::new(&ranked, sizes, |rank| (rank as usize).checked_sub(dense));
        let item_of_rank = |rank: u32| item_of(frequent[rank as usize].0);
        for (rank, &(id, count)) in frequent.iter().enumerate().skip(dense) {
            if count <= self.best.threshold() || self.scratch.stop.is_requested() {
                break;
            }
            let rows = occurrences.select(rank - dense, &ranked);
            let partners = self.scratch.histogram.above(&rows, rank, self.best.threshold());
            self.prefix.push(item_of(id));
            self.extend(&rows, partners, &item_of_rank);
            self.prefix.pop();
        }
    }

    /// Offers the prefix plus each item, and says whether larger itemsets are worth looking for.
    fn offer_each(&mut self, items: impl ExactSizeIterator<Item = (ItemId, u32)>) -> bool {
        let (size, choices) = (self.prefix.len() + 1, items.len());
        if size >= self.sizes.min {
            items.for_each(|(item, count)| self.best.offer(&self.prefix, Some(item), count));
        }
        size < self.sizes.max && choices >= 2 && self.prefix.len() + choices >= self.sizes.min
    }
}

/// Copies rows into `storage`, with each item chosen in `slots` replaced by its rank and the other
/// items left out. A row is copied only if its highest slot is at least `least_slot`.
pub fn rank_rows<'a>(
    rows: &[Row<'_>],
    slots: &ItemSlots,
    least_slot: usize,
    storage: &'a mut Vec<u32>,
) -> Vec<Row<'a>> {
    let mut spans = Vec::new();
    let mut end = 0;
    for row in rows {
        if storage.len() < end + row.len() {
            storage.resize(end + row.len() + 4096, 0);
        }
        let (start, mut rarest) = (end, 0);
        for &item in *row {
            let slot = slots.get(item);
            storage[end] = (slot as u32).wrapping_sub(1);
            end += usize::from(slot != 0);
            rarest = rarest.max(slot);
        }
        if rarest >= least_slot {
            spans.push(start..end);
        } else {
            end = start;
        }
    }
    spans.into_iter().map(|span| &storage[span]).collect()
}
