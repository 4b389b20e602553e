//! Where reports go: standard output, topics, metrics and the live views.

mod alert;
mod board;
mod dead_letters;
mod http;
mod metrics;
mod printer;
mod publisher;
mod reject_log;
mod table;

pub use board::Board;
pub use dead_letters::DeadLetters;
pub use http::serve;
pub use printer::{ClosedPipe, Output, Printer};
pub use publisher::{Publisher, Sinks};
pub use reject_log::RejectLog;
