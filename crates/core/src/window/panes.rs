//! Stores the samples and totals of the panes that reports still need.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashSet;
use xxhash_rust::xxh3::xxh3_64;

use super::timeline::{Placed, Timeline};
use crate::model::{
    Basket, LateTotals, PaneId, PartId, RecordOutcome, RecordTotals, ReportScope, WindowId,
    Windowing, table_bytes,
};
use crate::sample::{Priority, Reservoir, ReservoirLimits, Sample, StoredSample};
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
    /// The earliest time in the pane at which the run is known to have been reading, if windows are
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
}

/// The panes of the open windows, and of the closed ones that `--revise` keeps.
#[derive(Clone, Debug)]
pub struct Panes {
    windowing: Windowing,
    limits: ReservoirLimits,
    parts: BTreeMap<PartId, PanePart>,
    /// The late records, by the pane that the watermark was in when they came.
    late_arrivals: BTreeMap<PaneId, LateTotals>,
    /// The totals of records that had no usable pane and arrived while no other pane could count
    /// them. The next pane that opens takes them over.
    unplaced: RecordTotals,
}

/// What a checkpoint holds of the panes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PanesState {
    pub(crate) parts: BTreeMap<PartId, PartState>,
    pub(crate) late_arrivals: BTreeMap<PaneId, LateTotals>,
    pub(crate) unplaced: RecordTotals,
}

/// What a checkpoint holds of one [`PanePart`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PartState {
    pub(crate) sample: StoredSample,
    pub(crate) earliest_time: Option<Millis>,
}

impl Panes {
    /// An empty set of panes, each of whose reservoirs will have these limits.
    pub fn new(windowing: Windowing, limits: ReservoirLimits) -> Self {
        let (parts, late_arrivals, unplaced) = Default::default();
        Self { windowing, limits, parts, late_arrivals, unplaced }
    }

    #[inline]
    pub fn open_parts(&self) -> usize {
        self.parts.len()
    }

    #[inline]
    pub fn has(&self, id: PartId) -> bool {
        self.parts.contains_key(&id)
    }

    /// The parts of these panes that came on time, oldest first.
    pub fn on_time(
        &self,
        ids: Range<PaneId>,
    ) -> impl DoubleEndedIterator<Item = (PartId, &PanePart)> + Clone {
        let range = PartId::on_time(ids.start)..PartId::on_time(ids.end);
        self.parts.range(range).map(|(&id, part)| (id, part))
    }

    pub fn late(&self) -> impl Iterator<Item = (PartId, &PanePart)> + Clone {
        self.parts.range(FIRST_LATE..).map(|(&id, part)| (id, part))
    }

    /// The parts that a report counts.
    pub fn within(&self, scope: &ReportScope) -> impl Iterator<Item = (PartId, &PanePart)> + Clone {
        self.on_time(scope.panes.clone()).chain(self.late().filter(|(id, _)| scope.contains(*id)))
    }

    /// The share of the records that came during a report's window and were too late for a first
    /// report or, if this one is a revision, for a last one.
    pub fn late_share(&self, scope: &ReportScope) -> f64 {
        let ids = scope.panes.clone();
        let is_revision = scope.deadline > self.windowing.extent(ids.clone()).end;
        let arrivals = self.late_arrivals.range(ids.clone()).map(|(_, totals)| *totals);
        let LateTotals { late, left_out } = arrivals.fold(LateTotals::default(), LateTotals::plus);
        let on_time: u64 = self.on_time(ids).map(|(_, part)| part.totals.accepted).sum();
        let too_late = if is_revision { left_out } else { late };
        too_late as f64 / (on_time + late).max(1) as f64
    }

    pub fn earliest_times(&self) -> impl Iterator<Item = (PaneId, Millis)> {
        self.parts.iter().filter_map(|(id, part)| Some((id.pane, part.earliest_time?)))
    }

    /// The position from which the run has seen a pane, if that is known.
    pub fn earliest_position(&self, id: PaneId) -> Option<i64> {
        if self.windowing.is_by_time() {
            return self.parts.get(&PartId::on_time(id))?.earliest_time;
        }
        Some(self.windowing.extent(id..id + 1).start)
    }

    /// The reservoir of a part, which is opened if necessary.
    #[inline]
    pub fn reservoir(&mut self, id: PartId) -> &mut Reservoir {
        &mut self.entry(id).reservoir
    }

    /// Lowers a part's [`PanePart::earliest_time`] to that of some placed records, and returns the
    /// part.
    #[inline]
    pub fn note(&mut self, Placed { part, reading_since }: Placed) -> PartId {
        if let Some(time) = reading_since {
            let earliest = self.entry(part).earliest_time.get_or_insert(time);
            *earliest = time.min(*earliest);
        }
        part
    }

    /// Adds records to the totals of their part, and returns how many were late. If no report will
    /// count that part, they count as rejected in the pane that was current when they came.
    #[inline]
    pub fn count(
        &mut self,
        id: Option<PartId>,
        outcome: RecordOutcome,
        records: u64,
        timeline: &Timeline,
    ) -> LateTotals {
        match id {
            Some(id) if id.is_late() => return self.count_late(id, outcome, records, timeline),
            Some(id) if outcome == RecordOutcome::Accepted => {
                self.entry(id).totals.accepted += records
            }
            _ => self.count_in_open_pane(id.map(|id| id.pane), outcome, records, timeline),
        }
        LateTotals::default()
    }

    /// The oldest window from `first_open` on that holds any record.
    pub fn first_window_with_records(&self, first_open: WindowId) -> Option<WindowId> {
        let windowing = self.windowing;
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

    /// Frees the panes before `first`, and counts all their records in that one. Those that were
    /// accepted then count as rejected.
    pub fn reject_before(&mut self, first: PaneId) {
        let totals: RecordTotals =
            self.on_time(PaneId::MIN..first).map(|(_, part)| part.totals).sum();
        self.discard_before(first);
        let rejected = totals.rejected + totals.accepted;
        let next = &mut self.entry(PartId::on_time(first)).totals;
        *next = next.plus(RecordTotals { accepted: 0, rejected, ..totals });
    }

    /// Removes the panes before `pane`, and returns their parts.
    pub fn discard_before(&mut self, pane: PaneId) -> Vec<(PartId, PanePart)> {
        let mut parts = Vec::from_iter(self.parts.extract_if(..PartId::on_time(pane), |_, _| true));
        parts.extend(self.parts.extract_if(FIRST_LATE.., |id, _| id.pane < pane));
        self.late_arrivals = self.late_arrivals.split_off(&pane);
        parts
    }

    /// Frees the baskets of the parts that `watermark` has passed, for a worker, which has sent
    /// them on. Their thresholds stay while late records may need them.
    pub fn forget_baskets_before(&mut self, watermark: i64) {
        self.discard_before(
            self.windowing.panes_of(self.windowing.first_unexpired(watermark)).start,
        );
        let (pane, missed) =
            (self.windowing.pane_at(watermark), self.windowing.deadline_at(watermark));
        self.parts.retain(|id, _| !id.is_late() || id.missed >= missed);
        for (_, part) in self.parts.range_mut(..PartId::on_time(pane)) {
            part.reservoir = Reservoir::resume(self.limits.clone(), part.reservoir.threshold());
        }
    }

    /// How many records the panes count.
    pub fn records(&self) -> u64 {
        self.parts.values().map(|part| part.totals.records()).sum::<u64>() + self.unplaced.records()
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.parts.values().map(|part| size_of::<PanePart>() + part.reservoir.footprint()).sum()
    }

    /// Estimates the bytes of a table of the `rows` lowest priorities in `scope`, without building it.
    /// The different items are counted among a sample of their hashes.
    pub fn table_bytes(&self, scope: &ReportScope, rows: usize) -> f64 {
        const ONE_IN: u64 = 64;
        let reservoirs = self.within(scope).map(|(_, part)| &part.reservoir);
        let density: f64 =
            reservoirs.clone().map(|it| it.held() as f64 / (it.threshold() as f64 + 1.0)).sum();
        let (mut baskets, mut items, mut names) = (0, 0, HashSet::default());
        for (_, basket) in
            reservoirs.flat_map(|it| it.entries(0..=(rows as f64 / density) as Priority))
        {
            baskets += 1;
            let all = basket.items().inspect(|_| items += 1);
            names.extend(all.filter(|item| xxh3_64(item).is_multiple_of(ONE_IN)));
        }
        let name_bytes: usize = names.iter().map(|name| name.len() + 2).sum();
        let [distinct, name_bytes] = [names.len(), name_bytes].map(|it| it as f64 * ONE_IN as f64);
        table_bytes(f64::from(baskets), f64::from(items), distinct, name_bytes)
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

    /// The state to put in a checkpoint.
    pub fn save(&self) -> PanesState {
        let parts =
            self.parts.iter().map(|(&id, &PanePart { ref reservoir, totals, earliest_time })| {
                let baskets = reservoir.entries(0..=Priority::MAX).collect();
                let sample = StoredSample { threshold: reservoir.threshold(), totals, baskets };
                (id, PartState { sample, earliest_time })
            });
        let (late_arrivals, unplaced) = (self.late_arrivals.clone(), self.unplaced);
        PanesState { parts: parts.collect(), late_arrivals, unplaced }
    }

    /// Fills empty panes from a checkpoint.
    pub fn restore(&mut self, state: PanesState) {
        (self.late_arrivals, self.unplaced) = (state.late_arrivals, state.unplaced);
        for (id, PartState { sample, earliest_time }) in state.parts {
            let mut reservoir = Reservoir::resume(self.limits.clone(), sample.threshold);
            for (priority, basket) in sample.baskets.iter() {
                reservoir.offer(priority, basket);
            }
            self.parts.insert(id, PanePart { reservoir, totals: sample.totals, earliest_time });
        }
    }

    #[inline]
    fn entry(&mut self, id: PartId) -> &mut PanePart {
        if !self.has(id) {
            self.open(id);
        }
        self.parts.get_mut(&id).expect("the part is open")
    }

    #[cold]
    fn open(&mut self, id: PartId) {
        let on_time = |pane| self.parts.get(&PartId::on_time(pane)).map(|part| &part.reservoir);
        let (reservoir, totals) = if id.is_late() {
            // A late part is always counted together with its pane's on-time part, so it can start
            // at that part's threshold.
            let threshold = on_time(id.pane).map_or(Priority::MAX, Reservoir::threshold);
            (Reservoir::resume(self.limits.clone(), threshold), RecordTotals::default())
        } else {
            let mut reservoir = Reservoir::new(self.limits.clone());
            on_time(id.pane.saturating_sub(1)).inspect(|previous| reservoir.reserve_like(previous));
            (reservoir, std::mem::take(&mut self.unplaced))
        };
        self.parts.insert(id, PanePart { reservoir, totals, earliest_time: None });
    }

    fn count_late(
        &mut self,
        id: PartId,
        outcome: RecordOutcome,
        records: u64,
        timeline: &Timeline,
    ) -> LateTotals {
        let is_left_out = !timeline.will_report_in(self.windowing.first_window_of(id.pane), id);
        let totals = LateTotals { late: records, left_out: if is_left_out { records } else { 0 } };
        let arrival = self.windowing.pane_at(id.missed);
        let arrivals = self.late_arrivals.entry(arrival).or_default();
        *arrivals = arrivals.plus(totals);
        if timeline.will_report(id) {
            self.entry(id).totals.add(outcome, records);
        } else {
            self.count_in_open_pane(Some(arrival), RecordOutcome::Rejected, records, timeline);
        }
        totals
    }

    /// Counts records in a pane. If that is unknown or belongs to a closed window, they are counted
    /// in the oldest pane that belongs to no closed window, or kept for the next if there is none.
    fn count_in_open_pane(
        &mut self,
        pane: Option<PaneId>,
        outcome: RecordOutcome,
        records: u64,
        timeline: &Timeline,
    ) {
        let usable = |id: &PaneId| !timeline.is_in_closed_window(*id);
        let oldest = || self.on_time(PaneId::MIN..PaneId::MAX).map(|(id, _)| id.pane).find(usable);
        match pane.filter(usable).or_else(oldest) {
            Some(id) => self.entry(PartId::on_time(id)).totals.add(outcome, records),
            None => self.unplaced.add(outcome, records),
        }
    }
}
