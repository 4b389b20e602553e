use std::ops::Range;

use super::members::{DROPPED, SampleMember, SampleMembers};
use super::panes::Panes;
use crate::mine::ItemsetCounter;
use crate::model::{Basket, Candidates, PaneId, RunMode, Settings};
use crate::sample::{BasketList, Priority, ReservoirLimits};

/// The sample of one window, counted.
///
/// Panes hold packed baskets and a little surplus. The tally holds exactly the cap's worth of
/// lowest priorities among them, interned. It follows admissions as they come, and when the window
/// slides it changes only the transactions that differ.
#[derive(Debug)]
pub struct WindowSample {
    pub counter: ItemsetCounter,
    members: SampleMembers,
    /// The members are all the priorities of the covered panes up to this one.
    threshold: Priority,
    covered: Range<PaneId>,
    /// Admissions to the covered panes that are not counted yet.
    pending: BasketList,
    /// Admissions since the last count, be they pending or left for a refill to find.
    uncounted: usize,
    /// Whether the panes may hold transactions that should replace some that left.
    needs_refill: bool,
    /// Counts refills, to tell the members that one brought in from those it found.
    generation: u32,
    /// Keys that passed the limit on items only once their panes were joined, not yet reported.
    newly_dropped: u64,
    shape: SampleSettings,
}

#[derive(Clone, Debug)]
struct SampleSettings {
    candidates: Candidates,
    k: usize,
    cap: usize,
    most_keys: usize,
    limits: ReservoirLimits,
    /// Δn; unlimited when nothing is evaluated before a window ends.
    batch: usize,
}

impl WindowSample {
    pub fn new(settings: &Settings, limits: ReservoirLimits) -> Self {
        Self::of(SampleSettings {
            candidates: settings.candidates.clone(),
            k: settings.k,
            cap: settings.cap(),
            most_keys: settings.most_keys(),
            limits,
            batch: if let RunMode::Watch { .. } = settings.mode {
                settings.batch
            } else {
                usize::MAX
            },
        })
    }

    fn of(shape: SampleSettings) -> Self {
        Self {
            counter: ItemsetCounter::new(&shape.candidates, shape.k),
            members: SampleMembers::default(),
            threshold: Priority::MAX,
            covered: 0..0,
            pending: BasketList::default(),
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
        self.counter.footprint() + self.members.footprint()
    }

    /// Notes that a basket, or more items for one, went into a pane.
    #[inline]
    pub fn note_admission(&mut self, pane: PaneId, priority: Priority, basket: Basket<'_>) {
        if priority > self.threshold {
            return;
        }
        self.uncounted += 1;
        // After a slide, the refill is what brings in a key whose other parts were just removed.
        let awaits_refill =
            || self.needs_refill && self.shape.limits.keyed && self.members.get(priority).is_none();
        if self.covered.contains(&pane) && !awaits_refill() {
            self.pending.push(priority, basket);
        }
    }

    /// Whether Δn admissions have come since the last count.
    #[inline]
    pub fn has_full_batch(&self) -> bool {
        self.uncounted >= self.shape.batch
    }

    /// Makes this the exact sample of the panes `wanted`. Panes covered so far must still exist.
    pub fn cover(&mut self, panes: &Panes, wanted: Range<PaneId>) {
        self.count_pending();
        if wanted != self.covered {
            self.release_before(panes, wanted.start);
        }
        if self.needs_refill || wanted != self.covered {
            self.refill(panes, wanted);
        }
    }

    /// Counts the admissions that have come, and starts a new batch. Any refill is left for later.
    pub fn count_pending(&mut self) {
        let mut pending = std::mem::take(&mut self.pending);
        pending.iter().for_each(|(priority, basket)| self.put(priority, basket));
        pending.clear();
        (self.pending, self.uncounted) = (pending, 0);
        self.trim();
    }

    /// Takes out what the panes before `first` gave, so that they can be discarded.
    pub fn release_before(&mut self, panes: &Panes, first: PaneId) {
        self.count_pending();
        if self.covered.contains(&first) {
            self.remove_parts_of(panes, self.covered.start..first);
            self.covered.start = first;
        } else {
            *self = Self { newly_dropped: self.newly_dropped, ..Self::of(self.shape.clone()) };
            self.covered = first..first;
        }
        self.needs_refill = true;
    }

    /// Counts the panes `wanted` afresh, `batch` at a time in priority order, until `is_enough`.
    pub fn cover_progressively(
        &mut self,
        panes: &Panes,
        wanted: Range<PaneId>,
        batch: usize,
        mut is_enough: impl FnMut(&mut ItemsetCounter) -> bool,
    ) {
        *self = Self::of(self.shape.clone());
        let cutoff = panes.cutoff(wanted.clone());
        let mut entries: Vec<_> =
            panes.within(wanted).flat_map(|pane| pane.reservoir.entries(0..=cutoff)).collect();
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
            self.trim();
            if self.threshold < Priority::MAX {
                return;
            }
        }
    }

    /// Removes every member that one of these panes has a part in.
    fn remove_parts_of(&mut self, panes: &Panes, ids: Range<PaneId>) {
        let parts =
            panes.within(ids).flat_map(|pane| pane.reservoir.priorities_up_to(self.threshold));
        let priorities: Vec<_> = parts.collect();
        self.counter.evict(&self.members.remove_all(&priorities));
    }

    /// Brings in all that `wanted` holds and the members lack. It starts where `covered` does.
    fn refill(&mut self, panes: &Panes, wanted: Range<PaneId>) {
        let (cutoff, added) = (panes.cutoff(wanted.clone()), self.covered.end..wanted.end);
        if self.members.len() == 0 {
            let held = panes.within(wanted.clone()).map(|pane| pane.reservoir.held());
            self.members.reserve(held.sum::<usize>().min(self.shape.limits.capacity));
        }
        if self.shape.limits.keyed {
            // A key in a new pane is put together afresh, as is one that lost an old pane.
            self.remove_parts_of(panes, added);
            self.generation = self.generation.wrapping_add(1);
            for pane in panes.within(wanted.clone()) {
                for (priority, basket) in pane.reservoir.entries(0..=cutoff) {
                    if self
                        .members
                        .get(priority)
                        .is_none_or(|member| member.generation == self.generation)
                    {
                        self.put(priority, basket);
                    }
                }
            }
            self.generation = self.generation.wrapping_add(1);
        } else {
            // Whole baskets up to the threshold are members already, if their pane was covered.
            let unseen = self.threshold.checked_add(1).map(|above| (self.covered.clone(), above));
            for (ids, lowest) in unseen.into_iter().chain([(added, 0)]) {
                for pane in panes.within(ids) {
                    self.put_new(pane.reservoir.entries(lowest..=cutoff));
                }
            }
        }
        (self.covered, self.threshold, self.needs_refill) = (wanted, Priority::MAX, false);
        self.trim();
    }

    /// Counts a basket as a new member, or as more items of one.
    #[inline]
    fn put(&mut self, priority: Priority, basket: Basket<'_>) {
        let new = SampleMember { row: DROPPED, generation: self.generation };
        let (member, is_new) = self.members.get_or_add(priority, new);
        let (row, items) = match member.row {
            _ if is_new => self.counter.admit(basket),
            DROPPED => return,
            row => self.counter.grow(row, basket),
        };
        member.row = row;
        let is_marked = basket.packed().is_empty();
        if is_marked || items > self.shape.limits.max_items {
            member.row = DROPPED;
            self.counter.evict(&[row]);
            self.newly_dropped += u64::from(!is_marked);
            self.needs_refill |= self.threshold < Priority::MAX;
        }
    }

    /// Counts whole baskets, none of which is a member yet.
    fn put_new<'a>(&mut self, entries: impl Iterator<Item = (Priority, Basket<'a>)>) {
        // Each step in a loop of its own lets its cache misses overlap.
        let rows: Vec<_> =
            entries.map(|(priority, basket)| (priority, self.counter.admit(basket).0)).collect();
        for (priority, row) in rows {
            self.members.get_or_add(priority, SampleMember { row, generation: self.generation });
        }
    }

    /// Evicts the highest members until the sample is within its cap.
    fn trim(&mut self) {
        loop {
            let over_cap = self.counter.sample_size().saturating_sub(self.shape.cap);
            let excess = over_cap.max(self.members.len().saturating_sub(self.shape.most_keys));
            let Some((lowest, rows)) = self.members.remove_highest(excess) else { return };
            self.counter.evict(&rows);
            self.threshold = lowest.saturating_sub(1);
        }
    }
}
