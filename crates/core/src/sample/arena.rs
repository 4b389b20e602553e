//! Stores the baskets of a reservoir in one buffer, where those of keys can grow.

use crate::model::{Basket, END_OF_ITEM, KnownBaskets, VALUE_MARK};
use crate::util::{PaddedBytes, RepeatFinder};

/// The least room that a basket gets if it may grow.
const MIN_ROOM: usize = 64;
/// An item that is shorter than this many words is written as one block.
const ITEM_WORDS: usize = 4;

/// Where a basket lies in a [`BasketArena`]. The default is an empty basket.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot {
    start: usize,
    length: u32,
    /// A Bloom filter of the items, with one bit for each. If it is not 0, spare room follows the
    /// basket, and is filled with [`END_OF_ITEM`].
    filter: u32,
}

impl Slot {
    /// The bytes that belong to the basket, whether it uses them or not.
    #[inline]
    fn room(self) -> usize {
        let length = self.length as usize;
        if self.filter == 0 { length } else { room_for(length) }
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
        Basket::in_buffer(&self.bytes, slot.start..slot.start + slot.length as usize)
    }

    #[inline(always)]
    pub fn push(&mut self, basket: Basket<'_>) -> Slot {
        let start = self.bytes.len();
        basket.padded().append_to(&mut self.bytes);
        // A basket moves before it first changes, so equal ones can share their bytes.
        let start = self.repeats.share(&mut self.bytes, start);
        Slot { start, length: basket.padded().len() as u32, filter: 0 }
    }

    /// Stores many baskets, and appends their slots. One copy takes them all, unless any is long
    /// enough to be shared.
    #[inline]
    pub fn push_all(&mut self, baskets: KnownBaskets<'_>, slots: &mut Vec<Slot>) {
        let lengths = baskets.bounds.array_windows().map(|[start, end]| end - start);
        if RepeatFinder::may_share(lengths.clone().fold(0, u32::max) as usize) {
            let each = (0..lengths.len()).filter_map(|index| baskets.get(index));
            return slots.extend(each.map(|basket| self.push(basket)));
        }
        let mut end = self.bytes.len();
        slots.extend(lengths.map(|length| {
            end += length as usize;
            Slot { start: end - length as usize, length, filter: 0 }
        }));
        self.bytes.extend_from_slice(baskets.bytes());
    }

    /// Stores a basket that is likely to grow. A short one gets its spare room at once.
    #[inline(always)]
    pub fn push_with_room(&mut self, basket: Basket<'_>) -> Slot {
        let (start, length) = (self.bytes.len(), basket.padded().len());
        if length > MIN_ROOM || basket.is_empty() {
            return self.push(basket);
        }
        let words = basket.padded().words::<{ MIN_ROOM / 8 }>();
        self.bytes.extend_from_slice(words.map(u64::to_le_bytes).as_flattened());
        Slot { start, length: length as u32, filter: filter_of(basket) }
    }

    /// Adds the items of `more` that the basket lacks, and returns whether there were any.
    #[inline(always)]
    pub fn grow(&mut self, slot: &mut Slot, more: Basket<'_>) -> bool {
        let before = slot.length;
        let mut read = 0;
        for item in more.padded().split() {
            if item.words::<1>()[0] as u8 == VALUE_MARK as u8
                && self.has_first_values(*slot, more, read)
            {
                break;
            }
            read += item.len() + 1;
            let bit = filter_bit(item);
            if (slot.filter == 0 || slot.filter & bit != 0) && self.holds(*slot, item) {
                continue;
            }
            let (end, length) = (slot.length as usize, slot.length as usize + item.len() + 1);
            if length > slot.room() {
                self.move_to_end(slot, length);
            }
            (slot.length, slot.filter) = (length as u32, slot.filter | bit);
            let spare = &mut self.bytes[slot.start + end..];
            match spare.as_chunks_mut().0.first_chunk_mut::<ITEM_WORDS>() {
                // All bits are set in the spare room and after the item, so an AND writes only it.
                Some(block) if item.len() < 8 * ITEM_WORDS => {
                    for (to, word) in block.iter_mut().zip(item.words::<ITEM_WORDS>()) {
                        *to = (u64::from_le_bytes(*to) & word).to_le_bytes();
                    }
                }
                _ => spare[..item.len()].copy_from_slice(item.get()),
            }
        }
        slot.length > before
    }

    /// Whether the basket's values of dimensions start with all of `more` from the byte `from` on.
    /// The events of a visit usually have the same values, so this saves looking for each.
    #[inline(never)]
    fn has_first_values(&self, slot: Slot, more: Basket<'_>, from: usize) -> bool {
        let (own, rest) = (self.get(slot).packed(), &more.packed()[from..]);
        rest[0] == VALUE_MARK as u8
            && memchr::memchr(VALUE_MARK as u8, own).is_some_and(|at| own[at..].starts_with(rest))
    }

    fn holds(&self, slot: Slot, item: PaddedBytes<'_>) -> bool {
        self.get(slot).padded().split().any(|other| other == item)
    }

    /// Moves a basket to where it has room for `length` bytes.
    fn move_to_end(&mut self, slot: &mut Slot, length: usize) {
        let filter = if slot.filter == 0 { filter_of(self.get(*slot)) } else { slot.filter };
        let start = self.bytes.len();
        self.bytes.extend_from_within(slot.start..slot.start + slot.length as usize);
        self.bytes.resize(start + room_for(length), END_OF_ITEM);
        self.garbage += slot.room();
        (slot.start, slot.filter) = (start, filter);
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

/// The room that a basket of this length gets if it may grow.
#[inline(always)]
fn room_for(length: usize) -> usize {
    length.max(MIN_ROOM).next_power_of_two()
}

#[inline(always)]
fn filter_of(basket: Basket<'_>) -> u32 {
    basket.padded().split().fold(0, |filter, item| filter | filter_bit(item))
}

/// The bit of an item in [`Slot::filter`]. Items such as URLs differ most at their ends.
#[inline(always)]
fn filter_bit(item: PaddedBytes<'_>) -> u32 {
    let [end] = item.last(8).words();
    1 << ((end ^ item.len() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 59)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;
    use crate::model::BasketBuf;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(300))]

        #[test]
        fn a_growing_basket_is_the_union_of_its_parts_and_harms_no_neighbour(
            offers in prop::collection::vec((0..5_usize, prop::collection::vec("a{1,40}[ab]", 1..4)), 0..60),
        ) {
            let mut arena = BasketArena::default();
            let (mut slots, mut expected) = ([Slot::default(); 5], [const { BTreeSet::new() }; 5]);
            for (at, (key, items)) in offers.iter().enumerate() {
                let (buffer, before) = (BasketBuf::from_iter(items), expected[*key].len());
                expected[*key].extend(items.iter().map(String::as_bytes));
                match before {
                    0 if key % 2 == 0 => slots[*key] = arena.push(buffer.basket()),
                    0 => slots[*key] = arena.push_with_room(buffer.basket()),
                    _ => {
                        let has_grown = arena.grow(&mut slots[*key], buffer.basket());
                        prop_assert_eq!(has_grown, expected[*key].len() > before);
                    }
                }
                if at % 7 == 0 {
                    arena.keep_only(&mut slots);
                }
                prop_assert_eq!(&slots.map(|slot| BTreeSet::from_iter(arena.get(slot).items())), &expected);
            }
        }
    }
}
