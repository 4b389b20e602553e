//! Decides which interim reports of an open window are published.

use std::collections::BTreeSet;

use super::clock::has_passed;
use crate::model::{EmitMode, Report, Status, WindowId};
use crate::util::Millis;

/// The rules of `--emit` and `--every`, and what they need to know about earlier reports.
#[derive(Debug)]
pub struct EmitPolicy {
    mode: EmitMode,
    /// The minimum time between two interim reports.
    every: Millis,
    /// The last window that had a settled report, and the itemsets of that report.
    settled: Option<(WindowId, BTreeSet<Vec<String>>)>,
    last_published: Option<Millis>,
    /// The last window that was unlikely to settle before its end.
    unlikely_to_settle: Option<WindowId>,
}

impl EmitPolicy {
    pub fn new(mode: EmitMode, every: Millis) -> Self {
        Self { mode, every, settled: None, last_published: None, unlikely_to_settle: None }
    }

    /// Whether `window` is now worth evaluating after each Δn admissions, and not only on the timer.
    pub fn follows_admissions(&self, window: WindowId, now: Millis) -> bool {
        self.allows_settled(window, now)
            && (self.mode == EmitMode::All || self.unlikely_to_settle != Some(window))
    }

    /// Whether a settled report could be published now. The first settled report of a window never
    /// has to wait.
    fn allows_settled(&self, window: WindowId, now: Millis) -> bool {
        self.settled_itemsets(window).is_none() || self.has_interval_passed(now)
    }

    /// Whether a report could be published now, whatever its rows are.
    pub fn allows(&self, window: WindowId, is_settled: bool, now: Millis) -> bool {
        if is_settled {
            self.allows_settled(window, now)
        } else {
            self.mode == EmitMode::All && self.has_interval_passed(now)
        }
    }

    /// Whether a report that [`EmitPolicy::allows`] differs enough from the last to be published.
    pub fn is_worth_publishing(&self, window: WindowId, report: &Report) -> bool {
        let is_same = |itemsets: &BTreeSet<Vec<String>>| {
            itemsets.len() == report.itemsets.len()
                && report.itemsets.iter().all(|row| itemsets.contains(&row.items))
        };
        self.mode == EmitMode::All
            || report.crossings().next().is_some()
            || !self.settled_itemsets(window).is_some_and(is_same)
    }

    pub fn note_published(&mut self, window: WindowId, report: &Report, now: Millis) {
        self.last_published = Some(now);
        if report.status.is_settled() {
            self.settled =
                Some((window, report.itemsets.iter().map(|row| row.items.clone()).collect()));
        }
    }

    /// Notes the final report of the window before `window`, which shares most of its sample.
    pub fn note_overlapping(&mut self, window: WindowId, previous: &Report, now: Millis) {
        if previous.status != Status::Exact {
            // The window will be settled from its start, so it gets an interim report only if its
            // itemsets differ from these.
            self.note_published(window, previous, now);
        } else if previous.risk >= previous.delta {
            // All the previous window's transactions neither filled a sample nor separated the top k.
            self.unlikely_to_settle = Some(window);
        }
    }

    /// Whether `--every` has passed since the last interim report.
    pub fn has_interval_passed(&self, now: Millis) -> bool {
        self.last_published.is_none_or(|last| has_passed(self.every, last, now))
    }

    fn settled_itemsets(&self, window: WindowId) -> Option<&BTreeSet<Vec<String>>> {
        self.settled.as_ref().filter(|(id, _)| *id == window).map(|(_, itemsets)| itemsets)
    }
}
