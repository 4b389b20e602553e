//! The sample snapshot, which is what sampling hands to ranking.

use std::ops::Range;
use std::sync::Arc;

use super::counted::CountedSample;
use crate::mine::TransactionTable;
use crate::model::{GivenItems, Sampling, Window, WindowId};
use crate::sample::{Priority, sampling_rate};
use crate::stats::PopulationEvidence;
use crate::util::Millis;

/// The sample of one window at one moment, ready to be mined.
///
/// It never changes, is cheap to take and to clone, and can be sent to other threads. It shares its
/// transactions with the [`WindowSample`](super::WindowSample) that made it, which copies them only
/// if it has to change them while a snapshot still exists.
#[derive(Clone, Debug)]
pub struct SampleSnapshot {
    counted: CountedSample,
    sampling: Sampling,
    /// The window that was sampled.
    pub window: WindowId,
    /// Whether the window had ended.
    pub is_complete: bool,
    /// The number of the revision, under `--revise`.
    pub revision: Option<u32>,
    /// The times that the sample covers, if it is of a range or of a window with gaps.
    pub coverage: Option<Coverage>,
}

/// A range of time, and the stretches within it whose records are missing.
#[derive(Clone, Debug)]
pub struct Coverage {
    pub range: Range<Millis>,
    pub gaps: Vec<Window>,
}

impl SampleSnapshot {
    /// The snapshot of `window`, whose sample was taken with `sampling`.
    pub fn new(
        counted: CountedSample,
        sampling: &Sampling,
        window: WindowId,
        is_complete: bool,
    ) -> Self {
        let revision = (sampling.windowing.tolerance().revise > 0).then_some(0);
        Self { counted, sampling: sampling.clone(), window, is_complete, revision, coverage: None }
    }

    /// How the sample was taken. Its given items include those of [`SampleSnapshot::narrowed_to`].
    pub fn sampling(&self) -> &Sampling {
        &self.sampling
    }

    /// The sample's threshold, dropped keys and totals.
    pub fn counted(&self) -> &CountedSample {
        &self.counted
    }

    /// The share of the transactions read that the sample holds; `None` if it holds them all.
    pub fn sampling_rate(&self) -> Option<f64> {
        (self.counted.threshold < Priority::MAX).then(|| sampling_rate(self.counted.threshold))
    }

    pub fn transactions(&self) -> &TransactionTable {
        &self.counted.table
    }

    /// The part of this sample that also holds these items, with the items left out.
    pub fn narrowed_to(&self, items: &[String]) -> Self {
        let mut narrowed = self.part(items, true);
        if let Some(given) = &mut narrowed.sampling.given {
            given.items.extend_from_slice(items);
            given.items.sort_unstable();
        }
        narrowed
    }

    /// The transactions that hold `item`, with it left out, and all the others.
    pub fn split_by(&self, item: &str) -> [Self; 2] {
        [true, false].map(|holds| self.part(&[item.to_owned()], holds))
    }

    /// The transactions that hold `items`, or the others. Like those of given items, they are not
    /// the whole window.
    fn part(&self, items: &[String], holds: bool) -> Self {
        let mut part = self.clone();
        part.counted.table = Arc::new(self.transactions().given(items, holds));
        part.sampling.given.get_or_insert(GivenItems { items: Vec::new(), least_share: 1.0 });
        part
    }

    /// How many transactions the sample holds.
    pub fn size(&self) -> u64 {
        self.transactions().size() as u64
    }

    /// Whether the sample has reached `cap`. A sample that was taken for this cap also counts if
    /// it cannot grow that far: keys were dropped, too few hold the given items, or the partitions
    /// that were read had no more.
    pub fn has_reached(&self, cap: u64) -> bool {
        let is_full =
            self.counted.is_full || (self.is_complete && self.sampling.partition_share.is_some());
        self.size() >= cap || (is_full && self.sampling.cap() as u64 >= cap)
    }

    /// Whether the sample is every transaction of a window that has ended.
    pub fn is_exact(&self) -> bool {
        self.is_complete
            && self.sampling_rate().is_none()
            && self.sampling.partition_share.is_none()
    }

    /// Whether the sample is of the whole stream, because there are no windows.
    pub fn is_unbounded(&self) -> bool {
        !self.sampling.windowing.has_windows()
    }

    /// Where the window starts and ends; `None` if there are no windows.
    pub fn bounds(&self) -> Option<Window> {
        let of_range = self
            .coverage
            .as_ref()
            .map(|it| Window::of(it.range.clone(), self.sampling.windowing.zone()));
        of_range.or_else(|| self.sampling.windowing.bounds_of(self.window))
    }

    /// The stretches of a range whose records are missing.
    pub fn gaps(&self) -> Vec<Window> {
        self.coverage.as_ref().map_or(Vec::new(), |it| it.gaps.clone())
    }

    /// What bounds the number of the window's transactions, or `None` if the window is still open,
    /// was counted in full, was read in part, or was narrowed to given items.
    pub fn population_evidence(&self) -> Option<PopulationEvidence> {
        let is_whole = self.is_complete
            && self.sampling.given.is_none()
            && self.sampling.partition_share.is_none();
        let sampling_rate = self.sampling_rate().filter(|_| is_whole)?;
        let sampled = self.size() + self.counted.dropped_keys.len() as u64;
        Some(PopulationEvidence { at_most: self.counted.totals.accepted, sampling_rate, sampled })
    }

    /// How many valid transactions the window has. This is an estimate where it cannot be known.
    pub fn population(&self) -> u64 {
        let read = self.population_read();
        self.sampling.partition_share.map_or(read, |share| (read as f64 / share).round() as u64)
    }

    /// How many of those are in the partitions that were read.
    fn population_read(&self) -> u64 {
        let (n, accepted) = (self.size(), self.counted.totals.accepted);
        let Some(rate) = self.sampling_rate() else { return n };
        let estimate = n as f64 / rate;
        // Records outside the sample were not parsed. They count as valid unless the estimate is
        // lower by more than four standard deviations.
        let all_valid = self.counted.totals.records() == accepted;
        let agrees = estimate * (1.0 + 4.0 / (n.max(1) as f64).sqrt()) >= accepted as f64;
        if !self.sampling.grouped && self.sampling.given.is_none() && (all_valid || agrees) {
            accepted
        } else {
            (estimate.round() as u64).min(accepted).max(n)
        }
    }
}
