//! Divides the stream into windows, and keeps the sample of each.
//!
//! Start with `panes`, which holds a reservoir for each slice of the stream. `window_sample` merges
//! the panes of one window into its sample, indexes that sample with `members`, queues its changes
//! in `pending`, and produces the immutable [`SampleSnapshot`] of `snapshot`. Under `--given`, it
//! builds each sample anew with `given_sample`. `baseline` keeps a part of the closed windows.
//!
//! `watermarks` decides when a window of event time can close, from the `progress` of each
//! partition and the `stream_time` of all, both of which are medians of `recent_times`. `revisions`
//! finds the closed windows that late records have changed, and `strays` the first records of a run
//! if their dates are impossible.

mod baseline;
mod counted;
mod members;
mod panes;
mod pending;
mod progress;
mod recent_times;
mod revisions;
mod snapshot;
mod strays;
mod stream_time;
mod watermarks;
mod window_sample;

pub use baseline::{Baseline, BaselineState};
pub use counted::CountedSample;
pub use panes::{ClosedWindows, PanePart, Panes};
pub use progress::EventTimeProgress;
pub use recent_times::RecentTimes;
pub use revisions::{Revision, RevisionPolicy};
pub use snapshot::SampleSnapshot;
pub use watermarks::Watermarks;
pub use window_sample::WindowSample;
