//! Chooses the itemsets of a report, with the search that its query needs.

use crate::mine::{
    CountedItemset, SearchGoal, SearchResult, TableCounts, TableSearch, TransactionTable,
    sort_in_report_order,
};
use crate::model::{Candidates, Query, RankBy};
use crate::stats::Intervals;
use crate::util::StopFlag;

/// The itemsets of a report, in order.
#[derive(Debug, Default)]
pub struct RowSelection {
    pub itemsets: Vec<CountedItemset>,
    /// The count of the next itemset in the order of counts, if a search found that.
    pub runner_up: Option<u64>,
    /// Whether `k` cut off some itemsets that reach `min_frequency`.
    pub is_truncated: bool,
    pub is_cut_short: bool,
}

impl RowSelection {
    /// The candidates with the highest counts, in a sample of `n`.
    pub fn by_count(counts: &mut TableCounts<'_>, query: &Query, n: u64) -> Self {
        let Some(least) = query.min_count(n) else {
            return Self { itemsets: counts.top_k(), ..Self::default() };
        };
        let Some(mut itemsets) = counts.all_above(least as u32 - 1, query.k) else {
            return Self { itemsets: counts.top_k(), is_truncated: true, ..Self::default() };
        };
        sort_in_report_order(&mut itemsets);
        Self { itemsets, ..Self::default() }
    }

    /// The itemsets of a query that ranks by lift, or asks for closed or maximal ones. A list of
    /// candidates allows neither, and so gives none.
    pub fn by_search(
        table: &TransactionTable,
        query: &Query,
        source_intervals: Intervals,
        stop: StopFlag,
    ) -> Self {
        let Candidates::Mined { sizes, contains } = &query.candidates else {
            return Self::default();
        };
        let min_count = query.min_count(table.size() as u64).unwrap_or(1) as u32;
        let goal = SearchGoal { wanted: query.k + 1, min_count, kind: query.kind };
        let search = TableSearch::new(table, *sizes, contains, goal, stop);
        let SearchResult { mut itemsets, is_cut_short } = match query.order {
            RankBy::Frequency => search.most_frequent(),
            RankBy::Lift => search.highest_lift(source_intervals),
        };
        let next = itemsets.drain(query.k.min(itemsets.len())..).next();
        let next_count = next.as_ref().map_or(0, |next| next.count);
        Self {
            itemsets,
            runner_up: (query.order == RankBy::Frequency).then_some(next_count),
            is_truncated: next.is_some() && query.min_frequency.is_some(),
            is_cut_short,
        }
    }
}
