//! The sample snapshot, which is what sampling hands to ranking.

use std::sync::Arc;

use super::counted::CountedSample;
use crate::mine::TransactionTable;
use crate::model::{RecordTotals, Sampling, Window, WindowAxis, WindowId, Windowing};
use crate::sample::{Priority, sampling_rate};
use crate::stats::PopulationEvidence;

/// The sample of one window at one moment, ready to be mined.
///
/// It never changes, is cheap to take and to clone, and can be sent to other threads. It shares its
/// transactions with the [`WindowSample`](super::WindowSample) that made it, which copies them only
/// if it has to change them while a snapshot still exists.
#[derive(Clone, Debug)]
pub struct SampleSnapshot {
    transactions: Arc<TransactionTable>,
    /// The items that every transaction held, and that were left out of them.
    pub given: Arc<[String]>,
    windowing: Windowing,
    is_grouped: bool,
    /// The cap that the sample was taken for, and whether the sample can grow no further.
    cap: u64,
    is_full: bool,
    threshold: Priority,
    /// The window that was sampled.
    pub window: WindowId,
    /// Whether the window had ended.
    pub is_complete: bool,
    /// How many of the window's records had each outcome.
    pub totals: RecordTotals,
    /// The number of the revision, under `--revise`.
    pub revision: Option<u32>,
    /// See [`Report::late_share`](crate::model::Report::late_share).
    pub late_share: f64,
    dropped_keys: Vec<Priority>,
    /// The share of the transactions read that the sample holds; `None` if it holds them all.
    pub sampling_rate: Option<f64>,
    /// The share of all transactions that were read, if only some partitions were.
    pub partition_share: Option<f64>,
    /// The sampling seed.
    pub seed: u64,
}

impl SampleSnapshot {
    /// The snapshot of `window`, whose sample was taken with `sampling`.
    pub fn new(
        counted: CountedSample,
        sampling: &Sampling,
        window: WindowId,
        is_complete: bool,
        late_share: f64,
    ) -> Self {
        let CountedSample { table, threshold, dropped_keys, is_full, totals } = counted;
        Self {
            transactions: table,
            given: sampling.given_items().into(),
            windowing: sampling.windowing,
            is_grouped: sampling.grouped,
            cap: sampling.cap() as u64,
            is_full,
            threshold,
            window,
            is_complete,
            totals,
            revision: (sampling.windowing.tolerance().revise > 0).then_some(0),
            late_share,
            dropped_keys,
            sampling_rate: (threshold < Priority::MAX).then(|| sampling_rate(threshold)),
            partition_share: sampling.partition_share,
            seed: sampling.seed,
        }
    }

    /// The highest priority that the sample includes.
    pub fn threshold(&self) -> Priority {
        self.threshold
    }

    /// The sampled keys that were dropped for having too many items, in ascending order.
    pub fn dropped_keys(&self) -> &[Priority] {
        &self.dropped_keys
    }

    /// The sampled transactions.
    pub fn transactions(&self) -> &TransactionTable {
        &self.transactions
    }

    /// The part of this sample that also holds these items, with the items left out.
    pub fn narrowed_to(&self, items: &[String]) -> Self {
        let mut given = [&self.given, items].concat();
        given.sort_unstable();
        let transactions = Arc::new(self.transactions.given(items));
        Self { transactions, given: given.into(), ..self.clone() }
    }

    /// How many transactions the sample holds.
    pub fn size(&self) -> u64 {
        self.transactions.size() as u64
    }

    /// Whether the sample has reached `cap`. A sample that was taken for this cap also counts if
    /// it cannot grow that far: keys were dropped, too few hold the given items, or the partitions
    /// that were read had no more.
    pub fn has_reached(&self, cap: u64) -> bool {
        let is_full = self.is_full || (self.is_complete && self.partition_share.is_some());
        self.size() >= cap || (is_full && self.cap >= cap)
    }

    /// Whether the sample is every transaction of a window that has ended.
    pub fn is_exact(&self) -> bool {
        self.is_complete && self.sampling_rate.is_none() && self.partition_share.is_none()
    }

    /// Whether the sample is of the whole stream, because there are no windows.
    pub fn is_unbounded(&self) -> bool {
        self.windowing.axis() == WindowAxis::Unbounded
    }

    /// Where the window starts and ends; `None` if there are no windows.
    pub fn bounds(&self) -> Option<Window> {
        self.windowing.bounds_of(self.window)
    }

    /// What bounds the number of the window's transactions, or `None` if the window is still open,
    /// was counted in full, was read in part, or was narrowed to given items.
    pub fn population_evidence(&self) -> Option<PopulationEvidence> {
        let is_whole = self.is_complete && self.given.is_empty() && self.partition_share.is_none();
        let sampling_rate = self.sampling_rate.filter(|_| is_whole)?;
        let sampled = self.size() + self.dropped_keys.len() as u64;
        Some(PopulationEvidence { at_most: self.totals.accepted, sampling_rate, sampled })
    }

    /// How many valid transactions the window has. This is an estimate where it cannot be known.
    pub fn population(&self) -> u64 {
        let read = self.population_read();
        self.partition_share.map_or(read, |share| (read as f64 / share).round() as u64)
    }

    /// How many of those are in the partitions that were read.
    fn population_read(&self) -> u64 {
        let (n, accepted) = (self.size(), self.totals.accepted);
        let Some(rate) = self.sampling_rate else { return n };
        let estimate = n as f64 / rate;
        // Records outside the sample were not parsed. They count as valid unless the estimate is
        // lower by more than four standard deviations.
        let all_valid = self.totals.records() == accepted;
        let agrees = estimate * (1.0 + 4.0 / (n.max(1) as f64).sqrt()) >= accepted as f64;
        if !self.is_grouped && self.given.is_empty() && (all_valid || agrees) {
            accepted
        } else {
            (estimate.round() as u64).min(accepted).max(n)
        }
    }
}
