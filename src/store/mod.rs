//! What outlives a process: checkpoints and the messages of sample topics.
//!
//! Both are versioned, and `tests/fixtures` holds one of each version. A released version is never
//! changed: add a new one, and keep reading the old.

mod envelope;
mod folder;
mod terms;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub use envelope::Unreadable;
pub use folder::StateFolder;
pub use terms::Terms;

use crate::pipeline::{Saved, Update};
use crate::sample::PartitionId;
use envelope::Format;

const CHECKPOINT: Format = Format { magic: *b"topsetsC", version: 1 };
const SAMPLE_MESSAGE: Format = Format { magic: *b"topsetsS", version: 1 };

/// A run's whole state at one point of its input.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The settings that shaped it.
    pub terms: Terms,
    /// Where to read on from.
    pub position: Position,
    /// The samples, windows and standings there.
    pub pipeline: Saved,
    /// The reports, as JSON, that were made by then and may not have been delivered.
    pub outbox: Vec<String>,
}

/// How far a source has been read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Position {
    /// In files or a pipe.
    Bytes(Bookmark),
    /// The next offset of each partition.
    Offsets(BTreeMap<PartitionId, i64>),
}

/// How far a file or pipe has been read, and how to know it again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bookmark {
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
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SampleMessage {
    /// The sender's name.
    pub worker: String,
    /// The settings that it samples by.
    pub terms: Terms,
    /// What it sampled.
    pub update: Update,
}

impl Checkpoint {
    /// The checkpoint as a file's contents.
    pub fn to_bytes(&self) -> Vec<u8> {
        CHECKPOINT.seal(self)
    }

    /// Reads a checkpoint of any released version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Unreadable> {
        CHECKPOINT.open(bytes)
    }
}

impl SampleMessage {
    /// The message as a Kafka payload.
    pub fn to_bytes(&self) -> Vec<u8> {
        SAMPLE_MESSAGE.seal(self)
    }

    /// Reads a message of any released version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Unreadable> {
        SAMPLE_MESSAGE.open(bytes)
    }
}
