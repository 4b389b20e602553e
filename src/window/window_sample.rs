//! Keeps the exact sample of one window up to date as its panes change, and takes snapshots of it.

use std::ops::Range;
use std::sync::Arc;

use super::members::{DROPPED, SampleMember, SampleMembers};
use super::panes::Panes;
use super::snapshot::SampleSnapshot;
use crate::mine::TransactionTable;
use crate::model::{Basket, PaneId, RecordTotals, RunMode, Settings, WindowId, Windowing};
use crate::sample::{BasketList, Priority, ReservoirLimits, sampling_rate};

/// The sample of one window, interned.
///
/// Panes hold packed baskets and a little surplus. This holds exactly the cap's worth of
/// lowest priorities among them, interned. It follows admissions as they come, and when the window
/// slides it changes only the transactions that differ.
#[derive(Debug)]
pub struct WindowSample {
    /// Shared with the snapshots that still exist, and copied before a change if there are any.
    table: Arc<TransactionTable>,
    members: SampleMembers,
    /// The members are all the priorities of the covered panes up to this one.
    threshold: Priority,
    covered: Range<PaneId>,
    /// Admissions to the covered panes that are not counted yet.
    pending: BasketList,
    /// Admissions since the last count, be they pending or left for a refill to find.
    unapplied: usize,
    /// Whether the panes may hold transactions that should replace some that left.
    needs_refill: bool,
    /// Counts refills, to tell the members that one brought in from those it found.
    generation: u32,
    /// Keys that passed the limit on items only once their panes were joined, not yet reported.
    newly_dropped: u64,
    settings: SampleSettings,
}

#[derive(Clone, Copy, Debug)]
struct SampleSettings {
    windowing: Windowing,
    is_grouped: bool,
    seed: u64,
    cap: usize,
    most_keys: usize,
    limits: ReservoirLimits,
    /// Δn; unlimited when nothing is evaluated before a window ends.
    batch: usize,
}

impl WindowSample {
    pub fn new(settings: &Settings, limits: ReservoirLimits) -> Self {
        Self::of(SampleSettings {
            windowing: settings.windowing,
            is_grouped: settings.grouped,
            seed: settings.seed,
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

    fn of(settings: SampleSettings) -> Self {
        Self {
            table: Arc::default(),
            members: SampleMembers::default(),
            threshold: Priority::MAX,
            covered: 0..0,
            pending: BasketList::default(),
            unapplied: 0,
            needs_refill: true,
            generation: 0,
            newly_dropped: 0,
            settings,
        }
    }

    /// A snapshot of `window`, which must be the one that was last covered.
    pub fn snapshot(&self, panes: &Panes, window: WindowId, is_complete: bool) -> SampleSnapshot {
        let SampleSettings { windowing, is_grouped, seed, cap, most_keys, .. } = self.settings;
        let totals = panes.within(windowing.panes_of(window)).map(|pane| pane.totals);
        SampleSnapshot {
            transactions: Arc::clone(&self.table),
            windowing,
            is_grouped,
            window,
            is_complete,
            totals: totals.fold(RecordTotals::default(), RecordTotals::plus),
            dropped_keys: (self.members.len() - self.table.size()) as u64,
            sampling_rate: (self.threshold < Priority::MAX).then(|| sampling_rate(self.threshold)),
            is_capped: self.table.size() >= cap || self.members.len() >= most_keys,
            seed,
        }
    }

    /// The transactions as they are now, which may lag behind the panes.
    pub fn transactions(&self) -> &TransactionTable {
        &self.table
    }

    /// Frees the memory of transactions that have left the sample.
    pub fn compact(&mut self) {
        Arc::make_mut(&mut self.table).compact();
    }

    /// How many keys were dropped here, and by no single pane, since the last call.
    pub fn take_newly_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.newly_dropped)
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.table.footprint() + self.members.footprint()
    }

    /// Notes that a basket, or more items for one, went into a pane.
    #[inline]
    pub fn note_admission(&mut self, pane: PaneId, priority: Priority, basket: Basket<'_>) {
        if priority > self.threshold {
            return;
        }
        self.unapplied += 1;
        // After a slide, the refill is what brings in a key whose other parts were just removed.
        let awaits_refill = || {
            self.needs_refill && self.settings.limits.keyed && self.members.get(priority).is_none()
        };
        if self.covered.contains(&pane) && !awaits_refill() {
            self.pending.push(priority, basket);
        }
    }

    /// Whether Δn admissions have come since the last count.
    #[inline]
    pub fn has_full_batch(&self) -> bool {
        self.unapplied >= self.settings.batch
    }

    /// Makes this the exact sample of `window`. The panes covered so far must still exist.
    pub fn cover(&mut self, panes: &Panes, window: WindowId) {
        let wanted = self.settings.windowing.panes_of(window);
        self.apply_pending();
        if wanted != self.covered {
            self.release_before(panes, wanted.start);
        }
        if self.needs_refill || wanted != self.covered {
            self.refill(panes, wanted);
        }
    }

    /// Counts the admissions that have come, and starts a new batch. Any refill is left for later.
    pub fn apply_pending(&mut self) {
        let mut pending = std::mem::take(&mut self.pending);
        self.put(pending.iter(), |_| true);
        pending.clear();
        (self.pending, self.unapplied) = (pending, 0);
        self.trim();
    }

    /// Takes out what the panes before `first` gave, so that they can be discarded.
    pub fn release_before(&mut self, panes: &Panes, first: PaneId) {
        self.apply_pending();
        if self.covered.contains(&first) {
            self.remove_parts_of(panes, self.covered.start..first);
            self.covered.start = first;
        } else {
            *self = Self { newly_dropped: self.newly_dropped, ..Self::of(self.settings) };
            self.covered = first..first;
        }
        self.needs_refill = true;
    }

    /// Samples `window` afresh, `batch` transactions at a time in priority order, until a snapshot
    /// `is_enough`. Every such prefix is a uniform sample.
    pub fn cover_progressively(
        &mut self,
        panes: &Panes,
        window: WindowId,
        batch: usize,
        mut is_enough: impl FnMut(&SampleSnapshot) -> bool,
    ) {
        *self = Self::of(self.settings);
        let wanted = self.settings.windowing.panes_of(window);
        let cutoff = panes.cutoff(wanted.clone());
        let mut entries: Vec<_> =
            panes.within(wanted).flat_map(|pane| pane.reservoir.entries(0..=cutoff)).collect();
        entries.sort_unstable_by_key(|&(priority, _)| priority);
        let mut next_evaluation = batch;
        for parts in entries.chunk_by(|one, other| one.0 == other.0) {
            if self.table.size() == next_evaluation {
                next_evaluation += batch;
                if is_enough(&self.snapshot(panes, window, false)) {
                    self.threshold = parts[0].0 - 1;
                    return;
                }
            }
            self.put(parts.iter().copied(), |_| true);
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
        Arc::make_mut(&mut self.table).remove(&self.members.remove_all(&priorities));
    }

    /// Brings in all that `wanted` holds and the members lack. It starts where `covered` does.
    fn refill(&mut self, panes: &Panes, wanted: Range<PaneId>) {
        let (cutoff, added) = (panes.cutoff(wanted.clone()), self.covered.end..wanted.end);
        if self.members.len() == 0 {
            let held = panes.within(wanted.clone()).map(|pane| pane.reservoir.held());
            self.members.reserve(held.sum::<usize>().min(self.settings.limits.capacity));
        }
        if self.settings.limits.keyed {
            // A key in a new pane is put together afresh, as is one that lost an old pane.
            self.remove_parts_of(panes, added);
            self.generation = self.generation.wrapping_add(1);
            let generation = self.generation;
            for pane in panes.within(wanted.clone()) {
                self.put(pane.reservoir.entries(0..=cutoff), |member| {
                    member.generation == generation
                });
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

    /// Adds each basket as a new member, or as more items of a member that `may_grow`.
    #[inline]
    fn put<'a>(
        &mut self,
        entries: impl Iterator<Item = (Priority, Basket<'a>)>,
        may_grow: impl Fn(&SampleMember) -> bool,
    ) {
        let mut entries = entries.peekable();
        // Without entries there is no reason to copy a table that a snapshot shares.
        if entries.peek().is_none() {
            return;
        }
        let table = Arc::make_mut(&mut self.table);
        let new = SampleMember { row: DROPPED, generation: self.generation };
        for (priority, basket) in entries {
            let (member, is_new) = self.members.get_or_add(priority, new);
            let (row, items) = match member.row {
                _ if is_new => table.insert(basket),
                row if row != DROPPED && may_grow(member) => table.grow(row, basket),
                _ => continue,
            };
            member.row = row;
            let was_dropped_by_its_pane = basket == Basket::DROPPED;
            if was_dropped_by_its_pane || items > self.settings.limits.max_items {
                member.row = DROPPED;
                table.remove(&[row]);
                self.newly_dropped += u64::from(!was_dropped_by_its_pane);
                self.needs_refill |= self.threshold < Priority::MAX;
            }
        }
    }

    /// Counts whole baskets, none of which is a member yet.
    fn put_new<'a>(&mut self, entries: impl Iterator<Item = (Priority, Basket<'a>)>) {
        let table = Arc::make_mut(&mut self.table);
        // Each step in a loop of its own lets its cache misses overlap.
        let rows: Vec<_> =
            entries.map(|(priority, basket)| (priority, table.insert(basket).0)).collect();
        for (priority, row) in rows {
            self.members.get_or_add(priority, SampleMember { row, generation: self.generation });
        }
    }

    /// Evicts the highest members until the sample is within its cap.
    fn trim(&mut self) {
        loop {
            let over_cap = self.table.size().saturating_sub(self.settings.cap);
            let excess = over_cap.max(self.members.len().saturating_sub(self.settings.most_keys));
            let Some((lowest, rows)) = self.members.remove_highest(excess) else { return };
            Arc::make_mut(&mut self.table).remove(&rows);
            self.threshold = lowest.saturating_sub(1);
        }
    }
}
