//! Finds the closed windows that late records have changed, and numbers their revisions.

use std::collections::BTreeSet;

use super::panes::{PanePart, Panes};
use super::timeline::Timeline;
use crate::model::{PartId, ReportScope, RunMode, WindowId, Windowing};

/// A report that is due on a closed window.
#[derive(Clone, Debug)]
pub struct Revision {
    pub window: WindowId,
    /// The records that the report counts.
    pub scope: ReportScope,
    /// The number of the revision, which counts the window's earlier deadlines by which new records
    /// had come. It does not depend on whether those were reported, so a replay gives the same
    /// number.
    pub number: u32,
}

impl Revision {
    /// The revisions that `watermark` makes due, oldest window first. They then count as made.
    /// Every open window that has records and has ended must have been closed.
    ///
    /// A run that watches revises a window after each slide in which it changed. Any other run does
    /// so only when `--revise` is up.
    pub fn take_due(
        panes: &Panes,
        timeline: &mut Timeline,
        watermark: i64,
        mode: RunMode,
    ) -> Vec<Self> {
        let (windowing, closed) = (timeline.windowing(), timeline.closed());
        if windowing.tolerance().revise == 0 || panes.late().next().is_none() {
            return Vec::new();
        }
        let (before, until) = (closed.revised_until, windowing.deadline_at(watermark));
        if until <= before {
            return Vec::new();
        }
        let deadline_of = |window, watermark| match windowing.deadline_of(window, watermark) {
            last if last == windowing.last_deadline_of(window) => last,
            _ if !mode.is_watching() => windowing.end_of(window),
            deadline => deadline,
        };
        let mut changed = BTreeSet::new();
        for id in parts_with_records(panes.late()) {
            let first = windowing.first_window_of(id.pane).max(closed.first_kept);
            changed.extend((first..=windowing.last_window_of(id.pane)).filter(|&window| {
                (deadline_of(window, before)..deadline_of(window, until)).contains(&id.missed)
            }));
        }
        timeline.close_revisions(until);
        changed
            .into_iter()
            .map(|window| Self::at(panes, windowing, window, deadline_of(window, until)))
            .collect()
    }

    fn at(panes: &Panes, windowing: Windowing, window: WindowId, deadline: i64) -> Self {
        let end = windowing.end_of(window);
        let scope = ReportScope { panes: windowing.panes_of(window), deadline };
        let last_missed: BTreeSet<_> = (parts_with_records(panes.within(&scope)))
            .map(|id| (id.missed >= end).then(|| windowing.deadline_of(window, id.missed)))
            .collect();
        Self { window, number: last_missed.len() as u32 - 1, scope }
    }
}

/// Leaves out the parts that hold only what a worker has sent twice.
fn parts_with_records<'a>(
    parts: impl Iterator<Item = (PartId, &'a PanePart)>,
) -> impl Iterator<Item = PartId> {
    parts.filter(|(_, part)| part.totals.records() > 0).map(|(id, _)| id)
}
