//! Finds the first few records of a run if a clock that was never set has dated them.
//!
//! Later in a stream such records are simply late. At its start there is no watermark yet to judge
//! them by, and they would give a report on a window of 1970.

use super::panes::Panes;
use super::timeline::Timeline;
use crate::model::{PaneId, WindowId};
use crate::util::Millis;

/// Misdated records are at least ten years and this many windows before all others.
const MIN_GAP: Millis = 3652 * 86_400_000;
const MIN_GAP_IN_WINDOWS: i64 = 20;
/// More records than this are taken for real data.
const MAX_RECORDS: u64 = 32;

/// The oldest panes, whose records have impossible times.
#[derive(Clone, Copy, Debug)]
pub struct Misdated {
    /// How many records those panes have accepted.
    pub records: u64,
    /// The start of the oldest of those panes.
    pub time: Millis,
    /// The first pane of the real data.
    pub next_pane: PaneId,
}

impl Misdated {
    /// Finds such panes, if no window has closed yet and more records have come after them.
    pub fn find(panes: &Panes, timeline: &Timeline) -> Option<Self> {
        let windowing = timeline.windowing();
        if timeline.first_open() != WindowId::MIN || !windowing.is_by_time() {
            return None;
        }
        let least_gap = MIN_GAP.max(windowing.length().saturating_mul(MIN_GAP_IN_WINDOWS));
        let start_of = |pane: PaneId| windowing.extent(pane..pane).start;
        let panes = panes.on_time(PaneId::MIN..PaneId::MAX);
        let mut panes = panes.map(|(id, part)| (id.pane, part.totals.accepted));
        let (oldest, mut records) = panes.next()?;
        let mut previous = oldest;
        while let Some((pane, in_pane)) = panes.next().filter(|_| records <= MAX_RECORDS) {
            if start_of(pane).saturating_sub(start_of(previous)) >= least_gap {
                let later = panes.fold(in_pane, |sum, (_, in_pane)| sum + in_pane);
                let misdated = Self { records, time: start_of(oldest), next_pane: pane };
                return (later > records).then_some(misdated);
            }
            (previous, records) = (pane, records + in_pane);
        }
        None
    }
}
