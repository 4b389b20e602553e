//! The state of a pipeline, as a checkpoint holds it.

use std::collections::btree_map::Entry;

use super::merge::MergeState;
use crate::rank::{EpisodeLocations, Episodes, IncidentLog, TopKMembership};
use crate::sample::Sample;
use crate::visit::Visit;
use crate::window::{BaselineState, PanesState, TimelineState};

/// A pipeline's state. Itemset counts are left out, because they can be recomputed from the panes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PipelineState {
    pub(crate) sampler: SamplerState,
    pub(crate) reporter: ReporterState,
    pub(crate) visits: Vec<Visit>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SamplerState {
    pub(crate) timeline: TimelineState,
    pub(crate) panes: PanesState,
    pub(crate) merge: MergeState,
    /// This is empty if the run has no baseline.
    pub(crate) baseline: BaselineState,
}

/// What earlier reports have said, from which the next finds what has changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReporterState {
    pub(crate) membership: TopKMembership,
    /// This is empty if the run has no baseline.
    pub(crate) episodes: Episodes,
    pub(crate) locations: EpisodeLocations,
    pub(crate) incidents: Option<IncidentLog>,
}

impl PipelineState {
    /// Forgets which itemsets were in the top k. A run with another query must do so, or it would
    /// take the difference for a change in the traffic.
    pub fn forget_top_k(&mut self) {
        self.reporter.membership = TopKMembership::default();
    }

    /// Adds the samples and totals of a pipeline that had the same settings and other records.
    /// Neither may have closed a window.
    pub fn absorb(&mut self, other: Self) {
        let (own, other) = (&mut self.sampler, other.sampler);
        own.timeline.position += other.timeline.position;
        own.panes.unplaced = own.panes.unplaced.plus(other.panes.unplaced);
        for (id, part) in other.panes.parts {
            match own.panes.parts.entry(id) {
                Entry::Vacant(place) => _ = place.insert(part),
                Entry::Occupied(mut place) => {
                    let own = &mut place.get_mut().sample;
                    *own = Sample::union([own.sample(), part.sample.sample()]).to_stored();
                }
            }
        }
    }
}
