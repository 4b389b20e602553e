//! The exact counts of a query's candidates in a table of transactions.

use foldhash::HashMap;

use super::counted_itemset::{CountedItemset, sort_in_report_order};
use super::incremental::IncrementalMiner;
use super::observed::ObservedCounter;
use super::row_log::LogVersion;
use super::sorted;
use super::table::TransactionTable;
use crate::model::Candidates;
use crate::util::StopFlag;

/// Counts the candidates of one query.
///
/// The counter's state is only a cache. Its results depend only on the table that it is given, and
/// equal a brute-force recount. The cache makes later states of the same table much faster to
/// count.
#[derive(Debug)]
pub struct ItemsetCounter {
    k: usize,
    strategy: CountingStrategy,
    /// The id and version of the table that was counted last.
    last_table: Option<(u64, LogVersion)>,
}

#[derive(Debug)]
enum CountingStrategy {
    Observed(ObservedCounter),
    Mined(IncrementalMiner),
}

/// A counter that is up to date with a table, and answers questions about it.
#[derive(Debug)]
pub struct TableCounts<'a> {
    k: usize,
    strategy: &'a mut CountingStrategy,
    table: &'a TransactionTable,
}

impl ItemsetCounter {
    /// A counter for the top `k` of `candidates`. It gives up when `stop` is requested, and must not
    /// be used after that.
    pub fn new(candidates: &Candidates, k: usize, stop: StopFlag) -> Self {
        let strategy = match candidates {
            Candidates::Observed(list) => CountingStrategy::Observed(ObservedCounter::new(list)),
            Candidates::Mined { sizes, contains } => {
                CountingStrategy::Mined(IncrementalMiner::new(k, *sizes, contains, stop))
            }
        };
        Self { k, strategy, last_table: None }
    }

    /// Brings the counter up to date with `table`, which may be any table in any state.
    pub fn catch_up<'a>(&'a mut self, table: &'a TransactionTable) -> TableCounts<'a> {
        let (id, version) = (table.id, table.rows.version());
        let last = self.last_table.replace((id, version));
        let is_new =
            last.is_none_or(|(last_id, last_version)| last_id != id || last_version > version);
        match &mut self.strategy {
            CountingStrategy::Observed(counter) => counter.update(table, is_new),
            CountingStrategy::Mined(miner) => miner.update(table, is_new),
        }
        TableCounts { k: self.k, strategy: &mut self.strategy, table }
    }

    /// Mines `table` now if the next few changes would force that, so that no report waits for it.
    pub fn prepare(&mut self, table: &TransactionTable) {
        if matches!(&self.strategy, CountingStrategy::Mined(miner) if miner.needs_mining_soon())
            && let CountingStrategy::Mined(miner) = self.catch_up(table).strategy
        {
            miner.mine_again(table);
        }
    }
}

impl TableCounts<'_> {
    /// The highest counts in descending order: those of the top k and some further ranks, or those
    /// of the whole list under `--observe`.
    pub fn leading_counts(&mut self) -> Vec<u32> {
        match self.strategy {
            CountingStrategy::Observed(counter) => counter.tracked.falling_counts(),
            CountingStrategy::Mined(miner) => miner.leading_counts(self.table),
        }
    }

    /// Whether bounds on the leading counts satisfy `suffices`, so that no mining is needed.
    /// [`IncrementalMiner::bounds_suffice`] says what the bounds are.
    pub fn bounds_suffice(&mut self, suffices: impl Fn(&[u32], u32) -> bool) -> bool {
        match self.strategy {
            // A list is never mined, so there is no work to save.
            CountingStrategy::Observed(_) => false,
            CountingStrategy::Mined(miner) => miner.bounds_suffice(self.table, suffices),
        }
    }

    /// The top k, in report order.
    pub fn top_k(&mut self) -> Vec<CountedItemset> {
        let mut found = match self.strategy {
            CountingStrategy::Observed(counter) => {
                let last = counter.tracked.falling_counts().get(self.k - 1).copied().unwrap_or(0);
                counter.at_least(last, self.table).collect()
            }
            CountingStrategy::Mined(miner) => miner.top_k_and_ties(self.table),
        };
        sort_in_report_order(&mut found);
        found.truncate(self.k);
        found
    }

    /// Every candidate with a count above `floor`, in no particular order, or `None` if there are
    /// more than `limit`.
    pub fn all_above(&mut self, floor: u32, limit: usize) -> Option<Vec<CountedItemset>> {
        match self.strategy {
            CountingStrategy::Observed(counter) => {
                let above = counter.at_least(floor + 1, self.table);
                let found: Vec<_> = above.take(limit.saturating_add(1)).collect();
                (found.len() <= limit).then_some(found)
            }
            CountingStrategy::Mined(miner) => miner.all_above(floor, limit, self.table),
        }
    }

    /// Whether each of these candidates has a count above `floor`.
    pub fn are_above(&mut self, itemsets: &[&[String]], floor: u32) -> Vec<bool> {
        let tracked: HashMap<_, _> = match &*self.strategy {
            CountingStrategy::Observed(counter) => counter.tracked.iter().collect(),
            CountingStrategy::Mined(miner) => miner.tracked.iter().collect(),
        };
        let mut above = vec![false; itemsets.len()];
        let (mut untracked, mut places) = (Vec::new(), Vec::new());
        for (place, names) in itemsets.iter().enumerate() {
            let ids = names.iter().map(|name| self.table.interner.find(name.as_bytes()));
            let Some(itemset) = ids.collect::<Option<Vec<_>>>().map(sorted) else { continue };
            match tracked.get(&itemset) {
                Some(&count) => above[place] = count > floor,
                None => {
                    untracked.push(itemset);
                    places.push(place);
                }
            }
        }
        if let CountingStrategy::Mined(miner) = self.strategy
            && !untracked.is_empty()
            && miner.ceiling(self.table).is_none_or(|ceiling| ceiling > floor)
        {
            for (place, count) in places.into_iter().zip(miner.count(&untracked, self.table)) {
                above[place] = count > floor;
            }
        }
        above
    }
}

#[cfg(test)]
mod tests;
