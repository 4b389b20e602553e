//! Turns files and bytes into batches of records. Nothing here is a stable API.
//!
//! Start at the [`Source`] trait, which `bytes` implements for files and pipes. `containers` opens
//! folders, archives, workbooks and Parquet. [`decode`] detects how an input is written, and finds
//! each record's key, time and items. `checked_decoder` wraps decoding, and `names` reads a table
//! of names.

mod bytes;
mod checked_decoder;
mod containers;
pub mod decode;
mod names;
mod source;

pub use self::bytes::{ByteSource, Input, LineScan, SharedLayouts, in_memory};
pub use checked_decoder::CheckedDecoder;
pub use containers::check_parquet_parsers;
pub use names::NameTable;
pub use source::{HealthProbe, OffsetGap, Source, SourceEvent, SourceHealth, survey_visits};
