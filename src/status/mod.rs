//! The state of a run as metrics and live views see it.

pub mod abbreviate;
mod history;
mod rate_meter;
mod shared;
mod view_model;
mod wording;

#[cfg(test)]
pub use abbreviate::Abbreviator;
pub use abbreviate::DisplayItem;
#[cfg(test)]
pub use history::{MAX_POINTS, MAX_ROWS};
pub use shared::{LatencyHistogram, RunStatus, SharedStatus};
pub use view_model::{AlertView, Movement, RankingView, RowView, ViewModel};
pub use wording::{guarantee, lift, percent, verdict};
