//! The state of a run, for metrics and live views.
//!
//! Start at `shared`, which the run writes and the views read. `view_model` turns that state into
//! what the terminal view and the page draw, using `changes_view`, `history`, `abbreviate` and
//! `wording`.

pub mod abbreviate;
mod changes_view;
mod history;
mod latency;
mod rate_meter;
mod shared;
mod stored;
mod view_model;
mod wording;

#[cfg(test)]
pub use abbreviate::Abbreviator;
pub use abbreviate::DisplayItem;
#[cfg(test)]
pub use changes_view::MAX_CAUSES;
pub use changes_view::{CauseView, ChangeView, ChangesView};
#[cfg(test)]
pub use history::{MAX_POINTS, MAX_ROWS};
pub use latency::LatencyHistogram;
pub use shared::{RunStatus, SharedStatus, WebhookStatus};
pub use view_model::{AlertView, Movement, RankingView, RowView, ViewModel};
pub use wording::{
    baseline_wait, confidence, guarantee, lift, percent, verdict, why_empty, windows_before,
};
