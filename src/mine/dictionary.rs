//! Gives ids to a fixed list of items, and quickly translates baskets to those ids for a SON pass.
//! Items that are not on the list are counted only approximately.

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::ItemId;
use crate::model::END_OF_ITEM;

const BUCKET_BITS: u32 = 15;
/// Bytes are searched for the ends of items this many at a time.
const STRIDE: usize = u64::BITS as usize;
/// Separates two packed baskets, and is encoded like an item. UTF-8 never uses the byte `0xfe`.
pub const BASKET_BREAK: [u8; 2] = [0xfe, END_OF_ITEM];
/// What [`BASKET_BREAK`] translates to. Items are numbered from 1.
pub const BREAK: ItemId = 0;

/// Gives ids to a fixed list of items. It never changes, so threads can share it.
#[derive(Debug)]
pub struct FrozenDictionary {
    names: Vec<String>,
    /// The short names, indexed by hash. A look-up takes one probe, and does not branch on whether
    /// it found the name.
    table: Vec<DictionaryEntry>,
    /// The id of every name. It is used for long names, and for short ones whose slot in `table`
    /// was already taken.
    ids: HashMap<Box<[u8]>, ItemId>,
}

#[derive(Clone, Copy, Debug, Default)]
struct DictionaryEntry {
    /// A name of under 8 bytes, padded with zeros; 0 if there is none.
    word: u64,
    id: ItemId,
    /// Whether another name hashes to this slot, so that a mismatch needs a look-up in `ids`.
    has_collision: bool,
}

/// Upper bounds on the counts of the unknown items, which are those that a [`FrozenDictionary`]
/// lacks. All names with the same hash share one counter, as in Park, Chen and Yu's algorithm.
#[derive(Clone, Debug)]
pub struct UnknownItemCounts(Vec<u64>);

impl FrozenDictionary {
    /// Gives each distinct name an id. Earlier names win collisions, so they are quicker to look
    /// up.
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let mut dictionary = Self { names: Vec::new(), table: Vec::new(), ids: HashMap::default() };
        let in_order: Vec<_> = names.into_iter().filter(|name| dictionary.add(name)).collect();
        let slots = (in_order.len() * 16).next_power_of_two().clamp(1 << 10, 1 << BUCKET_BITS);
        dictionary.table = vec![DictionaryEntry::default(); slots];
        let all =
            [&BASKET_BREAK[..1]].into_iter().chain(in_order.iter().map(|name| name.as_bytes()));
        for (id, name) in (BREAK..).zip(all) {
            let Some(word) = word_of(name) else { continue };
            match &mut dictionary.table[bucket_of_word(word) & (slots - 1)] {
                slot if slot.word == 0 => (slot.word, slot.id) = (word, id),
                slot => slot.has_collision = true,
            }
        }
        dictionary
    }

    /// The items, in order of id.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub(super) fn name(&self, id: ItemId) -> &str {
        &self.names[id as usize - 1]
    }

    pub(super) fn id(&self, name: &str) -> Option<ItemId> {
        self.ids.get(name.as_bytes()).copied()
    }

    /// Translates the known items and the basket breaks in `packed` to ids, and counts the other
    /// items in `unknown_items`. `packed` is padded in the process, and `ids` is the buffer for the
    /// result.
    pub(super) fn translate<'a>(
        &self,
        packed: &mut Vec<u8>,
        unknown_items: &mut UnknownItemCounts,
        ids: &'a mut Vec<ItemId>,
    ) -> &'a [ItemId] {
        // Padding with zeros lets every load read a whole word, and adds no end of an item.
        packed.resize(packed.len().next_multiple_of(STRIDE) + size_of::<u64>(), 0);
        ids.resize(ids.len().max(packed.len()), 0);
        let (packed, ids, table) = (packed.as_slice(), ids.as_mut_slice(), self.table.as_slice());
        let unknown_items = &mut unknown_items.0[..1 << BUCKET_BITS];
        let (mut start, mut kept) = (0, 0);
        for (stride, offset) in packed.as_chunks::<STRIDE>().0.iter().zip((0..).step_by(STRIDE)) {
            let mut ends = ends_within(stride);
            while ends != 0 {
                let end = offset + ends.trailing_zeros() as usize;
                let length = end - start;
                let bytes = packed[start..].first_chunk().map_or(0, |b| u64::from_le_bytes(*b));
                let word = bytes & !(u64::MAX << (8 * (length % 8)));
                let mut bucket = bucket_of_word(word);
                let slot = table[bucket & (table.len() - 1)];
                let (mut id, mut is_known) = (slot.id, slot.word == word);
                if (length.wrapping_sub(1) >= 7) | (slot.has_collision & !is_known) {
                    let name = &packed[start..end];
                    if name.is_empty() {
                        (start, ends) = (end + 1, ends & (ends - 1));
                        continue;
                    }
                    let found = self.ids.get(name).copied();
                    (id, is_known) = (found.unwrap_or(BREAK), found.is_some());
                    bucket = bucket_of(name);
                }
                ids[kept] = id;
                kept += usize::from(is_known);
                unknown_items[bucket] += u64::from(!is_known);
                (start, ends) = (end + 1, ends & (ends - 1));
            }
        }
        &ids[..kept]
    }

    fn add(&mut self, name: &str) -> bool {
        let is_new = self.id(name).is_none();
        if is_new {
            self.names.push(name.to_owned());
            self.ids.insert(name.as_bytes().into(), self.names.len() as ItemId);
        }
        is_new
    }
}

impl Default for UnknownItemCounts {
    fn default() -> Self {
        Self(vec![0; 1 << BUCKET_BITS])
    }
}

impl UnknownItemCounts {
    /// An upper bound on the count of every unknown item.
    pub fn ceiling(&self) -> u64 {
        self.0.iter().copied().max().unwrap_or(0)
    }

    /// An upper bound on the count of this item, provided that it is unknown.
    #[inline]
    pub fn ceiling_of(&self, name: &[u8]) -> u64 {
        self.0[bucket_of(name)]
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(count, more)| *count += more);
    }
}

/// Packs a name of under 8 bytes into one word. Names never contain a NUL, so different names give
/// different words.
fn word_of(name: &[u8]) -> Option<u64> {
    (name.len() < 8).then(|| name.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)))
}

fn bucket_of(name: &[u8]) -> usize {
    bucket_of_word(word_of(name).unwrap_or_else(|| xxh3_64(name)))
}

#[inline(always)]
fn bucket_of_word(word: u64) -> usize {
    (word.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - BUCKET_BITS)) as usize
}

/// A bit for each byte that is [`END_OF_ITEM`].
#[inline(always)]
fn ends_within(stride: &[u8; STRIDE]) -> u64 {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    /// Multiplying by this moves the top bit of each byte into the top byte.
    const GATHER: u64 = 0x0002_0408_1020_4081;
    stride.as_chunks::<8>().0.iter().rfold(0, |ends, bytes| {
        let word = u64::from_le_bytes(*bytes);
        let full = ((word & (ONES * 0x7f)) + ONES) & word & (ONES * 0x80);
        ends << 8 | full.wrapping_mul(GATHER) >> 56
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::BasketBuf;
    use crate::testing::seeded;

    const NAME: &str = "[a-z]{1,2}|[aé]{3,9}";

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn keeps_the_known_items_and_bounds_the_rest(
            known in prop::collection::btree_set(NAME, 0..400),
            items in prop::collection::vec(prop_oneof![NAME, ""], 0..300),
        ) {
            let dictionary = FrozenDictionary::new(known.iter().map(String::as_str));
            let mut packed = BasketBuf::from_iter(&items).basket().packed().to_vec();
            let (mut unknown_items, mut ids) = (UnknownItemCounts::default(), Vec::new());
            let found = dictionary.translate(&mut packed, &mut unknown_items, &mut ids);

            let (kept, rest): (Vec<_>, Vec<_>) =
                items.iter().filter(|item| !item.is_empty()).partition(|item| known.contains(*item));
            prop_assert_eq!(found.iter().map(|&id| dictionary.name(id)).collect::<Vec<_>>(), kept);
            prop_assert_eq!(unknown_items.0.iter().sum::<u64>(), rest.len() as u64);
            for item in &rest {
                let count = rest.iter().filter(|other| other == &item).count() as u64;
                prop_assert!(unknown_items.ceiling_of(item.as_bytes()) >= count);
            }
        }
    }
}
