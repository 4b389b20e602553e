//! Files and pipes: opened, read in large chunks on other threads, and cut into records.

mod boundaries;
mod byte_source;
mod chunk;
mod chunk_reader;
mod framed_chunk;
mod framer;
#[cfg(feature = "internals")]
pub mod in_memory;
mod input;
mod numbering;
mod open_input;
mod read_ahead;
mod reorder_buffer;
mod scan;
mod transcode;

pub use byte_source::{ByteSource, SharedLayouts};
pub use input::Input;
