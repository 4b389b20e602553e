//! Finds the items that most often occur together in a stream, in fixed memory, and gives a
//! confidence interval for each frequency.
//!
//! Most of this crate is the `topsets` command. The library offers its core, for baskets that are
//! already in memory, and the [`Report`] type, for programs that read the command's JSON.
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

mod checkpoint;
mod cli;
mod decode;
mod generate;
mod http;
mod http_client;
mod kafka;
mod library;
mod mine;
mod model;
mod multipass;
mod pipeline;
mod queries;
mod rank;
mod run;
mod sample;
mod sink;
mod source;
mod stats;
mod status;
mod system_clock;
#[cfg(test)]
mod testing;
mod tui;
mod util;
mod window;

#[doc(hidden)]
pub use cli::run_command_line;
pub use library::{Builder, Error, TopSets};
pub use model::{ChangedItemset, RankBy, Ranked, Report, Rule, Status, Window};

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
