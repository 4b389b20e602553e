//! Small helpers that do not depend on the rest of the crate.
//!
//! The files are independent of each other: `bits` iterates over bit sets, `cpu` chooses the
//! instruction set, `text` formats numbers and items, and `time` parses and formats times.

mod bits;
mod cpu;
mod text;
mod time;

pub use bits::set_bits;
pub use cpu::{Isa, Level};
pub use text::{byte_size, counted, excerpt, label, label_quoting, printable, thousands};
pub use time::{Millis, format_span, format_time, parse_span};
