//! Finds the times that some panes cover, and the gaps between them.

use std::ops::Range;

use topsets_core::model::Window;
use topsets_core::util::{Millis, Zone};
use topsets_core::window::{Coverage, PastPane, TOLERATED_GAP_ONE_IN};

/// The most gaps that are listed. The last one listed then reaches to the end of the last gap.
const MAX_GAPS: usize = 1000;

/// The covered times of panes that are added in order.
#[derive(Debug, Default)]
pub struct CoveredTimes {
    /// From the first time that is covered or has records to the last.
    hull: Option<Range<Millis>>,
    /// The end of the last covered time, or else the start of the hull.
    covered_until: Millis,
    gaps: Vec<Range<Millis>>,
}

impl CoveredTimes {
    /// Adds what `pane` covers for a question about `range`. A pane that overlaps the range counts
    /// whole, and a later one only shows that the time before it was quiet.
    pub fn add<S>(&mut self, pane: &PastPane<S>, range: &Range<Millis>) {
        let (extent, is_counted) = (&pane.extent, pane.extent.start < range.end);
        let limits = range.start.min(extent.start)..if is_counted { extent.end } else { range.end };
        let covered = pane.covered.within(&limits);
        if covered.ranges().is_empty() && is_counted && !pane.parts.is_empty() {
            self.reach(extent);
        }
        // Events seldom fall exactly on a pane's bounds, or on the end of another run.
        let slack = (extent.end - extent.start) / TOLERATED_GAP_ONE_IN;
        let widened =
            |time: Millis, bound: Millis| if (time - bound).abs() <= slack { bound } else { time };
        for &Range { start, end } in covered.ranges() {
            let start = widened(start, extent.start).min(start);
            let end = if is_counted { widened(end, extent.end).max(end) } else { end };
            self.reach(&(start..end));
            if start - self.covered_until > slack {
                self.add_gap(start);
            }
            self.covered_until = self.covered_until.max(end);
        }
    }

    /// The times as a report gives them, or `None` if there are none.
    pub fn in_zone(mut self, zone: Zone) -> Option<Coverage> {
        let hull = self.hull.clone()?;
        if self.covered_until < hull.end {
            self.add_gap(hull.end);
        }
        Some(Coverage {
            range: hull,
            gaps: self.gaps.into_iter().map(|gap| Window::of(gap, zone)).collect(),
        })
    }

    fn reach(&mut self, times: &Range<Millis>) {
        match &mut self.hull {
            Some(hull) => hull.end = hull.end.max(times.end),
            None => (self.hull, self.covered_until) = (Some(times.clone()), times.start),
        }
    }

    fn add_gap(&mut self, end: Millis) {
        match self.gaps.get_mut(MAX_GAPS - 1) {
            Some(last) => last.end = end,
            None => self.gaps.push(self.covered_until..end),
        }
    }
}
