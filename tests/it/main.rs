//! Tests that drive the `topsets` binary as a user does.
//!
//! Those marked `#[ignore]` need the public data or a real peer; `.ci/run` provides both.

mod data;
mod support;
mod top;
