//! Makes the report for a snapshot and a query.

use super::evaluation::Evaluation;
use crate::mine::{
    CountedItemset, ItemsetCounter, TableCounts, TransactionTable, sort_in_report_order,
};
use crate::model::{Query, Ranked, Report, Status};
use crate::stats::Interval;
use crate::window::SampleSnapshot;

/// Answers one query for any number of snapshots.
///
/// Every answer depends only on the query and the snapshot. The ranker keeps counts from one call
/// to the next purely for speed: successive snapshots of a window differ in few transactions.
#[derive(Debug)]
pub struct Ranker {
    query: Query,
    counter: ItemsetCounter,
}

impl Ranker {
    /// A ranker that has counted nothing yet.
    pub fn new(query: Query) -> Self {
        Self { counter: ItemsetCounter::new(&query.candidates, query.k), query }
    }

    /// The query that this ranker answers.
    pub fn query(&self) -> &Query {
        &self.query
    }

    /// The counts of the query's candidates, for questions that a report does not answer.
    pub fn counts<'a>(&'a mut self, snapshot: &'a SampleSnapshot) -> TableCounts<'a> {
        self.counter.catch_up(snapshot.transactions())
    }

    /// The status that the report would have, found without listing its rows.
    pub fn status(&mut self, snapshot: &SampleSnapshot) -> Status {
        let mut counts = self.counter.catch_up(snapshot.transactions());
        Evaluation::of(snapshot, &self.query, &mut counts).status
    }

    /// Whether bounds on the counts prove, without mining, that the status of an open window is
    /// pending. `false` means that the status is not known.
    ///
    /// Without this check, a sample with near ties would be mined after every batch, only to find
    /// the same ties again.
    pub fn is_surely_pending(&mut self, snapshot: &SampleSnapshot) -> bool {
        let (Query { k, guarantee, bound, .. }, n) = (&self.query, snapshot.size());
        !snapshot.has_reached(guarantee.cap())
            && self.counter.catch_up(snapshot.transactions()).bounds_suffice(|counts, ceiling| {
                bound.least_risk(guarantee.family, counts, ceiling, *k, n) >= guarantee.delta
            })
    }

    /// Updates the counts and mines ahead of time where that will soon be needed, so that the next
    /// report does not wait for it. `transactions` is the table that the next snapshot will build
    /// on.
    pub fn prepare(&mut self, transactions: &TransactionTable) {
        if transactions.needs_compaction_soon() {
            // Catching up is cheaper while the removed rows can still be read.
            self.counter.catch_up(transactions);
        }
        self.counter.prepare(transactions);
    }

    /// Builds the report for `snapshot`. Its `id`, `entered` and `left` are not filled in.
    pub fn report(&mut self, snapshot: &SampleSnapshot) -> Report {
        let (query, n) = (&self.query, snapshot.size());
        let mut counts = self.counter.catch_up(snapshot.transactions());
        let evaluation = Evaluation::of(snapshot, query, &mut counts);
        let Evaluation { status, separation, .. } = evaluation;
        let (itemsets, truncated) = select_itemsets(&mut counts, query, n);
        Report {
            version: Report::VERSION,
            id: String::new(),
            status,
            is_final: snapshot.is_complete,
            complete: snapshot.is_complete,
            window: snapshot.bounds(),
            k: query.k,
            min_frequency: query.min_frequency,
            truncated,
            candidates: None,
            samples: Vec::new(),
            itemsets: rows(itemsets, evaluation, query, n),
            records: snapshot.totals.records(),
            rejected: snapshot.totals.rejected + snapshot.dropped_keys,
            skipped: snapshot.totals.skipped,
            missed: snapshot.totals.missed,
            transactions: snapshot.population(),
            sample_size: n,
            cap: query.guarantee.cap(),
            epsilon: if status == Status::Exact {
                Some(0.0)
            } else {
                query.guarantee.epsilon_at(n)
            },
            delta: query.guarantee.delta,
            seed: snapshot.seed,
            midpoint: separation.midpoint,
            risk: separation.risk,
            entered: Vec::new(),
            left: Vec::new(),
        }
    }
}

/// The itemsets of a report in order, and whether `k` cut off some that reach `min_frequency`.
fn select_itemsets(
    counts: &mut TableCounts<'_>,
    query: &Query,
    n: u64,
) -> (Vec<CountedItemset>, bool) {
    let Some(least) = query.min_count(n) else { return (counts.top_k(), false) };
    let Some(mut itemsets) = counts.all_above(least as u32 - 1, query.k) else {
        return (counts.top_k(), true);
    };
    sort_in_report_order(&mut itemsets);
    (itemsets, false)
}

/// Gives each itemset its rank and interval, in a sample of `n`.
fn rows(
    itemsets: Vec<CountedItemset>,
    evaluation: Evaluation,
    query: &Query,
    n: u64,
) -> Vec<Ranked> {
    let frequency = |count: u64| count as f64 / n.max(1) as f64;
    let interval = |count: u64| match evaluation.status {
        Status::Exact => Interval { lower: frequency(count), upper: frequency(count) },
        _ => query.guarantee.interval(count, n),
    };
    let runner_up = evaluation.runner_up.map(|count| interval(count.into()).upper);
    let row = |(rank, CountedItemset { items, count, lift })| {
        let Interval { lower, upper } = interval(count);
        let certain = match query.min_frequency {
            Some(least) => lower >= least,
            None => {
                evaluation.status == Status::Separated
                    || runner_up.is_none_or(|upper| lower > upper)
            }
        };
        Ranked { rank, items, count, frequency: frequency(count), lower, upper, lift, certain }
    };
    (1..).zip(itemsets).map(row).collect()
}
