//! Small helpers that know nothing about itemsets: bit sets, instruction sets, text and time.

mod bits;
mod cpu;
mod text;
mod time;

pub use bits::members;
pub use cpu::{Isa, Level};
pub use text::{byte_size, counted, excerpt, label, label_quoting, printable, thousands};
pub use time::{Millis, format_span, format_time, parse_span};
