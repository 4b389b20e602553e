//! The loops that join a source, the pipeline and the sinks, and the process around them.

mod courier;
mod edge;
mod passes;
mod rank;
mod resumed;
mod worker;

use std::time::Duration;

pub use courier::Courier;
pub use edge::{Edge, Stop};
pub use passes::rank_in_passes;
pub use rank::rank;
pub use resumed::Resumed;
pub use worker::Worker;

/// How often a loop lets time pass and brings the board up to date.
const TICK: Duration = Duration::from_millis(50);
