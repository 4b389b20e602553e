//! Files and pipes: opened, read in large chunks on other threads, and cut into records.

mod byte_source;
mod chunk;
mod chunks;
mod foresight;
mod framer;
mod input;
mod lines;
mod marker;
mod numbering;
mod open_input;
#[cfg(any(test, feature = "internals"))]
pub mod replay;
mod scan;
mod shelf;
mod transcode;

pub use byte_source::{ByteSource, SharedLayouts};
pub use input::Input;
