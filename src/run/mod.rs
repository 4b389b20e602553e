//! The main loops, which connect a source, the pipeline and the sinks.
//!
//! Start at `streaming`, the main loop. `worker` and `multipass` are the other two. `outbox` sends
//! reports and checkpoints, `resumed` loads a checkpoint, and `runtime` handles signals and HTTP.
//! `notices` logs which alerts can come, and `late_notices` which records came too late.

mod late_notices;
mod multipass;
mod notices;
mod outbox;
mod resumed;
mod runtime;
mod streaming;
mod worker;

use std::time::Duration;

pub use multipass::rank_in_passes;
pub use outbox::Outbox;
pub use resumed::ResumedState;
pub use runtime::Runtime;
pub use streaming::rank_stream;
pub use worker::Worker;

/// How often the streaming loop advances the pipeline's clock and updates the shared status.
const TICK: Duration = Duration::from_millis(50);
