//! Stores the panes of the windows that can still be reported, and tracks which have closed.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashSet;

use crate::model::{
    Basket, LateTotals, PaneId, PartId, RecordOutcome, RecordTotals, ReportScope, WindowAxis,
    WindowId, Windowing,
};
use crate::sample::{Priority, Reservoir, ReservoirLimits, Sample};
use crate::util::Millis;

/// The first of all late parts, in the order of [`PartId`].
const FIRST_LATE: PartId = PartId { missed: PartId::ON_TIME + 1, pane: PaneId::MIN };

/// The records of one pane that count in the same reports. Most panes have only the part that came
/// on time.
#[derive(Clone, Debug)]
pub struct PanePart {
    /// The sample of the part's transactions.
    pub reservoir: Reservoir,
    /// How many of the part's records had each outcome.
    pub totals: RecordTotals,
    /// The earliest time that a partition had reached at one of the part's records, if windows are
    /// by time. It shows whether the run saw the pane from its start.
    pub earliest_time: Option<Millis>,
}

impl PanePart {
    /// The part's sample, thinned to `threshold`, of the keys that `is_wanted` accepts.
    pub fn sample(
        &self,
        threshold: Priority,
        is_wanted: impl Fn(Priority) -> bool,
    ) -> Sample<Basket<'_>> {
        let threshold = threshold.min(self.reservoir.threshold());
        let pieces = self.reservoir.entries(0..=threshold).filter(|&(key, _)| is_wanted(key));
        Sample::new(threshold, self.totals, pieces)
    }

    /// Notes the time that a partition had reached at one of the part's records.
    #[inline]
    pub fn note_time(&mut self, time: Millis) {
        self.earliest_time = Some(self.earliest_time.map_or(time, |earliest| earliest.min(time)));
    }
}

/// Which reports have been made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClosedWindows {
    /// Every window before this one is closed: it has had its first report, if it had records.
    pub(crate) first_open: WindowId,
    /// No window before this one will be revised.
    pub(crate) first_kept: WindowId,
    /// The revisions up to this deadline have been made.
    pub(crate) revised_until: i64,
}

impl Default for ClosedWindows {
    fn default() -> Self {
        Self { first_open: WindowId::MIN, first_kept: WindowId::MIN, revised_until: i64::MIN }
    }
}

/// The panes of the open windows, and of the closed ones that `--revise` keeps.
#[derive(Clone, Debug)]
pub struct Panes {
    pub(super) windowing: Windowing,
    limits: ReservoirLimits,
    pub(crate) parts: BTreeMap<PartId, PanePart>,
    pub(crate) closed: ClosedWindows,
    /// The late records, by the pane that the watermark was in when they came.
    pub(crate) late_arrivals: BTreeMap<PaneId, LateTotals>,
    /// The totals of records that had no usable pane and arrived while no other pane could count
    /// them. The next pane that opens takes them over.
    pub(crate) unplaced: RecordTotals,
}

impl Panes {
    /// An empty set of panes, in which no window has closed yet.
    pub fn new(windowing: Windowing, limits: ReservoirLimits) -> Self {
        let (parts, closed, late_arrivals, unplaced) = Default::default();
        Self { windowing, limits, parts, closed, late_arrivals, unplaced }
    }

    /// The limits of each reservoir.
    pub fn limits(&self) -> ReservoirLimits {
        self.limits.clone()
    }

    /// The first window that is not closed.
    pub fn first_open(&self) -> WindowId {
        self.closed.first_open
    }

    /// The last deadline whose reports have been made.
    pub fn closed_until(&self) -> i64 {
        let ClosedWindows { first_open, revised_until, .. } = self.closed;
        let last_closed = first_open.checked_sub(1);
        last_closed.map_or(i64::MIN, |window| self.windowing.end_of(window)).max(revised_until)
    }

    /// The parts of these panes that came on time, oldest first.
    pub fn on_time(
        &self,
        ids: Range<PaneId>,
    ) -> impl DoubleEndedIterator<Item = (PartId, &PanePart)> + Clone {
        let range = PartId::on_time(ids.start)..PartId::on_time(ids.end);
        self.parts.range(range).map(|(&id, part)| (id, part))
    }

    /// All parts that came late.
    pub fn late(&self) -> impl Iterator<Item = (PartId, &PanePart)> + Clone {
        self.parts.range(FIRST_LATE..).map(|(&id, part)| (id, part))
    }

    /// The parts that a report counts.
    pub fn within(&self, scope: &ReportScope) -> impl Iterator<Item = (PartId, &PanePart)> + Clone {
        self.on_time(scope.panes.clone()).chain(self.late().filter(|(id, _)| scope.contains(*id)))
    }

    /// The share of the records that came during `window` and were too late for a first report or,
    /// if `deadline` is that of a revision, for a last one.
    pub fn late_share(&self, window: WindowId, deadline: i64) -> f64 {
        let ids = self.windowing.panes_of(window);
        let arrivals = self.late_arrivals.range(ids.clone()).map(|(_, totals)| *totals);
        let LateTotals { late, left_out } = arrivals.fold(LateTotals::default(), LateTotals::plus);
        let on_time: u64 = self.on_time(ids).map(|(_, part)| part.totals.accepted).sum();
        let too_late = if deadline > self.windowing.end_of(window) { left_out } else { late };
        too_late as f64 / (on_time + late).max(1) as f64
    }

    /// The earliest time in each pane for which that is known.
    pub fn earliest_times(&self) -> impl Iterator<Item = (PaneId, Millis)> {
        self.parts.iter().filter_map(|(id, part)| Some((id.pane, part.earliest_time?)))
    }

    /// The position from which the run has seen a pane, if that is known.
    pub fn earliest_position(&self, id: PaneId) -> Option<i64> {
        match self.windowing.axis() {
            WindowAxis::Time(_) => self.parts.get(&PartId::on_time(id))?.earliest_time,
            WindowAxis::Unbounded | WindowAxis::Records => {
                Some(self.windowing.extent(id..id + 1).start)
            }
        }
    }

    /// Whether a window that holds this pane has closed.
    pub fn is_in_closed_window(&self, id: PaneId) -> bool {
        self.windowing.first_window_of(id) < self.closed.first_open
    }

    /// The part for a record of `pane` that came when its partition had this watermark. A record
    /// misses the deadlines that its partition has passed, and those whose reports have been made.
    #[inline]
    pub fn part_for(&self, pane: PaneId, watermark: i64) -> PartId {
        let first_deadline = self.windowing.end_of(self.windowing.first_window_of(pane));
        if watermark < first_deadline && !self.is_in_closed_window(pane) {
            return PartId::on_time(pane);
        }
        PartId { missed: self.windowing.deadline_at(watermark).max(self.closed_until()), pane }
    }

    /// Whether any report that is still to come counts this part.
    #[inline]
    pub fn will_report(&self, part: PartId) -> bool {
        !part.is_late() || self.will_report_in(self.windowing.last_window_of(part.pane), part)
    }

    /// Returns a part, opening it if necessary.
    #[inline]
    pub fn entry(&mut self, id: PartId) -> &mut PanePart {
        if !self.parts.contains_key(&id) {
            self.open(id);
        }
        self.parts.get_mut(&id).expect("the part is open")
    }

    /// Counts records in their part, and returns how many were late. Those that no report will
    /// count there are counted with the records that came at the same time.
    #[inline]
    pub fn count(
        &mut self,
        id: Option<PartId>,
        outcome: RecordOutcome,
        records: u64,
    ) -> LateTotals {
        match id {
            Some(id) if id.is_late() => return self.count_late(id, outcome, records),
            Some(id) if outcome == RecordOutcome::Accepted => {
                self.entry(id).totals.accepted += records
            }
            _ => self.count_in_open_pane(id.map(|id| id.pane), outcome, records),
        }
        LateTotals::default()
    }

    /// The oldest open window that holds any record.
    pub fn current_window(&self) -> Option<WindowId> {
        let (windowing, first_open) = (self.windowing, self.closed.first_open);
        let oldest = self.on_time(windowing.panes_of(first_open).start..PaneId::MAX).next();
        let by_on_time = oldest.map(|(id, _)| windowing.first_window_of(id.pane).max(first_open));
        if by_on_time == Some(first_open) {
            return by_on_time;
        }
        let by_late = self.late().filter_map(|(id, _)| {
            let window = windowing.first_window_after(id.missed).max(first_open);
            (window <= windowing.last_window_of(id.pane)).then_some(window)
        });
        by_late.chain(by_on_time).min()
    }

    /// Closes `window` and all before it. Their panes stay until [`Panes::discard_expired`].
    pub fn close(&mut self, window: WindowId) {
        self.closed.first_open = window + 1;
    }

    /// Frees the panes of the closed windows whose last deadline `watermark` has reached. Their
    /// revisions must have been made.
    pub fn discard_expired(&mut self, watermark: i64) {
        let first_kept = self.first_unexpired(watermark).min(self.closed.first_open);
        if first_kept > self.closed.first_kept {
            self.closed.first_kept = first_kept;
            self.discard_before(self.windowing.panes_of(first_kept).start);
        }
    }

    /// Frees the panes before this one.
    pub fn discard_before(&mut self, pane: PaneId) {
        self.parts.extract_if(..PartId::on_time(pane), |_, _| true).for_each(drop);
        self.parts.extract_if(FIRST_LATE.., |id, _| id.pane < pane).for_each(drop);
        self.late_arrivals = self.late_arrivals.split_off(&pane);
    }

    /// Frees the baskets of the parts that `watermark` has passed, for a worker, which has sent
    /// them on. Their thresholds stay while late records may need them.
    pub fn forget_baskets_before(&mut self, watermark: i64) {
        self.discard_before(self.windowing.panes_of(self.first_unexpired(watermark)).start);
        let (pane, missed) =
            (self.windowing.pane_at(watermark), self.windowing.deadline_at(watermark));
        self.parts.retain(|id, _| !id.is_late() || id.missed >= missed);
        for (_, part) in self.parts.range_mut(..PartId::on_time(pane)) {
            part.reservoir = Reservoir::resume(self.limits.clone(), part.reservoir.threshold());
        }
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.parts.values().map(|part| size_of::<PanePart>() + part.reservoir.footprint()).sum()
    }

    /// The union of the samples of the parts that a report counts. With given items, it leaves out
    /// the keys that surely lack them, which are most.
    pub fn sample(&self, scope: &ReportScope) -> Sample<Basket<'_>> {
        let parts = self.within(scope).map(|(_, part)| part);
        let thresholds = parts.clone().map(|part| part.reservoir.threshold_for_held_keys());
        let threshold = thresholds.min().unwrap_or(Priority::MAX);
        let wanted_keys = self.limits.given.as_ref().map(|given| {
            let first = given.items[0].as_bytes();
            let pieces = parts.clone().flat_map(|part| part.reservoir.entries(0..=threshold));
            let wanted = pieces.filter(|(_, basket)| basket.is_dropped() || basket.contains(first));
            HashSet::from_iter(wanted.map(|(key, _)| key))
        });
        let is_wanted = |key| wanted_keys.as_ref().is_none_or(|keys| keys.contains(&key));
        Sample::union(parts.map(|part| part.sample(threshold, is_wanted)))
    }

    #[cold]
    fn open(&mut self, id: PartId) {
        let on_time = |pane| self.parts.get(&PartId::on_time(pane)).map(|part| &part.reservoir);
        let (reservoir, totals) = if id.is_late() {
            // A late part is only counted together with the part that came on time, so it needs
            // none of the priorities that this has ruled out.
            let threshold = on_time(id.pane).map_or(Priority::MAX, Reservoir::threshold);
            (Reservoir::resume(self.limits(), threshold), RecordTotals::default())
        } else {
            let mut reservoir = Reservoir::new(self.limits());
            on_time(id.pane.saturating_sub(1)).inspect(|previous| reservoir.reserve_like(previous));
            (reservoir, std::mem::take(&mut self.unplaced))
        };
        self.parts.insert(id, PanePart { reservoir, totals, earliest_time: None });
    }

    /// Whether a report on `window` that is still to come counts this part.
    fn will_report_in(&self, window: WindowId, part: PartId) -> bool {
        window >= self.closed.first_kept && part.missed < self.windowing.last_deadline_of(window)
    }

    fn count_late(&mut self, id: PartId, outcome: RecordOutcome, records: u64) -> LateTotals {
        let is_left_out = !self.will_report_in(self.windowing.first_window_of(id.pane), id);
        let totals = LateTotals { late: records, left_out: if is_left_out { records } else { 0 } };
        let arrival = self.windowing.pane_at(id.missed);
        let arrivals = self.late_arrivals.entry(arrival).or_default();
        *arrivals = arrivals.plus(totals);
        if self.will_report(id) {
            self.entry(id).totals.add(outcome, records);
        } else {
            self.count_in_open_pane(Some(arrival), RecordOutcome::Rejected, records);
        }
        totals
    }

    /// Counts records in a pane. If that is unknown or belongs to a closed window, they are counted
    /// in the oldest pane that belongs to no closed window, or kept for the next if there is none.
    fn count_in_open_pane(&mut self, pane: Option<PaneId>, outcome: RecordOutcome, records: u64) {
        let usable = |id: &PaneId| !self.is_in_closed_window(*id);
        let oldest = || self.on_time(PaneId::MIN..PaneId::MAX).map(|(id, _)| id.pane).find(usable);
        match pane.filter(usable).or_else(oldest) {
            Some(id) => self.entry(PartId::on_time(id)).totals.add(outcome, records),
            None => self.unplaced.add(outcome, records),
        }
    }

    /// The first window whose last deadline `watermark` has not reached.
    fn first_unexpired(&self, watermark: i64) -> WindowId {
        self.windowing
            .first_window_after(watermark.saturating_sub(self.windowing.tolerance().revise))
    }
}
