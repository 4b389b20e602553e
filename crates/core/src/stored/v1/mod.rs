//! Format version 1, whose frozen structs are in `format`.

mod format;

pub use format::*;
