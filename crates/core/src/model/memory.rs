//! Estimates the memory that a run's settings need.

use super::defaults;
use super::given::GivenItems;
use super::settings::Settings;
use super::windowing::{Tolerance, WindowAxis};

impl Settings {
    /// The lowest of a few round values for [`GivenItems::least_share`] with which typical baskets
    /// take at most half of `bytes`.
    pub fn least_given_share_within(&self, bytes: u64) -> f64 {
        let mut trial = self.clone();
        let fits = |&least_share: &f64| {
            trial.sampling.given = Some(GivenItems { items: Vec::new(), least_share });
            let (items, bytes_per_item) = defaults::TYPICAL_BASKET;
            trial.memory_for(items, bytes_per_item) <= bytes / 2
        };
        let shares = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5];
        shares.into_iter().find(fits).filter(|_| self.sampling.grouped).unwrap_or(1.0)
    }

    /// Estimates the bytes that full samples and their counters take, for baskets of `items` items.
    pub fn memory_for(&self, items: f64, bytes_per_item: f64) -> u64 {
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
        let in_counter = (items * 4.0 * 3.0 + 96.0) * samples;
        // A baseline and the window's sample are both copied while they are searched.
        let in_baseline = comparison.map_or(0.0, |comparison| {
            let held =
                comparison.sample_size(sampling.cap()).min(comparison.windows as f64 * counted);
            // Seasons add as much again, and twice that for reading ahead.
            let copies = if comparison.season.is_some() { 4.0 } else { 1.0 };
            copies * held / share * (items * 4.0 * 2.5 + 64.0)
                + (held + counted) * (items * 4.0 + 52.0)
        });
        (panes * with_late * held * in_pane + counted * in_counter + in_baseline) as u64
    }
}
