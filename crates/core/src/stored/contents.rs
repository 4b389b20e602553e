//! The contents of checkpoints and sample messages, in the types that the running program uses.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::settings::StoredSettings;
use crate::model::PartitionId;
use crate::pipeline::{PipelineState, SampleUpdate};
use crate::util::Millis;
use crate::window::EventTimeProgress;

/// A run's whole state at one point of its input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    /// The settings that the stored samples depend on.
    pub stored_settings: StoredSettings,
    /// The position at which to resume reading.
    pub position: SourcePosition,
    /// The samples, windows and top-k membership at that position.
    pub pipeline: PipelineState,
    /// The reports, as JSON, that were made before the checkpoint and may not have been delivered.
    pub outbox: Vec<String>,
    /// What the metrics and views showed.
    pub published: PublishedState,
}

/// The last report and the recent alerts, each as JSON and with the time at which it was published.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PublishedState {
    /// The last report, if there has been one.
    pub report: Option<(String, Millis)>,
    /// The recent alerts, oldest first.
    pub alerts: Vec<(String, Millis)>,
    /// When the last record was read, if one has been.
    pub last_record_at: Option<Millis>,
    /// The points of the trends that the views draw, oldest first.
    pub trends: Vec<String>,
}

/// How far a source has been read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SourcePosition {
    /// The position in files or a pipe.
    Bytes(BytePosition),
    /// The position in each partition.
    Offsets(Positions),
}

pub type Positions = BTreeMap<PartitionId, PartitionPosition>;

/// How far a partition has been read, and the messages by which to recognise its log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PartitionPosition {
    /// The next offset to read.
    pub next: i64,
    /// The last message that was seen, if any was.
    pub last: Option<MessageFingerprint>,
    /// The last message that is known to be from the same log as all before it.
    pub confirmed: Option<MessageFingerprint>,
}

impl PartitionPosition {
    /// A position that has no fingerprint yet.
    pub fn at(next: i64) -> Self {
        Self { next, ..Self::default() }
    }
}

/// What identifies one message of a partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MessageFingerprint {
    pub offset: i64,
    /// The hash of its timestamp, key and payload.
    pub hash: u64,
}

impl MessageFingerprint {
    /// The fingerprint of a message. Its hash is stored, so it must never change.
    pub fn of(
        offset: i64,
        timestamp: Option<Millis>,
        key: Option<&[u8]>,
        payload: Option<&[u8]>,
    ) -> Self {
        let hash = [key, payload].into_iter().fold(timestamp.unwrap_or(-1) as u64, |seed, part| {
            part.map_or(!seed, |bytes| xxh3_64_with_seed(bytes, seed))
        });
        Self { offset, hash }
    }
}

/// What a worker commits with the offset of a partition.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CommitMetadata {
    pub event_time: Option<EventTimeProgress>,
    /// See [`PartitionPosition::last`].
    pub last: Option<MessageFingerprint>,
    /// See [`PartitionPosition::confirmed`].
    pub confirmed: Option<MessageFingerprint>,
}

/// How far a file or pipe has been read, and a fingerprint by which to recognise it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BytePosition {
    /// The number of the input's first record. It is above 0 if a pipe continues an earlier input.
    pub first: u64,
    pub next: u64,
    /// How many of the input's first bytes are hashed.
    pub head_length: u64,
    /// The XXH3 hash of those bytes.
    pub head_hash: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SampleMessage {
    /// The name of the worker that sent the message.
    pub worker: String,
    /// The settings that the worker samples with.
    pub stored_settings: StoredSettings,
    /// The worker's admissions and progress since its previous message.
    pub update: SampleUpdate,
    /// The worker's position in some of its partitions. Kafka deletes a group's offsets together
    /// with their topic, so only these show a later worker that the topic was created anew.
    pub positions: Positions,
}
