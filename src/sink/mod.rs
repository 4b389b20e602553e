//! The outputs of a run: standard output, topics, checkpoints and dead letters.
//!
//! Start at `publisher`, which delivers reports and checkpoints. It prints through `printer` and
//! `table`. Rejected records go to `reject_log`, and from there to `dead_letters`.

mod dead_letters;
mod printer;
mod publisher;
mod reject_log;
mod table;

pub use dead_letters::DeadLetters;
pub use printer::{ClosedPipe, OutputFormat, Printer};
pub use publisher::{Publisher, Sinks};
pub use reject_log::RejectLog;
