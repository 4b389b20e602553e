//! Finds the first few records of a run if a clock that was never set has dated them.
//!
//! Later in a stream such records are simply late. At its start there is no watermark yet to judge
//! them by, and they would give a report on a window of 1970.

use super::panes::Panes;
use crate::model::{PaneId, PartId, RecordTotals, WindowAxis, WindowId};
use crate::util::Millis;

/// Strays are at least ten years and this many windows before all other records.
const MIN_GAP: Millis = 3652 * 86_400_000;
const MIN_GAP_IN_WINDOWS: i64 = 20;
/// More records than this are taken for real data.
const MAX_STRAYS: u64 = 32;

/// The oldest panes, whose records have impossible times.
#[derive(Clone, Copy, Debug)]
pub struct Strays {
    pub totals: RecordTotals,
    /// The start of the oldest of those panes.
    pub time: Millis,
    /// The first pane of the real data.
    pub next_pane: PaneId,
}

impl Panes {
    /// The strays, if no window has closed yet and more records have come after them.
    pub fn strays(&self) -> Option<Strays> {
        let windowing = self.windowing;
        if self.first_open() != WindowId::MIN || !matches!(windowing.axis(), WindowAxis::Time(_)) {
            return None;
        }
        let least_gap = MIN_GAP.max(windowing.length().saturating_mul(MIN_GAP_IN_WINDOWS));
        let start_of = |pane: PaneId| windowing.extent(pane..pane).start;
        let panes = self.on_time(PaneId::MIN..PaneId::MAX);
        let mut panes = panes.map(|(id, part)| (id.pane, part.totals));
        let (oldest, mut totals) = panes.next()?;
        let mut previous = oldest;
        while let Some((pane, in_pane)) = panes.next().filter(|_| totals.accepted <= MAX_STRAYS) {
            if start_of(pane).saturating_sub(start_of(previous)) >= least_gap {
                let later = panes.fold(in_pane, |sum, (_, totals)| sum.plus(totals));
                let strays = Strays { totals, time: start_of(oldest), next_pane: pane };
                return (later.accepted > totals.accepted).then_some(strays);
            }
            (previous, totals) = (pane, totals.plus(in_pane));
        }
        None
    }

    /// Frees the panes of the strays, and counts their records as rejected in the next.
    pub fn reject(&mut self, Strays { totals, next_pane, .. }: Strays) {
        self.discard_before(next_pane);
        let rejected =
            RecordTotals { accepted: 0, rejected: totals.rejected + totals.accepted, ..totals };
        let next = &mut self.entry(PartId::on_time(next_pane)).totals;
        *next = next.plus(rejected);
    }
}
