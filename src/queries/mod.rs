//! Answers further questions about a run's samples, for the API, the page and the terminal view.
//!
//! Start at `service`, which runs each question on a thread of its own, within the limits of
//! `time_budget`. `view_choice` turns what was chosen in a view into a question. `itemset_view` and
//! `item_search` are the page's other two lookups.
//! `scope` finds the samples that `/api/query` asks about.

mod item_search;
mod itemset_view;
mod scope;
mod service;
mod time_budget;
mod view_choice;

pub use item_search::ItemMatch;
pub use itemset_view::ItemsetView;
pub use scope::QueryScope;
pub use service::{PendingAnswer, QueryContext, QueryRefusal, QueryResult, QueryService};
pub use view_choice::ViewChoice;
