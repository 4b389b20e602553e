//! The computation of topsets: batches of records go in, and reports come out. This crate does no
//! I/O, reads no clock and needs no C compiler.
//!
//! Programs should depend on `topsets`, which re-exports the items at the root of this crate. The
//! modules may change in any release.
//!
//! The data flows from [`sample`] through [`window`] to [`rank`], which counts with [`mine`] and
//! bounds its errors with [`stats`]. [`pipeline`] wires those together, [`stored`] turns its state
//! into bytes, and [`TopSets`] wraps it for other programs.

#[warn(missing_docs)]
mod library;
pub mod mine;
pub mod model;
pub mod pipeline;
pub mod rank;
pub mod sample;
pub mod stats;
pub mod stored;
#[cfg(test)]
mod testing;
pub mod util;
pub mod visit;
pub mod window;

pub use library::{Builder, Error, ErrorKind, Question, TopSets};
pub use model::{
    AlertKind, ChangedItemset, Incident, RankBy, Ranked, Report, Rule, SegmentRanking, Status,
    Window,
};
