//! Gives each item name of a sample a small integer id.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::ItemId;
use crate::model::{Basket, END_OF_ITEM, VALUE_MARK};
use crate::util::{PaddedBytes, prefetch};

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

/// An item whose look-up has begun. It is valid until the next sweep.
#[derive(Clone, Copy, Debug)]
pub struct PendingItem {
    name: PackedName,
    /// The item's id if that entry has this name, which is very likely.
    likely_id: ItemId,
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

    #[inline]
    pub fn name(&self, id: ItemId) -> &[u8] {
        text_of(&self.entries[id as usize].name, &self.long_names).get()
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

    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<ItemId> {
        let hash = hash_text(&self.hasher, PaddedBytes::new(name));
        self.table.find(hash, |&id| self.name(id) == name).copied()
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        size_of_val(self.entries.as_slice()) + self.long_names.len() + self.table.capacity() * 5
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

    /// Appends the items of `basket` to `pending`. Those with long names get their ids at once. The
    /// values of dimensions go to `take_value`, without their marks.
    #[inline(always)]
    pub fn split(
        &mut self,
        basket: Basket<'_>,
        pending: &mut Vec<PendingItem>,
        mut take_value: impl FnMut(PaddedBytes<'_>),
    ) {
        for item in basket.padded().split() {
            let [start] = item.words::<1>();
            if start as u8 == VALUE_MARK as u8 {
                take_value(item.last(item.len() - 1));
                continue;
            }
            pending.push(if item.len() < 8 {
                PendingItem { name: start.to_le_bytes(), likely_id: ABSENT }
            } else {
                let id = self.intern_long(item);
                PendingItem { name: self.entries[id as usize].name, likely_id: id }
            });
        }
    }

    /// The id of a name, which is added if it is new. It is valid until the next sweep.
    #[inline(never)]
    pub fn intern(&mut self, name: PaddedBytes<'_>) -> ItemId {
        if name.len() < 8 {
            self.intern_inline(name.words::<1>()[0].to_le_bytes())
        } else {
            self.intern_long(name)
        }
    }

    /// Notes that one more row holds the item.
    #[inline]
    pub fn count_once_more(&mut self, id: ItemId) {
        self.entries[id as usize].count += 1;
    }

    /// Finds the likely ids of the items with short names, and starts loading their entries.
    ///
    /// The entries of rare items are seldom in the cache. No branch here waits for one, so the
    /// misses of many baskets overlap before [`Interner::add_row`] needs them.
    #[inline]
    pub fn guess_ids(&self, pending: &mut [PendingItem]) {
        for item in pending.iter_mut().filter(|item| is_inline(item.name)) {
            let hash = self.hasher.hash_one(u64::from_le_bytes(item.name));
            item.likely_id = self.table.find(hash, |_| true).copied().unwrap_or(ABSENT);
        }
        for item in pending {
            prefetch(self.entries.as_ptr().wrapping_add(item.likely_id as usize));
        }
    }

    /// Counts a new row made of `known` and `pending` items, and appends its ids to `row`.
    #[inline(always)]
    pub fn add_row(&mut self, known: &[ItemId], pending: &[PendingItem], row: &mut Vec<ItemId>) {
        if self.row_stamp == u32::MAX {
            self.entries.iter_mut().for_each(|entry| entry.last_row = 0);
            self.row_stamp = 0;
        }
        self.row_stamp += 1;
        for &id in known {
            self.add_to_row(id, row);
        }
        for &PendingItem { name, likely_id } in pending {
            let is_right = self.entries[likely_id as usize].name == name;
            let id = if is_right { likely_id } else { self.intern_inline(name) };
            self.add_to_row(id, row);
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
                    store_long_name(text_of(&entry.name, &self.long_names).get(), &mut long_names);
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

    #[inline(never)]
    fn intern_inline(&mut self, name: PackedName) -> ItemId {
        let hash = self.hasher.hash_one(u64::from_le_bytes(name));
        match self.table.find(hash, |&id| self.entries[id as usize].name == name) {
            Some(&id) => id,
            None => self.insert(hash, name),
        }
    }

    #[inline(always)]
    fn intern_long(&mut self, text: PaddedBytes<'_>) -> ItemId {
        let hash = hash_text(&self.hasher, text);
        let text_at = |id: ItemId| text_of(&self.entries[id as usize].name, &self.long_names);
        // A hash table calls a large comparison instead of inlining it. So the first candidate,
        // which is nearly always the right one, is compared out here.
        match self.table.find(hash, |_| true) {
            Some(&id) if text_at(id) == text => id,
            _ => self.find_or_insert_long(hash, text.get()),
        }
    }

    #[inline(never)]
    fn find_or_insert_long(&mut self, hash: u64, text: &[u8]) -> ItemId {
        self.table.find(hash, |&id| self.name(id) == text).copied().unwrap_or_else(|| {
            let name = store_long_name(text, &mut self.long_names);
            self.insert(hash, name)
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

/// Appends a long name to `long_names`, and returns its offset as a packed name.
fn store_long_name(text: &[u8], long_names: &mut Vec<u8>) -> PackedName {
    let offset = long_names.len() as u64;
    long_names.extend_from_slice(&(text.len() as u16).to_le_bytes());
    long_names.extend_from_slice(text);
    offset.to_le_bytes()
}

#[inline(always)]
fn text_of<'a>(name: &'a PackedName, long_names: &'a [u8]) -> PaddedBytes<'a> {
    let word = u64::from_le_bytes(*name);
    if is_inline(*name) {
        return PaddedBytes::within(name, 0..8 - word.leading_ones() as usize / 8);
    }
    let stored = &long_names[word as usize..];
    PaddedBytes::within(stored, 2..2 + usize::from(u16::from_le_bytes([stored[0], stored[1]])))
}

#[inline(always)]
fn hash_text(hasher: &RandomState, text: PaddedBytes<'_>) -> u64 {
    match text.len() {
        ..8 => hasher.hash_one(text.words::<1>()[0]),
        8..=32 => {
            let [a, b, c, d] = text.words().map(u128::from);
            hasher.hash_one((a | b << 64, c | d << 64))
        }
        _ => hasher.hash_one(text.get()),
    }
}
