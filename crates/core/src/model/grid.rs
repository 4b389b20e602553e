//! Divides an axis into panes, which in a time zone may follow its clocks.

use crate::util::{HOUR, Millis, Occurrence, Zone};

/// The instant whose offset from UTC aligns short panes. It is 2025-01-01T00:00Z. Stored pane
/// numbers depend on it, so it must never change.
const ALIGNED_AT: Millis = 1_735_689_600_000;

/// The bounds of all panes of one width.
///
/// Panes of more than an hour start at fixed local times, so one of them is an hour longer or
/// shorter when the clocks change. Shorter panes all last the same time, so an hour that occurs
/// twice has panes of its own each time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PaneGrid {
    width: i64,
    /// Where pane 0 starts, on the clocks of `clocks`.
    origin: i64,
    /// The zone whose clocks the panes follow, which is UTC for short panes.
    clocks: Zone,
}

impl PaneGrid {
    /// Panes of `width` from position 0.
    pub const fn plain(width: i64) -> Self {
        Self { width, origin: 0, clocks: Zone::UTC }
    }

    /// Panes of `width` in `zone`, of which one starts at the local time `origin`.
    pub fn local(width: Millis, origin: Millis, zone: Zone) -> Self {
        if width > HOUR {
            return Self { width, origin, clocks: zone };
        }
        Self { origin: origin - (zone.local(ALIGNED_AT) - ALIGNED_AT), ..Self::plain(width) }
    }

    /// The usual width of a pane.
    pub fn width(self) -> i64 {
        self.width
    }

    /// The position at which a pane starts.
    #[inline]
    pub fn start_of(self, pane: i64) -> i64 {
        let start = match pane.saturating_mul(self.width) {
            // These stand for "never" and "for ever", which no offset may move.
            beyond @ (i64::MIN | i64::MAX) => return beyond,
            distance => distance.saturating_add(self.origin),
        };
        if self.clocks.is_utc() { start } else { self.clocks.occurrence(start).first() }
    }

    /// The pane that starts `ago` before `pane` on the clocks of `zone`, unless they skipped that
    /// time. `ago` must be a multiple of the width.
    pub fn pane_before(self, pane: i64, ago: Millis, zone: Zone) -> Option<i64> {
        if self.clocks == zone {
            return Some(pane - ago / self.width);
        }
        match zone.occurrence(zone.local(self.start_of(pane)) - ago) {
            Occurrence::Once(start) | Occurrence::Twice(start, _) => Some(self.pane_at(start)),
            Occurrence::Skipped(_) => None,
        }
    }

    /// The pane that holds `position`.
    #[inline]
    pub fn pane_at(self, position: i64) -> i64 {
        let pane_of = |reading: i64| match position {
            i64::MIN | i64::MAX => position.div_euclid(self.width),
            _ => reading.saturating_sub(self.origin).div_euclid(self.width),
        };
        if self.clocks.is_utc() {
            return pane_of(position);
        }
        // After the clocks were set back, they may show a time of a pane that has ended.
        let pane = pane_of(self.clocks.local(position));
        pane + i64::from(position < i64::MAX && self.start_of(pane + 1) <= position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{at, berlin};
    use crate::util::DAY;

    #[test]
    fn every_instant_lies_within_its_pane_when_the_clocks_change() {
        for width in [5, 45, 60, 75, 120, 150, 360, 1440].map(|minutes| minutes * 60_000) {
            let grid = PaneGrid::local(width, 0, berlin());
            for change in ["2024-03-31T01:00Z", "2024-10-27T01:00Z"].map(at) {
                for instant in
                    (change - DAY..change + DAY).step_by(150_000).flat_map(|it| [it - 1, it])
                {
                    let pane = grid.pane_at(instant);
                    let extent = grid.start_of(pane)..grid.start_of(pane + 1);
                    assert!(extent.contains(&instant), "{width} {instant}");
                    assert!(width > HOUR || extent.end - extent.start == width);
                }
            }
        }
    }

    #[test]
    fn days_have_23_or_25_hours() {
        let days = PaneGrid::local(DAY, 0, berlin());
        let hours = |noon| {
            let day = days.pane_at(at(noon));
            (days.start_of(day + 1) - days.start_of(day)) / HOUR
        };
        assert_eq!(
            ["2024-03-31T12:00Z", "2024-06-01T12:00Z", "2024-10-27T12:00Z"].map(hours),
            [23, 24, 25]
        );
    }
}
