//! Says which reports count a late record.
//!
//! A *deadline* is a watermark at which a report is due: the end of a window or, under `--revise`,
//! that much later. A record counts in a report if it came before the report's deadline. Late
//! records are therefore kept apart by the last deadline that they missed, and a report is a
//! function of its window and its deadline alone, whenever it is computed.

use std::ops::Range;

use super::windowing::{PaneId, WindowId, Windowing};

/// Identifies the records of a pane that count in the same reports. Parts that came on time sort
/// first, in the order of their panes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PartId {
    /// The last deadline that had passed when the records came, or [`PartId::ON_TIME`].
    pub missed: i64,
    /// The pane of the records' time.
    pub pane: PaneId,
}

impl PartId {
    /// The value of `missed` for records that came before the pane's first window ended.
    pub const ON_TIME: i64 = i64::MIN;

    /// The part of `pane` that counts in all its reports.
    pub fn on_time(pane: PaneId) -> Self {
        Self { missed: Self::ON_TIME, pane }
    }

    /// Whether the records missed the first report on one of their windows.
    pub fn is_late(self) -> bool {
        self.missed != Self::ON_TIME
    }
}

/// The records that one report counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReportScope {
    pub panes: Range<PaneId>,
    pub deadline: i64,
}

impl ReportScope {
    /// Whether the report counts the records of `part`.
    #[inline]
    pub fn contains(&self, part: PartId) -> bool {
        self.panes.contains(&part.pane) && part.missed < self.deadline
    }
}

/// How many records came late, in some period.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LateTotals {
    /// The records that missed the first report on at least one of their windows.
    pub late: u64,
    /// Those of them that missed that window's revisions too.
    pub left_out: u64,
}

impl LateTotals {
    /// The sum of two sets of totals.
    pub fn plus(self, other: Self) -> Self {
        Self { late: self.late + other.late, left_out: self.left_out + other.left_out }
    }
}

impl Windowing {
    /// What the first report on `window` counts.
    pub fn first_scope(self, window: WindowId) -> ReportScope {
        ReportScope { panes: self.panes_of(window), deadline: self.end_of(window) }
    }

    /// The deadline of the last revision of `window`, which is its end without `--revise`.
    pub fn last_deadline_of(self, window: WindowId) -> i64 {
        self.end_of(window).saturating_add(self.tolerance().revise)
    }

    /// The first window whose last deadline `watermark` has not reached.
    pub fn first_unexpired(self, watermark: i64) -> WindowId {
        self.first_window_after(watermark.saturating_sub(self.tolerance().revise))
    }

    /// The latest deadline of any window that `watermark` has reached.
    pub fn deadline_at(self, watermark: i64) -> i64 {
        let revise = self.tolerance().revise;
        let last_revision = self.last_end_at(watermark.saturating_sub(revise));
        self.last_end_at(watermark).max(last_revision.saturating_add(revise)).min(watermark)
    }

    /// The deadline of the newest report on `window` that is due at `watermark`, or of its first if
    /// none is. Revisions are due once a slide, and when `--revise` is up.
    pub fn deadline_of(self, window: WindowId, watermark: i64) -> i64 {
        let last = self.last_deadline_of(window);
        if watermark >= last { last } else { self.last_end_at(watermark).max(self.end_of(window)) }
    }

    /// The latest end of a window that is at or before `position`.
    fn last_end_at(self, position: i64) -> i64 {
        self.end_of(self.first_window_after(position) - 1).min(position)
    }
}
