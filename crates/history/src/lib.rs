//! Keeps the samples of past panes in a bounded folder of Parquet files, and reads any range back.
//! Nothing here is a stable API, but the files are a stored format, which `docs/history.md`
//! describes.
//!
//! A `folder` holds a `manifest` and *segments*. A `segment` is an immutable file with consecutive
//! panes, which its `segment_metadata` lists, and its `segment_name` says which times it spans.
//! Start at [`HistoryWriter`] in `writer`, whose thread changes the folder through a `store`.
//! [`HistoryReader`] in `reader` opens the segments, also from another process. `range_sample`
//! answers a question from them, and `coverage` finds the gaps in that answer.

mod coverage;
mod folder;
mod manifest;
mod range_sample;
mod reader;
mod segment;
mod segment_metadata;
mod segment_name;
mod store;
#[cfg(test)]
mod tests;
mod writer;

pub use folder::{HistoryFolder, replace_file};
pub use manifest::Retention;
pub use reader::{HistoryReader, HistorySummary};
pub use segment::stored_bytes;
pub use writer::{HistoryHealth, HistoryLink, HistoryWriter, WriterOptions};
