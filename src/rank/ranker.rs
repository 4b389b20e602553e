//! Makes the report for a snapshot and a query.

use super::evaluation::Evaluation;
use crate::mine::{
    CountedItemset, ItemsetCounter, TableCounts, TransactionTable, sort_in_report_order,
};
use crate::model::{Candidates, Query, Ranked, Report, Settings, Status, StopRule};
use crate::stats::{Guarantee, Interval, Intervals};
use crate::window::SampleSnapshot;

/// Answers one query for any number of snapshots.
///
/// Every answer depends only on the query and the snapshot. The ranker keeps counts from one call
/// to the next purely for speed: successive snapshots of a window differ in few transactions.
#[derive(Debug)]
pub struct Ranker {
    query: Query,
    /// See [`Settings::look_spacing`].
    look_spacing: Option<u64>,
    stop: StopRule,
    counter: ItemsetCounter,
}

impl Ranker {
    /// A ranker for the query in `settings`, which has counted nothing yet.
    pub fn new(settings: &Settings) -> Self {
        let Settings { query, stop, .. } = settings;
        let counter = ItemsetCounter::new(&query.candidates, query.k);
        Self { query: query.clone(), look_spacing: settings.look_spacing(), stop: *stop, counter }
    }

    /// The intervals for the source that `snapshot` came from, which ignore how much of its window
    /// the sample covers.
    pub fn source_intervals(&self, snapshot: &SampleSnapshot) -> Intervals {
        let intervals = Intervals::new(self.guarantee_at(snapshot.size()), snapshot.size());
        match self.query.candidates {
            Candidates::Mined { sizes, .. } => {
                intervals.given_occurrences(snapshot.transactions().occurrences(sizes))
            }
            Candidates::Observed(_) => intervals,
        }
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

    /// Whether the report on `snapshot` is settled by the standard of `--stop`.
    pub fn is_conclusive(&mut self, snapshot: &SampleSnapshot) -> bool {
        match (self.status(snapshot), self.stop) {
            (Status::Separated, StopRule::Proven) => {
                snapshot.has_reached(self.query.guarantee.cap())
                    || self.report(snapshot).itemsets.iter().all(|row| row.certain)
            }
            (status, _) => status.is_settled(),
        }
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

    /// Builds the report for `snapshot`. It has no `id`, and does not say what has changed.
    pub fn report(&mut self, snapshot: &SampleSnapshot) -> Report {
        let (query, n) = (&self.query, snapshot.size());
        let intervals = self.source_intervals(snapshot);
        let intervals =
            snapshot.population_evidence().map_or(intervals, |it| intervals.given_population(it));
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
            revision: snapshot.revision,
            k: query.k,
            min_frequency: query.min_frequency,
            truncated,
            candidates: None,
            samples: Vec::new(),
            itemsets: rows(itemsets, evaluation, intervals, query, n),
            records: snapshot.totals.records(),
            rejected: snapshot.totals.rejected + snapshot.dropped_keys,
            skipped: snapshot.totals.skipped,
            missed: snapshot.totals.missed,
            late_share: snapshot.late_share,
            transactions: snapshot.population(),
            sample_size: n,
            cap: query.guarantee.cap(),
            epsilon: if status == Status::Exact { Some(0.0) } else { self.epsilon_at(n) },
            delta: query.guarantee.delta,
            seed: snapshot.seed,
            midpoint: separation.midpoint,
            risk: separation.risk,
            entered: Vec::new(),
            left: Vec::new(),
            omitted_rows: 0,
            changes: None,
        }
    }

    /// The guarantee for a sample of `n`, with a share of δ if the run looks at several samples.
    fn guarantee_at(&self, n: u64) -> Guarantee {
        let guarantee = self.query.guarantee;
        self.look_spacing.map_or(guarantee, |spacing| guarantee.at_look(n, spacing))
    }

    fn epsilon_at(&self, n: u64) -> Option<f64> {
        let asked = self.query.guarantee;
        if n == asked.cap() { asked } else { self.guarantee_at(n) }.epsilon_at(n)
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
    intervals: Intervals,
    query: &Query,
    n: u64,
) -> Vec<Ranked> {
    let frequency = |count: u64| count as f64 / n.max(1) as f64;
    let interval = |count: u64| match evaluation.status {
        Status::Exact => Interval { lower: frequency(count), upper: frequency(count) },
        _ => intervals.of(count),
    };
    let runner_up = evaluation.runner_up.map(|count| interval(count.into()).upper);
    // A long report has many rows of equal count, which need only one interval between them.
    let mut previous: Option<(u64, Interval)> = None;
    let row = |(rank, CountedItemset { items, count, lift })| {
        previous.take_if(|(known, _)| *known != count);
        let (_, Interval { lower, upper }) =
            *previous.get_or_insert_with(|| (count, interval(count)));
        let certain = match query.min_frequency {
            Some(least) => lower >= least,
            None => runner_up.is_none_or(|upper| lower > upper),
        };
        Ranked { rank, items, count, frequency: frequency(count), lower, upper, lift, certain }
    };
    (1..).zip(itemsets).map(row).collect()
}
