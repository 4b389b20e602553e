//! Indexes the transactions of a window's sample by priority, for look-up and eviction.

use std::collections::BinaryHeap;
use std::collections::hash_map::Entry;

use foldhash::{HashMap, HashSet};

use crate::mine::RowId;
use crate::model::PaneId;
use crate::sample::Priority;

/// The row id of a key with too many items. Such a key stays a member of the sample, but has no row
/// in the table and is not counted.
pub const DROPPED: RowId = RowId::MAX;

/// How many members are loaded into the cache together.
pub const PREFETCHED: usize = 64;

/// One transaction of a sample.
#[derive(Clone, Copy, Debug)]
pub struct SampleMember {
    pub row: RowId,
    pub origin: Origin,
}

/// Tells the pane that all of a transaction's items came from, or that they came from several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin(u32);

impl Origin {
    pub const SEVERAL: Self = Self(u32::MAX);

    /// The low bits distinguish the panes of a window. A pane that looks like [`Origin::SEVERAL`]
    /// only costs some needless look-ups.
    pub fn of(pane: PaneId) -> Self {
        Self(pane as u32)
    }

    /// The origin of the items of both.
    pub fn and(self, other: Self) -> Self {
        if self == other { self } else { Self::SEVERAL }
    }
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

    /// Starts loading these members into the cache, all at once, ahead of their use.
    pub fn prefetch(&self, priorities: impl Iterator<Item = Priority>) {
        let found = priorities.filter(|priority| self.by_priority.contains_key(priority));
        std::hint::black_box(found.count());
    }

    /// Stores the member with this priority that `change` makes of the present one, if any.
    #[inline]
    pub fn update(
        &mut self,
        priority: Priority,
        change: impl FnOnce(Option<SampleMember>) -> SampleMember,
    ) {
        match self.by_priority.entry(priority) {
            Entry::Occupied(mut member) => _ = member.insert(change(Some(*member.get()))),
            Entry::Vacant(place) => {
                if priority > self.floor {
                    self.highest.push(priority);
                }
                place.insert(change(None));
            }
        }
    }

    /// Removes the members that have any of these priorities, and returns the rows of those that
    /// were not dropped. The keys that had items from several panes are added to `split`.
    pub fn remove_all(&mut self, priorities: &[Priority], split: &mut Vec<Priority>) -> Vec<RowId> {
        let rows = self.take_rows(priorities, |priority| split.push(priority));
        let gone: HashSet<_> = priorities.iter().filter(|&&gone| gone > self.floor).collect();
        self.highest.retain(|priority| !gone.contains(priority));
        rows
    }

    /// Removes the `count` members with the highest priorities. Returns the lowest removed priority
    /// and the rows of the members that were not dropped, or `None` if nothing was removed.
    pub fn remove_highest(&mut self, count: usize) -> Option<(Priority, Vec<RowId>)> {
        let leaving: Vec<_> =
            (0..count.min(self.len())).map_while(|_| self.pop_highest()).collect();
        Some((*leaving.last()?, self.take_rows(&leaving, drop)))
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

    fn take_rows(
        &mut self,
        priorities: &[Priority],
        mut split: impl FnMut(Priority),
    ) -> Vec<RowId> {
        let mut rows = Vec::with_capacity(priorities.len());
        for priorities in priorities.chunks(PREFETCHED) {
            self.prefetch(priorities.iter().copied());
            for &priority in priorities {
                let Some(member) = self.by_priority.remove(&priority) else { continue };
                if member.row != DROPPED {
                    rows.push(member.row);
                }
                if member.origin == Origin::SEVERAL {
                    split(priority);
                }
            }
        }
        rows
    }
}
