//! Takes a window's baseline from the same local time on earlier days or weeks.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::baseline::{intern, join_windows, parts_where};
use super::history::{History, PastPane, TOLERATED_GAP_ONE_IN};
use crate::mine::{JoinedRows, RowId, TransactionTable};
use crate::model::{
    Comparison, PaneId, PartId, ReportScope, Sampling, Season, WindowId, Windowing,
};
use crate::sample::{Priority, Sample};
use crate::util::{Millis, TimeSet};

/// The windows at the same local time in each of the last N seasons.
///
/// The samples are in a [`History`]. This holds only those that the next few windows need, so it is
/// a cache, and no part of a checkpoint.
#[derive(Debug)]
pub struct Seasons {
    sampling: Sampling,
    season: Season,
    /// How many transactions to take of each pane, and how many more to read ahead in each season.
    quota: usize,
    spare: usize,
    /// Whether a baseline may be empty, because its volume is of use even then.
    counts_empty_windows: bool,
    /// The earliest time that the history covers.
    history_start: Option<Millis>,
    table: TransactionTable,
    /// What has been read from one season ago, from two seasons ago, and so on.
    recalled: Vec<RecalledPanes>,
}

/// Consecutive panes from the history.
#[derive(Debug, Default)]
struct RecalledPanes {
    extent: Range<Millis>,
    /// The times in which a run was reading, and lost no records.
    covered: TimeSet,
    parts: BTreeMap<PartId, Sample<RowId>>,
}

impl Seasons {
    /// The seasons for `comparison`, if it has any.
    pub fn new(sampling: &Sampling, comparison: Comparison) -> Option<Self> {
        Some(Self {
            season: comparison.season?,
            quota: comparison.quota_per_pane(sampling),
            spare: sampling.cap() / comparison.windows as usize,
            sampling: sampling.clone(),
            counts_empty_windows: comparison.has_incidents(),
            history_start: None,
            table: TransactionTable::default(),
            recalled: (0..comparison.windows).map(|_| RecalledPanes::default()).collect(),
        })
    }

    /// Notes how far back `history` reaches.
    pub fn note_start(&mut self, history: &dyn History) {
        self.history_start = history.start();
    }

    /// Whether the history reaches back to the oldest season of `window`.
    pub fn reach(&self, window: WindowId) -> bool {
        let windowing = self.sampling.windowing;
        let start = windowing.extent(windowing.panes_of(window)).start;
        let local = windowing.zone().local(start);
        let oldest = local.saturating_sub(self.recalled.len() as i64 * self.season.length());
        let oldest = windowing.zone().occurrence(oldest).first();
        self.history_start.is_some_and(|it| it <= oldest.saturating_add(self.tolerated_gap()))
    }

    /// Whether `window` is within a tenth of its usual length. One that a change of the clocks has
    /// altered by more has other times of day than its earlier windows, and is not compared.
    pub fn has_usual_length(&self, window: WindowId) -> bool {
        let windowing = self.sampling.windowing;
        let Range { start, end } = windowing.extent(windowing.panes_of(window));
        (end - start - windowing.length()).abs() <= windowing.length() / 10
    }

    /// Reads from `history` what the baseline of `window` needs and this does not hold yet.
    pub fn recall(&mut self, window: WindowId, history: &mut dyn History) {
        if !self.reach(window) {
            return;
        }
        let windowing = self.sampling.windowing;
        for index in 0..self.recalled.len() {
            let Some((_, ReportScope { panes, .. })) = self.earlier_window(window, index) else {
                continue;
            };
            let (needed, recalled) = (windowing.extent(panes), &mut self.recalled[index]);
            if needed.start < recalled.extent.start || recalled.extent.end < needed.end {
                recalled.start_at(needed.start, windowing, &mut self.table);
                let missing = recalled.extent.end..needed.end;
                let panes = history.recall(missing, self.quota, self.spare);
                recalled.append(&panes, needed.end, windowing, &mut self.table);
            }
        }
    }

    /// The transactions of the earlier windows that the history has whole, or `None` if it has none
    /// or does not yet reach back to all. [`Seasons::recall`] must have been called for `window`.
    pub fn transactions(&self, window: WindowId) -> Option<JoinedRows<'_>> {
        let windowing = self.sampling.windowing;
        let whole = self.recalled.iter().enumerate().filter_map(|(index, recalled)| {
            let (panes, scope) = self.earlier_window(window, index)?;
            let times =
                TimeSet::from_iter(panes.iter().map(|&pane| windowing.extent(pane..pane + 1)));
            let covered =
                times.ranges().iter().map(|range| recalled.covered.within(range).length());
            let is_counted = |id: PartId| scope.contains(id) && panes.contains(&id.pane);
            (times.length() - covered.sum::<Millis>() <= 2 * self.tolerated_gap())
                .then(|| (index as i64 + 1, parts_where(&recalled.parts, is_counted)))
        });
        let (seasons_ago, windows): (_, Vec<_>) = whole.unzip();
        let mut joined = JoinedRows::new(&self.table, self.sampling.given_items());
        joined.seasons_ago = seasons_ago;
        let joined = join_windows(joined, &windows, self.sampling.max_items);
        let has_any =
            if self.counts_empty_windows { joined.window_sizes().len() } else { joined.size() } > 0;
        (self.reach(window) && has_any).then_some(joined)
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.table.footprint() + self.table.size() * size_of::<(Priority, RowId)>()
    }

    /// The panes at the local times of `window` in the season at `index`, and a scope that holds
    /// them. They are consecutive unless the clocks changed. There are none if the clocks skipped
    /// any of those times. As in a [`Baseline`](super::Baseline), only the records that came before
    /// their end count.
    fn earlier_window(
        &self,
        window: WindowId,
        index: usize,
    ) -> Option<(BTreeSet<PaneId>, ReportScope)> {
        let (windowing, ago) = (self.sampling.windowing, (index as i64 + 1) * self.season.length());
        let panes = windowing.panes_of(window).map(|pane| windowing.pane_before(pane, ago));
        let panes = panes.collect::<Option<BTreeSet<_>>>()?;
        let hull = *panes.first()?..panes.last()? + 1;
        Some((panes, ReportScope { deadline: windowing.extent(hull.clone()).end, panes: hull }))
    }

    fn tolerated_gap(&self) -> Millis {
        self.sampling.windowing.length() / TOLERATED_GAP_ONE_IN
    }
}

impl RecalledPanes {
    /// Drops the panes before `start`, or all of them if they do not reach from there.
    fn start_at(&mut self, start: Millis, windowing: Windowing, table: &mut TransactionTable) {
        let end = if self.extent.contains(&start) { self.extent.end } else { start };
        (self.extent, self.covered) = (start..end, self.covered.within(&(start..end)));
        let kept = windowing.pane_at(start)..windowing.pane_at(end);
        let dropped = Vec::from_iter(self.parts.extract_if(.., |id, _| !kept.contains(&id.pane)));
        table.remove(&Vec::from_iter(
            dropped.iter().flat_map(|(_, part)| part.pieces()).map(|(_, row)| row),
        ));
    }

    /// Adds the next panes, which are all that the history has up to `end` or beyond.
    fn append(
        &mut self,
        panes: &[PastPane],
        end: Millis,
        windowing: Windowing,
        table: &mut TransactionTable,
    ) {
        self.extent.end = panes.last().map_or(end, |pane| pane.extent.end.max(end));
        let whole = panes.iter().filter(|pane| pane.totals().missed == 0);
        let covered = whole.clone().flat_map(|pane| pane.covered.ranges());
        self.covered = self.covered.ranges().iter().chain(covered).cloned().collect();
        for past in whole {
            let pane = windowing.pane_at(past.extent.start);
            for &(missed, ref sample) in &past.parts {
                self.parts.insert(PartId { missed, pane }, intern(table, &sample.sample()));
            }
        }
    }
}
