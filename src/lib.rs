//! Finds the items that most often occur together in a stream, in fixed memory, and gives a
//! confidence interval for each frequency.
//!
//! Most of this crate is the `topsets` command. The library offers its core as [`TopSets`], for
//! baskets and events that are already in memory, and the [`Report`] type, for programs that read
//! the command's JSON. With `default-features = false` the command is left out, and the crate needs
//! no C compiler.
//!
//! ```
//! use topsets::{Status, TopSets};
//!
//! let mut top = TopSets::builder().k(1).build()?;
//! top.push(["bread", "jam"])?;
//! top.push(["bread", "jam", "tea"])?;
//!
//! let report = top.finish()?;
//! assert_eq!(report.status, Status::Exact);
//! assert_eq!(report.itemsets[0].items, ["bread", "jam"]);
//! # Ok::<(), topsets::Error>(())
//! ```

pub use topsets_core::{
    AlertKind, Builder, ChangedItemset, Error, ErrorKind, Incident, Question, RankBy, Ranked,
    Report, Rule, SegmentRanking, Status, TopSets, Window,
};

#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod generate;
#[cfg(feature = "cli")]
mod http;
#[cfg(feature = "cli")]
mod queries;
#[cfg(feature = "cli")]
mod run;
#[cfg(feature = "cli")]
mod sink;
#[cfg(feature = "cli")]
mod state;
#[cfg(feature = "cli")]
mod status;
#[cfg(feature = "cli")]
mod system_clock;
#[cfg(feature = "cli")]
mod tui;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run_command_line;
