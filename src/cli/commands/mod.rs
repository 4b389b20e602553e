//! The commands, each with its flags and a `run` method. `manual` has `completions` and `man`.
//!
//! Start at `top`, which connects a source, the pipeline and the sinks. `watch` adds checkpoints
//! and the live view, and `sample` and `merge` divide the same work between processes.

pub mod demo;
pub mod diff;
pub mod explore;
pub mod generate;
pub mod manual;
pub mod merge;
pub mod peek;
pub mod plan;
pub mod sample;
pub mod top;
pub mod watch;
