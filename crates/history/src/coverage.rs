//! Finds the times that some panes cover, and the gaps between them.

use std::ops::Range;

use topsets_core::model::Window;
use topsets_core::util::{Millis, Zone};
use topsets_core::window::{Coverage, PastPane};

/// The most gaps that are listed. The last one listed then reaches to the end of the last gap.
const MAX_GAPS: usize = 1000;

/// The covered times of panes that are added in order.
#[derive(Debug, Default)]
pub struct CoveredTimes {
    hull: Option<Range<Millis>>,
    gaps: Vec<Range<Millis>>,
}

impl CoveredTimes {
    /// Adds what `pane` covers for a question about `range`. A pane that overlaps the range counts
    /// whole, and a later one only shows that the time before it was quiet.
    pub fn add<S>(&mut self, pane: &PastPane<S>, range: &Range<Millis>) {
        let is_counted = pane.extent.start < range.end;
        let start = pane.covered.start.max(range.start.min(pane.extent.start));
        let end = if is_counted { pane.covered.end } else { pane.covered.end.min(range.end) };
        if start > end || (start == end && !is_counted) {
            return;
        }
        let hull = self.hull.get_or_insert(start..end);
        let is_full = self.gaps.len() == MAX_GAPS;
        match self.gaps.last_mut() {
            _ if start <= hull.end => {}
            Some(last) if is_full || last.end == hull.end => last.end = start,
            _ => self.gaps.push(hull.end..start),
        }
        hull.end = hull.end.max(end);
    }

    /// The times as a report gives them, or `None` if no pane covers any.
    pub fn in_zone(self, zone: Zone) -> Option<Coverage> {
        let gaps = self.gaps.into_iter().map(|gap| Window::of(gap, zone)).collect();
        Some(Coverage { window: Window::of(self.hull?, zone), gaps })
    }
}
