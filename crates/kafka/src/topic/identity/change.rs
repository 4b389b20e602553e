//! The error for a partition whose offsets no longer identify the messages that were read.

use topsets_core::model::PartitionId;

use crate::topic::names::TopicNames;

/// A partition's log is not the one that was read. Trying again cannot help.
#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "{place} {evidence}, so the topic was truncated or created anew, or is another cluster's; \
     check the address, or start again with an empty --state, and give workers a new --group and \
     a new sample topic"
)]
pub struct ChangedLog {
    place: String,
    evidence: String,
}

impl ChangedLog {
    fn new(names: &TopicNames, id: PartitionId, evidence: String) -> Self {
        Self { place: names.place(id), evidence }
    }

    /// The message at `offset` is not the one that was read there.
    pub fn other_message(names: &TopicNames, id: PartitionId, offset: i64) -> Self {
        Self::new(names, id, format!("has a different message at offset {offset} than before"))
    }

    /// The log ends before the offset `next`.
    pub fn shorter(names: &TopicNames, id: PartitionId, end: i64, next: i64) -> Self {
        Self::new(names, id, format!("ends at offset {end}, but the next offset to read is {next}"))
    }

    /// The topic exists, but lacks the partition.
    pub fn missing(names: &TopicNames, id: PartitionId, next: i64) -> Self {
        Self::new(names, id, format!("was read up to offset {next}, but no longer exists"))
    }

    /// The leader epochs show that the log has diverged, as librdkafka's `reason` says.
    pub fn diverged(names: &TopicNames, id: PartitionId, next: i64, reason: &str) -> Self {
        Self::new(names, id, format!("has diverged before offset {next} ({reason})"))
    }
}
