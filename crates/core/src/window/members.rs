//! Indexes the transactions of a window's sample by priority, for look-up and eviction.

use std::collections::{BTreeSet, BinaryHeap};

use smallvec::SmallVec;

use crate::mine::RowId;
use crate::model::PaneId;
use crate::sample::{Priority, PriorityIndex};
use crate::util::prefetch;

/// The row id of a key with too many items. Such a key stays a member of the sample, but has no row
/// in the table and is not counted.
pub const DROPPED: RowId = RowId::MAX;

/// How many steps ahead of its use a member is loaded into the cache.
pub const LOOK_AHEAD: usize = 12;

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

    /// The origin of items from one pane. It keeps the low bits of the id, which differ among the
    /// panes of a window. If those equal [`Origin::SEVERAL`], a refill only does some needless
    /// work.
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
    /// The members, and the unused places that `free` lists.
    entries: Vec<(Priority, SampleMember)>,
    free: Vec<u32>,
    index: PriorityIndex,
    /// The members whose row is [`DROPPED`].
    dropped: BTreeSet<Priority>,
    /// Every member's priority that is above `floor`, and perhaps those of former members.
    highest: BinaryHeap<Priority>,
    floor: Priority,
}

impl Default for SampleMembers {
    fn default() -> Self {
        let (entries, free, index, dropped, highest) = Default::default();
        Self { entries, free, index, dropped, highest, floor: Priority::MAX }
    }
}

impl SampleMembers {
    pub fn len(&self) -> usize {
        self.index.count()
    }

    /// The dropped keys, in ascending order.
    pub fn dropped(&self) -> Vec<Priority> {
        self.dropped.iter().copied().collect()
    }

    /// Makes room for this many members in all.
    pub fn reserve(&mut self, members: usize) {
        self.entries.reserve(members.saturating_sub(self.entries.len()));
        self.index.reserve(members, |at| self.entries[at].0);
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        size_of_val(self.entries.as_slice()) + self.index.footprint() + self.highest.len() * 8
    }

    /// Starts loading what [`SampleMembers::update`] will look up.
    #[inline(always)]
    pub fn prefetch(&self, priority: Priority) {
        self.index.prefetch(priority);
    }

    /// The rows that the members with these priorities very likely have. Their buckets should have
    /// been prefetched.
    #[inline]
    pub fn guess_rows(&self, priorities: impl Iterator<Item = Priority>) -> SmallVec<[RowId; 64]> {
        let places = priorities.filter_map(|priority| self.index.guess(priority));
        let places: SmallVec<[usize; 64]> =
            places.inspect(|&at| prefetch(&self.entries[at])).collect();
        places.into_iter().map(|at| self.entries[at].1.row).filter(|&row| row != DROPPED).collect()
    }

    /// Stores the member with this priority that `change` makes of the present one, if any.
    #[inline(always)]
    pub fn update(
        &mut self,
        priority: Priority,
        change: impl FnOnce(Option<SampleMember>) -> SampleMember,
    ) {
        let found = self.index.find(priority, |at| self.entries[at].0);
        let entry = (priority, change(found.map(|at| self.entries[at].1)));
        let at = found.or_else(|| Some(self.free.pop()? as usize)).unwrap_or(self.entries.len());
        match self.entries.get_mut(at) {
            Some(place) => *place = entry,
            None => self.entries.push(entry),
        }
        if entry.1.row == DROPPED {
            self.dropped.insert(priority);
        }
        if found.is_none() {
            self.index.insert(priority, at, |at| self.entries[at].0);
            if priority > self.floor {
                self.highest.push(priority);
            }
        }
    }

    /// Removes the members that have any of these priorities, and returns the rows of those that
    /// were not dropped. The keys that had items from several panes are added to `split`.
    pub fn remove_all(&mut self, priorities: &[Priority], split: &mut Vec<Priority>) -> Vec<RowId> {
        let mut rows = Vec::with_capacity(priorities.len());
        for (at, &priority) in priorities.iter().enumerate() {
            priorities.get(at + 2 * LOOK_AHEAD).inspect(|&&later| self.index.prefetch(later));
            let next = priorities.get(at + LOOK_AHEAD).and_then(|&next| self.index.guess(next));
            next.inspect(|&next| prefetch(&self.entries[next]));
            let Some(member) = self.remove(priority) else { continue };
            rows.extend((member.row != DROPPED).then_some(member.row));
            split.extend((member.origin == Origin::SEVERAL).then_some(priority));
        }
        if self.highest.len() > self.len() / 2 {
            // Former members may have piled up in the heap.
            (self.highest, self.floor) = (BinaryHeap::new(), Priority::MAX);
        }
        rows
    }

    /// Removes the `count` members with the highest priorities. Returns the lowest removed priority
    /// and the rows of the members that were not dropped, or `None` if nothing was removed.
    pub fn remove_highest(&mut self, count: usize) -> Option<(Priority, Vec<RowId>)> {
        let (staying, mut lowest, mut rows) = (self.len().saturating_sub(count), None, Vec::new());
        while self.len() > staying {
            if self.highest.is_empty() {
                self.fill_heap();
            }
            let most = (self.len() - staying).min(self.highest.len());
            let leaving: Vec<_> = (0..most).map_while(|_| self.highest.pop()).collect();
            leaving.iter().for_each(|&priority| self.index.prefetch(priority));
            for priority in leaving {
                let Some(member) = self.remove(priority) else { continue };
                rows.extend((member.row != DROPPED).then_some(member.row));
                lowest = Some(priority);
            }
        }
        Some((lowest?, rows))
    }

    #[inline(always)]
    fn remove(&mut self, priority: Priority) -> Option<SampleMember> {
        let at = self.index.remove(priority, |at| self.entries[at].0)?;
        self.free.push(at as u32);
        let member = self.entries[at].1;
        if member.row == DROPPED {
            self.dropped.remove(&priority);
        }
        Some(member)
    }

    /// Lowers the floor by an eighth, and fills the empty heap. Unused places may add former members.
    fn fill_heap(&mut self) {
        let below = self.entries.iter().map(|entry| entry.0).filter(|&it| it <= self.floor);
        let top = below.clone().max().unwrap_or(0);
        let floor = (top - top / 8).saturating_sub(1);
        self.highest = below.filter(|&priority| priority > floor || priority == top).collect();
        self.floor = floor;
    }
}
