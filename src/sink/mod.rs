//! Where reports go: standard output, topics, checkpoints and dead letters.

mod dead_letters;
mod printer;
mod publisher;
mod reject_log;
mod table;

pub use dead_letters::DeadLetters;
pub use printer::{ClosedPipe, OutputFormat, Printer};
pub use publisher::{Publisher, Sinks};
pub use reject_log::RejectLog;
