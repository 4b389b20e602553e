//! Format version 2: its frozen structs in `format`, and their making from version 1 in `migrate`.

mod format;
mod migrate;

pub use format::*;
