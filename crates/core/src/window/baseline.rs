//! Keeps thinned samples of the panes of closed windows, and joins them into a window's baseline.

use std::collections::BTreeMap;

use super::panes::Panes;
use super::snapshot::SampleSnapshot;
use crate::mine::{JoinedRows, RowId, TransactionTable};
use crate::model::{
    Basket, BasketBuf, Comparison, PaneId, PartId, ReportScope, Settings, WindowAxis, WindowId,
    Windowing,
};
use crate::sample::{BasketList, Priority};

/// A window still counts as seen whole if the run missed this fraction of it at either end, because
/// events seldom fall exactly on a window's bounds.
const TOLERATED_GAP_ONE_IN: i64 = 50;
/// Fewer transactions than this may be stray old events, so they do not show that the run was
/// already reading at their time.
const MIN_TRANSACTIONS: usize = 10;
const DAY: i64 = 86_400_000;

/// The recent past, against which a window is compared.
///
/// The baseline of a window is the N stretches of a window's length just before its start. They
/// need not be windows that were reported, since the slide may not divide the length. So the
/// baseline keeps panes, and joins a key's items within each stretch when it is asked.
///
/// A pane is added when it leaves the last window that holds it. It keeps only the priorities that
/// give that window 1/N of [`Comparison::sample_size`], which bounds the whole baseline.
///
/// A stretch counts only the records that came before its end, as the window's first report does.
/// Otherwise whatever late visitors do would seem to have fallen in every window.
#[derive(Debug)]
pub struct Baseline {
    windowing: Windowing,
    windows: i64,
    /// How many transactions to keep of each window.
    quota: f64,
    max_items: usize,
    is_grouped: bool,
    given: Vec<String>,
    /// The baskets of all kept panes. An empty one marks a dropped key.
    table: TransactionTable,
    parts: BTreeMap<PartId, PastPart>,
    /// The run has seen this pane and all later ones whole, and has kept those that it has closed.
    whole_from: Option<PaneId>,
}

#[derive(Debug)]
struct PastPart {
    /// The part has all its baskets up to this priority.
    threshold: Priority,
    /// The baskets' priorities, in ascending order, and their rows in the table.
    entries: Vec<(Priority, RowId)>,
}

/// What a checkpoint holds of a baseline.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BaselineState {
    pub(crate) whole_from: Option<PaneId>,
    /// Each part's threshold and baskets.
    pub(crate) parts: BTreeMap<PartId, (Priority, BasketList)>,
}

impl Baseline {
    /// An empty baseline.
    pub fn new(settings: &Settings, comparison: Comparison) -> Self {
        Self {
            windowing: settings.sampling.windowing,
            windows: comparison.windows,
            quota: (comparison.sample_size(settings.sampling.cap()) / comparison.windows as f64)
                .ceil(),
            max_items: settings.sampling.max_items,
            is_grouped: settings.sampling.grouped,
            given: settings.sampling.given_items().to_vec(),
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

    /// Whether an input whose newest position is `reached` went on to the end of `window`.
    pub fn reaches_end_of(&self, window: WindowId, reached: i64) -> bool {
        // A date without a time of day stands for that whole day.
        let is_date = matches!(self.windowing.axis(), WindowAxis::Time(_))
            && [reached, self.windowing.extent(0..1).end].iter().all(|time| time % DAY == 0);
        reached.saturating_add(if is_date { DAY } else { self.tolerated_gap() })
            >= self.windowing.end_of(window)
    }

    /// The transactions of the baseline of `window`. All its stretches are sampled at one rate.
    pub fn transactions(&self, window: WindowId) -> JoinedRows<'_> {
        let end = self.windowing.panes_of(window).start;
        let start = end - self.length_in_panes();
        let all = self.parts.iter().filter(|(id, _)| (start..end).contains(&id.pane));
        let threshold = all.clone().map(|(_, part)| part.threshold).min().unwrap_or(Priority::MAX);
        // A merger can have a basket that was sent twice in two parts.
        let may_repeat = self.is_grouped || all.clone().any(|(id, _)| id.is_late());
        let (mut joined, mut parts) = (JoinedRows::new(&self.table, &self.given), Vec::new());
        let stretch = self.windowing.panes_per_window();
        for first in (start..end).step_by(stretch as usize) {
            parts.clear();
            let panes = first..first + stretch;
            let scope = ReportScope { deadline: self.windowing.extent(panes.clone()).end, panes };
            for (_, PastPart { entries, .. }) in all.clone().filter(|(id, _)| scope.contains(**id))
            {
                let kept = entries.partition_point(|&(priority, _)| priority <= threshold);
                parts.extend_from_slice(&entries[..kept]);
            }
            if may_repeat {
                // This sort merges runs that are already in order.
                parts.sort_by_key(|&(priority, _)| priority);
            }
            for parts in parts.chunk_by(|one, other| one.0 == other.0) {
                joined.push(parts.iter().map(|&(_, row)| row), self.max_items);
            }
        }
        joined
    }

    /// Adds the panes that leave with the window of `snapshot`, which is about to close, and drops
    /// those that no later baseline holds.
    pub fn advance(&mut self, open: &Panes, snapshot: &SampleSnapshot) {
        self.whole_from = self.whole_from(open, snapshot.window);
        let start = self.windowing.panes_of(snapshot.window).start;
        let next_start = self.windowing.panes_of(snapshot.window + 1).start;
        let kept_share = (self.quota / snapshot.size() as f64).min(1.0);
        let threshold =
            ((snapshot.threshold as f64 * kept_share) as Priority).min(snapshot.threshold);
        let deadline = self.windowing.end_of(snapshot.window);
        for (id, part) in open.within(&ReportScope { panes: start..next_start, deadline }) {
            self.add_part(id, threshold, part.reservoir.entries(0..=threshold).collect());
        }
        // After a loss of records, the baseline starts again with the next ones that arrive.
        let has_loss = snapshot.totals.missed > 0;
        let oldest = next_start - if has_loss { 0 } else { self.length_in_panes() };
        for (_, part) in self.parts.extract_if(.., |id, _| id.pane < oldest) {
            self.table.remove(&part.entries.into_iter().map(|(_, row)| row).collect::<Vec<_>>());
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
            for &(priority, row) in &part.entries {
                self.table.read_into(row, &mut basket);
                baskets.push(priority, basket.basket());
            }
            (id, (part.threshold, baskets))
        });
        BaselineState { whole_from: self.whole_from, parts: parts.collect() }
    }

    /// Fills an empty baseline from a checkpoint, which may have had another number of windows.
    pub fn restore(&mut self, state: &BaselineState) {
        self.whole_from = state.whole_from;
        for (&id, (threshold, baskets)) in &state.parts {
            self.add_part(id, *threshold, baskets.iter().collect());
        }
    }

    fn add_part(
        &mut self,
        id: PartId,
        threshold: Priority,
        mut baskets: Vec<(Priority, Basket<'_>)>,
    ) {
        baskets.sort_unstable_by_key(|&(priority, _)| priority);
        let insert = |(priority, basket)| (priority, self.table.insert(basket));
        let entries = baskets.into_iter().map(insert).collect();
        self.parts.insert(id, PastPart { threshold, entries });
    }

    /// The value of `whole_from` once `window` has closed, judging by its panes as they are now.
    fn whole_from(&self, open: &Panes, window: WindowId) -> Option<PaneId> {
        let ids = self.windowing.panes_of(window);
        let has_only_strays = self.table.size() < MIN_TRANSACTIONS
            && self.parts.values().all(|part| part.threshold == Priority::MAX);
        let mut panes = open.on_time(ids).map(|(id, part)| (id.pane, part));
        let last_loss = panes.clone().rfind(|(_, pane)| pane.totals.missed > 0);
        let known = self.whole_from.filter(|_| !has_only_strays).or_else(|| {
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
