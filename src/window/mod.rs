//! Cuts the stream into windows: panes, watermarks, and the sample of one whole window.

mod members;
mod panes;
mod snapshot;
mod watermarks;
mod window_sample;

pub use panes::{Pane, Panes};
pub use snapshot::SampleSnapshot;
pub use watermarks::{EventTimeProgress, Watermarks};
pub use window_sample::WindowSample;
