//! Ranks the items that go with some chosen ones.
//!
//! Each item is one candidate here, so far weaker ties are certain than among all itemsets.

use foldhash::HashMap;

use super::question::PartialQuery;
use super::ranker::Ranker;
use crate::model::{RankBy, Ranked, Report, Settings, Status, distinct_items};
use crate::stats::{Guarantee, Interval, Intervals, ItemsetFamily};
use crate::util::StopFlag;
use crate::window::SampleSnapshot;

impl PartialQuery {
    /// Ranks the other items of the transactions that hold `chosen`, or gives the rules that they
    /// make with it. A row's lift is against all transactions.
    pub fn partners(
        &self,
        chosen: &[String],
        snapshot: &SampleSnapshot,
        run: &Settings,
        cancel: StopFlag,
    ) -> Result<Report, String> {
        let (whole, chosen) = (&self.narrow(snapshot), distinct_items(chosen));
        let holders = &Self { given: chosen.clone(), ..Self::default() }.narrow(whole);
        let singles =
            Self { k: self.k, sizes: Some(1..=1), by: self.by.clone(), ..Self::default() };
        let settings = run.with_query(singles.query(run)?);
        let mut ranker = Ranker::until(&settings, cancel.clone());
        let mut report = Report { rank: self.order, ..ranker.report(holders) };

        if self.order == RankBy::Lift {
            let intervals =
                (report.status != Status::Exact).then(|| ranker.window_intervals(holders));
            report.itemsets = by_lift(holders, whole, run.query().guarantee, report.k);
            for row in &mut report.itemsets {
                if let Some(Interval { lower, upper }) = intervals.map(|it| it.of(row.count)) {
                    (row.lower, row.upper) = (lower, upper);
                }
            }
            report.midpoint = None;
        }
        for row in &mut report.itemsets {
            let count = whole.transactions().counts_of(std::slice::from_ref(&row.items))[0];
            row.lift = Some(row.frequency * whole.size() as f64 / count as f64);
        }

        let Some(least) = self.min_confidence else { return Ok(report) };
        let size = chosen.len() + 1;
        let joined = Self {
            sizes: Some(size..=size),
            contains: chosen.clone(),
            k: self.k,
            ..Self::default()
        };
        let mut ranker = Ranker::until(&run.with_query(joined.query(run)?), cancel);
        let (mut itemsets, of_whole) = (report.itemsets, ranker.report(whole));
        for row in &mut itemsets {
            row.items = distinct_items(&[&chosen[..], &row.items].concat());
        }
        let rules = Some(ranker.rules(&itemsets, least, of_whole.status, whole));
        Ok(Report { itemsets, rules, rank: self.order, min_confidence: Some(least), ..of_whole })
    }
}

/// Of the items that are more frequent in `holders` than in `whole`, the `k` with the highest lower
/// bounds on their lifts. Their frequencies are taken as exact.
///
/// A lift is the share of holders among an item's transactions, divided by their share of all. The
/// first share gets an interval, with δ divided among the items, and the second is taken as known.
fn by_lift(
    holders: &SampleSnapshot,
    whole: &SampleSnapshot,
    guarantee: Guarantee,
    k: usize,
) -> Vec<Ranked> {
    let family = ItemsetFamily::listed(whole.transactions().item_counts().count().max(1) as f64);
    let (share, mut bounds) = (holders.size() as f64 / whole.size() as f64, HashMap::default());
    let row = |(name, count): (&[u8], u32)| {
        let (items, count) = (vec![String::from_utf8_lossy(name).into_owned()], u64::from(count));
        let in_whole = whole.transactions().counts_of(std::slice::from_ref(&items))[0];
        if count * whole.size() <= in_whole * holders.size() {
            return None;
        }
        let bound =
            || Intervals::new(Guarantee { family, ..guarantee }, in_whole).of(count).lower / share;
        let least = *bounds.entry((count, in_whole)).or_insert_with(bound);
        let frequency = count as f64 / holders.size() as f64;
        let (lower, upper, lift_lower) = (frequency, frequency, Some(least));
        Some(Ranked {
            rank: 0,
            items,
            count,
            frequency,
            lower,
            upper,
            lift: None,
            lift_lower,
            certain: least > 1.0,
        })
    };
    let mut rows = Vec::from_iter(holders.transactions().item_counts().filter_map(row));
    let bound = |row: &Ranked| row.lift_lower.unwrap_or(0.0);
    rows.sort_by(|one, other| {
        bound(other).total_cmp(&bound(one)).then_with(|| one.items.cmp(&other.items))
    });
    (1..=k).zip(rows).map(|(rank, row)| Ranked { rank, ..row }).collect()
}
