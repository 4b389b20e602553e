use std::collections::BTreeMap;

use super::ingestor::Ingestor;
use super::update::MergeState;
use crate::model::{PaneId, PartitionId, RecordTotals, WindowId, Windowing};
use crate::rank::TopKMembership;
use crate::sample::{BasketList, Priority, Reservoir, ReservoirLimits};
use crate::util::Millis;
use crate::window::{EventTimeProgress, Pane, Panes};

/// A pipeline's state. Counters are left out, since the panes determine them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PipelineState {
    pub(crate) position: u64,
    pub(crate) first_open: WindowId,
    pub(crate) unplaced: RecordTotals,
    pub(crate) panes: BTreeMap<PaneId, PaneState>,
    pub(crate) marks: BTreeMap<PartitionId, EventTimeProgress>,
    pub(crate) membership: TopKMembership,
    pub(crate) merge: MergeState,
}

/// The state of one pane.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PaneState {
    pub(crate) totals: RecordTotals,
    pub(crate) threshold: Priority,
    pub(crate) entries: BasketList,
}

impl PipelineState {
    pub(super) fn of(ingestor: &Ingestor, membership: &TopKMembership, merge: &MergeState) -> Self {
        let save = |Pane { reservoir, totals }: &Pane| PaneState {
            totals: *totals,
            threshold: reservoir.threshold(),
            entries: reservoir.entries(0..=Priority::MAX).collect(),
        };
        Self {
            position: ingestor.position,
            first_open: ingestor.panes.first_open(),
            unplaced: ingestor.panes.unplaced(),
            panes: ingestor.panes.all().iter().map(|(&id, pane)| (id, save(pane))).collect(),
            marks: ingestor.watermarks.marks(),
            membership: membership.clone(),
            merge: merge.clone(),
        }
    }

    pub(super) fn restore(
        &self,
        ingestor: &mut Ingestor,
        windowing: Windowing,
        limits: ReservoirLimits,
        now: Millis,
    ) {
        let restore = |saved: &PaneState| {
            let mut reservoir = Reservoir::resume(limits, saved.threshold);
            saved
                .entries
                .iter()
                .for_each(|(priority, basket)| _ = reservoir.offer(priority, basket));
            Pane { reservoir, totals: saved.totals }
        };
        let open = self.panes.iter().map(|(&id, saved)| (id, restore(saved))).collect();
        ingestor.panes = Panes::resume(windowing, limits, self.first_open, self.unplaced, open);
        ingestor.position = self.position;
        for (&partition, &mark) in &self.marks {
            ingestor.watermarks.advance_to(partition, mark, now);
        }
    }
}
