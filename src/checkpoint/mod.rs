//! The stored formats: checkpoints, the messages of sample topics, and the metadata of commits.
//!
//! Live types are never serialised. Each released version has frozen structs of its own, in a
//! folder such as `v1`, and fixtures in `tests/fixtures`. To change a format, add a version, and
//! keep reading the older ones.

mod contents;
mod encoding;
mod envelope;
mod folder;
mod settings;
mod v1;

pub use contents::{BytePosition, Checkpoint, SampleMessage, SourcePosition};
pub use encoding::{commit_metadata, parse_commit_metadata};
pub use folder::StateFolder;
pub use settings::StoredSettings;
