//! Finds the most frequent itemsets without listing the subsets of any basket.
//!
//! The search is depth-first, most frequent item first, under a rising bar. Each itemset is reached
//! through its rarest item. Dense items get bit columns, where a count is an AND and a popcount.
//! For a sparse item that would mostly count zeros, so the search recurses into just its rows.

use std::cmp::Reverse;

use super::best_itemsets::BestItemsets;
use super::columns::{BitColumns, ItemSlots};
use super::kernel::{count_both, intersect};
use super::occurrences::{ItemHistogram, OccurrenceLists};
use super::{ItemId, Itemset, Row};
use crate::model::SizeRange;
use crate::util::Isa;

/// This many items get columns whatever their density, to raise the bar early.
const MIN_DENSE: usize = 64;
/// An item in one row of this many is cheaper to count by column than by row.
const DENSE_ONE_IN: usize = 32;

/// Which itemsets are wanted.
#[derive(Clone, Debug)]
pub struct ItemsetConstraints {
    /// How many items they have, the required ones included.
    pub sizes: SizeRange,
    /// Items that each must hold, in rising order.
    pub required: Itemset,
}

impl ItemsetConstraints {
    /// Keeps the rows that hold every required item.
    pub fn retain_eligible(&self, rows: &mut Vec<Row<'_>>) {
        if !self.required.is_empty() {
            rows.retain(|row| self.required.iter().all(|item| row.contains(item)));
        }
    }
}

/// Tables that span the vocabulary, kept between searches.
#[derive(Debug, Default)]
pub struct MinerScratch {
    pub slots: ItemSlots,
    pub histogram: ItemHistogram,
}

/// Offers `best` every itemset of `shape` that can clear its bar in `rows`.
///
/// `rows` must all be eligible, and `frequent` holds the items whose counts in them clear the bar.
pub fn mine(
    rows: &[Row<'_>],
    mut frequent: Vec<(ItemId, u32)>,
    shape: &ItemsetConstraints,
    best: &mut BestItemsets<'_>,
    scratch: &mut MinerScratch,
) {
    if shape.sizes.contains(shape.required.len()) {
        best.offer(&shape.required, None, rows.len() as u32);
    }
    if shape.required.len() < shape.sizes.max {
        frequent.retain(|(item, _)| !shape.required.contains(item));
        let (sizes, prefix) = (shape.sizes, shape.required.clone());
        DepthFirstSearch { isa: Isa::current(), sizes, prefix, best, scratch }.extend(
            rows,
            frequent,
            &|id| id,
        );
    }
}

struct DepthFirstSearch<'s, 'b> {
    isa: Isa,
    sizes: SizeRange,
    /// The itemset being extended. Every row in view holds it.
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
    /// Extends the prefix by `frequent` items. Rows use local ids, which `item_of` translates.
    fn extend(
        &mut self,
        rows: &[Row<'_>],
        mut frequent: Vec<(u32, u32)>,
        item_of: &dyn Fn(u32) -> ItemId,
    ) {
        if !self.offer_each(frequent.iter().map(|&(id, count)| (item_of(id), count))) {
            return;
        }
        let by_falling_count = |&(id, count): &(u32, u32)| (Reverse(count), id);
        let is_dense = |&&(_, count): &&(u32, u32)| count as usize * DENSE_ONE_IN >= rows.len();
        let dense = frequent.iter().filter(is_dense).count().max(MIN_DENSE).min(frequent.len());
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

    /// Searches below each extension, pairing it only with the more frequent ones before it.
    fn descend(&mut self, prefix_column: Option<&[u64]>, extensions: &[Extension<'_>]) {
        let mut shared = Vec::new();
        let mut next = Vec::new();
        for (index, extension) in extensions.iter().enumerate().skip(1) {
            if extension.count <= self.best.threshold() {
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

    /// Searches below each item of `frequent[dense..]`, within the rows that hold it.
    fn extend_by_sparse(
        &mut self,
        rows: &[Row<'_>],
        frequent: &[(u32, u32)],
        dense: usize,
        item_of: &dyn Fn(u32) -> ItemId,
    ) {
        self.scratch.slots.choose(frequent.iter().map(|&(id, _)| id));
        let mut storage = Vec::new();
        let ranked = rank_rows(rows, &self.scratch.slots, dense, &mut storage);
        let sizes = frequent[dense..].iter().map(|&(_, count)| count);
        let occurrences =
            OccurrenceLists::new(&ranked, sizes, |rank| (rank as usize).checked_sub(dense));
        let item_of_rank = |rank: u32| item_of(frequent[rank as usize].0);
        for (rank, &(id, count)) in frequent.iter().enumerate().skip(dense) {
            if count <= self.best.threshold() {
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

/// Rewrites the rows that hold a sparse item, with each chosen item's rank in place of its id.
fn rank_rows<'a>(
    rows: &[Row<'_>],
    slots: &ItemSlots,
    dense: usize,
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
        if rarest > dense {
            spans.push(start..end);
        } else {
            end = start;
        }
    }
    spans.into_iter().map(|span| &storage[span]).collect()
}
