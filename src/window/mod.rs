//! Cuts the stream into windows: panes, watermarks, and the sample of one whole window.

mod members;
mod panes;
mod watermarks;
mod window_sample;

pub use panes::{Pane, Panes};
pub use watermarks::{EventTimeProgress, Watermarks};
pub use window_sample::WindowSample;
