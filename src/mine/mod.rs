//! Exact counts of itemsets: interned transactions, the miner, and the counters built on it.
//!
//! A [`TransactionTable`] holds the data, and an [`ItemsetCounter`] answers one query about it.
//! [`SonPass`] counts a whole file for `--exact`, with the same miner.

mod best_itemsets;
mod columns;
mod counted_itemset;
mod counter;
mod dictionary;
mod incremental;
mod interner;
pub mod kernel;
mod miner;
mod observed;
mod occurrences;
mod query_items;
mod row_log;
mod son;
mod table;
mod ties;
mod tracked;

use crate::model::MAX_SIZE;

pub use counted_itemset::{CountedItemset, sort_in_report_order};
pub use counter::{ItemsetCounter, TableCounts};
pub use row_log::RowId;
pub use son::{SonCandidates, SonPass, SonResult, SonSearch};
pub use table::TransactionTable;

/// An interned item.
type ItemId = u32;
/// Interned items, in rising order of id.
type Itemset = smallvec::SmallVec<[ItemId; MAX_SIZE]>;
/// The distinct items of one transaction, in any order.
type Row<'a> = &'a [ItemId];
