//! The loops that join a source, the pipeline and the sinks, and the process around them.

mod multipass;
mod outbox;
mod rank;
mod resumed;
mod runtime;
mod worker;

use std::time::Duration;

pub use multipass::rank_in_passes;
pub use outbox::Outbox;
pub use rank::rank;
pub use resumed::ResumedState;
pub use runtime::{Runtime, StopFlag};
pub use worker::Worker;

/// How often a loop lets time pass and brings the board up to date.
const TICK: Duration = Duration::from_millis(50);
