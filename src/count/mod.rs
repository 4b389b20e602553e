//! Exact counts over a sample that keeps changing.
//!
//! A [`Counter`] follows admissions and evictions for a set of tracked itemsets, and keeps a
//! ceiling on the count of everything else, in the spirit of Toivonen's negative border. It mines
//! the sample again only when that ceiling comes too close to the leaders. Whatever it returns is
//! what a brute-force recount would give.

mod best;
mod columns;
mod counter;
pub mod kernel;
mod miner;
mod occurrences;
mod rows;
mod ties;
mod tracked;
mod vocabulary;

pub use counter::{Candidates, Counter};
pub use rows::RowId;

/// An interned item.
type ItemId = u32;
/// Interned items, in rising order of id.
type Itemset = smallvec::SmallVec<[ItemId; crate::bound::MAX_SIZE]>;
/// The distinct items of one transaction, in any order.
type Row<'a> = &'a [ItemId];
