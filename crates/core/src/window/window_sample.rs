//! Keeps the counted sample of one window up to date as its panes change.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::counted::CountedSample;
use super::members::{DROPPED, LOOK_AHEAD, Origin, SampleMember, SampleMembers};
use super::panes::{PanePart, Panes};
use super::pending::PendingAdmissions;
use crate::mine::{TableWriter, TransactionTable};
use crate::model::{Basket, BasketBuf, PaneId, PartId, ReportScope, Sampling};
use crate::sample::{Priority, Reservoir};

/// How many baskets a refill lists at a time.
const REFILL_STEP: usize = 1 << 14;

/// How many keys are looked up in the panes together, so that their cache misses overlap.
const PREFETCHED_KEYS: usize = 32;

/// A cache of [`CountedSample::of`] for the union of a window's panes.
///
/// The transactions in it are its *members*. After [`WindowSample::counted`], they are exactly the
/// transactions of the `covered` panes whose priority is at most `threshold`. Two kinds of update
/// maintain this:
///
/// - Admissions to the covered panes are queued in `pending` and applied a batch at a time. The
///   members with the highest priorities are then evicted, which lowers the threshold.
/// - When the window slides, the members from the panes that it leaves are removed. A *refill* then
///   reads the panes for the transactions that should replace them, which can raise the threshold.
///   A refill is also needed when dropping a key leaves room in a full sample.
///
/// Both change only the transactions that are affected, so the counters can update their counts
/// instead of starting again. With given items nothing is cached, because most keys never get them.
#[derive(Debug)]
pub struct WindowSample {
    /// The members' transactions. The table is shared with any snapshots that still exist, and is
    /// copied before a change if there are any.
    table: Arc<TransactionTable>,
    members: SampleMembers,
    /// If the sample is full, this is one below the priority of the *next key*, which is the first
    /// that did not fit.
    threshold: Priority,
    /// The parts of panes that the members come from.
    covered: ReportScope,
    /// The admissions to the covered panes that are not yet applied to the table.
    pending: PendingAdmissions,
    /// A buffer for those admissions, joined by key.
    joined: PendingAdmissions,
    /// The number of admissions that have been applied since the sample was last asked for.
    unread: usize,
    /// Whether the panes may hold transactions that should be members and are not.
    needs_refill: bool,
    /// The keys that left with a pane, and may also have items in the panes that are still covered.
    /// The next refill adds those items.
    split_keys: Vec<Priority>,
    sampling: Sampling,
}

impl WindowSample {
    /// An empty sample, which covers no pane yet.
    pub fn new(sampling: &Sampling) -> Self {
        Self {
            table: Arc::default(),
            members: SampleMembers::default(),
            threshold: Priority::MAX,
            covered: ReportScope { panes: 0..0, deadline: PartId::ON_TIME },
            pending: PendingAdmissions::default(),
            joined: PendingAdmissions::default(),
            unread: 0,
            needs_refill: true,
            split_keys: Vec::new(),
            sampling: sampling.clone(),
        }
    }

    /// The counted sample of `scope`. The panes of the last call must still exist, unless they were
    /// released.
    pub fn counted(&mut self, panes: &Panes, scope: &ReportScope) -> CountedSample {
        let late_share = panes.late_share(scope);
        if self.sampling.given.is_some() {
            return CountedSample {
                late_share,
                ..CountedSample::of(&panes.sample(scope), &self.sampling)
            };
        }
        self.cover(panes, scope.clone());
        let dropped_keys = self.members.dropped();
        CountedSample {
            table: Arc::clone(&self.table),
            threshold: self.threshold,
            is_full: self.sampling.is_full(self.table.size(), dropped_keys.len()),
            dropped_keys,
            late_share,
            totals: panes.within(scope).map(|(_, part)| part.totals).sum(),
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

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.table.footprint() + self.members.footprint()
    }

    /// Notes that a basket, or more items for one, went into a part of a pane. Returns whether its
    /// priority is low enough for this sample.
    #[inline(always)]
    pub fn note_admission(&mut self, part: PartId, priority: Priority, basket: Basket<'_>) -> bool {
        if priority > self.threshold {
            // More items can get the next key dropped, and a later key then sets the threshold.
            self.needs_refill |= priority == self.next_key();
            return false;
        }
        if self.covered.contains(part) {
            self.pending.push(priority, Origin::of(part.pane), basket);
        }
        true
    }

    /// The priority of the first key that did not fit. Admissions above it do not affect the sample.
    #[inline(always)]
    pub fn next_key(&self) -> Priority {
        self.threshold.saturating_add(1)
    }

    /// Makes this the exact sample of `wanted`. The panes covered so far must still exist.
    fn cover(&mut self, panes: &Panes, wanted: ReportScope) {
        self.apply_pending();
        self.unread = 0;
        if wanted.deadline < self.covered.deadline {
            self.start_again_at(wanted.panes.start);
        } else if wanted != self.covered {
            self.release_before(panes, wanted.panes.start);
        }
        if self.needs_refill {
            self.refill(panes, wanted);
        }
    }

    /// Empties the queue of admissions, which must be done from time to time to bound it.
    ///
    /// On a backlog, more transactions can come and go between two reports than the sample holds.
    /// The cache is then cleared, because building it again costs less than following them.
    pub fn catch_up(&mut self) {
        self.unread += self.pending.len();
        if self.unread > self.sampling.cap() {
            self.start_again_at(self.covered.panes.start);
        } else {
            self.apply_pending();
        }
    }

    /// Applies the pending admissions to the table. It does not refill.
    fn apply_pending(&mut self) {
        let mut pending = std::mem::take(&mut self.pending);
        if self.sampling.grouped {
            pending.join_by_key(&mut self.joined);
            std::mem::swap(&mut pending, &mut self.joined);
        }
        self.add_or_grow(&Vec::from_iter(pending.iter()), |&admission| admission);
        pending.clear();
        self.pending = pending;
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
        Arc::make_mut(&mut self.table).remove(&rows);
        (self.covered.panes.start, self.needs_refill) = (first, true);
    }

    fn start_again_at(&mut self, first: PaneId) {
        *self = Self::new(&self.sampling);
        self.covered.panes = first..first;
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
            self.members.reserve(held.min(self.sampling.most_keys() + self.sampling.cap() / 8));
            self.threshold = self.room_as_priorities(density).min(bound);
        }

        self.add_split_keys(&parts);
        for &(id, PanePart { reservoir, .. }) in &parts {
            if !self.covered.contains(id) {
                self.add_band(id, reservoir, 0..=self.threshold);
            }
            if self.members.len() > 2 * self.sampling.most_keys() {
                self.trim();
            }
        }
        // The threshold is raised until the sample overflows, which finds the next key, or until
        // the panes have no more.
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

    /// Adds the items that the split keys have in the covered parts. A key's baskets are joined first,
    /// because a row is copied every time that it grows.
    fn add_split_keys(&mut self, parts: &[(PartId, &PanePart)]) {
        let mut keys = std::mem::take(&mut self.split_keys);
        keys.retain(|&key| key <= self.threshold);
        let covered = Vec::from_iter(parts.iter().filter(|(id, _)| self.covered.contains(*id)));
        let (mut found, mut whole, mut joined) =
            (Vec::new(), BasketBuf::default(), PendingAdmissions::default());
        for keys in keys.chunks(PREFETCHED_KEYS) {
            covered.iter().for_each(|(_, part)| part.reservoir.prefetch(keys, true));
            found.clear();
            for &key in keys {
                let baskets = covered
                    .iter()
                    .filter_map(|(id, it)| Some((key, id.pane, it.reservoir.get(key)?)));
                found.extend(baskets);
            }
            joined.clear();
            for of_key in found.chunk_by(|one, other| one.0 == other.0) {
                let origin = of_key.iter().map(|it| Origin::of(it.1)).reduce(Origin::and);
                joined.push(
                    of_key[0].0,
                    origin.unwrap_or(Origin::SEVERAL),
                    whole.join(of_key.iter().map(|it| it.2)),
                );
            }
            self.add_or_grow(&Vec::from_iter(joined.iter()), |&admission| admission);
        }
    }

    /// The width of a band of priorities that very likely holds more transactions than the sample
    /// has room for, if each priority has `density` of them.
    fn room_as_priorities(&self, density: f64) -> Priority {
        let room = self.sampling.cap().saturating_sub(self.table.size()) as f64;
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
        let (mut rest, mut has_dropped, max_items) = (entries, false, self.sampling.max_items);
        let mut grows_often = self.sampling.grouped;
        while !rest.is_empty() {
            let baskets = rest.iter().map(&read).enumerate().map(|(at, (priority, _, basket))| {
                self.members.prefetch(priority);
                rest.get(at + LOOK_AHEAD).inspect(|later| read(later).2.padded().prefetch());
                basket
            });
            let (mut writer, group) = (table.writer(baskets), rest);
            rest = &rest[writer.baskets()..];
            if grows_often {
                let priorities = group[..writer.baskets()].iter().map(|entry| read(entry).0);
                let rows = self.members.guess_rows(priorities);
                writer.prefetch(&rows);
                grows_often = rows.len() * 8 >= writer.baskets();
            }
            for (at, (priority, origin, basket)) in
                (0..writer.baskets()).zip(group.iter().map(&read))
            {
                self.members.update(
                    priority,
                    #[inline(always)]
                    |member| {
                        let limit = if basket.is_dropped() { None } else { Some(max_items) };
                        let grown = grow(member, origin, &mut writer, at, limit);
                        let was_dropped = member.is_some_and(|it| it.row == DROPPED);
                        has_dropped |= grown.row == DROPPED && !was_dropped;
                        grown
                    },
                );
            }
        }
        self.needs_refill |= has_dropped && self.threshold < Priority::MAX;
    }

    /// Evicts the members with the highest priorities until the sample is within its cap and its
    /// limit on keys, and lowers the threshold to match. Returns whether it evicted any.
    fn trim(&mut self) -> bool {
        let before = self.members.len();
        loop {
            let over_cap = self.table.size().saturating_sub(self.sampling.cap());
            let excess = over_cap.max(self.members.len().saturating_sub(self.sampling.most_keys()));
            let Some((lowest, rows)) = self.members.remove_highest(excess) else {
                return self.members.len() < before;
            };
            Arc::make_mut(&mut self.table).remove(&rows);
            self.threshold = lowest.saturating_sub(1);
        }
    }
}

/// Adds the writer's basket `at` to a member, or makes a member of it. The key is dropped if it then
/// has more than `max_items`, which is `None` if its pane has already dropped it.
#[inline(always)]
fn grow(
    member: Option<SampleMember>,
    origin: Origin,
    writer: &mut TableWriter<'_>,
    at: usize,
    max_items: Option<usize>,
) -> SampleMember {
    let origin = member.map_or(origin, |it| it.origin.and(origin));
    let (row, items) = match member.map(|it| it.row) {
        None => writer.insert(at),
        Some(DROPPED) => return SampleMember { row: DROPPED, origin },
        Some(row) => writer.grow(row, at),
    };
    if max_items.is_some_and(|most| items <= most) {
        return SampleMember { row, origin };
    }
    writer.remove(row);
    SampleMember { row: DROPPED, origin }
}
