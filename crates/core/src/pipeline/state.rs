//! Saves the state of a pipeline for a checkpoint, and restores it.

use std::collections::BTreeMap;

use super::Pipeline;
use super::clock::Clock;
use super::ingestor::Ingestor;
use super::merge::MergeState;
use crate::model::{LateTotals, PaneId, PartId, PartitionId, RecordTotals};
use crate::rank::{Episodes, TopKMembership};
use crate::sample::{Priority, Reservoir, ReservoirLimits, Sample, StoredSample};
use crate::util::Millis;
use crate::window::{Baseline, BaselineState, ClosedWindows, EventTimeProgress, PanePart};

/// A pipeline's state. Itemset counts are left out, because they can be recomputed from the panes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PipelineState {
    pub(crate) position: u64,
    pub(crate) closed: ClosedWindows,
    pub(crate) unplaced: RecordTotals,
    pub(crate) parts: BTreeMap<PartId, PartState>,
    pub(crate) late_arrivals: BTreeMap<PaneId, LateTotals>,
    pub(crate) event_times: BTreeMap<PartitionId, EventTimeProgress>,
    pub(crate) membership: TopKMembership,
    pub(crate) merge: MergeState,
    /// These two are empty if the run has no baseline.
    pub(crate) baseline: BaselineState,
    pub(crate) episodes: Episodes,
}

/// The state of one part of a pane.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PartState {
    pub(crate) sample: StoredSample,
    pub(crate) earliest_time: Option<Millis>,
}

impl PipelineState {
    /// Forgets which itemsets were in the top k. A run with another query must do so, or it would
    /// take the difference for a change in the traffic.
    pub fn forget_top_k(&mut self) {
        self.membership = TopKMembership::default();
    }

    /// Adds the samples and totals of a pipeline that had the same settings and other records.
    /// Neither may have closed a window.
    pub fn absorb(&mut self, other: Self) {
        self.position += other.position;
        self.unplaced = self.unplaced.plus(other.unplaced);
        for (id, part) in other.parts {
            let Some(own) = self.parts.get_mut(&id) else {
                self.parts.insert(id, part);
                continue;
            };
            own.sample = Sample::union([own.sample.sample(), part.sample.sample()]).to_stored();
        }
    }
}

impl Pipeline {
    /// Everything that another process needs to continue from here.
    pub fn save(&self) -> PipelineState {
        let Ingestor { panes, watermarks, position, .. } = &self.sampler.ingestor;
        PipelineState {
            position: *position,
            closed: panes.closed,
            unplaced: panes.unplaced,
            parts: panes.parts.iter().map(|(&id, part)| (id, PartState::of(part))).collect(),
            late_arrivals: panes.late_arrivals.clone(),
            event_times: watermarks.event_times(),
            membership: self.reporter.membership.clone(),
            merge: self.sampler.merge.clone(),
            baseline: self.sampler.baseline.as_ref().map(Baseline::save).unwrap_or_default(),
            episodes: self
                .reporter
                .comparer
                .as_ref()
                .map(|it| it.episodes.clone())
                .unwrap_or_default(),
        }
    }

    /// Restores a new pipeline to the state that a pipeline with the same stored settings saved.
    pub fn restore(&mut self, state: PipelineState, clock: &dyn Clock) {
        let ingestor = &mut self.sampler.ingestor;
        let (limits, panes) = (ingestor.panes.limits(), &mut ingestor.panes);
        panes.parts =
            state.parts.into_iter().map(|(id, part)| (id, part.restore(limits.clone()))).collect();
        (panes.closed, panes.unplaced) = (state.closed, state.unplaced);
        panes.late_arrivals = state.late_arrivals;
        ingestor.position = state.position;
        if !self.sampler.settings.limits.is_input_bounded {
            ingestor.stats.inherit(state.position);
        }
        let now = state.merge.clock.unwrap_or_else(|| clock.millis());
        for (partition, progress) in state.event_times {
            ingestor.watermarks.advance_to(partition, progress, now);
        }
        (self.reporter.membership, self.sampler.merge) = (state.membership, state.merge);
        if let Some((baseline, comparer)) =
            self.sampler.baseline.as_mut().zip(self.reporter.comparer.as_mut())
        {
            baseline.restore(&state.baseline);
            comparer.episodes = state.episodes;
        }
    }
}

impl PartState {
    fn of(PanePart { reservoir, totals, earliest_time }: &PanePart) -> Self {
        let baskets = reservoir.entries(0..=Priority::MAX).collect();
        let sample = StoredSample { threshold: reservoir.threshold(), totals: *totals, baskets };
        Self { sample, earliest_time: *earliest_time }
    }

    fn restore(self, limits: ReservoirLimits) -> PanePart {
        let StoredSample { threshold, totals, baskets } = self.sample;
        let mut reservoir = Reservoir::resume(limits, threshold);
        baskets.iter().for_each(|(priority, basket)| _ = reservoir.offer(priority, basket));
        PanePart { reservoir, totals, earliest_time: self.earliest_time }
    }
}
