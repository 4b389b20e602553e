//! Indexes the transactions of a window's sample by priority, for look-up and eviction.

use std::collections::BinaryHeap;
use std::collections::hash_map::Entry;

use foldhash::{HashMap, HashSet};

use crate::mine::RowId;
use crate::sample::Priority;

/// The row id of a key with too many items. Such a key stays a member of the sample, but has no row
/// in the table and is not counted.
pub const DROPPED: RowId = RowId::MAX;

/// One transaction of a sample.
#[derive(Clone, Copy, Debug)]
pub struct SampleMember {
    pub row: RowId,
    /// The value of the sample's `generation` when this member was added.
    pub generation: u32,
}

/// A sample's transactions by priority, with quick access to the highest for eviction.
///
/// Only about the highest eighth of the priorities is kept in a heap, which is rebuilt when it runs
/// empty. A heap of that size fits in a core's cache, where a heap of all priorities would not. A
/// sample that never overflows never builds it.
#[derive(Debug)]
pub struct SampleMembers {
    by_priority: HashMap<Priority, SampleMember>,
    /// Every member's priority that is above `floor`.
    highest: BinaryHeap<Priority>,
    floor: Priority,
}

impl Default for SampleMembers {
    fn default() -> Self {
        Self { by_priority: HashMap::default(), highest: BinaryHeap::new(), floor: Priority::MAX }
    }
}

impl SampleMembers {
    pub fn len(&self) -> usize {
        self.by_priority.len()
    }

    pub fn reserve(&mut self, members: usize) {
        self.by_priority.reserve(members);
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.by_priority.capacity() * 17 + self.highest.len() * 8
    }

    #[inline]
    pub fn get(&self, priority: Priority) -> Option<SampleMember> {
        self.by_priority.get(&priority).copied()
    }

    /// Returns the member with this priority, adding `new` if there is none. The flag is true if it
    /// was added.
    #[inline]
    pub fn get_or_add(
        &mut self,
        priority: Priority,
        new: SampleMember,
    ) -> (&mut SampleMember, bool) {
        match self.by_priority.entry(priority) {
            Entry::Occupied(member) => (member.into_mut(), false),
            Entry::Vacant(place) => {
                if priority > self.floor {
                    self.highest.push(priority);
                }
                (place.insert(new), true)
            }
        }
    }

    /// Removes the members that have any of these priorities, and returns the rows of those that
    /// were not dropped.
    pub fn remove_all(&mut self, priorities: &[Priority]) -> Vec<RowId> {
        let rows = self.take_rows(priorities);
        let gone: HashSet<_> = priorities.iter().filter(|&&gone| gone > self.floor).collect();
        self.highest.retain(|priority| !gone.contains(priority));
        rows
    }

    /// Removes the `count` members with the highest priorities. Returns the lowest removed priority
    /// and the rows of the members that were not dropped, or `None` if nothing was removed.
    pub fn remove_highest(&mut self, count: usize) -> Option<(Priority, Vec<RowId>)> {
        let leaving: Vec<_> =
            (0..count.min(self.len())).map_while(|_| self.pop_highest()).collect();
        Some((*leaving.last()?, self.take_rows(&leaving)))
    }

    fn pop_highest(&mut self) -> Option<Priority> {
        if self.highest.is_empty() {
            let unordered =
                self.by_priority.keys().copied().filter(|&priority| priority <= self.floor);
            let top = unordered.clone().max()?;
            let floor = (top - top / 8).saturating_sub(1);
            self.highest =
                unordered.filter(|&priority| priority > floor || priority == top).collect();
            self.floor = floor;
        }
        self.highest.pop()
    }

    fn take_rows(&mut self, priorities: &[Priority]) -> Vec<RowId> {
        let members = priorities.iter().filter_map(|priority| self.by_priority.remove(priority));
        members.map(|member| member.row).filter(|&row| row != DROPPED).collect()
    }
}
