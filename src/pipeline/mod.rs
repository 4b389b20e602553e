//! Joins sampling, counting and the statistics: records and a clock go in, reports come out.
//!
//! Nothing here does I/O or reads the time, so tests drive it with batches in memory.

mod admissions;
mod batch;
mod cadence;
mod clock;
mod intake;
mod last_report;
mod members;
mod outlet;
mod ranker;
mod sampler;
mod saved;
mod settings;
mod tally;
mod update;
mod verdict;

pub use admissions::Admissions;
pub use batch::{Batch, MemoryBatch, Standing};
pub use clock::{Clock, SystemClock};
pub use intake::Quality;
pub use last_report::{LastReport, Unheard};
pub use outlet::{Outlet, Rejection, Rejections};
pub use ranker::{Ending, Pipeline};
pub use sampler::Sampler;
pub use saved::{Saved, SavedPane};
pub use settings::{Emit, MAX_CAP, MAX_K, Mode, Settings};
pub use update::{MergeState, Progress, Run, Update};

#[cfg(test)]
mod tests;
