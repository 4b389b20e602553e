//! Counts itemsets exactly, in a sample or in a whole input.
//!
//! A [`TransactionTable`] holds the transactions, and an [`ItemsetCounter`] answers one query about
//! it. [`SonPass`] counts a whole input for `--exact`, with the same miner. Start with `counter`.
//!
//! - `table` stores transactions as rows of item ids, using `interner` and `row_log`. They are
//!   added through `table_writer`, and `row_values` has their values of dimensions.
//! - `counter` uses `observed` for a fixed list of itemsets and `incremental` otherwise. Both keep
//!   counts up to date with `tracked`, look up the query's items with `query_items`, and return the
//!   type in `counted_itemset`.
//! - `miner` is the search for frequent itemsets. It collects them in `best_itemsets`, and counts
//!   with `columns`, `kernel` and `occurrences`. `ties` chooses among itemsets of equal count.
//! - `search` starts from scratch, for the questions that no counter can follow. It is extended by
//!   `condensed` for closed and maximal itemsets, and by `lift` for the order by lift.
//! - `sample_pair` counts in a window and its baseline at once, and `contrast` searches the two.
//!   `segment_search` does so within each value of a dimension. The baseline's transactions are in
//!   `joined_rows`.
//! - `son` is one pass over a whole input.

mod best_itemsets;
mod columns;
mod condensed;
mod contrast;
mod counted_itemset;
mod counter;
mod incremental;
mod interner;
mod joined_rows;
pub mod kernel;
mod lift;
mod miner;
mod observed;
mod occurrences;
mod query_items;
mod row_log;
mod row_values;
mod sample_pair;
mod search;
mod segment_search;
mod son;
mod table;
mod table_writer;
mod ties;
mod tracked;

use crate::model::MAX_SIZE;

pub use contrast::ContrastSearch;
pub use counted_itemset::{CountedItemset, sort_in_report_order};
pub use counter::{ItemsetCounter, TableCounts};
pub use joined_rows::JoinedRows;
pub use row_log::RowId;
pub use sample_pair::SamplePair;
pub use search::{SearchGoal, SearchResult, TableSearch};
pub use segment_search::SegmentTally;
pub use son::{CandidateSearch, SonCandidates, SonPass, SonResult};
pub use table::TransactionTable;
pub use table_writer::TableWriter;

type ItemId = u32;
/// The ids of an itemset's items, in ascending order.
pub type Itemset = smallvec::SmallVec<[ItemId; MAX_SIZE]>;
/// The distinct items of one transaction, in any order.
type Row<'a> = &'a [ItemId];

/// The itemset of these ids, sorted and without repeats.
fn sorted(ids: impl IntoIterator<Item = ItemId>) -> Itemset {
    let mut itemset: Itemset = ids.into_iter().collect();
    itemset.sort_unstable();
    itemset.dedup();
    itemset
}
