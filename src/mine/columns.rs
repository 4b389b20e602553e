//! Counts itemsets with bit columns, which have one bit for each row and item.

use super::kernel::{count_both, intersect};
use super::{ItemId, Itemset, Row};
use crate::util::Isa;

/// Maps a few chosen items to slots numbered from 1, and every other item to slot 0.
///
/// The table has an entry for every item id, so it is kept between uses and only the chosen entries
/// are cleared.
#[derive(Debug, Default)]
pub struct ItemSlots {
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
            if self.slot_of.len() <= item as usize {
                self.slot_of.resize(item as usize + 1, 0);
            }
            if self.slot_of[item as usize] == 0 {
                self.chosen.push(item);
                self.slot_of[item as usize] = self.chosen.len() as u32;
            }
        }
    }

    /// How many items are chosen.
    pub fn len(&self) -> usize {
        self.chosen.len()
    }

    /// The item's slot, or 0 if it is not chosen.
    #[inline(always)]
    pub fn get(&self, item: ItemId) -> usize {
        self.slot_of.get(item as usize).copied().unwrap_or(0) as usize
    }
}

/// A column of bits for each chosen item. Bit `i` is set if row `i` contains the item.
#[derive(Debug)]
pub struct BitColumns {
    words: usize,
    /// The columns, one after another. Items that are not chosen are written to column 0, which
    /// avoids a branch in the loop that fills the columns.
    bits: Vec<u64>,
}

impl BitColumns {
    /// The columns of the items that `slots` has chosen.
    pub fn new(rows: &[Row<'_>], slots: &ItemSlots) -> Self {
        let words = rows.len().div_ceil(64);
        let mut bits = vec![0; words * (slots.len() + 1)];
        // The bits of 64 rows are collected in one small array, which stays in the L1 cache, and
        // are then copied to the columns.
        let mut line = vec![0_u64; slots.len() + 1];
        for (word, rows) in rows.chunks(64).enumerate() {
            for (bit, row) in rows.iter().enumerate() {
                for &item in *row {
                    line[slots.get(item)] |= 1 << bit;
                }
            }
            for (slot, gathered) in line.iter_mut().enumerate() {
                bits[slot * words + word] = std::mem::take(gathered);
            }
        }
        Self { words, bits }
    }

    /// The column of the item in `slot`.
    #[inline]
    pub fn get(&self, slot: usize) -> &[u64] {
        &self.bits[slot * self.words..][..self.words]
    }
}

/// How many of `rows` hold each of `itemsets`.
pub fn count_itemsets(rows: &[Row<'_>], itemsets: &[Itemset], slots: &mut ItemSlots) -> Vec<u32> {
    // Counting a block of rows at a time keeps the columns small, even if the itemsets have many
    // different items.
    const BLOCK_ROWS: usize = 4096;
    let isa = Isa::current();
    slots.choose(itemsets.iter().flatten().copied());
    let mut counts = vec![0; itemsets.len()];
    let mut shared = Vec::new();
    for block in rows.chunks(BLOCK_ROWS) {
        let columns = BitColumns::new(block, slots);
        let column = |item: &ItemId| columns.get(slots.get(*item));
        for (itemset, count) in itemsets.iter().zip(&mut counts) {
            *count += match itemset.as_slice() {
                [] => block.len() as u32,
                [only] => count_both(isa, column(only), column(only)),
                [first, last] => count_both(isa, column(first), column(last)),
                [first, middle @ .., last] => {
                    column(first).clone_into(&mut shared);
                    middle.iter().for_each(|item| intersect(isa, &mut shared, column(item)));
                    count_both(isa, &shared, column(last))
                }
            };
        }
    }
    counts
}
