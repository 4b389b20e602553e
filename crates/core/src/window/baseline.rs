//! Keeps thinned samples of the panes of closed windows, and joins them into a window's baseline.

use std::collections::BTreeMap;

use super::history::TOLERATED_GAP_ONE_IN;
use super::panes::Panes;
use super::snapshot::SampleSnapshot;
use crate::mine::{JoinedRows, RowId, TransactionTable};
use crate::model::{
    Basket, BasketBuf, Comparison, PaneId, PartId, ReportScope, Sampling, WindowId, Windowing,
};
use crate::sample::{BasketList, Priority, Sample, StoredSample, sampling_rate, threshold_for};

/// With fewer transactions than this, the baseline may hold only a few events with old dates. The
/// run then does not count as having seen their panes whole.
const MIN_TRANSACTIONS: usize = 10;

/// The recent past, against which a window is compared.
///
/// The baseline of a window is N *earlier windows* of the same length, which
/// [`Baseline::earlier_windows`] chooses. They need not be windows that were reported, since the
/// slide may not divide the length. So the baseline keeps the samples of panes, and takes their
/// union for each earlier window when it is asked.
///
/// A pane is added when it leaves the last window that holds it. It is thinned to the priorities
/// that give that window 1/N of [`Comparison::sample_size`], which bounds the whole baseline.
#[derive(Debug)]
pub struct Baseline {
    windowing: Windowing,
    windows: i64,
    /// How many transactions to keep of each window.
    quota: f64,
    max_items: usize,
    given: Vec<String>,
    /// The baskets of all kept panes. An empty one marks a dropped key.
    table: TransactionTable,
    parts: BTreeMap<PartId, Sample<RowId>>,
    /// The first pane from which the run has missed no records. A window can be compared once its
    /// earlier windows start at this pane or later.
    whole_from: Option<PaneId>,
}

/// What a checkpoint holds of a baseline.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BaselineState {
    pub(crate) whole_from: Option<PaneId>,
    pub(crate) parts: BTreeMap<PartId, StoredSample>,
}

impl Baseline {
    pub fn new(sampling: &Sampling, comparison: Comparison) -> Self {
        Self {
            windowing: sampling.windowing,
            windows: comparison.windows,
            quota: comparison.quota(sampling.cap()),
            max_items: sampling.max_items,
            given: sampling.given_items().to_vec(),
            table: TransactionTable::default(),
            parts: BTreeMap::new(),
            whole_from: None,
        }
    }

    /// The first window whose baseline the run will have seen whole, as far as that is known while
    /// `window` is the oldest open one.
    pub fn first_ready_window(&self, open: &Panes, window: WindowId) -> Option<WindowId> {
        let whole_from = self.whole_from(open, window)?;
        Some(self.windowing.first_window_from(whole_from + self.length_in_panes()))
    }

    /// The first window that the run will have seen whole, as far as that is known while `window`
    /// is the oldest open one.
    pub fn first_whole_window(&self, open: &Panes, window: WindowId) -> Option<WindowId> {
        Some(self.windowing.first_window_from(self.whole_from(open, window)?))
    }

    /// Whether an input whose newest position is `reached` went on to the end of `window`.
    pub fn reaches_end_of(&self, window: WindowId, reached: i64) -> bool {
        self.windowing.read_until(reached).saturating_add(self.tolerated_gap())
            >= self.windowing.end_of(window)
    }

    /// The transactions of the baseline of `window`.
    pub fn transactions(&self, window: WindowId) -> JoinedRows<'_> {
        let windows = self
            .earlier_windows(window)
            .map(|scope| parts_where(&self.parts, |id| scope.contains(id)));
        join_windows(
            JoinedRows::new(&self.table, &self.given),
            &Vec::from_iter(windows),
            self.max_items,
        )
    }

    /// The N windows that lie end to end just before `window`.
    ///
    /// Each counts only the records that came before its end, as the first report on `window` does.
    /// Otherwise whatever late visitors do would seem to have fallen in every window.
    fn earlier_windows(&self, window: WindowId) -> impl Iterator<Item = ReportScope> {
        let (end, length) =
            (self.windowing.panes_of(window).start, self.windowing.panes_per_window());
        (end - self.length_in_panes()..end).step_by(length as usize).map(move |first| {
            let panes = first..first + length;
            ReportScope { deadline: self.windowing.extent(panes.clone()).end, panes }
        })
    }

    /// Adds the panes that leave with the window of `snapshot`, which is about to close, and drops
    /// those that no later baseline holds.
    pub fn advance(&mut self, open: &Panes, snapshot: &SampleSnapshot) {
        self.whole_from = self.whole_from(open, snapshot.window);
        let start = self.windowing.panes_of(snapshot.window).start;
        let next_start = self.windowing.panes_of(snapshot.window + 1).start;
        let threshold =
            threshold_for(self.quota, snapshot.size() as usize, snapshot.counted().threshold);
        let deadline = self.windowing.end_of(snapshot.window);
        for (id, part) in open.within(&ReportScope { panes: start..next_start, deadline }) {
            self.add_part(id, &part.sample(threshold, |_| true));
        }
        // After a loss of records, the baseline starts again with the next ones that arrive.
        let has_loss = snapshot.counted().totals.missed > 0;
        let oldest = next_start - if has_loss { 0 } else { self.length_in_panes() };
        for (_, part) in self.parts.extract_if(.., |id, _| id.pane < oldest) {
            self.table.remove(&Vec::from_iter(part.pieces().map(|(_, row)| row)));
        }
        self.whole_from = self.whole_from.map(|whole_from| whole_from.max(oldest));
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.table.footprint() + self.table.size() * size_of::<(Priority, RowId)>()
    }

    /// The state to put in a checkpoint.
    pub fn save(&self) -> BaselineState {
        let mut basket = BasketBuf::default();
        let parts = self.parts.iter().map(|(&id, part)| {
            let mut baskets = BasketList::default();
            for (priority, row) in part.pieces() {
                self.table.read_into(row, &mut basket);
                baskets.push(priority, basket.basket());
            }
            (id, StoredSample { threshold: part.threshold(), totals: part.totals(), baskets })
        });
        BaselineState { whole_from: self.whole_from, parts: parts.collect() }
    }

    /// Fills an empty baseline from a checkpoint, which may have had another number of windows.
    pub fn restore(&mut self, state: &BaselineState) {
        self.whole_from = state.whole_from;
        state.parts.iter().for_each(|(&id, part)| self.add_part(id, &part.sample()));
    }

    fn add_part(&mut self, id: PartId, sample: &Sample<Basket<'_>>) {
        self.parts.insert(id, intern(&mut self.table, sample));
    }

    /// What `whole_from` will be once `window` has closed. It starts at the first pane that the run
    /// read from its beginning, and moves past any pane that lost records to retention.
    fn whole_from(&self, open: &Panes, window: WindowId) -> Option<PaneId> {
        let ids = self.windowing.panes_of(window);
        let is_nearly_empty = self.table.size() < MIN_TRANSACTIONS
            && self.parts.values().all(|part| part.threshold() == Priority::MAX);
        let mut panes = open.on_time(ids).map(|(id, part)| (id.pane, part));
        let last_loss = panes.clone().rfind(|(_, pane)| pane.totals.missed > 0);
        let known = self.whole_from.filter(|_| !is_nearly_empty).or_else(|| {
            let (id, _) = panes.find(|(_, pane)| pane.totals.accepted > 0)?;
            let start = self.windowing.extent(id..id + 1).start;
            let earliest = open.earliest_position(id);
            Some(id + i64::from(earliest.is_none_or(|it| it - start > self.tolerated_gap())))
        });
        known.max(last_loss.map(|(id, _)| id + 1))
    }

    fn length_in_panes(&self) -> i64 {
        self.windows * self.windowing.panes_per_window()
    }

    fn tolerated_gap(&self) -> i64 {
        self.windowing.length() / TOLERATED_GAP_ONE_IN
    }
}

/// Adds the baskets of `sample` to `table`, and returns the sample of their rows.
pub(super) fn intern(table: &mut TransactionTable, sample: &Sample<Basket<'_>>) -> Sample<RowId> {
    let (priorities, baskets): (Vec<_>, Vec<_>) = sample.pieces().unzip();
    let rows = priorities.into_iter().zip(table.insert_all(&baskets));
    Sample::new(sample.threshold(), sample.totals(), rows)
}

/// The samples of the parts that `is_counted` accepts.
pub(super) fn parts_where(
    parts: &BTreeMap<PartId, Sample<RowId>>,
    is_counted: impl Fn(PartId) -> bool,
) -> Vec<&Sample<RowId>> {
    parts.iter().filter(|(id, _)| is_counted(**id)).map(|(_, part)| part).collect()
}

/// Adds the transactions of earlier windows, each given as its parts, to `joined`. A key counts
/// once in each window that it has items in, and all the windows are sampled at one rate.
pub(super) fn join_windows<'a>(
    mut joined: JoinedRows<'a>,
    windows: &[Vec<&Sample<RowId>>],
    max_items: usize,
) -> JoinedRows<'a> {
    let threshold =
        windows.iter().flatten().map(|part| part.threshold()).min().unwrap_or(Priority::MAX);
    joined.sampling_rate = sampling_rate(threshold);
    for parts in windows {
        let sample = Sample::union(parts.iter().copied()).thinned(threshold);
        sample.transactions().for_each(|(_, rows)| joined.push(rows, max_items));
        joined.end_window();
    }
    joined
}
