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

#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, unused_imports, reason = "only the command uses some parts of the core")
)]

mod checkpoint;
mod library;
mod mine;
mod model;
mod pipeline;
mod rank;
mod sample;
mod stats;
#[cfg(test)]
mod testing;
mod util;
mod window;

#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod decode;
#[cfg(feature = "cli")]
mod generate;
#[cfg(feature = "cli")]
mod http;
#[cfg(feature = "cli")]
mod http_client;
#[cfg(feature = "cli")]
mod kafka;
#[cfg(feature = "cli")]
mod multipass;
#[cfg(feature = "cli")]
mod queries;
#[cfg(feature = "cli")]
mod run;
#[cfg(feature = "cli")]
mod sink;
#[cfg(feature = "cli")]
mod source;
#[cfg(feature = "cli")]
mod status;
#[cfg(feature = "cli")]
mod system_clock;
#[cfg(feature = "cli")]
mod tui;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run_command_line;
pub use library::{Builder, Error, TopSets};
pub use model::{ChangedItemset, RankBy, Ranked, Report, Rule, Status, Window};
pub use rank::Question;

/// The private modules, for this repository's tests, benches, examples and fuzz targets only.
/// Nothing here is kept stable.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    macro_rules! expose {
        ($($module:ident)+) => { $(pub mod $module { pub use crate::$module::*; })+ };
    }
    expose!(checkpoint decode kafka mine model multipass pipeline sample source stats system_clock util);
}
