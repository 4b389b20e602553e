//! Gives ids to a fixed list of items, and quickly translates baskets to those ids for a SON pass.
//! Items that are not on the list are counted only approximately.

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use crate::mine::ItemId;
use crate::model::{Basket, END_OF_ITEM};
use crate::util::{ByteClass, Isa};

const BUCKET_BITS: u32 = 15;
const BUCKETS: usize = 1 << BUCKET_BITS;
/// Bytes are searched for the ends of items this many at a time.
const STRIDE: usize = u64::BITS as usize;
/// Separates two packed baskets, and is encoded like an item. UTF-8 never uses the byte `0xfe`.
pub const BASKET_BREAK: [u8; 2] = [0xfe, END_OF_ITEM];
/// What [`BASKET_BREAK`] translates to. Items are numbered from 1.
pub const BREAK: ItemId = 0;

/// The word of every name of 8 bytes or more. No table entry holds it.
const LONG: u64 = u64::MAX;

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
    /// -1 if another name hashes to this slot, so that a mismatch needs a look-up in `ids`, or else
    /// 0. It is a mask because a branch on the mismatch alone would often be mispredicted.
    collision: i32,
}

/// Upper bounds on the counts of the unknown items, which are those that a [`FrozenDictionary`]
/// lacks. All names with the same hash share one counter, as in Park, Chen and Yu's algorithm.
#[derive(Clone, Debug)]
pub struct UnknownItemCounts {
    /// A count is the sum of its entries in both lists. Most additions touch only the first, which
    /// fits in the L1 cache.
    low: Vec<u8>,
    high: Vec<u64>,
}

/// The memory that [`FrozenDictionary::translate`] reuses. Each list has an entry for each item.
#[derive(Debug, Default)]
pub struct TranslationBuffers {
    starts: Vec<u32>,
    /// The item as [`word_of`] packs it, or [`LONG`].
    words: Vec<u64>,
    buckets: Vec<u16>,
    ids: Vec<ItemId>,
}

impl FrozenDictionary {
    /// Gives each distinct name an id. Earlier names win collisions, so they are quicker to look
    /// up.
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let mut dictionary = Self { names: Vec::new(), table: Vec::new(), ids: HashMap::default() };
        let in_order: Vec<_> = names.into_iter().filter(|name| dictionary.add(name)).collect();
        let slots = (in_order.len() * 16).next_power_of_two().clamp(1 << 10, BUCKETS);
        dictionary.table = vec![DictionaryEntry::default(); slots];
        let all =
            [&BASKET_BREAK[..1]].into_iter().chain(in_order.iter().map(|name| name.as_bytes()));
        for (id, name) in (BREAK..).zip(all) {
            let Some(word) = word_of(name) else { continue };
            match &mut dictionary.table[bucket_of_word(word) & (slots - 1)] {
                slot if slot.word == 0 => (slot.word, slot.id) = (word, id),
                slot => slot.collision = -1,
            }
        }
        dictionary.table[bucket_of_word(LONG) & (slots - 1)].collision = -1;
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
    /// items in `unknown_items`. `packed` is padded in the process.
    pub(super) fn translate<'a>(
        &self,
        packed: &mut Vec<u8>,
        unknown_items: &mut UnknownItemCounts,
        buffers: &'a mut TranslationBuffers,
    ) -> &'a [ItemId] {
        let count = Isa::current().vectorise(
            #[inline(always)]
            || buffers.split(packed),
        );
        let TranslationBuffers { starts, words, buckets, ids } = buffers;
        ids.resize(ids.len().max(count), 0);
        let (ids, table, mut kept) = (ids.as_mut_slice(), self.table.as_slice(), 0);
        let (low, high) = (&mut unknown_items.low[..BUCKETS], &mut unknown_items.high);
        for ((&word, &bucket), start) in words[..count].iter().zip(&*buckets).zip(&*starts) {
            let mut bucket = usize::from(bucket);
            let slot = table[bucket & (table.len() - 1)];
            let (mut id, mut is_known) = (slot.id, slot.word == word);
            if (slot.word ^ word) & i64::from(slot.collision) as u64 != 0 {
                (id, is_known, bucket) = self.look_up_slowly(&packed[*start as usize..]);
            }
            ids[kept] = id;
            kept += usize::from(is_known);
            let (count, carries) = low[bucket % BUCKETS].overflowing_add(u8::from(!is_known));
            low[bucket % BUCKETS] = count;
            if carries {
                high[bucket] += 1 << u8::BITS;
            }
        }
        &ids[..kept]
    }

    /// The id of the first item of `packed`, whether it is known, and its bucket.
    #[inline(never)]
    fn look_up_slowly(&self, packed: &[u8]) -> (ItemId, bool, usize) {
        let name = Basket::from_packed(packed).items().next().unwrap_or_default();
        match self.ids.get(name) {
            Some(&id) => (id, true, 0),
            None => (BREAK, false, bucket_of(name)),
        }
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

impl TranslationBuffers {
    /// Finds the start, the word and the bucket of each item, and returns how many there are.
    #[inline(always)]
    fn split(&mut self, packed: &mut Vec<u8>) -> usize {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        // With the padding, a word can be read at every byte of a stride, and just after it.
        let length = packed.len().next_multiple_of(STRIDE);
        packed.resize(length + size_of::<u64>(), END_OF_ITEM);
        let most = self.words.len().max((length + STRIDE) / 2);
        self.starts.resize(most, 0);
        self.words.resize(most, 0);
        self.buckets.resize(most, 0);

        let (mut count, mut follows_end) = (0, 1);
        for offset in (0..length).step_by(STRIDE) {
            let bytes = &packed[offset..][..STRIDE + size_of::<u64>()];
            let ends =
                bytes.first_chunk::<STRIDE>().map_or(0, |it| ByteClass::only(END_OF_ITEM).mask(it));
            let mut starts = !ends & (ends << 1 | follows_end);
            let places = self.starts[count..][..STRIDE / 2].as_chunks_mut::<8>().0;
            let words = self.words[count..][..STRIDE / 2].as_chunks_mut::<8>().0;
            (count, follows_end) = (count + starts.count_ones() as usize, ends >> 63);
            // Writing a few too many is cheaper than a branch on how many there are.
            for (places, words) in places.iter_mut().zip(words) {
                for (place, word) in places.iter_mut().zip(words) {
                    let at = starts.trailing_zeros() as usize;
                    *word = bytes[at..].first_chunk().map_or(0, |it| u64::from_le_bytes(*it));
                    (*place, starts) = ((offset + at) as u32, starts & starts.wrapping_sub(1));
                }
                if starts == 0 {
                    break;
                }
            }
        }
        for (word, bucket) in self.words[..count].iter_mut().zip(&mut self.buckets) {
            // The lowest bit that is set here is the top bit of the item's end.
            let ends = (!*word).wrapping_sub(ONES) & *word & ONES << 7;
            *word = if ends == 0 { LONG } else { *word & (ends ^ (ends - 1)) >> 8 };
            *bucket = bucket_of_word(*word) as u16;
        }
        count
    }
}

impl Default for UnknownItemCounts {
    fn default() -> Self {
        Self { low: vec![0; BUCKETS], high: vec![0; BUCKETS] }
    }
}

impl UnknownItemCounts {
    /// An upper bound on the count of every unknown item.
    pub fn ceiling(&self) -> u64 {
        (0..BUCKETS).map(|bucket| self.count(bucket)).max().unwrap_or(0)
    }

    /// An upper bound on the count of this item, provided that it is unknown.
    #[inline]
    pub fn ceiling_of(&self, name: &[u8]) -> u64 {
        self.count(bucket_of(name))
    }

    pub(super) fn add(&mut self, other: &Self) {
        (0..BUCKETS).for_each(|bucket| self.high[bucket] += other.count(bucket));
    }

    fn count(&self, bucket: usize) -> u64 {
        self.high[bucket] + u64::from(self.low[bucket])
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::BasketBuf;

    const NAME: &str = "[a-z]{1,2}|[aé]{3,9}";

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(100))]

        #[test]
        fn keeps_the_known_items_and_bounds_the_rest(
            known in prop::collection::btree_set(NAME, 0..400),
            items in prop::collection::vec(prop_oneof![NAME, "", "common"], 0..1200),
        ) {
            let dictionary = FrozenDictionary::new(known.iter().map(String::as_str));
            let mut packed = BasketBuf::from_iter(&items).basket().packed().to_vec();
            let (mut unknown_items, mut buffers) = <(UnknownItemCounts, _)>::default();
            let found = dictionary.translate(&mut packed, &mut unknown_items, &mut buffers);

            let (kept, rest): (Vec<_>, Vec<_>) =
                items.iter().filter(|item| !item.is_empty()).partition(|item| known.contains(*item));
            prop_assert_eq!(found.iter().map(|&id| dictionary.name(id)).collect::<Vec<_>>(), kept);
            prop_assert_eq!((0..BUCKETS).map(|it| unknown_items.count(it)).sum::<u64>(), rest.len() as u64);
            for item in &rest {
                let count = rest.iter().filter(|other| other == &item).count() as u64;
                prop_assert!(unknown_items.ceiling_of(item.as_bytes()) >= count);
            }
        }
    }
}
