//! Makes the report for a snapshot and a query.

use super::evaluation::Evaluation;
use super::rules::RuleCounts;
use super::segments::add_segments;
use super::selection::RowSelection;
use crate::mine::{CountedItemset, ItemsetCounter, TableCounts, TransactionTable};
use crate::model::{
    Candidates, ItemsetKind, Query, RankBy, Ranked, RecordTotals, Report, Rule, Settings,
    SizeRange, Status, StopRule,
};
use crate::stats::{Guarantee, Interval, IntervalCache, Intervals, ItemsetFamily};
use crate::util::StopFlag;
use crate::window::SampleSnapshot;

/// Answers one query for any number of snapshots.
///
/// Every answer depends only on the query and the snapshot. The ranker keeps counts from one call
/// to the next purely for speed: successive snapshots of a window differ in few transactions.
#[derive(Debug)]
pub struct Ranker {
    query: Query,
    /// See [`Schedule::stopping_step`](crate::model::Schedule::stopping_step).
    stopping_step: Option<u64>,
    stop: StopRule,
    max_items: usize,
    counter: ItemsetCounter,
    cancel: StopFlag,
}

impl Ranker {
    /// A ranker for the query in `settings`, which has counted nothing yet.
    pub fn new(settings: &Settings) -> Self {
        Self::until(settings, StopFlag::default())
    }

    /// A ranker that gives up when `cancel` is requested. Its answers must then be discarded.
    pub fn until(settings: &Settings, cancel: StopFlag) -> Self {
        let query = settings.query();
        Self {
            query: query.clone(),
            stopping_step: settings.schedule.stopping_step(),
            stop: settings.schedule.stop,
            max_items: settings.sampling.max_items,
            counter: ItemsetCounter::new(&query.candidates, query.k, cancel.clone()),
            cancel,
        }
    }

    /// The intervals for the source that `snapshot` came from, which ignore how much of its window
    /// the sample covers.
    pub fn source_intervals(&self, snapshot: &SampleSnapshot) -> Intervals {
        self.intervals_for(self.guarantee_at(snapshot.size()), snapshot)
    }

    /// The intervals for the window of `snapshot`, unless that was counted in full.
    pub fn window_intervals(&self, snapshot: &SampleSnapshot) -> Intervals {
        let intervals = self.source_intervals(snapshot);
        snapshot.population_evidence().map_or(intervals, |it| intervals.given_population(it))
    }

    fn intervals_for(&self, mut guarantee: Guarantee, snapshot: &SampleSnapshot) -> Intervals {
        let Some(mut sizes) = self.covered_sizes() else {
            return Intervals::new(guarantee, snapshot.size());
        };
        if self.query.order == RankBy::Lift {
            // A bound on the lift rests on the intervals of single items too.
            sizes.min = 1;
            guarantee.family = ItemsetFamily::open(sizes.subsets_of(self.max_items));
        }
        let occurrences = snapshot.transactions().occurrences(sizes);
        Intervals::new(guarantee, snapshot.size()).given_occurrences(occurrences)
    }

    fn covered_sizes(&self) -> Option<SizeRange> {
        self.query.covered_sizes.or(self.query.candidates.mined_sizes())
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
        let mut counts = self.counter.catch_up(snapshot.transactions());
        let Evaluation { status, separation, runner_up } =
            Evaluation::of(snapshot, query, &mut counts);
        let selection = if query.ranks_all_by_count() {
            let runner_up = runner_up.map(u64::from);
            RowSelection { runner_up, ..RowSelection::by_count(&mut counts, query, n) }
        } else {
            let intervals = self.source_intervals(snapshot);
            RowSelection::by_search(snapshot.transactions(), query, intervals, self.cancel.clone())
        };
        let (truncated, cut_short) = (selection.is_truncated, selection.is_cut_short);
        let intervals = (status != Status::Exact).then(|| self.window_intervals(snapshot));
        let itemsets = rows(selection, intervals, query, n);
        let counted = snapshot.counted();
        let mut report = Report {
            version: Report::VERSION,
            id: String::new(),
            status,
            is_final: snapshot.is_complete,
            complete: snapshot.is_complete,
            window: snapshot.bounds(),
            gaps: snapshot.gaps(),
            revision: snapshot.revision,
            k: query.k,
            min_frequency: query.min_frequency,
            truncated,
            rank: query.order,
            closed: query.kind == ItemsetKind::Closed,
            maximal: query.kind == ItemsetKind::Maximal,
            given: snapshot.sampling().given_items().to_vec(),
            min_confidence: query.min_confidence,
            cut_short,
            candidates: None,
            samples: Vec::new(),
            rules: query.min_confidence.map(|least| self.rules(&itemsets, least, status, snapshot)),
            itemsets,
            records: counted.totals.records(),
            rejected: counted.totals.rejected + counted.dropped_keys.len() as u64,
            skipped: counted.totals.skipped,
            missed: counted.totals.missed,
            late_share: counted.late_share,
            partition_share: snapshot.sampling().partition_share,
            transactions: snapshot.population(),
            sample_size: n,
            cap: query.guarantee.cap(),
            epsilon: if status == Status::Exact { Some(0.0) } else { self.epsilon_at(n) },
            delta: query.guarantee.delta,
            seed: snapshot.sampling().seed,
            midpoint: separation.midpoint,
            risk: separation.risk,
            entered: Vec::new(),
            left: Vec::new(),
            omitted_rows: 0,
            changes: None,
            by: None,
            segments: None,
            omitted_segments: 0,
        };
        if let Some(by) = &self.query.by {
            add_segments(&mut report, snapshot, by, |part, parts| self.rows_of_part(part, parts));
        }
        report
    }

    /// The rows for one of several `parts` of a sample, whose intervals must hold together.
    fn rows_of_part(&self, part: &SampleSnapshot, parts: usize) -> Vec<Ranked> {
        let Query { guarantee, candidates, k, .. } = &self.query;
        let guarantee = Guarantee { delta: guarantee.delta / parts as f64, ..*guarantee };
        let mut ranker = Self {
            query: Query { guarantee, by: None, min_confidence: None, ..self.query.clone() },
            counter: ItemsetCounter::new(candidates, *k, self.cancel.clone()),
            cancel: self.cancel.clone(),
            ..*self
        };
        ranker.report(part).itemsets
    }

    pub(super) fn rules(
        &self,
        rows: &[Ranked],
        min_confidence: f64,
        status: Status,
        snapshot: &SampleSnapshot,
    ) -> Vec<Rule> {
        // Half of δ goes to the rules' own intervals, and half to those that they rest on.
        let guarantee = self.guarantee_at(snapshot.size());
        let halved = Guarantee { delta: guarantee.delta / 2.0, ..guarantee };
        let most_items = match &self.query.candidates {
            Candidates::Observed(list) => list.iter().map(Vec::len).max().unwrap_or(1),
            Candidates::Mined { sizes, .. } => self.query.covered_sizes.unwrap_or(*sizes).max,
        };
        let intervals =
            (status != Status::Exact).then(|| (self.intervals_for(halved, snapshot), most_items));
        let sides = RuleCounts::sides_of(rows);
        let counts = snapshot.transactions().counts_of(&sides);
        let counts = RuleCounts::new(sides.into_iter().zip(counts), snapshot.size());
        counts.rules(rows, min_confidence, intervals)
    }

    /// The guarantee for a sample of `n`, with a share of δ if the run may stop at any of several
    /// sample sizes.
    fn guarantee_at(&self, n: u64) -> Guarantee {
        let guarantee = self.query.guarantee;
        self.stopping_step.map_or(guarantee, |spacing| guarantee.at_check(n, spacing))
    }

    fn epsilon_at(&self, n: u64) -> Option<f64> {
        let asked = self.query.guarantee;
        if n == asked.cap() { asked } else { self.guarantee_at(n) }.epsilon_at(n)
    }
}

/// Replaces the estimates in the report on a sample with counts of all `n` transactions. `ranked`
/// is in report order, and goes past the last row if any other itemset could have been listed.
pub fn recounted(
    sampled: Report,
    mut ranked: Vec<CountedItemset>,
    query: &Query,
    n: u64,
    totals: RecordTotals,
) -> Report {
    let runner_up = ranked.get(query.k).map(|row| row.count);
    ranked.truncate(query.k);
    let is_truncated = query.min_frequency.is_some() && runner_up.is_some();
    let selection = RowSelection { itemsets: ranked, runner_up, is_truncated, is_cut_short: false };
    Report {
        status: Status::Exact,
        itemsets: rows(selection, None, query, n),
        truncated: is_truncated,
        rejected: totals.rejected,
        skipped: totals.skipped,
        transactions: n,
        sample_size: n,
        epsilon: Some(0.0),
        midpoint: None,
        risk: 1.0,
        ..sampled
    }
}

/// Gives each itemset its rank and interval, in a sample of `n`. `intervals` is `None` if the
/// sample is the whole window.
fn rows(
    selection: RowSelection,
    intervals: Option<Intervals>,
    query: &Query,
    n: u64,
) -> Vec<Ranked> {
    let frequency = |count: u64| count as f64 / n.max(1) as f64;
    let mut intervals = intervals.map(IntervalCache::new);
    let mut interval = |count: u64| match &mut intervals {
        Some(intervals) => intervals.of(count),
        None => Interval { lower: frequency(count), upper: frequency(count) },
    };
    let runner_up = selection.runner_up.map(|count| interval(count).upper);
    // A search by count that was cut short may have missed an itemset that outranks these.
    let may_be_outranked = selection.is_cut_short && query.order == RankBy::Frequency;
    let row = |(rank, CountedItemset { items, count, lift, lift_lower })| {
        let (Interval { lower, upper }, frequency) = (interval(count), frequency(count));
        let certain = match query.min_frequency {
            Some(least) => lower >= least,
            None => !may_be_outranked && runner_up.is_none_or(|upper| lower > upper),
        };
        Ranked { rank, items, count, frequency, lower, upper, lift, lift_lower, certain }
    };
    (1..).zip(selection.itemsets).map(row).collect()
}
