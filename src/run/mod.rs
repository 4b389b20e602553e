//! The main loops, which connect a source, the pipeline and the sinks.
//!
//! Start at `streaming`, the main loop. `worker`, `multipass` and `single` are the others. The
//! pipeline writes to `outputs`, which joins `view_feed` for metrics and views, and `outbox` for
//! reports and checkpoints. `resumed` loads a checkpoint, and `runtime` handles signals and HTTP.
//! `notices` logs which alerts can come, and `late_notices` which records came too late.

mod late_notices;
mod multipass;
mod notices;
mod outbox;
mod outputs;
mod resumed;
mod runtime;
mod single;
mod streaming;
mod view_feed;
mod visits;
mod worker;

pub use multipass::rank_in_passes;
pub use resumed::ResumedState;
pub use runtime::Runtime;
pub use single::{rank_history, sample_history, sample_source};
pub use streaming::rank_stream;
pub use visits::Reopen;
pub use worker::Worker;
