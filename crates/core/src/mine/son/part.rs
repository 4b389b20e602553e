//! Holds one part of the input for a SON pass, and counts and mines it.

use super::dictionary::BREAK;
use crate::mine::best_itemsets::BestItemsets;
use crate::mine::columns::{BitColumns, count_itemsets};
use crate::mine::miner::{ItemsetConstraints, MinerScratch, mine, mine_columns};
use crate::mine::{ItemId, Itemset, Row};
use crate::util::Isa;

/// Baskets are translated and added in blocks of about this size, which stay in the cache.
pub const BLOCK_BYTES: usize = 8 * 1024;
/// A part ends at this many rows or, if it stores rows, known items.
const MAX_ROWS: usize = 1 << 16;
const MAX_ITEMS: usize = 1 << 21;
/// With no more known items than this, each gets a bit column, and no rows are stored.
const MAX_COLUMNS: usize = 384;

/// The transactions of one part, reduced to their known items.
#[derive(Debug)]
pub enum SonPart {
    /// An item's id is its slot, and the ids are below `id_limit`.
    Columns {
        columns: BitColumns,
        id_limit: usize,
    },
    Rows(PartRows),
}

pub struct PartCounts {
    pub items: Vec<(ItemId, u32)>,
    /// The count of each listed itemset.
    pub itemsets: Vec<u32>,
}

impl SonPart {
    pub fn new(id_limit: usize, constraints: Option<&ItemsetConstraints>) -> Self {
        if id_limit > MAX_COLUMNS || constraints.is_some_and(|it| !it.required.is_empty()) {
            return Self::Rows(PartRows { last_row: vec![0; id_limit], ..PartRows::default() });
        }
        // The last block can overfill the part, by fewer rows than it has bytes.
        let columns = BitColumns::with_capacity(MAX_ROWS + BLOCK_BYTES, id_limit - 1);
        Self::Columns { columns, id_limit }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Columns { columns, .. } => columns.rows(),
            Self::Rows(rows) => rows.ends.len(),
        }
    }

    pub fn is_full(&self) -> bool {
        self.len() >= MAX_ROWS || matches!(self, Self::Rows(rows) if rows.items.len() >= MAX_ITEMS)
    }

    /// Adds the rows of one block, which each end in a [`BREAK`].
    pub fn append(&mut self, ids: &[ItemId]) {
        match self {
            Self::Columns { columns, .. } => Isa::current().vectorise(
                #[inline(always)]
                || columns.append(ids),
            ),
            Self::Rows(rows) => rows.append(ids),
        }
    }

    /// Counts the items and the `listed` itemsets, offers `best` the itemsets that meet the
    /// constraints, and empties the part.
    pub fn take_counts(
        &mut self,
        listed: &[Itemset],
        constraints: Option<&ItemsetConstraints>,
        best: Option<&mut BestItemsets<'_>>,
        scratch: &mut MinerScratch,
    ) -> PartCounts {
        let (columns, id_limit) = match self {
            Self::Rows(rows) => return rows.take_counts(listed, constraints, best, scratch),
            Self::Columns { columns, id_limit } => (columns, *id_limit as ItemId),
        };
        columns.finish();
        let mut shared = Vec::new();
        let mut count = |ids: &[ItemId]| columns.count(ids, |id| id as usize, &mut shared);
        let items: Vec<_> = (BREAK + 1..id_limit).map(|id| (id, count(&[id]))).collect();
        let itemsets = listed.iter().map(|ids| count(ids)).collect();
        if let (Some(constraints), Some(best)) = (constraints, best) {
            let frequent = above(&items, best.threshold());
            mine_columns(columns, frequent, constraints.sizes, best, scratch);
        }
        columns.clear();
        PartCounts { items, itemsets }
    }
}

fn above(items: &[(ItemId, u32)], floor: u32) -> Vec<(ItemId, u32)> {
    items.iter().copied().filter(|&(_, count)| count > floor).collect()
}

/// The rows of a part, one after another.
#[derive(Debug, Default)]
pub struct PartRows {
    items: Vec<ItemId>,
    /// Where each row ends in `items`.
    ends: Vec<u32>,
    /// For each item, the number of the last row that contained it, starting at 1. It makes an item
    /// that is repeated in a row count once.
    last_row: Vec<u32>,
}

impl PartRows {
    fn append(&mut self, ids: &[ItemId]) {
        let (mut kept, mut row) = (self.items.len(), self.ends.len());
        self.items.resize(kept + ids.len(), 0);
        self.ends.resize(row + ids.len(), 0);
        let (items, ends) = (self.items.as_mut_slice(), self.ends.as_mut_slice());
        // Writing every id, and advancing only past those that are kept, avoids unpredictable
        // branches.
        for &id in ids {
            let stamp = row as u32 + 1;
            let is_new = std::mem::replace(&mut self.last_row[id as usize], stamp) != stamp;
            (items[kept], ends[row]) = (id, kept as u32);
            kept += usize::from(is_new & (id != BREAK));
            row += usize::from(id == BREAK);
        }
        self.items.truncate(kept);
        self.ends.truncate(row);
    }

    fn take_counts(
        &mut self,
        listed: &[Itemset],
        constraints: Option<&ItemsetConstraints>,
        best: Option<&mut BestItemsets<'_>>,
        scratch: &mut MinerScratch,
    ) -> PartCounts {
        let id_limit = self.last_row.len();
        let items = scratch.histogram.above(&[&self.items], id_limit, 0);
        let mut rows = self.rows(constraints.map_or(1, |constraints| constraints.sizes.min));
        constraints.inspect(|constraints| constraints.retain_eligible(&mut rows));
        let itemsets = count_itemsets(&rows, listed, &mut scratch.slots);
        if let (Some(constraints), Some(best)) = (constraints, best) {
            let frequent = match rows.len() < self.ends.len() {
                true => scratch.histogram.above(&rows, id_limit, best.threshold()),
                false => above(&items, best.threshold()),
            };
            mine(&rows, frequent, constraints, best, scratch);
        }
        self.items.clear();
        self.ends.clear();
        self.last_row.fill(0);
        PartCounts { items, itemsets }
    }

    /// The rows of at least `shortest` items.
    fn rows(&self, shortest: usize) -> Vec<Row<'_>> {
        let mut rows: Vec<Row<'_>> = vec![&[]; self.ends.len()];
        let (mut start, mut kept) = (0, 0);
        for &end in &self.ends {
            rows[kept] = &self.items[start..end as usize];
            kept += usize::from(rows[kept].len() >= shortest);
            start = end as usize;
        }
        rows.truncate(kept);
        rows
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;
    use crate::mine::sorted;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(40))]

        #[test]
        fn columns_and_rows_both_give_the_counts_of_a_recount_each_time_they_are_filled(
            parts in prop::collection::vec(prop::collection::vec(prop::collection::vec(1..7_u32, 0..6), 0..1100), 2),
            id_limit in prop_oneof![Just(7), Just(MAX_COLUMNS + 1)],
            floor in 0..150_u32,
        ) {
            let constraints = ItemsetConstraints { sizes: "2-3".parse().unwrap(), required: Itemset::new() };
            let subsets = (0..64).map(|bits| sorted((1..7).filter(|id| bits >> (id - 1) & 1 == 1)));
            let listed: Vec<_> = subsets.filter(|ids| constraints.sizes.contains(ids.len())).collect();
            let (mut part, scratch) = (SonPart::new(id_limit, Some(&constraints)), &mut MinerScratch::default());
            for rows in parts {
                for block in rows.chunks(300) {
                    part.append(&Vec::from_iter(block.iter().flat_map(|row| [row, &[BREAK][..]].concat())));
                }
                prop_assert_eq!(part.len(), rows.len());
                let mut best = BestItemsets::new(100, floor);
                let counts = part.take_counts(&listed, Some(&constraints), Some(&mut best), scratch);

                let recount = |ids: &[ItemId]| rows.iter().filter(|row| ids.iter().all(|id| row.contains(id))).count() as u32;
                let expected: Vec<_> = listed.iter().map(|ids| recount(ids)).collect();
                prop_assert_eq!(&counts.itemsets, &expected);
                let items: Vec<_> = (1..7).map(|id| (id, recount(&[id]))).collect();
                prop_assert_eq!(BTreeSet::from_iter(above(&counts.items, 0)), BTreeSet::from_iter(above(&items, 0)));
                let frequent = listed.iter().cloned().zip(expected).filter(|&(_, count)| count > floor);
                prop_assert_eq!(BTreeSet::from_iter(best.into_found()), BTreeSet::from_iter(frequent));
            }
        }
    }
}
