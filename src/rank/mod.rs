//! Turns the sample of a window into a report, and finds the changes between reports.

mod evaluation;
mod membership;
mod ranker;

pub use membership::{Membership, TopKMembership};
pub use ranker::Ranker;
