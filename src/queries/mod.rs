//! Answers further questions about a run's samples, for the API, the page and the terminal view.
//!
//! Start at `service`, which runs each question on a thread of its own, within the limits of
//! `time_budget`. `scope` finds the samples that a question is about, and `sample_cache` keeps those
//! that came from the history. `view_choice` turns what was chosen in a view into a ranking.
//!
//! The page's other lookups are `timeline` with its `time_axis`, `breakdown`, `diff_view` and
//! `item_search`.

mod breakdown;
mod diff_view;
mod item_search;
mod sample_cache;
mod scope;
mod service;
mod time_axis;
mod time_budget;
mod timeline;
mod view_choice;

pub use breakdown::Breakdown;
pub use diff_view::DiffView;
pub use item_search::SearchResults;
pub use scope::{LatestSample, QueryScope};
pub use service::{PendingAnswer, QueryContext, QueryRefusal, QueryResult, QueryService};
pub use timeline::TimelineView;
pub use view_choice::ViewChoice;
