//! Stores the baskets of a reservoir in one buffer, where those of keys can grow.

use crate::model::{Basket, END_OF_ITEM};
use crate::util::{RepeatFinder, word_at};

/// The least room that a basket gets when it first grows.
const MIN_ROOM: usize = 64;

/// Where a basket lies in a [`BasketArena`]. The default is an empty basket.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot {
    start: usize,
    length: u32,
    /// A Bloom filter of the items, with one bit for each. It is 0 until the basket is first asked
    /// to grow, and the basket has spare room after it from then on.
    filter: u32,
}

impl Slot {
    /// The bytes that belong to the basket, whether it uses them or not.
    #[inline]
    fn room(self) -> usize {
        let length = self.length as usize;
        if self.filter == 0 { length } else { length.next_power_of_two().max(MIN_ROOM) }
    }
}

/// The bytes of many baskets. Its owner keeps their slots.
#[derive(Clone, Debug, Default)]
pub struct BasketArena {
    bytes: Vec<u8>,
    /// The number of bytes that belonged to baskets that have moved or gone.
    garbage: usize,
    repeats: RepeatFinder,
}

impl BasketArena {
    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.bytes.len()
    }

    pub fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve(bytes);
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> Basket<'_> {
        Basket::from_packed(&self.bytes[slot.start..][..slot.length as usize])
    }

    /// Stores a basket.
    #[inline(always)]
    pub fn push(&mut self, basket: Basket<'_>) -> Slot {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(basket.packed());
        // A basket moves before it first changes, so equal ones can share their bytes.
        let start = self.repeats.share(&mut self.bytes, start);
        Slot { start, length: basket.packed().len() as u32, filter: 0 }
    }

    /// Adds the items of `more` that the basket lacks, and returns whether there were any.
    #[inline]
    pub fn grow(&mut self, slot: &mut Slot, more: Basket<'_>) -> bool {
        let before = slot.length;
        for item in more.items() {
            let filter = match slot.filter {
                0 => self.get(*slot).items().fold(0, |filter, item| filter | filter_bit(item)),
                known => known,
            };
            if filter & filter_bit(item) != 0 && self.get(*slot).contains(item) {
                continue;
            }
            let (end, length) = (slot.length as usize, slot.length + item.len() as u32 + 1);
            let mut grown = Slot { length, filter: filter | filter_bit(item), ..*slot };
            if length as usize > slot.room() {
                grown.start = self.bytes.len();
                self.bytes.extend_from_within(slot.start..slot.start + end);
                self.bytes.resize(grown.start + grown.room(), 0);
                self.garbage += slot.room();
            }
            let added = &mut self.bytes[grown.start + end..][..=item.len()];
            added[..item.len()].copy_from_slice(item);
            added[item.len()] = END_OF_ITEM;
            *slot = grown;
        }
        slot.length > before
    }

    /// Empties a basket.
    pub fn free(&mut self, slot: &mut Slot) {
        self.garbage += std::mem::take(slot).room();
    }

    /// Whether moved and freed baskets take up half of the arena.
    #[inline]
    pub fn is_wasteful(&self) -> bool {
        self.garbage > self.bytes.len() / 2
    }

    /// Frees everything but the baskets in `slots`, if that is a third of the arena or more.
    pub fn keep_only(&mut self, slots: &mut [Slot]) {
        let live: usize = slots.iter().map(|slot| slot.room()).sum();
        self.garbage = self.bytes.len().saturating_sub(live);
        if self.garbage > live / 2 {
            self.repeats.compact(&mut self.bytes, slots, |slot| {
                let room = slot.room();
                (&mut slot.start, room)
            });
            self.garbage = 0;
        }
    }
}

/// The bit of an item in [`Slot::filter`]. Items such as URLs differ most at their ends.
#[inline]
fn filter_bit(item: &[u8]) -> u32 {
    let end = word_at(item, item.len().saturating_sub(8));
    1 << ((end ^ item.len() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 59)
}
