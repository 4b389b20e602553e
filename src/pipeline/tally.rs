use std::collections::BinaryHeap;
use std::collections::hash_map::Entry;
use std::ops::Range;

use foldhash::HashMap;

use super::admissions::Admissions;
use super::intake::Journal;
use super::{Mode, Settings};
use crate::count::{Candidates, Counter, RowId};
use crate::sample::{Basket, PaneId, Panes, Priority};

/// The sample of one window, counted.
///
/// Panes hold packed baskets and a little surplus. The tally holds exactly the cap's worth of
/// lowest priorities among them, interned. It follows admissions as they come, and when the window
/// slides it changes only the transactions that differ.
#[derive(Debug)]
pub struct Tally {
    pub counter: Counter,
    members: HashMap<Priority, Member>,
    /// The members' priorities, highest first.
    order: BinaryHeap<Priority>,
    /// The members are all the priorities of the covered panes up to this one.
    threshold: Priority,
    covered: Range<PaneId>,
    /// Admissions to the covered panes that are not counted yet.
    pending: Admissions,
    /// Admissions since the last count, be they pending or left for a refill to find.
    uncounted: usize,
    /// Whether the panes may hold transactions that should replace some that left.
    needs_refill: bool,
    /// Counts refills, to tell the members that one brought in from those it found.
    generation: u32,
    /// Keys that passed the limit on items only once their panes were joined, not yet reported.
    newly_dropped: u64,
    shape: Shape,
}

#[derive(Clone, Copy, Debug)]
struct Member {
    /// [`DROPPED`] for a key with too many items.
    row: RowId,
    generation: u32,
}

const DROPPED: RowId = RowId::MAX;

#[derive(Clone, Debug)]
struct Shape {
    candidates: Candidates,
    k: usize,
    cap: usize,
    most_keys: usize,
    max_items: usize,
    /// Δn; unlimited when nothing is evaluated before a window ends.
    batch: usize,
}

impl Tally {
    pub fn new(settings: &Settings) -> Self {
        Self::of(Shape {
            candidates: settings.candidates.clone(),
            k: settings.k,
            cap: settings.cap(),
            most_keys: settings.most_keys(),
            max_items: settings.max_items,
            batch: if let Mode::Watch { .. } = settings.mode { settings.batch } else { usize::MAX },
        })
    }

    fn of(shape: Shape) -> Self {
        Self {
            counter: Counter::new(&shape.candidates, shape.k),
            members: HashMap::default(),
            order: BinaryHeap::new(),
            threshold: Priority::MAX,
            covered: 0..0,
            pending: Admissions::default(),
            uncounted: 0,
            needs_refill: true,
            generation: 0,
            newly_dropped: 0,
            shape,
        }
    }

    /// The share of all transactions that the sample holds; `None` if it holds them all.
    pub fn sampling_rate(&self) -> Option<f64> {
        (self.threshold < Priority::MAX).then(|| (self.threshold as f64 + 1.0) / 2_f64.powi(64))
    }

    /// Whether the sample can grow no further.
    pub fn is_capped(&self) -> bool {
        self.counter.sample_size() >= self.shape.cap || self.members.len() >= self.shape.most_keys
    }

    /// How many sampled keys are dropped for having too many items.
    pub fn dropped_keys(&self) -> u64 {
        (self.members.len() - self.counter.sample_size()) as u64
    }

    /// How many keys were dropped here, and by no single pane, since the last call.
    pub fn take_newly_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.newly_dropped)
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.counter.footprint() + self.members.capacity() * 17 + self.order.len() * 8
    }

    /// Makes this the exact sample of the panes `wanted`. Panes covered so far must still exist.
    pub fn cover(&mut self, panes: &Panes, wanted: Range<PaneId>) {
        self.count_pending();
        if wanted != self.covered {
            self.slide(panes, wanted);
        }
        if self.needs_refill {
            self.refill(panes);
        }
        self.uncounted = 0;
    }

    /// Takes out what the panes before `first` gave, so that they can be discarded.
    pub fn release_before(&mut self, panes: &Panes, first: PaneId) {
        self.count_pending();
        self.slide(panes, first.max(self.covered.start)..first.max(self.covered.end));
    }

    /// Counts the panes `wanted` afresh, `batch` at a time in priority order, until `is_enough`.
    pub fn cover_progressively(
        &mut self,
        panes: &Panes,
        wanted: Range<PaneId>,
        batch: usize,
        mut is_enough: impl FnMut(&mut Counter) -> bool,
    ) {
        *self = Self::of(self.shape.clone());
        let cutoff = panes.cutoff(wanted.clone());
        let mut entries: Vec<_> =
            panes.within(wanted).flat_map(|pane| pane.reservoir.entries(cutoff)).collect();
        entries.sort_unstable_by_key(|&(priority, _)| priority);
        let mut next_evaluation = batch;
        for parts in entries.chunk_by(|one, other| one.0 == other.0) {
            if self.counter.sample_size() == next_evaluation {
                next_evaluation += batch;
                if is_enough(&mut self.counter) {
                    self.threshold = parts[0].0 - 1;
                    return;
                }
            }
            parts.iter().for_each(|&(priority, basket)| self.put(priority, basket));
            self.order.push(parts[0].0);
            self.trim();
            if self.threshold < Priority::MAX {
                return;
            }
        }
    }

    fn count_pending(&mut self) {
        let mut pending = std::mem::take(&mut self.pending);
        for (priority, basket) in pending.iter() {
            if priority <= self.threshold {
                let members = self.members.len();
                self.put(priority, basket);
                if self.members.len() > members {
                    self.order.push(priority);
                    self.trim();
                }
            }
        }
        pending.clear();
        self.pending = pending;
    }

    /// Removes every member that a pane entering or leaving the window has a part in.
    fn slide(&mut self, panes: &Panes, wanted: Range<PaneId>) {
        let old = self.covered.clone();
        if wanted.is_empty() || !old.contains(&wanted.start) {
            *self = Self { newly_dropped: self.newly_dropped, ..Self::of(self.shape.clone()) };
        } else {
            let between = |one: PaneId, other: PaneId| panes.within(one.min(other)..one.max(other));
            for pane in between(old.start, wanted.start).chain(between(old.end, wanted.end)) {
                for (priority, _) in pane.reservoir.entries(self.threshold) {
                    self.remove(priority);
                }
            }
        }
        self.covered = wanted;
        self.needs_refill = true;
    }

    fn refill(&mut self, panes: &Panes) {
        let cutoff = panes.cutoff(self.covered.clone());
        self.generation = self.generation.wrapping_add(1);
        let reservoirs = panes.within(self.covered.clone()).map(|pane| &pane.reservoir);
        if self.members.is_empty() {
            let held: usize =
                reservoirs.clone().map(|reservoir| reservoir.priorities().len()).sum();
            self.members.reserve(held.min(self.shape.most_keys + 1));
        }
        for (priority, basket) in reservoirs.flat_map(|reservoir| reservoir.entries(cutoff)) {
            if self.members.get(&priority).is_none_or(|member| member.generation == self.generation)
            {
                self.put(priority, basket);
            }
        }
        self.generation = self.generation.wrapping_add(1);
        self.order = self.members.keys().copied().collect();
        self.threshold = Priority::MAX;
        self.trim();
        self.needs_refill = false;
    }

    /// Counts a basket as a new member, or as more items of one.
    #[inline]
    fn put(&mut self, priority: Priority, basket: Basket<'_>) {
        let ((row, items), member) = match self.members.entry(priority) {
            Entry::Occupied(member) if member.get().row == DROPPED => return,
            Entry::Occupied(member) => {
                (self.counter.grow(member.get().row, basket), member.into_mut())
            }
            Entry::Vacant(place) => {
                let member = place.insert(Member { row: DROPPED, generation: self.generation });
                (self.counter.admit(basket), member)
            }
        };
        member.row = row;
        if basket == Basket::DROPPED || items > self.shape.max_items {
            member.row = DROPPED;
            self.counter.evict(row);
            self.newly_dropped += u64::from(basket != Basket::DROPPED);
            self.needs_refill |= self.threshold < Priority::MAX;
        }
    }

    #[inline]
    fn trim(&mut self) {
        while (self.counter.sample_size() > self.shape.cap
            || self.members.len() > self.shape.most_keys)
            && let Some(highest) = self.order.pop()
        {
            self.remove(highest);
            self.threshold = highest.saturating_sub(1);
        }
    }

    #[inline]
    fn remove(&mut self, priority: Priority) {
        if let Some(member) = self.members.remove(&priority).filter(|member| member.row != DROPPED)
        {
            self.counter.evict(member.row);
        }
    }
}

impl Journal for Tally {
    #[inline]
    fn admitted(&mut self, pane: PaneId, priority: Priority, basket: Basket<'_>) {
        if priority > self.threshold {
            return;
        }
        self.uncounted += 1;
        // After a slide, the refill is what brings in a key whose other parts were just removed.
        let follows = !self.needs_refill || self.members.contains_key(&priority);
        if self.covered.contains(&pane) && follows {
            self.pending.push(priority, basket);
        }
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.uncounted >= self.shape.batch
    }
}
