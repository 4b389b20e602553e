//! Finds a key's entry in a reservoir.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::priority::Priority;

/// The position of each priority in a list that its owner keeps.
///
/// It stores only the positions. That makes it a third of the size of a map, and a look-up costs
/// little more than its cache misses.
#[derive(Clone, Debug, Default)]
pub struct KeyIndex {
    hasher: RandomState,
    positions: HashTable<u32>,
}

impl KeyIndex {
    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.positions.allocation_size()
    }

    #[inline]
    pub fn find(&self, key: Priority, list: &[Priority]) -> Option<usize> {
        let found = self.positions.find(self.hasher.hash_one(key), |&at| list[at as usize] == key);
        found.map(|&at| at as usize)
    }

    /// Finds `key`, or else notes that the caller is about to add it at the end of `list`.
    #[inline]
    pub fn find_or_add(&mut self, key: Priority, list: &[Priority]) -> Option<usize> {
        let (hash, is_key) = (self.hasher.hash_one(key), |&at: &u32| list[at as usize] == key);
        match self.positions.entry(hash, is_key, |&at| self.hasher.hash_one(list[at as usize])) {
            Entry::Occupied(found) => Some(*found.get() as usize),
            Entry::Vacant(place) => {
                place.insert(list.len() as u32);
                None
            }
        }
    }

    /// Indexes `list` afresh, with room for `capacity` keys.
    pub fn rebuild(&mut self, list: &[Priority], capacity: usize) {
        let hash_at = |&at: &u32| self.hasher.hash_one(list[at as usize]);
        self.positions.clear();
        self.positions.reserve(capacity, hash_at);
        for at in 0..list.len() as u32 {
            self.positions.insert_unique(hash_at(&at), at, hash_at);
        }
    }
}
