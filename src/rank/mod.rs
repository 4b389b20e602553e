//! Turns the sample of a window into a report, and finds the changes between reports.
//!
//! Start with [`Ranker`] in `ranker`, which builds a report and gets its status from `evaluation`.
//! `membership` compares successive reports to find the itemsets that entered or left the top k.

mod evaluation;
mod membership;
mod ranker;

pub use membership::{Membership, TopKMembership};
pub use ranker::Ranker;
