//! Divides the stream into windows, and keeps the sample of each.
//!
//! Start with `timeline`, which places a record in a pane, and `panes`, which holds a reservoir for
//! each. A window's sample is the union of its panes' samples. `counted` cuts that to the cap and
//! interns it, and `snapshot` hands it to ranking. `window_sample` is a cache of that result, which
//! indexes it with `members` and queues its changes in `pending`. `baseline` keeps thinned samples
//! of closed panes. Older panes go to a `history`, from which `seasons` takes a baseline.
//!
//! `watermarks` decides when a window of event time can close, from the `progress` of each
//! partition and the `stream_time` of all, both of which are medians of `recent_times`. `jumps`
//! holds the progress back after a jump, and `gaps` finds the silences in a window. `revisions`
//! finds the closed windows that late records have changed, and `misdated` the first records of a
//! run if their dates are impossible.

mod baseline;
mod counted;
mod gaps;
mod history;
mod jumps;
mod members;
mod misdated;
mod panes;
mod pending;
mod progress;
mod recent_times;
mod revisions;
mod seasons;
mod snapshot;
mod stream_time;
mod timeline;
mod watermarks;
mod window_sample;

pub use baseline::{Baseline, BaselineState};
pub use counted::CountedSample;
pub use gaps::WindowGaps;
pub use history::{ExpiredPanes, History, PastPane, TOLERATED_GAP_ONE_IN};
pub use jumps::{JumpGuard, Probation};
pub use misdated::Misdated;
pub use panes::{PanePart, Panes, PanesState, PartState};
pub use progress::EventTimeProgress;
pub use recent_times::RecentTimes;
pub use revisions::Revision;
pub use seasons::Seasons;
pub use snapshot::{Coverage, SampleSnapshot};
pub use stream_time::StreamTime;
pub use timeline::{ClosedWindows, Placed, Timeline, TimelineState};
pub use watermarks::{EventOrigin, PacingState, PartitionPacing, Watermarks};
pub use window_sample::WindowSample;
