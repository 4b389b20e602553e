//! Uniform sampling by priority, over all time or over windows.
//!
//! Every transaction gets the priority `hash(seed, identity)` and a reservoir keeps the lowest: a
//! bottom-k sketch. The sample is uniform whatever the order of the input, and the lowest of a
//! union are among the lowest of its parts, so samples merge, and merging twice is harmless.

mod band;
mod basket;
mod draw;
mod pack;
mod panes;
mod reservoir;
mod watermarks;
mod windowing;

pub use basket::{Basket, BasketBuf, END_OF_ITEM};
pub use draw::{Draw, KeyDigest, Priority};
pub use panes::{Fate, Pane, Panes, Totals};
pub use reservoir::{Admission, Limits, Reservoir};
pub use watermarks::{Mark, PartitionId, Watermarks};
pub use windowing::{Axis, MAX_PANES, Millis, PaneId, WindowId, Windowing};
