//! Exact counts over a sample that keeps changing.
//!
//! A [`ItemsetCounter`] follows admissions and evictions for a set of tracked itemsets, and keeps a
//! ceiling on the count of everything else, in the spirit of Toivonen's negative border. It mines
//! the sample again only when that ceiling comes too close to the leaders. Whatever it returns is
//! what a brute-force recount would give.

mod best_itemsets;
mod columns;
mod counter;
mod dictionary;
mod interner;
pub mod kernel;
mod miner;
mod occurrences;
mod row_log;
mod son;
mod ties;
mod tracked;

use crate::model::MAX_SIZE;

pub use counter::{CountedItemset, ItemsetCounter};
pub use row_log::RowId;
pub use son::{SonCandidates, SonPass, SonResult, SonSearch};

/// An interned item.
type ItemId = u32;
/// Interned items, in rising order of id.
type Itemset = smallvec::SmallVec<[ItemId; MAX_SIZE]>;
/// The distinct items of one transaction, in any order.
type Row<'a> = &'a [ItemId];
