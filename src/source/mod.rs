//! Where records come from: files, pipes, Kafka topics, and workers' sample topics.

mod bytes;
mod checked_decoder;
mod registry;
mod samples;
mod topic;

use std::sync::Arc;

use anyhow::Result;
use serde::Serialize;

#[cfg(any(test, feature = "internals"))]
pub use bytes::replay;
pub use bytes::{ByteSource, Input, SharedLayouts};
pub use samples::{SampleSource, latest_sample};
pub use topic::{Fetched, Rebalance, Start, TopicReader, TopicSource};

use crate::decode::Decoder;
use crate::pipeline::{Batch, Standing, Update};
use crate::sample::PartitionId;
use crate::store::Position;

/// Something that the pipeline reads.
pub trait Source {
    /// The next thing to happen, waiting a few milliseconds at most. `held` partitions are left unread.
    fn poll(&mut self, held: &[PartitionId]) -> Result<Event<'_>>;

    /// What is known about each partition's records still to come.
    fn standings(&self) -> Vec<(PartitionId, Standing)>;

    /// Where to go on from, once all that `poll` has given is dealt with.
    fn position(&self) -> Position;

    /// A view of the source's health that stays live while the pipeline is blocked.
    fn vitals(&self) -> Vitals;
}

/// What a poll gave.
pub enum Event<'a> {
    /// Records, and how to read them.
    Records(&'a dyn Batch, &'a mut Decoder),
    /// What workers have sampled.
    Updates(Vec<Update>),
    /// Retention removed offsets before they were read.
    Gap(Gap),
    /// Nothing for now.
    Quiet,
    /// Nothing ever again.
    End,
}

/// Offsets that retention removed before they were read.
#[derive(Clone, Copy, Debug)]
pub struct Gap {
    /// Their partition.
    pub partition: PartitionId,
    /// The first of them.
    pub first: u64,
    /// How many there were.
    pub records: u64,
}

/// Reads a source's health from any thread.
pub type Vitals = Arc<dyn Fn() -> Health + Send + Sync>;

/// How a source is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Health {
    /// Why it cannot be read right now, if it cannot.
    pub trouble: Option<String>,
    /// How many Kafka offsets are still unread, as of the last answer from the brokers.
    pub lag: Option<u64>,
    /// How much has been read: bytes of files and pipes, or Kafka offsets.
    pub done: u64,
    /// How much there is in all, in the same unit, where that is known.
    pub total: Option<u64>,
}
