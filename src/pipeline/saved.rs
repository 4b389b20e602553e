use std::collections::BTreeMap;

use super::admissions::Admissions;
use super::intake::Intake;
use super::update::MergeState;
use crate::report::Standings;
use crate::sample::{
    Limits, Mark, Millis, Pane, PaneId, Panes, PartitionId, Priority, Reservoir, Totals, WindowId,
    Windowing,
};

/// A pipeline's state. Counters are left out, since the panes determine them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Saved {
    pub(crate) position: u64,
    pub(crate) first_open: WindowId,
    pub(crate) unplaced: Totals,
    pub(crate) panes: BTreeMap<PaneId, SavedPane>,
    pub(crate) marks: BTreeMap<PartitionId, Mark>,
    pub(crate) standings: Standings,
    pub(crate) merge: MergeState,
}

/// The state of one pane.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SavedPane {
    pub(crate) totals: Totals,
    pub(crate) threshold: Priority,
    pub(crate) entries: Admissions,
}

impl Saved {
    pub(super) fn of(intake: &Intake, standings: &Standings, merge: &MergeState) -> Self {
        let save = |Pane { reservoir, totals }: &Pane| SavedPane {
            totals: *totals,
            threshold: reservoir.threshold(),
            entries: reservoir.entries(0..=Priority::MAX).collect(),
        };
        Self {
            position: intake.position,
            first_open: intake.panes.first_open(),
            unplaced: intake.panes.unplaced(),
            panes: intake.panes.all().iter().map(|(&id, pane)| (id, save(pane))).collect(),
            marks: intake.watermarks.marks(),
            standings: standings.clone(),
            merge: merge.clone(),
        }
    }

    pub(super) fn restore(
        &self,
        intake: &mut Intake,
        windowing: Windowing,
        limits: Limits,
        now: Millis,
    ) {
        let restore = |saved: &SavedPane| {
            let mut reservoir = Reservoir::resume(limits, saved.threshold);
            saved
                .entries
                .iter()
                .for_each(|(priority, basket)| _ = reservoir.offer(priority, basket));
            Pane { reservoir, totals: saved.totals }
        };
        let open = self.panes.iter().map(|(&id, saved)| (id, restore(saved))).collect();
        intake.panes = Panes::resume(windowing, limits, self.first_open, self.unplaced, open);
        intake.position = self.position;
        for (&partition, &mark) in &self.marks {
            intake.watermarks.advance_to(partition, mark, now);
        }
    }
}
