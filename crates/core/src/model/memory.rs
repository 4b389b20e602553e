//! Estimates the memory that a run's settings need.

use super::given::GivenItems;
use super::settings::{RunLimits, Settings};
use super::windowing::{Tolerance, WindowAxis};

/// The transactions for which memory is estimated.
#[derive(Clone, Copy, Debug)]
pub struct BasketShape {
    /// The mean number of items in one, and the mean length of their names.
    pub items: f64,
    pub item_bytes: f64,
    /// How many different items there are in all.
    pub distinct_items: f64,
}

impl BasketShape {
    /// What estimates assume when nothing is known about the data.
    pub const TYPICAL: Self = Self { items: 10.0, item_bytes: 8.0, distinct_items: 100_000.0 };
}

/// The bytes of a table that has this many rows, items in those rows, and different items, which
/// have names of `name_bytes` in all.
pub fn table_bytes(rows: f64, items: f64, distinct_items: f64, name_bytes: f64) -> f64 {
    rows * 48.0 + items * 4.0 + distinct_items * 26.0 + name_bytes
}

impl RunLimits {
    /// The most that a run takes if its panes and its tables of transactions take these bytes.
    ///
    /// A search needs twice the size of its table, and so does a question, whose table is one of
    /// two copies. A checkpoint holds two copies of the panes. A growing pane moves now and then.
    pub fn peak_for(&self, panes: f64, tables: f64) -> u64 {
        let of_panes = if self.has_checkpoints { 3.25 } else { 1.25 };
        let (of_tables, caches) = if self.has_questions { (7.0, 3) } else { (3.0, 0) };
        (panes * of_panes + tables * of_tables) as u64 + caches * self.cache_bytes()
    }

    /// The same for the visits of `--session-gap`, of which a checkpoint holds two copies as well.
    pub fn peak_for_visits(&self, bytes: f64) -> u64 {
        (bytes * if self.has_checkpoints { 3.0 } else { 1.0 }) as u64
    }

    /// The size of each of the three stores of earlier samples that questions use.
    pub fn cache_bytes(&self) -> u64 {
        (self.max_memory / 16).min(64 << 20)
    }
}

impl Settings {
    /// The lowest of a few round values for [`GivenItems::least_share`] with which typical baskets
    /// take at most half of `bytes`.
    pub fn least_given_share_within(&self, bytes: u64) -> f64 {
        let mut trial = self.clone();
        let fits = |&least_share: &f64| {
            trial.sampling.given = Some(GivenItems { items: Vec::new(), least_share });
            trial.memory_for(BasketShape::TYPICAL) <= bytes / 2
        };
        let shares = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5];
        shares.into_iter().find(fits).filter(|_| self.sampling.grouped).unwrap_or(1.0)
    }

    /// Estimates the most memory that a run takes with full samples.
    pub fn memory_for(&self, shape: BasketShape) -> u64 {
        let BasketShape { items, item_bytes: bytes_per_item, distinct_items } = shape;
        let Self { sampling, comparison, .. } = self;
        // A value of a dimension takes about as much as two items.
        let items = items + 2.0 * sampling.dimensions.len() as f64;
        let windowing = sampling.windowing;
        let in_window = windowing.panes_per_window() as f64;
        let pane_width = windowing.pane_width() as f64;
        let (most, panes) = match windowing.axis() {
            WindowAxis::Unbounded => (f64::MAX, 1.0),
            WindowAxis::Records => (pane_width, in_window),
            // Panes stay past a window's end, for late events.
            WindowAxis::Time(Tolerance { lateness, revise, .. }) => {
                let waiting = (lateness as f64 / pane_width).ceil().min(8.0);
                (f64::MAX, in_window + waiting + (revise as f64 / pane_width).ceil())
            }
        };
        // A pane holds up to a quarter over the cap, and its arena holds up to half as much again
        // in garbage.
        let share = sampling.given.as_ref().map_or(1.0, |given| given.least_share);
        let held = (sampling.most_keys() as f64 * 1.25 / share).min(most);
        let packed = items * (bytes_per_item + 1.0) * 1.5;
        // A key gets 64 bytes at once, so that its basket can grow.
        let in_pane = if sampling.grouped { packed.max(64.0) + 56.0 } else { packed + 24.0 };
        let counted = (sampling.cap() as f64).min(most * panes);
        // A revision has a sample and counters of its own. Late records have reservoirs of their
        // own, which hold half as much as the pane's if a third of the records are late.
        let (samples, with_late) =
            if windowing.tolerance().revise > 0 { (2.0, 1.5) } else { (1.0, 1.0) };
        let table = |rows: f64| {
            let distinct = distinct_items.min(rows * items);
            table_bytes(rows, rows * items, distinct, distinct * (bytes_per_item + 2.0))
        };
        let in_baseline = comparison.map_or(0.0, |comparison| {
            let held =
                comparison.sample_size(sampling.cap()).min(comparison.windows as f64 * counted);
            // Seasons add as much again, and twice that for reading ahead.
            table(held / share * if comparison.season.is_some() { 4.0 } else { 1.0 })
        });
        self.limits
            .peak_for(panes * with_late * held * in_pane, table(counted) * samples + in_baseline)
    }
}
