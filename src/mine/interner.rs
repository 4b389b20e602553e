//! Gives each item name of a sample a small integer id.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::ItemId;
use crate::model::{Basket, END_OF_ITEM, first_item_length, item_length_within};
use crate::util::{bytes_equal, word_at};

/// The id that stands for any item that a query names and the sample lacks. No row holds it.
pub const ABSENT: ItemId = 0;

/// Interns item names, and counts the rows that contain each item.
///
/// A name is removed at the first sweep after its last row is removed, and its id is then reused.
/// Memory therefore depends on the items in the sample, even if the stream keeps bringing new ones.
#[derive(Clone, Debug)]
pub struct Interner {
    hasher: RandomState,
    table: HashTable<ItemId>,
    entries: Vec<InternedItem>,
    /// The names that are too long to fit in an entry. Each is preceded by its length in two bytes.
    long_names: Vec<u8>,
    free: Vec<ItemId>,
    /// Identifies the row being added, so that an item that is repeated in a row counts once.
    row_stamp: u32,
}

#[derive(Clone, Copy, Debug)]
struct InternedItem {
    name: PackedName,
    count: u32,
    /// The `row_stamp` of the last row that contained the item.
    last_row: u32,
}

/// A name of up to 7 bytes, padded with [`END_OF_ITEM`], or else an offset into `long_names`.
///
/// Short names, such as numeric ids, can therefore be hashed and compared as one machine word.
type PackedName = [u8; 8];

fn is_inline(name: PackedName) -> bool {
    name[7] == END_OF_ITEM
}

impl Default for Interner {
    fn default() -> Self {
        let absent = InternedItem { name: [END_OF_ITEM; 8], count: 0, last_row: 0 };
        let (hasher, table, long_names, free) = Default::default();
        Self { hasher, table, entries: vec![absent], long_names, free, row_stamp: 0 }
    }
}

impl Interner {
    /// An exclusive upper bound on the ids.
    pub fn id_limit(&self) -> usize {
        self.entries.len()
    }

    /// The item's name.
    #[inline]
    pub fn name(&self, id: ItemId) -> &[u8] {
        text_of(&self.entries[id as usize].name, &self.long_names)
    }

    /// How many rows hold the item.
    pub fn count(&self, id: ItemId) -> u32 {
        self.entries[id as usize].count
    }

    /// The items that more than `floor` rows hold, with their counts.
    pub fn above(&self, floor: u32) -> Vec<(ItemId, u32)> {
        let counts = self.entries.iter().map(|entry| entry.count);
        (0..).zip(counts).filter(|&(_, count)| count > floor).collect()
    }

    /// The id of a name, if it is known.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<ItemId> {
        self.table
            .find(hash_text(&self.hasher, name), |&id| bytes_equal(self.name(id), name))
            .copied()
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        size_of_val(self.entries.as_slice()) + self.long_names.len() + self.table.capacity() * 5
    }

    /// Reads through all its memory in order, which brings it into the cache.
    pub fn prefetch(&self) {
        let counts = self.entries.iter().step_by(4).map(|entry| entry.count);
        let names = self.long_names.iter().step_by(64).map(|&byte| u32::from(byte));
        let words = counts.chain(names).chain(self.table.iter().copied());
        std::hint::black_box(words.fold(0, |any, word| any | word));
    }

    /// The id of a name, or [`ABSENT`].
    pub fn id_of(&self, name: &str) -> ItemId {
        self.find(name.as_bytes()).unwrap_or(ABSENT)
    }

    /// A copy that has the same names and ids, and has counted no row.
    pub fn without_counts(&self) -> Self {
        let mut copy = self.clone();
        copy.entries.iter_mut().for_each(|entry| entry.count = 0);
        copy
    }

    /// Counts a new row made of `known` items and those of `basket`, and appends its ids to `row`.
    #[inline]
    pub fn add_row(&mut self, known: &[ItemId], basket: Basket<'_>, row: &mut Vec<ItemId>) {
        if self.row_stamp == u32::MAX {
            self.entries.iter_mut().for_each(|entry| entry.last_row = 0);
            self.row_stamp = 0;
        }
        self.row_stamp += 1;
        for &id in known {
            self.add_to_row(id, row);
        }
        let packed = basket.packed();
        let mut at = 0;
        while at < packed.len() {
            let word = word_at(packed, at);
            let len = item_length_within(word);
            if len == 8 {
                let rest = &packed[at..];
                let len = first_item_length(rest);
                let id = self.intern(&rest[..len]);
                self.add_to_row(id, row);
                at += len;
            } else if len > 0 {
                let id = self.intern_inline((word | u64::MAX << (8 * len)).to_le_bytes());
                self.add_to_row(id, row);
                at += len;
            }
            at += 1;
        }
    }

    /// Subtracts a row that [`Interner::add_row`] made from the counts of its items.
    #[inline]
    pub fn remove_row(&mut self, row: &[ItemId]) {
        for &id in row {
            self.entries[id as usize].count -= 1;
        }
    }

    /// Removes the items that no row contains, and frees their ids for reuse. Nothing may refer to
    /// those ids afterwards.
    pub fn sweep(&mut self) {
        let mut long_names = Vec::new();
        self.table.retain(|&mut id| {
            let entry = &mut self.entries[id as usize];
            let keep = entry.count > 0;
            if !keep {
                self.free.push(id);
            } else if !is_inline(entry.name) {
                entry.name =
                    store_long_name(text_of(&entry.name, &self.long_names), &mut long_names);
            }
            keep
        });
        self.long_names = long_names;
    }

    #[inline(always)]
    fn add_to_row(&mut self, id: ItemId, row: &mut Vec<ItemId>) {
        let entry = &mut self.entries[id as usize];
        if entry.last_row != self.row_stamp {
            entry.last_row = self.row_stamp;
            entry.count += 1;
            row.push(id);
        }
    }

    #[inline(always)]
    fn intern_inline(&mut self, name: PackedName) -> ItemId {
        let hash = self.hasher.hash_one(u64::from_le_bytes(name));
        match self.table.find(hash, |&id| self.entries[id as usize].name == name) {
            Some(&id) => id,
            None => self.insert(hash, name),
        }
    }

    #[inline]
    fn intern(&mut self, text: &[u8]) -> ItemId {
        self.find(text).unwrap_or_else(|| {
            let name = inline(text).unwrap_or_else(|| store_long_name(text, &mut self.long_names));
            self.insert(hash_text(&self.hasher, text), name)
        })
    }

    #[cold]
    fn insert(&mut self, hash: u64, name: PackedName) -> ItemId {
        let entry = InternedItem { name, count: 0, last_row: 0 };
        let id = self.free.pop().unwrap_or_else(|| {
            self.entries.push(entry);
            (self.entries.len() - 1) as ItemId
        });
        self.entries[id as usize] = entry;
        self.table.insert_unique(hash, id, |&id| {
            hash_text(&self.hasher, text_of(&self.entries[id as usize].name, &self.long_names))
        });
        id
    }
}

/// Packs a name into a word, if it is short enough.
fn inline(text: &[u8]) -> Option<PackedName> {
    (text.len() < 8).then(|| word_at(text, 0).to_le_bytes())
}

/// Appends a long name to `long_names`, and returns its offset as a packed name.
fn store_long_name(text: &[u8], long_names: &mut Vec<u8>) -> PackedName {
    let offset = long_names.len() as u64;
    long_names.extend_from_slice(&(text.len() as u16).to_le_bytes());
    long_names.extend_from_slice(text);
    offset.to_le_bytes()
}

#[inline]
fn text_of<'a>(name: &'a PackedName, long_names: &'a [u8]) -> &'a [u8] {
    let word = u64::from_le_bytes(*name);
    if is_inline(*name) {
        return &name[..item_length_within(word)];
    }
    let stored = &long_names[word as usize..];
    &stored[2..][..usize::from(u16::from_le_bytes([stored[0], stored[1]]))]
}

#[inline]
fn hash_text(hasher: &RandomState, text: &[u8]) -> u64 {
    match inline(text) {
        Some(name) => hasher.hash_one(u64::from_le_bytes(name)),
        None => hasher.hash_one(text),
    }
}
