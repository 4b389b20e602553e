use std::collections::BTreeMap;
use std::ops::Range;

use crate::model::{PaneId, RecordOutcome, RecordTotals, WindowId, Windowing};
use crate::sample::{Priority, Reservoir, ReservoirLimits};

/// One slice of the stream.
#[derive(Clone, Debug)]
pub struct Pane {
    /// Its sample.
    pub reservoir: Reservoir,
    /// Its records.
    pub totals: RecordTotals,
}

/// The panes of all open windows.
#[derive(Clone, Debug)]
pub struct Panes {
    windowing: Windowing,
    limits: ReservoirLimits,
    open: BTreeMap<PaneId, Pane>,
    /// Every window before this one is closed.
    first_open: WindowId,
    /// Records without a place that came while no pane was open. The next pane takes them.
    unplaced: RecordTotals,
}

impl Panes {
    /// No panes, and no window closed.
    pub fn new(windowing: Windowing, limits: ReservoirLimits) -> Self {
        Self::resume(windowing, limits, WindowId::MIN, RecordTotals::default(), BTreeMap::new())
    }

    /// The panes as a checkpoint recorded them.
    pub fn resume(
        windowing: Windowing,
        limits: ReservoirLimits,
        first_open: WindowId,
        unplaced: RecordTotals,
        open: BTreeMap<PaneId, Pane>,
    ) -> Self {
        Self { windowing, limits, open, first_open, unplaced }
    }

    /// The limits of each reservoir.
    pub fn limits(&self) -> ReservoirLimits {
        self.limits
    }

    /// The first window that is not closed.
    pub fn first_open(&self) -> WindowId {
        self.first_open
    }

    /// Records that wait for a pane to be counted in.
    pub fn unplaced(&self) -> RecordTotals {
        self.unplaced
    }

    /// All open panes, oldest first.
    pub fn all(&self) -> &BTreeMap<PaneId, Pane> {
        &self.open
    }

    /// The open panes among `ids`.
    pub fn within(&self, ids: Range<PaneId>) -> impl Iterator<Item = &Pane> + Clone {
        self.open.range(ids).map(|(_, pane)| pane)
    }

    /// Whether a window that holds this pane has closed.
    pub fn is_in_closed_window(&self, id: PaneId) -> bool {
        self.windowing.first_window_of(id) < self.first_open
    }

    /// The pane, opened if need be.
    #[inline]
    pub fn entry(&mut self, id: PaneId) -> &mut Pane {
        self.open.entry(id).or_insert_with(|| Pane {
            reservoir: Reservoir::new(self.limits),
            totals: std::mem::take(&mut self.unplaced),
        })
    }

    /// Counts records in their pane or, if that is unknown or sealed, in the oldest unsealed one.
    pub fn count(&mut self, pane: Option<PaneId>, outcome: RecordOutcome, records: u64) {
        let usable = |id: &PaneId| !self.is_in_closed_window(*id);
        match pane.filter(usable).or_else(|| self.open.keys().copied().find(usable)) {
            Some(id) => self.entry(id).totals.add(outcome, records),
            None => self.unplaced.add(outcome, records),
        }
    }

    /// The oldest open window that holds any record.
    pub fn current_window(&self) -> Option<WindowId> {
        let (&oldest, _) = self.open.range(self.first_live_pane()..).next()?;
        Some(self.windowing.first_window_of(oldest).max(self.first_open))
    }

    /// Closes `window` and all before it. Their panes stay until [`Panes::discard_closed`].
    pub fn close(&mut self, window: WindowId) {
        self.first_open = window + 1;
    }

    /// Frees the panes that no open window holds.
    pub fn discard_closed(&mut self) {
        self.discard_before(self.first_live_pane());
    }

    /// Frees the panes before this one.
    pub fn discard_before(&mut self, id: PaneId) {
        self.open = self.open.split_off(&id);
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.open.values().map(|pane| size_of::<Pane>() + pane.reservoir.footprint()).sum()
    }

    /// The highest priority in the merge of these panes into one reservoir.
    pub fn cutoff(&self, ids: Range<PaneId>) -> Priority {
        let reservoirs = self.within(ids).map(|pane| &pane.reservoir);
        let capacity = self.limits.capacity;
        let bound = reservoirs.clone().map(Reservoir::threshold).min().unwrap_or(Priority::MAX);
        // Priorities are uniform, so a guess with a little slack spares selecting among them all.
        let density: f64 = reservoirs
            .clone()
            .map(|reservoir| reservoir.held() as f64 / (reservoir.threshold() as f64 + 1.0))
            .sum();
        let mut guess = (((capacity as f64 * 1.02 + 64.0) / density) as Priority).min(bound);
        let mut lowest = Vec::new();
        loop {
            for reservoir in reservoirs.clone() {
                reservoir.priorities_up_to(guess).for_each(|priority| lowest.push(priority));
            }
            if self.limits.keyed && self.windowing.panes_per_window() > 1 {
                lowest.sort_unstable();
                lowest.dedup();
            }
            if lowest.len() >= capacity {
                return *lowest.select_nth_unstable(capacity - 1).1;
            }
            if guess == bound {
                return bound;
            }
            guess = guess.max(1).saturating_mul(2).min(bound);
            lowest.clear();
        }
    }

    fn first_live_pane(&self) -> PaneId {
        self.windowing.panes_of(self.first_open).start
    }
}
