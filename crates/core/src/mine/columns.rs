//! Counts itemsets with bit columns, which have one bit for each row and item.

use super::kernel::{count_both, intersect};
use super::{ItemId, Itemset, Row};
use crate::util::{Isa, prefetch};

/// Maps a few chosen items to slots numbered from 1, and every other item to slot 0.
///
/// The table has an entry for every item id, so it is kept between uses and only the chosen entries
/// are cleared.
#[derive(Debug, Default)]
pub struct ItemSlots {
    /// The last entry is 0 and stands for all higher ids too, which saves a branch.
    slot_of: Vec<u32>,
    chosen: Vec<ItemId>,
}

impl ItemSlots {
    /// Replaces the chosen items with `items`. Each distinct item gets the next slot.
    pub fn choose(&mut self, items: impl IntoIterator<Item = ItemId>) {
        for item in self.chosen.drain(..) {
            self.slot_of[item as usize] = 0;
        }
        for item in items {
            if self.slot_of.len() <= item as usize + 1 {
                self.slot_of.resize(item as usize + 2, 0);
            }
            if self.slot_of[item as usize] == 0 {
                self.chosen.push(item);
                self.slot_of[item as usize] = self.chosen.len() as u32;
            }
        }
    }

    pub fn len(&self) -> usize {
        self.chosen.len()
    }

    /// The item's slot, or 0 if it is not chosen.
    #[inline(always)]
    pub fn get(&self, item: ItemId) -> usize {
        let last = self.slot_of.len().wrapping_sub(1);
        self.slot_of.get(last.min(item as usize)).copied().unwrap_or(0) as usize
    }
}

/// Rows are added to the columns this many at a time, which is a cache line of each.
const TILE_ROWS: usize = 512;
const TILE_WORDS: usize = TILE_ROWS / 64;

/// A column of bits for each slot. Each row has one bit, which is set if it contains the slot's item.
#[derive(Debug)]
pub struct BitColumns {
    /// The columns, one after another, each with room for `stride` tiles. Column 0 takes the items
    /// that have no slot, which avoids a branch.
    tiles: Vec<[u64; TILE_WORDS]>,
    stride: usize,
    /// The bits of the last rows, which stay in the L1 cache until they are copied to the columns.
    open_tile: Vec<[u64; TILE_WORDS]>,
    rows: usize,
}

impl BitColumns {
    pub fn new(rows: &[Row<'_>], slots: &ItemSlots) -> Self {
        let mut columns = Self::with_capacity(rows.len(), slots.len());
        for rows in rows.chunks(TILE_ROWS) {
            let tile = columns.open_tile.as_mut_slice();
            for (at, row) in rows.iter().enumerate() {
                rows.get(at + 16).inspect(|later| prefetch(later.as_ptr()));
                row.iter().for_each(|&item| {
                    tile[slots.get(item)][at / 64 % TILE_WORDS] |= 1 << (at % 64)
                });
            }
            columns.rows += rows.len();
            columns.copy_open_tile();
        }
        columns
    }

    /// Empty columns, numbered from 1 to `slots`, that can take this many rows.
    pub fn with_capacity(rows: usize, slots: usize) -> Self {
        let (stride, open_tile) = (rows.div_ceil(TILE_ROWS), vec![[0; TILE_WORDS]; slots + 1]);
        Self { tiles: vec![[0; TILE_WORDS]; stride * (slots + 1)], stride, open_tile, rows: 0 }
    }

    /// Adds rows that are given as slots, each row ending in a 0. [`BitColumns::finish`] must
    /// follow before the columns are read.
    #[inline(always)]
    pub fn append(&mut self, slots: &[u32]) {
        let mut slots = slots.iter();
        while slots.len() > 0 {
            let (tile, first) = (self.open_tile.as_mut_slice(), self.rows % TILE_ROWS);
            let mut row = first;
            while let (..TILE_ROWS, Some(&slot)) = (row, slots.as_slice().first()) {
                tile[slot as usize][row / 64 % TILE_WORDS] |= 1 << (row % 64);
                row += usize::from(slot == 0);
                slots.next();
            }
            self.rows += row - first;
            if row == TILE_ROWS {
                self.copy_open_tile();
            }
        }
    }

    /// Makes the appended rows readable. No more may be added until the columns are cleared.
    pub fn finish(&mut self) {
        if !self.rows.is_multiple_of(TILE_ROWS) {
            self.copy_open_tile();
        }
    }

    /// Removes all rows of finished columns.
    pub fn clear(&mut self) {
        self.rows = 0;
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline]
    pub fn get(&self, slot: usize) -> &[u64] {
        self.tiles[slot * self.stride..][..self.rows.div_ceil(TILE_ROWS)].as_flattened()
    }

    /// How many rows hold all of `items`, whose slots `slot_of` gives. `shared` is a buffer.
    #[inline]
    pub fn count(
        &self,
        items: &[ItemId],
        slot_of: impl Fn(ItemId) -> usize,
        shared: &mut Vec<u64>,
    ) -> u32 {
        let (isa, column) = (Isa::current(), |item: &ItemId| self.get(slot_of(*item)));
        match items {
            [] => self.rows as u32,
            [only] => count_both(isa, column(only), column(only)),
            [first, last] => count_both(isa, column(first), column(last)),
            [first, middle @ .., last] => {
                column(first).clone_into(shared);
                middle.iter().for_each(|item| intersect(isa, shared, column(item)));
                count_both(isa, shared, column(last))
            }
        }
    }

    /// Moves the open tile, which holds the last row, to the columns.
    fn copy_open_tile(&mut self) {
        let tiles = self.tiles[(self.rows - 1) / TILE_ROWS..].iter_mut().step_by(self.stride);
        tiles.zip(&mut self.open_tile).for_each(|(tile, open)| *tile = std::mem::take(open));
    }
}

/// How many of `rows` hold each of `itemsets`.
pub fn count_itemsets(rows: &[Row<'_>], itemsets: &[Itemset], slots: &mut ItemSlots) -> Vec<u32> {
    // Counting a block of rows at a time keeps the columns small, even if the itemsets have many
    // different items.
    const BLOCK_ROWS: usize = 4096;
    slots.choose(itemsets.iter().flatten().copied());
    let (mut counts, mut shared) = (vec![0; itemsets.len()], Vec::new());
    for block in rows.chunks(BLOCK_ROWS) {
        let columns = BitColumns::new(block, slots);
        for (itemset, count) in itemsets.iter().zip(&mut counts) {
            *count += columns.count(itemset, |item| slots.get(item), &mut shared);
        }
    }
    counts
}
