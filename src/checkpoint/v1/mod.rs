//! Version 1 of the stored formats.
//!
//! [`format`] is frozen. The conversions follow the live types, which may change freely.

mod convert;
mod format;

pub use convert::StoredAsV1;
pub use format::{CheckpointV1, ProgressV1, SampleMessageV1};
