//! Reads files and pipes in large chunks on other threads, and splits them into records.
//!
//! Start at `byte_source`, which drives one `open_input` at a time. `chunk_reader` fills and scans
//! each `chunk`, `framer` turns it into a `framed_chunk`, and `numbering` numbers the records.
//! `scan` finds the line ends, which `end_masks` holds until they are needed.
//! An `input_file` is a file, a pipe or a member of an archive, which `stream` decompresses and
//! `transcode` turns into UTF-8, if need be from the encoding that `guess` finds.
//! Once the layout of a Parquet file is known, a `column_reader` takes the place of its text.

mod boundaries;
mod byte_source;
mod chunk;
mod chunk_reader;
mod column_reader;
mod end_masks;
mod framed_chunk;
mod framer;
mod guess;
pub mod in_memory;
mod input;
mod input_file;
mod numbering;
mod open_input;
mod read_ahead;
mod reorder_buffer;
mod scan;
mod stream;
mod transcode;

pub use byte_source::{ByteSource, SharedLayouts};
pub use input::Input;
pub use scan::LineScan;
