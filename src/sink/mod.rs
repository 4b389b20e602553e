//! Where reports go: standard output, topics, metrics and the live views.

mod abridge;
mod alert;
mod board;
pub mod console;
mod dead_letters;
mod glance;
mod history;
mod http;
mod meter;
mod metrics;
mod printer;
mod progress;
mod publisher;
mod reject_log;
mod table;
mod tty;
mod view;

pub use board::Board;
pub use dead_letters::DeadLetters;
pub use http::Server;
pub use printer::{ClosedPipe, Output, Printer};
pub use progress::Progress;
pub use publisher::{Publisher, Sinks};
pub use reject_log::RejectLog;
pub use view::View;
