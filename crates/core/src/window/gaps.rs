//! Finds the stretches of a busy window in which nothing was read, as when delivery paused.

use std::collections::BTreeMap;
use std::ops::Range;

use super::panes::Panes;
use super::timeline::Timeline;
use crate::model::{PaneId, WindowId};
use crate::util::{HOUR, Millis};

/// A silence is a gap if it takes this part of a window that has this many records.
const GAP_ONE_IN: i64 = 10;
const MIN_RECORDS: u64 = 200;

/// A longer window holds the quiet times of a day, which are no fault.
const MAX_LENGTH: Millis = HOUR;

/// The gaps that a window's panes show. They miss one that lies inside a pane.
#[derive(Debug, Default)]
pub struct WindowGaps {
    pub within: Vec<Range<Millis>>,
    /// Whether a gap follows the window, and so may have begun in its last pane.
    pub is_followed_by_one: bool,
}

impl WindowGaps {
    /// The gaps of `window`, which has ended. The times before the run's first record are none, and
    /// nor are those after its last if `has_input_ended`.
    pub fn of(window: WindowId, panes: &Panes, timeline: &Timeline, has_input_ended: bool) -> Self {
        let windowing = timeline.windowing();
        if !windowing.is_by_time() || windowing.length() > MAX_LENGTH {
            return Self::default();
        }
        let scope = windowing.first_scope(window);
        if panes.within(&scope).map(|(_, part)| part.totals.accepted).sum::<u64>() < MIN_RECORDS {
            return Self::default();
        }
        let Range { start, end } = windowing.extent(scope.panes.clone());
        let least = (windowing.length() / GAP_ONE_IN).max(1);

        // Each pane with records, from the earliest of them if they came in order.
        let mut filled = BTreeMap::<PaneId, Range<Millis>>::new();
        for (id, _) in
            panes.within(&scope).chain(panes.on_time(scope.panes.end..PaneId::MAX).take(1))
        {
            let extent = windowing.extent(id.pane..id.pane + 1);
            let earliest = panes
                .earliest_position(id.pane)
                .filter(|it| extent.contains(it) && !windowing.tolerance().waits_for_end);
            filled.insert(id.pane, earliest.unwrap_or(extent.start)..extent.end);
        }
        let (mut gaps, mut silent_from) = (Vec::new(), start);
        for extent in filled.values() {
            gaps.push(silent_from..extent.start);
            silent_from = extent.end;
        }
        if silent_from <= end && !has_input_ended {
            gaps.push(silent_from.min(timeline.reached().max(start))..Millis::MAX);
        }
        let is_first = panes.records() >= timeline.records()
            && panes.on_time(PaneId::MIN..scope.panes.start).next().is_none();
        gaps.retain(|gap| {
            gap.end.saturating_sub(gap.start) >= least && !(is_first && gap.start == start)
        });
        let within = gaps.iter().map(|gap| gap.start..gap.end.min(end));
        Self {
            within: within.filter(|gap| gap.end - gap.start >= least).collect(),
            is_followed_by_one: gaps.last().is_some_and(|gap| gap.end > end),
        }
    }
}
