//! A follow-up question, which is put to a sample after that has been taken.

use std::ops::RangeInclusive;

use super::diff::{DiffSide, diff};
use super::ranker::Ranker;
use crate::model::{
    Candidates, ItemsetKind, MAX_SIZE, Query, RankBy, Ranked, Report, Segmentation, Settings,
    SizeRange, Status, defaults, distinct_items,
};
use crate::stats::{Guarantee, ItemsetFamily};
use crate::util::{StopFlag, label, printable};
use crate::window::SampleSnapshot;

/// A query that is chosen after the sample was taken. What it leaves open is as in the run.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PartialQuery {
    pub k: Option<usize>,
    /// How many items an itemset has.
    pub sizes: Option<RangeInclusive<usize>>,
    pub order: RankBy,
    pub kind: ItemsetKind,
    /// The items that every itemset must hold.
    pub contains: Vec<String>,
    /// The items or values that a transaction must hold to be counted. Items are left out of it.
    pub given: Vec<String>,
    /// The one itemset to report on, or no items if itemsets are to be ranked.
    pub itemset: Vec<String>,
    pub min_frequency: Option<f64>,
    pub min_confidence: Option<f64>,
    /// The dimension within whose values itemsets are also ranked.
    pub by: Option<String>,
    /// Whether to rank the run's list of observed itemsets, if it has one, and no others.
    pub keeps_list: bool,
}

impl PartialQuery {
    /// Answers the question from a sample that was taken with the settings of `run`. If `cancel`
    /// is requested, this returns early, and the answer must be discarded.
    pub fn answer(
        &self,
        snapshot: &SampleSnapshot,
        run: &Settings,
        cancel: StopFlag,
    ) -> Result<Report, String> {
        let settings = run.with_query(self.query(run)?);
        let snapshot = &self.narrow(snapshot);
        let mut ranker = Ranker::until(&settings, cancel);
        let mut report = ranker.report(snapshot);
        if !self.itemset.is_empty() && report.itemsets.is_empty() {
            let is_exact = report.status == Status::Exact;
            report.itemsets.push(Ranked {
                rank: 1,
                items: distinct_items(&self.itemset),
                count: 0,
                frequency: 0.0,
                lower: 0.0,
                upper: if is_exact { 0.0 } else { ranker.window_intervals(snapshot).of(0).upper },
                lift: None,
                lift_lower: None,
                certain: false,
            });
        }
        Ok(report.with_id())
    }

    /// Compares two samples of `run`, as [`diff`] does.
    pub fn compare(
        &self,
        sides: [DiffSide; 2],
        run: &Settings,
        min_ratio: f64,
        unit: &'static str,
        cancel: StopFlag,
    ) -> Result<Report, String> {
        let sides = sides.map(|side| DiffSide { snapshot: self.narrow(&side.snapshot), ..side });
        diff(&sides, &run.with_query(self.query(run)?), min_ratio, unit, cancel)
    }

    /// The part of `snapshot` that holds the given items.
    pub(super) fn narrow(&self, snapshot: &SampleSnapshot) -> SampleSnapshot {
        let mut given = distinct_items(&self.given);
        given.retain(|item| !snapshot.sampling().given_items().contains(item));
        if given.is_empty() { snapshot.clone() } else { snapshot.narrowed_to(&given) }
    }

    /// The query that the question stands for in `run`, or the reason why there is none.
    pub fn query(&self, run: &Settings) -> Result<Query, String> {
        let k = self.k.unwrap_or(run.query().k);
        let is_share = |share: Option<f64>| share.is_none_or(|it| (0.0..=1.0).contains(&it));
        Query::check_k(k)?;
        if !is_share(self.min_frequency) || !is_share(self.min_confidence) {
            return Err("a minimum frequency or confidence must be from 0 to 1".to_owned());
        }
        if self.keeps_list && matches!(run.query().candidates, Candidates::Observed(_)) {
            let (min_confidence, by) = (self.min_confidence, self.segmentation(run)?);
            return Ok(Query { k, min_confidence, by, ..run.query().clone() });
        }
        let (sizes, contains) = self.sizes_and_required_items(run)?;
        let covered = run.query().candidates.mined_sizes().map_or(sizes, |it| it.spanning(sizes));
        let query = Query {
            k: if self.itemset.is_empty() { k } else { 1 },
            min_frequency: self.min_frequency,
            candidates: Candidates::Mined { sizes, contains },
            kind: self.kind,
            order: self.order,
            min_confidence: self.min_confidence,
            by: self.segmentation(run)?,
            covered_sizes: Some(covered),
            guarantee: guarantee_covering(covered, run),
            bound: run.query().bound,
        };
        let given = [run.sampling.given_items(), &distinct_items(&self.given)].concat();
        query.conflict(&given).map_or(Ok(query), |why| Err(why.to_owned()))
    }

    fn segmentation(&self, run: &Settings) -> Result<Option<Segmentation>, String> {
        let Some(dimension) = self.by.clone() else { return Ok(None) };
        match &run.sampling.dimensions[..] {
            [] => Err("the sample has no dimensions, so it cannot be ranked by one".to_owned()),
            known if !known.contains(&dimension) => Err(format!(
                "{} is not a dimension; give one of {}",
                printable(&dimension),
                label(known)
            )),
            _ => {
                let limit = run.query().by.as_ref().map_or(defaults::SEGMENTS, |by| by.limit);
                Ok(Some(Segmentation { dimension, limit }))
            }
        }
    }

    fn sizes_and_required_items(&self, run: &Settings) -> Result<(SizeRange, Vec<String>), String> {
        let out_of_range = || format!("an itemset must have from 1 to {MAX_SIZE} items");
        if !self.itemset.is_empty() {
            let (itemset, given) = (self.itemset.clone(), self.given.clone());
            let alone = Self {
                itemset,
                given,
                min_confidence: self.min_confidence,
                by: self.by.clone(),
                ..Self::default()
            };
            if *self != alone {
                return Err(
                    "one itemset is not ranked, so add only given items, rules or a dimension"
                        .to_owned(),
                );
            }
            let items = distinct_items(&self.itemset);
            return Ok((SizeRange::new(items.len(), items.len()).ok_or_else(out_of_range)?, items));
        }
        let contains = distinct_items(&self.contains);
        let sizes = match &self.sizes {
            Some(sizes) => SizeRange::new(*sizes.start(), *sizes.end()).ok_or_else(out_of_range)?,
            None => {
                let needs_pairs = self.order == RankBy::Lift || self.min_confidence.is_some();
                let of_run = run.query().candidates.mined_sizes();
                of_run.filter(|sizes| sizes.max > 1 || !needs_pairs).unwrap_or(defaults::SIZES)
            }
        };
        Ok((sizes, contains))
    }
}

/// The guarantee that a full sample of `run` gives for all itemsets of these sizes.
fn guarantee_covering(sizes: SizeRange, run: &Settings) -> Guarantee {
    let (asked, family) =
        (run.query().guarantee, ItemsetFamily::open(sizes.subsets_of(run.sampling.max_items)));
    let guarantee = Guarantee { family, ..asked };
    Guarantee { epsilon: guarantee.epsilon_at(asked.cap()).unwrap_or(asked.epsilon), ..guarantee }
}
