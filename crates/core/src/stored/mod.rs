//! The stored formats: checkpoints, sample messages, commit metadata and undelivered alerts.
//!
//! Start at `contents`, which has the types that the running program uses. Those are never
//! serialised. `convert` turns them into the frozen structs of a version, such as `v2`, and
//! `encoding` puts those in an `envelope`. To change a format, add a version with fixtures in
//! `tests/fixtures`, and keep reading the older ones.

mod contents;
mod convert;
mod encoding;
mod envelope;
mod settings;
mod v1;
mod v2;
mod v3;

pub use contents::{
    BytePosition, Checkpoint, CommitMetadata, MessageFingerprint, PartitionPosition, Positions,
    PublishedState, SampleMessage, SourcePosition,
};
pub use encoding::{alerts_from_bytes, alerts_to_bytes};
pub use envelope::FormatError;
pub use settings::{INPUT_NAME, StoredSettings};
