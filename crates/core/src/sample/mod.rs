//! Uniform sampling by priority, over all time or over windows.
//!
//! Every transaction gets the priority `hash(seed, identity)`, and a reservoir keeps the lowest
//! priorities. This is a bottom-k sketch. The sample is uniform whatever the order of the input.
//! The lowest priorities of a union are among the lowest of its parts, so samples can be merged,
//! and merging the same sample twice changes nothing.
//!
//! Start with `priority`, which has the hashes. A `reservoir` takes a sample as records come, and
//! `union` has the [`Sample`] that results, which can be joined, thinned and stored. `arena` holds
//! a reservoir's baskets, `priority_index` finds its keys, and `range_filter` scans its priorities.
//! `basket_list` carries baskets outside a reservoir.

mod arena;
mod basket_list;
mod priority;
mod priority_index;
mod range_filter;
mod reservoir;
mod union;

pub use basket_list::BasketList;
pub use priority::{Priority, PriorityHasher, sampling_rate, threshold_for};
pub use priority_index::PriorityIndex;
pub use range_filter::indices_within;
pub use reservoir::{OfferOutcome, Reservoir, ReservoirLimits};
pub use union::{Sample, StoredSample};
