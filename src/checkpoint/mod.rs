//! The stored formats of checkpoints, sample messages and commit metadata. Start at `contents`, the
//! live types. `encoding` has them converted by `convert` and adds an `envelope`, and `folder` writes
//! the files.
//! Live types are never serialised: each released version has frozen structs, as in `v1`, and
//! fixtures in `tests/fixtures`. To change a format, add a version and keep reading the older ones.
//! `undelivered` stores the alerts that wait for a webhook.

mod contents;
mod convert;
mod encoding;
mod envelope;
#[cfg(feature = "cli")]
mod folder;
mod settings;
#[cfg(feature = "cli")]
mod undelivered;
mod v1;
mod v2;

pub use contents::{
    BytePosition, Checkpoint, CommitMetadata, MessageProof, PartitionPosition, Positions,
    PublishedState, SampleMessage, SourcePosition,
};
#[cfg(feature = "cli")]
pub use folder::StateFolder;
pub use settings::StoredSettings;
#[cfg(feature = "cli")]
pub use undelivered::UndeliveredFile;
