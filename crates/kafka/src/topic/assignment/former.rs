//! Remembers where a reader stopped in the partitions that it no longer reads.

use std::collections::{BTreeSet, VecDeque};

use topsets_core::model::{PartitionId, topic_tag};
use topsets_core::stored::{PartitionPosition, Positions};

/// The most partitions that are remembered.
const MAX_FORMER: usize = 10_000;

/// The last positions in the partitions that a reader no longer reads, oldest first. Their topics
/// were deleted, or the group gave them to another member. If one is assigned again, its position
/// shows whether it is still the same log.
#[derive(Default)]
pub struct FormerPartitions(VecDeque<(PartitionId, PartitionPosition)>);

impl FormerPartitions {
    pub fn add(&mut self, positions: Positions) {
        self.remove(&positions);
        self.0.extend(positions);
        self.0.drain(..self.0.len().saturating_sub(MAX_FORMER));
    }

    pub fn remove(&mut self, positions: &Positions) {
        self.0.retain(|(id, _)| !positions.contains_key(id));
    }

    pub fn iter(&self) -> impl Iterator<Item = (PartitionId, PartitionPosition)> {
        self.0.iter().copied()
    }

    /// The positions in the topics to which `partitions` belong.
    pub fn in_topics_of(&self, partitions: &[PartitionId]) -> Positions {
        let tags: BTreeSet<_> = partitions.iter().map(|&id| topic_tag(id)).collect();
        self.iter().filter(|&(id, _)| tags.contains(&topic_tag(id))).collect()
    }
}
