use super::kernel::{count_both, intersect};
use super::{ItemId, Itemset, Row};
use crate::util::Isa;

/// Numbers a few chosen items from 1, and gives 0 for the rest.
///
/// The table spans the whole vocabulary, so it is kept between uses and cleared item by item.
#[derive(Debug, Default)]
pub struct ItemSlots {
    slot_of: Vec<u32>,
    chosen: Vec<ItemId>,
}

impl ItemSlots {
    /// Forgets the earlier choice and numbers `items` in order, each once.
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

    /// The item's number, or 0.
    #[inline(always)]
    pub fn get(&self, item: ItemId) -> usize {
        self.slot_of.get(item as usize).copied().unwrap_or(0) as usize
    }
}

/// For each chosen item, one bit a row: does the row hold the item?
#[derive(Debug)]
pub struct BitColumns {
    words: usize,
    /// Column 0 soaks up the items not chosen, which keeps a branch out of the filling loop.
    bits: Vec<u64>,
}

impl BitColumns {
    /// The columns of the items that `slots` has chosen.
    pub fn new(rows: &[Row<'_>], slots: &ItemSlots) -> Self {
        let words = rows.len().div_ceil(64);
        let mut bits = vec![0; words * (slots.len() + 1)];
        // Gathering 64 rows in one dense line and scattering it after stays within the L1 cache.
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
    // Blocks bound the columns' memory however many items the itemsets name.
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
