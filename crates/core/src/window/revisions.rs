//! Finds the closed windows that late records have changed, and numbers their revisions.

use std::collections::BTreeSet;

use super::panes::Panes;
use crate::model::{PartId, ReportScope, WindowId};

/// Which revisions a run reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RevisionPolicy {
    /// One for each slide in which a window changed.
    EachSlide,
    /// Only the one that is due when `--revise` is up.
    LastOnly,
}

/// A report that is due on a closed window.
#[derive(Clone, Debug)]
pub struct Revision {
    /// The closed window.
    pub window: WindowId,
    /// The records that the report counts.
    pub scope: ReportScope,
    /// How many earlier deadlines of the window had new records. It does not depend on whether
    /// those were reported, so a replay gives the same number.
    pub number: u32,
}

impl Panes {
    /// The revisions that `watermark` makes due, oldest window first. They then count as made.
    /// Every open window that has records and has ended must have been closed.
    pub fn take_revisions(&mut self, watermark: i64, policy: RevisionPolicy) -> Vec<Revision> {
        let windowing = self.windowing;
        if windowing.tolerance().revise == 0 || self.late().next().is_none() {
            return Vec::new();
        }
        let (before, until) = (self.closed.revised_until, windowing.deadline_at(watermark));
        if until <= before {
            return Vec::new();
        }
        let deadline_of = |window, watermark| match windowing.deadline_of(window, watermark) {
            last if last == windowing.last_deadline_of(window) => last,
            _ if policy == RevisionPolicy::LastOnly => windowing.end_of(window),
            deadline => deadline,
        };
        let mut changed = BTreeSet::new();
        for id in self.parts_with_records(self.late()) {
            let first = windowing.first_window_of(id.pane).max(self.closed.first_kept);
            changed.extend((first..=windowing.last_window_of(id.pane)).filter(|&window| {
                (deadline_of(window, before)..deadline_of(window, until)).contains(&id.missed)
            }));
        }
        self.closed.revised_until = until;
        self.closed.first_open = self.closed.first_open.max(windowing.first_window_after(until));
        changed
            .into_iter()
            .map(|window| self.revision(window, deadline_of(window, until)))
            .collect()
    }

    fn revision(&self, window: WindowId, deadline: i64) -> Revision {
        let (windowing, end) = (self.windowing, self.windowing.end_of(window));
        let scope = ReportScope { panes: windowing.panes_of(window), deadline };
        let last_missed: BTreeSet<_> = (self.parts_with_records(self.within(&scope)))
            .map(|id| (id.missed >= end).then(|| windowing.deadline_of(window, id.missed)))
            .collect();
        Revision { window, number: last_missed.len() as u32 - 1, scope }
    }

    /// Leaves out the parts that hold only what a worker has sent twice.
    fn parts_with_records<'a>(
        &self,
        parts: impl Iterator<Item = (PartId, &'a super::PanePart)>,
    ) -> impl Iterator<Item = PartId> {
        parts.filter(|(_, part)| part.totals.records() > 0).map(|(id, _)| id)
    }
}
