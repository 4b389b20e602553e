//! Keeps the exact sample of one window up to date as its panes change, and takes snapshots of it.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::given_sample::GivenSample;
use super::members::{DROPPED, LOOK_AHEAD, Origin, SampleMember, SampleMembers};
use super::panes::{PanePart, Panes};
use super::pending::PendingAdmissions;
use super::snapshot::SampleSnapshot;
use crate::mine::TransactionTable;
use crate::model::{
    Basket, PaneId, PartId, RecordTotals, ReportScope, RunMode, Settings, WindowId, Windowing,
};
use crate::sample::{Priority, Reservoir, ReservoirLimits, sampling_rate};

/// The most admissions that wait to be applied in a run that has no Δn.
const MAX_PENDING: usize = 1 << 16;
/// How many baskets a refill lists at a time.
const REFILL_STEP: usize = 1 << 14;

/// The sample of one window, with its items interned.
///
/// Each pane holds packed baskets, and somewhat more of them than the cap. The window's sample is
/// the transactions with the lowest priorities in all its panes, up to the cap. These are its
/// *members*. Under `--group-by`, a key's basket is the union of its baskets in those panes. A key
/// with too many items stays a member, but is not counted and does not count towards the cap.
///
/// After [`WindowSample::cover`], the members are exactly the transactions of the `covered` panes
/// whose priority is at most `threshold`. Two kinds of update maintain this:
///
/// - Admissions to the covered panes are queued in `pending` and applied a batch at a time. The
///   members with the highest priorities are then evicted, which lowers the threshold.
/// - When the window slides, the members from the panes that it leaves are removed. A *refill* then
///   reads the panes for the transactions that should replace them, which can raise the threshold.
///   A refill is also needed when dropping a key leaves room in a full sample.
///
/// Both change only the transactions that are affected, so the counters can update their counts
/// instead of starting again. The sample is built anew only if none of its panes remain, or if
/// [`WindowSample::skip_snapshot`] has dropped it. With given items there are no members, and each
/// snapshot is built as a [`GivenSample`].
#[derive(Debug)]
pub struct WindowSample {
    /// The members' transactions. The table is shared with any snapshots that still exist, and is
    /// copied before a change if there are any.
    table: Arc<TransactionTable>,
    members: SampleMembers,
    /// The members are all transactions of the covered panes with a priority of at most this.
    threshold: Priority,
    /// The parts of panes that the members come from.
    covered: ReportScope,
    /// The admissions to the covered panes that are not yet applied to the table.
    pending: PendingAdmissions,
    /// A buffer for those admissions, joined by key.
    joined: PendingAdmissions,
    /// The number of admissions in the current batch, whether they are in `pending` or will be
    /// found by a refill.
    unapplied: usize,
    /// The number of admissions that have been applied since the last snapshot.
    since_snapshot: usize,
    /// Whether the panes may hold transactions that should replace some that left.
    needs_refill: bool,
    /// Whether the first valid key that did not fit has had more items. The threshold lies just
    /// below it, and must rise if they drop it, or it would depend on when they came.
    has_next_key_grown: bool,
    /// The keys that left with a pane, and may also have items in the panes that are still covered.
    /// The next refill adds those items.
    split_keys: Vec<Priority>,
    /// The number of keys, not yet reported, that exceeded the limit on items only when their
    /// baskets from several panes were combined.
    newly_dropped: u64,
    settings: SampleSettings,
}

#[derive(Clone, Debug)]
struct SampleSettings {
    windowing: Windowing,
    is_grouped: bool,
    partition_share: Option<f64>,
    seed: u64,
    cap: usize,
    most_keys: usize,
    limits: ReservoirLimits,
    /// Δn. If nothing is evaluated before a window ends, it only bounds `pending`.
    admissions_per_evaluation: usize,
}

impl WindowSample {
    /// An empty sample, which covers no pane yet.
    pub fn new(settings: &Settings, limits: ReservoirLimits) -> Self {
        Self::of(SampleSettings {
            windowing: settings.sampling.windowing,
            is_grouped: settings.sampling.grouped,
            partition_share: settings.sampling.partition_share,
            seed: settings.sampling.seed,
            cap: settings.sampling.cap(),
            most_keys: settings.sampling.most_keys(),
            limits,
            admissions_per_evaluation: if let RunMode::Watch { .. } = settings.schedule.mode {
                settings.schedule.admissions_per_evaluation
            } else {
                MAX_PENDING
            },
        })
    }

    fn of(settings: SampleSettings) -> Self {
        Self {
            table: Arc::default(),
            members: SampleMembers::default(),
            threshold: Priority::MAX,
            covered: ReportScope { panes: 0..0, deadline: PartId::ON_TIME },
            pending: PendingAdmissions::default(),
            joined: PendingAdmissions::default(),
            unapplied: 0,
            since_snapshot: 0,
            needs_refill: true,
            has_next_key_grown: false,
            split_keys: Vec::new(),
            newly_dropped: 0,
            settings,
        }
    }

    /// Takes a snapshot of `scope`, which is one of `window`. The panes that were covered for the
    /// last snapshot must still exist.
    pub fn snapshot_of(
        &mut self,
        panes: &Panes,
        scope: ReportScope,
        window: WindowId,
        is_complete: bool,
    ) -> SampleSnapshot {
        let SampleSettings { cap, most_keys, .. } = self.settings;
        let Some(given) = &self.settings.limits.given else {
            self.cover(panes, scope);
            return self.snapshot(panes, window, is_complete);
        };
        let sample = GivenSample::of(panes, &scope, given, (cap, most_keys));
        let is_partial = sample.threshold < Priority::MAX;
        SampleSnapshot {
            is_full: is_partial || sample.table.size() == cap,
            transactions: Arc::new(sample.table),
            given: given.items.as_slice().into(),
            dropped_keys: sample.dropped_keys,
            sampling_rate: is_partial.then(|| sampling_rate(sample.threshold)),
            threshold: sample.threshold,
            ..self.snapshot_with_totals_of(&scope, panes, window, is_complete)
        }
    }

    /// Takes a snapshot of what was last covered, which is a scope of `window`.
    pub fn snapshot(&self, panes: &Panes, window: WindowId, is_complete: bool) -> SampleSnapshot {
        self.snapshot_with_totals_of(&self.covered, panes, window, is_complete)
    }

    fn snapshot_with_totals_of(
        &self,
        scope: &ReportScope,
        panes: &Panes,
        window: WindowId,
        is_complete: bool,
    ) -> SampleSnapshot {
        let SampleSettings { windowing, is_grouped, seed, cap, most_keys, .. } = self.settings;
        let totals = panes.within(scope).map(|(_, part)| part.totals);
        SampleSnapshot {
            transactions: Arc::clone(&self.table),
            given: Arc::default(),
            windowing,
            is_grouped,
            window,
            is_complete,
            totals: totals.fold(RecordTotals::default(), RecordTotals::plus),
            revision: (windowing.tolerance().revise > 0).then_some(0),
            late_share: panes.late_share(window, scope.deadline),
            dropped_keys: (self.members.len() - self.table.size()) as u64,
            sampling_rate: (self.threshold < Priority::MAX).then(|| sampling_rate(self.threshold)),
            partition_share: self.settings.partition_share,
            threshold: self.threshold,
            cap: cap as u64,
            is_full: self.table.size() >= cap || self.members.len() >= most_keys,
            seed,
        }
    }

    /// The transactions as they are now, which may lag behind the panes. There are none between
    /// dropping the sample and the next snapshot.
    pub fn transactions(&self) -> &TransactionTable {
        &self.table
    }

    /// Frees the memory of transactions that have left the sample.
    pub fn compact(&mut self) {
        Arc::make_mut(&mut self.table).compact();
    }

    /// Returns how many keys were dropped since the last call because their combined basket had too
    /// many items. Keys that a single pane dropped are not included.
    pub fn take_newly_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.newly_dropped)
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.table.footprint() + self.members.footprint()
    }

    /// Notes that a basket, or more items for one, went into a part of a pane.
    #[inline(always)]
    pub fn note_admission(&mut self, part: PartId, priority: Priority, basket: Basket<'_>) {
        if priority > self.threshold {
            self.has_next_key_grown |= priority - 1 == self.threshold;
            return;
        }
        self.unapplied += 1;
        if self.covered.contains(part) {
            self.pending.push(priority, Origin::of(part.pane), basket);
        }
    }

    /// The highest priority whose admission [`WindowSample::note_admission`] must be told of.
    pub fn highest_noted(&self) -> Priority {
        self.threshold.saturating_add(1)
    }

    /// How many more admissions make Δn since the last batch was applied.
    #[inline]
    pub fn admissions_until_evaluation(&self) -> usize {
        self.settings.admissions_per_evaluation.saturating_sub(self.unapplied)
    }

    /// Makes this the exact sample of `wanted`. The panes covered so far must still exist.
    fn cover(&mut self, panes: &Panes, wanted: ReportScope) {
        self.apply_pending();
        self.since_snapshot = 0;
        if wanted.deadline < self.covered.deadline {
            self.start_again_at(wanted.panes.start);
        } else if wanted != self.covered {
            self.release_before(panes, wanted.panes.start);
        }
        if self.needs_refill {
            self.refill(panes, wanted);
        }
    }

    /// Starts a new batch without a snapshot.
    ///
    /// On a backlog, more transactions can come and go between two snapshots than the sample holds.
    /// It is then dropped, because building it again costs less than following them.
    pub fn skip_snapshot(&mut self) {
        self.since_snapshot += self.pending.len();
        // A key that only several panes together made too long would be reported a second time.
        let is_repeatable =
            self.covered.panes.clone().count() == 1 || self.members.len() == self.table.size();
        if self.since_snapshot > self.settings.cap && is_repeatable {
            self.start_again_at(self.covered.panes.start);
        } else {
            self.apply_pending();
        }
    }

    /// Applies the pending admissions to the table, and starts a new batch. It does not refill.
    fn apply_pending(&mut self) {
        let mut pending = std::mem::take(&mut self.pending);
        if self.settings.is_grouped {
            pending.join_by_key(&mut self.joined);
            std::mem::swap(&mut pending, &mut self.joined);
        }
        self.add_or_grow(&Vec::from_iter(pending.iter()), |&admission| admission);
        pending.clear();
        (self.pending, self.unapplied) = (pending, 0);
        self.needs_refill |= std::mem::take(&mut self.has_next_key_grown);
        self.trim();
    }

    /// Removes the members that have items in the panes before `first`, so that those panes can be
    /// discarded. The next refill rebuilds any such key that also occurs in later panes.
    pub fn release_before(&mut self, panes: &Panes, first: PaneId) {
        self.apply_pending();
        if !self.covered.panes.contains(&first) {
            return self.start_again_at(first);
        }
        let leaving = ReportScope { panes: self.covered.panes.start..first, ..self.covered };
        let reservoirs = panes.within(&leaving).map(|(_, part)| &part.reservoir);
        let mut priorities = Vec::new();
        reservoirs.for_each(|it| priorities.extend(it.priorities_up_to(self.threshold)));
        let rows = self.members.remove_all(&priorities, &mut self.split_keys);
        let table = Arc::make_mut(&mut self.table);
        table.compact_before_removing(rows.len());
        table.remove(&rows);
        (self.covered.panes.start, self.needs_refill) = (first, true);
    }

    fn start_again_at(&mut self, first: PaneId) {
        *self = Self { newly_dropped: self.newly_dropped, ..Self::of(self.settings.clone()) };
        self.covered.panes = first..first;
    }

    /// Builds the sample of `window` from scratch, adding `batch` transactions at a time in
    /// priority order, and stops early when `is_enough` accepts a snapshot. Every prefix in
    /// priority order is itself a uniform sample.
    pub fn cover_progressively(
        &mut self,
        panes: &Panes,
        window: WindowId,
        batch: usize,
        mut is_enough: impl FnMut(&SampleSnapshot) -> bool,
    ) {
        let wanted = self.settings.windowing.first_scope(window);
        *self = Self { covered: wanted.clone(), ..Self::of(self.settings.clone()) };
        let cutoff = panes.cutoff(&wanted);
        let mut entries: Vec<_> = panes
            .within(&wanted)
            .flat_map(|(_, part)| part.reservoir.entries(0..=cutoff))
            .collect();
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
            self.add_or_grow(parts, |&(priority, basket)| (priority, Origin::SEVERAL, basket));
            self.trim();
            if self.threshold < Priority::MAX {
                return;
            }
        }
    }

    /// Adds the transactions of `wanted` that belong in the sample and are not yet members. `wanted`
    /// must start at the same pane as `covered`, and contain it.
    fn refill(&mut self, panes: &Panes, wanted: ReportScope) {
        let parts: Vec<_> = panes.within(&wanted).collect();
        let reservoirs = || parts.iter().map(|(_, part)| &part.reservoir);
        // Above this, some part has discarded its transactions.
        let bound = reservoirs().map(Reservoir::threshold).min().unwrap_or(Priority::MAX);
        // Priorities are uniform, so this many entries lie at each priority up to the bound.
        let density: f64 =
            reservoirs().map(|it| it.held() as f64 / (it.threshold() as f64 + 1.0)).sum();
        if self.members.len() == 0 && self.covered.panes.is_empty() {
            let held = reservoirs().map(Reservoir::held).sum::<usize>();
            self.members.reserve(held.min(self.settings.limits.capacity + self.settings.cap / 8));
            self.threshold = self.room_as_priorities(density).min(bound);
        }

        let split_keys = std::mem::take(&mut self.split_keys);
        for &(id, PanePart { reservoir, .. }) in &parts {
            if self.covered.contains(id) {
                let split = split_keys.iter().filter(|&&key| key <= self.threshold);
                let split: Vec<_> =
                    split.filter_map(|&key| Some((key, reservoir.get(key)?))).collect();
                self.add_or_grow(&split, |&(key, basket)| (key, Origin::of(id.pane), basket));
            } else {
                self.add_band(id, reservoir, 0..=self.threshold);
            }
            if self.members.len() > 2 * self.settings.most_keys {
                self.trim();
            }
        }
        // The threshold is final only once it lies just below a transaction that does not fit.
        while !self.trim() {
            if self.threshold >= bound {
                self.threshold = Priority::MAX;
                break;
            }
            // A key may be in several parts, so the members so far tell the density best.
            let seen = (self.members.len() + 1) as f64 / (self.threshold as f64 + 1.0);
            let step = self.room_as_priorities(seen.min(density)).max(1);
            let band = self.threshold + 1..=self.threshold.saturating_add(step).min(bound);
            self.threshold = *band.end();
            for &(id, part) in &parts {
                self.add_band(id, &part.reservoir, band.clone());
            }
        }
        (self.covered, self.needs_refill) = (wanted, false);
    }

    /// The width of a band of priorities that very likely holds more transactions than the sample
    /// has room for, if each priority has `density` of them.
    fn room_as_priorities(&self, density: f64) -> Priority {
        let room = self.settings.cap.saturating_sub(self.table.size()) as f64;
        ((room + 4.0 * room.sqrt() + 8.0) / density) as Priority
    }

    /// Adds the baskets of a part whose priorities are within `band`.
    fn add_band(&mut self, id: PartId, reservoir: &Reservoir, band: RangeInclusive<Priority>) {
        let (mut entries, mut some) = (reservoir.entries(band).peekable(), Vec::new());
        while entries.peek().is_some() {
            some.clear();
            some.extend(entries.by_ref().take(REFILL_STEP));
            self.add_or_grow(&some, |&(priority, basket)| (priority, Origin::of(id.pane), basket));
        }
    }

    /// Adds the basket of each entry as a new member. If the priority is already a member, the items
    /// are added to that member instead. Keys with too many items are dropped.
    fn add_or_grow<'a, E>(
        &mut self,
        entries: &[E],
        read: impl Fn(&E) -> (Priority, Origin, Basket<'a>),
    ) {
        // Without entries there is no reason to copy a table that a snapshot shares.
        if entries.is_empty() {
            return;
        }
        let table = Arc::make_mut(&mut self.table);
        table.prefetch_for(entries.len());
        let mut rest = entries;
        while !rest.is_empty() {
            let baskets = rest.iter().map(&read).enumerate().map(|(at, (priority, _, basket))| {
                self.members.prefetch(priority);
                rest.get(at + LOOK_AHEAD).inspect(|later| read(later).2.padded().prefetch());
                basket
            });
            let (mut writer, group) = (table.writer(baskets), rest);
            rest = &rest[writer.baskets()..];
            for (at, (priority, origin, basket)) in
                (0..writer.baskets()).zip(group.iter().map(&read))
            {
                self.members.update(
                    priority,
                    #[inline(always)]
                    |member| {
                        let origin = member.map_or(origin, |it| it.origin.and(origin));
                        let (row, items) = match member.map(|it| it.row) {
                            None => writer.insert(at),
                            Some(DROPPED) => return SampleMember { row: DROPPED, origin },
                            Some(row) => writer.grow(row, at),
                        };
                        let was_dropped_by_its_pane = basket.is_dropped();
                        if !was_dropped_by_its_pane && items <= self.settings.limits.max_items {
                            return SampleMember { row, origin };
                        }
                        writer.remove(row);
                        self.newly_dropped += u64::from(!was_dropped_by_its_pane);
                        self.needs_refill |= self.threshold < Priority::MAX;
                        SampleMember { row: DROPPED, origin }
                    },
                );
            }
        }
    }

    /// Evicts the members with the highest priorities until the sample is within its cap and its
    /// limit on keys, and lowers the threshold to match. Returns whether it evicted any.
    fn trim(&mut self) -> bool {
        let before = self.members.len();
        loop {
            let over_cap = self.table.size().saturating_sub(self.settings.cap);
            let excess = over_cap.max(self.members.len().saturating_sub(self.settings.most_keys));
            let Some((lowest, rows)) = self.members.remove_highest(excess) else {
                return self.members.len() < before;
            };
            Arc::make_mut(&mut self.table).remove(&rows);
            self.threshold = lowest.saturating_sub(1);
        }
    }
}
