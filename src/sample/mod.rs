//! Uniform sampling by priority, over all time or over windows.
//!
//! Every transaction gets the priority `hash(seed, identity)` and a reservoir keeps the lowest: a
//! bottom-k sketch. The sample is uniform whatever the order of the input, and the lowest of a
//! union are among the lowest of its parts, so samples merge, and merging twice is harmless.

mod basket_list;
mod priority;
mod range_filter;
mod reservoir;

pub use basket_list::BasketList;
pub use priority::{Priority, PriorityHasher, sampling_rate};
pub use reservoir::{Admission, Reservoir, ReservoirLimits};
