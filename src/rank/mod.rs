//! Turns the sample of a window into a report, and finds the changes between reports.

mod evaluation;
mod membership;

pub use evaluation::Evaluation;
pub use membership::{Membership, TopKMembership};
