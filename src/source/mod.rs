//! Where records come from: files, pipes, Kafka topics, and workers' sample topics.

mod bytes;
mod checked_decoder;
mod registry;
mod samples;
mod topic;

use std::sync::Arc;

use anyhow::Result;
use serde::Serialize;

use crate::checkpoint::SourcePosition;
use crate::model::{Batch, PartitionId, PartitionStatus};
use crate::pipeline::SampleUpdate;

pub use bytes::{ByteSource, Input, SharedLayouts};
pub use registry::RegistryAccess;
pub use samples::{SampleSource, latest_sample};
pub use topic::{Fetched, StartPosition, TopicReader, TopicSource};

#[cfg(feature = "internals")]
pub use bytes::in_memory;

/// Something that the pipeline reads.
pub trait Source {
    /// The next thing to happen, waiting a few milliseconds at most. `held` partitions are left unread.
    fn poll(&mut self, held: &[PartitionId]) -> Result<SourceEvent<'_>>;

    /// What is known about each partition's records still to come.
    fn partition_statuses(&self) -> Vec<(PartitionId, PartitionStatus)>;

    /// Where to go on from, once all that `poll` has given is dealt with.
    fn position(&self) -> SourcePosition;

    /// A view of the source's health that stays live while the pipeline is blocked.
    fn health_probe(&self) -> HealthProbe;
}

/// What a poll gave.
pub enum SourceEvent<'a> {
    /// Records of one partition.
    Records(Box<dyn Batch + 'a>),
    /// What workers have sampled.
    Updates(Vec<SampleUpdate>),
    /// Retention removed offsets before they were read.
    Gap(OffsetGap),
    /// Nothing for now.
    Quiet,
    /// Nothing ever again.
    End,
}

/// Offsets that retention removed before they were read.
#[derive(Clone, Copy, Debug)]
pub struct OffsetGap {
    /// Their partition.
    pub partition: PartitionId,
    /// The first of them.
    pub first: u64,
    /// How many there were.
    pub records: u64,
}

/// Reads a source's health from any thread.
pub type HealthProbe = Arc<dyn Fn() -> SourceHealth + Send + Sync>;

/// How a source is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct SourceHealth {
    /// Why it cannot be read right now, if it cannot.
    pub trouble: Option<String>,
    /// How many Kafka offsets are still unread, as of the last answer from the brokers.
    pub lag: Option<u64>,
    /// How much has been read: bytes of files and pipes, or Kafka offsets.
    pub done: u64,
    /// How much there is in all, in the same unit, where that is known.
    pub total: Option<u64>,
}
