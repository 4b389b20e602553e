//! Sets up a search that starts from scratch on one table. `condensed` and `lift` carry it out.

#[cfg(test)]
mod tests;

use super::Row;
use super::counted_itemset::CountedItemset;
use super::miner::{ItemsetConstraints, MinerScratch};
use super::table::TransactionTable;
use crate::model::{ItemsetKind, SizeRange};
use crate::util::StopFlag;

#[derive(Debug)]
pub struct TableSearch<'a> {
    pub(super) table: &'a TransactionTable,
    pub(super) constraints: ItemsetConstraints,
    pub(super) goal: SearchGoal,
    /// The rows that hold every required item.
    pub(super) rows: Vec<Row<'a>>,
    pub(super) scratch: MinerScratch,
}

#[derive(Clone, Copy, Debug)]
pub struct SearchGoal {
    /// How many itemsets to return at most.
    pub wanted: usize,
    /// The least count of an itemset, and of a superset that keeps it from being maximal.
    pub min_count: u32,
    /// Which itemsets may be returned.
    pub kind: ItemsetKind,
}

/// What a search found.
#[derive(Debug)]
pub struct SearchResult {
    /// The itemsets, in report order.
    pub itemsets: Vec<CountedItemset>,
    /// Whether the search reached its limit on work, so that better itemsets may be missing.
    pub is_cut_short: bool,
}

impl<'a> TableSearch<'a> {
    /// Prepares a search for itemsets of these sizes that hold `contains`. If `stop` is requested,
    /// the search returns early, and its result must be discarded.
    pub fn new(
        table: &'a TransactionTable,
        sizes: SizeRange,
        contains: &[String],
        goal: SearchGoal,
        stop: StopFlag,
    ) -> Self {
        let constraints = ItemsetConstraints { sizes, required: table.ids_of(contains) };
        let mut rows = table.rows.live();
        constraints.retain_eligible(&mut rows);
        let scratch = MinerScratch { stop, ..Default::default() };
        Self { table, constraints, goal, rows, scratch }
    }
}
