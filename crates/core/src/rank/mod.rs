//! Turns the sample of a window into a report, and finds what has changed.
//!
//! Start with [`Ranker`] in `ranker`, which builds a report and gets its rows from `selection`, its
//! status from `evaluation`, its rules from `rules` and its segments from `segments`. `question`
//! asks a snapshot for more, and `partners` for what goes with some items.
//! `membership` compares successive reports to find the itemsets that
//! entered or left the top k.
//!
//! For rises and falls, start with [`Comparer`] in `comparer`. It applies the change test with
//! `findings`, explains the results with `causes`, and follows them over time with `episodes`.
//! `location` says where a change happened, and `sensitivity` how small a change would show. For
//! incidents, `further_tests` adds findings, `upstream` links causes, and `incident_log` keeps each
//! `incident` until it ends. That has a `subject` for each of its itemsets, which `incident_window`
//! measures. `diff` compares any two samples in the same way.

mod causes;
mod comparer;
mod diff;
mod episodes;
mod evaluation;
mod findings;
mod further_tests;
mod incident;
mod incident_log;
mod incident_window;
mod location;
mod membership;
mod misreads;
mod partners;
mod question;
mod ranker;
mod rules;
mod segments;
mod selection;
mod sensitivity;
mod subject;
#[cfg(test)]
mod tests;
mod upstream;

pub use comparer::{BaselineSample, Comparer, LastComparison};
pub use diff::{DiffSide, diff};
pub use episodes::{AlertedCause, EarlierLevel, Episode, EpisodeLog, Episodes};
pub use incident::{IncidentStage, TrackedIncident};
pub use incident_log::IncidentLog;
pub use location::EpisodeLocations;
pub use membership::{Membership, TopKMembership};
pub use misreads::MisreadSign;
pub use question::PartialQuery;
pub use ranker::{Ranker, recounted};
pub use rules::RuleCounts;
pub use sensitivity::window_for;
pub use subject::Subject;
