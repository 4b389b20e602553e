use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::admissions::Admissions;
use super::intake::Intake;
use super::update::MergeState;
use crate::report::Standings;
use crate::sample::{
    Limits, Mark, Millis, Pane, PaneId, Panes, PartitionId, Priority, Reservoir, Totals, WindowId,
    Windowing,
};

/// A pipeline's state. Counters are left out, since the panes determine them.
///
/// This is part of the checkpoint format: a change to it, or to a type in it, needs a new version.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Saved {
    position: u64,
    first_open: WindowId,
    unplaced: Totals,
    panes: BTreeMap<PaneId, SavedPane>,
    marks: BTreeMap<PartitionId, Mark>,
    pub(super) standings: Standings,
    pub(super) merge: MergeState,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct SavedPane {
    totals: Totals,
    threshold: Priority,
    entries: Admissions,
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
