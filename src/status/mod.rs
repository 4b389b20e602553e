//! The state of a run, for metrics and live views.
//!
//! Start at `shared`, which holds the five parts that the run writes: `info`, `input`, `ranking`,
//! `published` and `outputs`. `ranking` keeps the `trends` of the top rows, and the `samples` from
//! which further questions are answered. `view_model` turns all that into what the terminal view
//! and the page draw, using `ranking_view`, `changes_view`, `incidents`, `abbreviate` and
//! `wording`.
//! `alert_filter` chooses the alerts that the sinks and the metrics pass on.

pub mod abbreviate;
mod alert_filter;
mod changes_view;
mod incidents;
mod info;
mod input;
mod latency;
mod outputs;
mod published;
mod ranking;
mod ranking_view;
mod samples;
mod shared;
mod trends;
mod view_model;
mod wording;

pub use abbreviate::{Abbreviator, DisplayItem};
pub use alert_filter::AlertFilter;
#[cfg(test)]
pub use changes_view::MAX_CAUSES;
pub use changes_view::{CauseView, ChangeView, ChangesView};
pub use incidents::{AlertedPeriod, IncidentList, LAST_WINDOW};
pub use info::RunStage;
pub use latency::LatencyHistogram;
pub use outputs::WebhookStatus;
pub use ranking_view::{AnswerView, Movement, RankingView, RowView};
pub use samples::KeptSample;
pub use shared::{RunStatus, SharedStatus};
#[cfg(test)]
pub use trends::MAX_POINTS;
pub use trends::{MAX_ROWS, key_of};
pub use view_model::{AlertView, IncidentView, ViewModel};
pub use wording::{
    baseline_wait, blind_spot, bounds, confidence, confidence_level, gaps, guarantee, lift,
    percent, ratio, scope_of, verdict, why_empty,
};
