//! The public API, which runs the pipeline on baskets and events that a program has in memory.
//!
//! Start at `top_sets`. `builder` has its settings, and `stored` merges, saves and loads it.

mod builder;
mod error;
mod question;
mod stored;
mod top_sets;

pub use builder::Builder;
pub use error::{Error, ErrorKind};
pub use question::Question;
pub use top_sets::TopSets;
