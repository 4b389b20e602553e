//! Tests that drive the `topsets` binary as a user does.
//!
//! Those marked `#[ignore]` need the public data or a real peer; `.ci/run` provides both.

mod data;
mod kafka;
mod peers;
mod scale_out;
mod state;
mod support;
mod top;
mod watch;
