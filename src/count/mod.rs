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
mod lexicon;
mod miner;
mod occurrences;
mod rows;
mod sieve;
mod ties;
mod tracked;
mod vocabulary;

pub use counter::{Candidates, Counter, Leader};
pub use rows::RowId;
pub use sieve::{Findings, Search, Shortlist, Sieve};

/// Orders counted itemsets as reports do: by falling count, then size, then items.
pub fn report_order<C: Ord>(one: (C, &[String]), other: (C, &[String])) -> std::cmp::Ordering {
    (other.0, one.1.len(), one.1).cmp(&(one.0, other.1.len(), other.1))
}

/// An interned item.
type ItemId = u32;
/// Interned items, in rising order of id.
type Itemset = smallvec::SmallVec<[ItemId; crate::bound::MAX_SIZE]>;
/// The distinct items of one transaction, in any order.
type Row<'a> = &'a [ItemId];
