//! The state of a run, for metrics and live views.
//!
//! Start at `shared`, which the run writes and the views read. `view_model` turns that state into
//! what the terminal view and the page draw, using `ranking_view`, `changes_view`, `history`,
//! `abbreviate` and `wording`. `samples` keeps what further questions are answered from.

pub mod abbreviate;
mod changes_view;
mod history;
mod latency;
mod ranking_view;
mod rate_meter;
mod samples;
mod shared;
mod stored;
mod view_model;
mod wording;

pub use abbreviate::{Abbreviator, DisplayItem};
#[cfg(test)]
pub use changes_view::MAX_CAUSES;
pub use changes_view::{CauseView, ChangeView, ChangesView};
#[cfg(test)]
pub use history::MAX_POINTS;
pub use history::{MAX_ROWS, RankAndFrequency};
pub use latency::LatencyHistogram;
pub use ranking_view::{AnswerView, Movement, RankingView, RowView};
pub use samples::KeptSample;
pub use shared::{RunStatus, SharedStatus, WebhookStatus};
pub use view_model::{AlertView, ViewModel};
pub use wording::{
    baseline_wait, confidence, guarantee, lift, percent, scope, verdict, why_empty, windows_before,
};
