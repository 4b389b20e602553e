//! Tests of the searches at their limits on work. `rank/tests.rs` compares them with a recount.

use super::*;
use crate::model::{BasketBuf, Candidates, Query};
use crate::stats::Intervals;

const SIZES: SizeRange = SizeRange { min: 1, max: 3 };

/// Ten groups of four items. Each group is together in a different number of rows.
fn groups() -> TransactionTable {
    let mut table = TransactionTable::default();
    for group in 0..10 {
        let basket: BasketBuf = (0..4).map(|item| format!("{group}{item}")).collect();
        (0..200 + group).for_each(|_| _ = table.insert(basket.basket()));
    }
    table
}

fn search(table: &TransactionTable, kind: ItemsetKind) -> TableSearch<'_> {
    let goal = SearchGoal { wanted: 30, min_count: 1, kind };
    TableSearch::new(table, SIZES, &[], goal, StopFlag::default())
}

#[test]
fn a_search_by_lift_that_runs_out_of_steps_says_so_and_its_rows_are_right() {
    let table = groups();
    let query = Query::new(1, Candidates::of_sizes(SIZES));
    let intervals = Intervals::new(query.guarantee, table.size() as u64);
    let whole = search(&table, ItemsetKind::Any).highest_lift(intervals);
    let cut = search(&table, ItemsetKind::Any).highest_lift_within(intervals, 50_000);
    assert_eq!((whole.is_cut_short, whole.itemsets.len(), cut.is_cut_short), (false, 30, true));
    assert!((1..30).contains(&cut.itemsets.len()));
    for row in cut.itemsets {
        assert_eq!([row.count], *table.counts_of(&[row.items]));
    }
}

#[test]
fn a_search_for_closed_or_maximal_itemsets_that_runs_out_of_room_says_so() {
    let table = groups();
    for kind in [ItemsetKind::Closed, ItemsetKind::Maximal] {
        let (whole, cut) =
            (search(&table, kind).most_frequent(), search(&table, kind).most_frequent_among(40));
        assert_eq!((whole.is_cut_short, whole.itemsets.len(), cut.is_cut_short), (false, 30, true));
        assert!((1..30).contains(&cut.itemsets.len()));
        assert!(cut.itemsets.iter().zip(&whole.itemsets).all(|(a, b)| a.items == b.items));
    }
}
