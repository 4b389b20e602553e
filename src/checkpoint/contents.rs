//! What checkpoints and sample messages hold, as the running program sees it.

use std::collections::BTreeMap;

use super::settings::StoredSettings;
use crate::model::PartitionId;
use crate::pipeline::{PipelineState, SampleUpdate};

/// A run's whole state at one point of its input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    /// The settings that shaped it.
    pub stored_settings: StoredSettings,
    /// Where to read on from.
    pub position: SourcePosition,
    /// The samples, windows and standings there.
    pub pipeline: PipelineState,
    /// The reports, as JSON, that were made by then and may not have been delivered.
    pub outbox: Vec<String>,
}

/// How far a source has been read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SourcePosition {
    /// In files or a pipe.
    Bytes(BytePosition),
    /// The next offset of each partition.
    Offsets(BTreeMap<PartitionId, i64>),
}

/// How far a file or pipe has been read, and how to know it again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BytePosition {
    /// The number of its first record. Above 0 when a pipe took over from another.
    pub first: u64,
    /// The number of the next record.
    pub next: u64,
    /// How many of its first bytes are hashed.
    pub head_length: u64,
    /// Their XXH3 hash.
    pub head_hash: u64,
}

/// One message of a sample topic.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SampleMessage {
    /// The sender's name.
    pub worker: String,
    /// The settings that it samples by.
    pub stored_settings: StoredSettings,
    /// What it sampled.
    pub update: SampleUpdate,
}
