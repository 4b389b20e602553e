//! A follow-up question, which is put to a sample after that has been taken.

use std::ops::RangeInclusive;

use super::ranker::Ranker;
use crate::model::{
    Candidates, ItemsetKind, MAX_SIZE, Query, RankBy, Ranked, Report, Settings, SizeRange, Status,
    defaults, distinct_items,
};
use crate::stats::{Guarantee, ItemsetFamily};
use crate::util::StopFlag;
use crate::window::SampleSnapshot;

/// What to ask of a sample. One guarantee covers all its itemsets, so a question may be chosen
/// after looking at other answers.
///
/// The default question asks for the most frequent itemsets, as many and of the sizes that the
/// sample was set up for. [`TopSets::query`](crate::TopSets::query) has an example.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Question {
    pub(crate) k: Option<usize>,
    pub(crate) sizes: Option<RangeInclusive<usize>>,
    pub(crate) order: RankBy,
    pub(crate) kind: ItemsetKind,
    pub(crate) contains: Vec<String>,
    pub(crate) given: Vec<String>,
    /// The one itemset to report on, or no items if itemsets are to be ranked.
    pub(crate) itemset: Vec<String>,
    pub(crate) min_frequency: Option<f64>,
    pub(crate) min_confidence: Option<f64>,
}

impl Question {
    /// How many itemsets to report at most.
    pub fn k(self, k: usize) -> Self {
        Self { k: Some(k), ..self }
    }

    /// How many items an itemset has, within `1..=8`. Sizes that the sample was not set up for get
    /// slightly wider intervals.
    pub fn sizes(self, sizes: RangeInclusive<usize>) -> Self {
        Self { sizes: Some(sizes), ..self }
    }

    /// The order of the itemsets.
    pub fn rank(self, order: RankBy) -> Self {
        Self { order, ..self }
    }

    /// Ranks only the itemsets that hold this item. Each call adds one.
    pub fn contains(mut self, item: &str) -> Self {
        self.contains.push(item.to_owned());
        self
    }

    /// Counts only the transactions that hold this item, and leaves it out of them. Each call adds
    /// one.
    pub fn given(mut self, item: &str) -> Self {
        self.given.push(item.to_owned());
        self
    }

    /// Reports on just this itemset, even if the sample lacks it.
    pub fn itemset(self, items: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { itemset: items.into_iter().map(|item| item.as_ref().to_owned()).collect(), ..self }
    }

    /// Reports only the itemsets that are at least this frequent.
    pub fn min_frequency(self, least: f64) -> Self {
        Self { min_frequency: Some(least), ..self }
    }

    /// Reports only the itemsets that have no superset of the same count among the wanted sizes.
    pub fn closed(self) -> Self {
        Self { kind: ItemsetKind::Closed, ..self }
    }

    /// Reports only the itemsets that have no superset of at least [`Question::min_frequency`]
    /// among the wanted sizes.
    pub fn maximal(self) -> Self {
        Self { kind: ItemsetKind::Maximal, ..self }
    }

    /// Adds the rules of the reported itemsets that have at least this confidence, from 0 to 1.
    pub fn rules(self, min_confidence: f64) -> Self {
        Self { min_confidence: Some(min_confidence), ..self }
    }

    /// Answers the question from a sample that was taken with the settings of `run`. If `cancel`
    /// is requested, this returns early, and the answer must be discarded.
    pub(crate) fn answer(
        &self,
        snapshot: &SampleSnapshot,
        run: &Settings,
        cancel: StopFlag,
    ) -> Result<Report, String> {
        let settings = run.with_query(self.query(run)?);
        let mut given = distinct_items(&self.given);
        given.retain(|item| !snapshot.given.contains(item));
        let snapshot = if given.is_empty() { snapshot } else { &snapshot.narrowed_to(&given) };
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

    /// The query that the question stands for in `run`, or the reason why there is none.
    pub(crate) fn query(&self, run: &Settings) -> Result<Query, String> {
        let k = self.k.unwrap_or(run.query.k);
        let is_share = |share: Option<f64>| share.is_none_or(|it| (0.0..=1.0).contains(&it));
        Query::check_k(k)?;
        if !is_share(self.min_frequency) || !is_share(self.min_confidence) {
            return Err("a minimum frequency or confidence must be from 0 to 1".to_owned());
        }
        let (sizes, contains) = self.sizes_and_required_items(run)?;
        let covered = run.query.candidates.mined_sizes().map_or(sizes, |it| it.spanning(sizes));
        let query = Query {
            k: if self.itemset.is_empty() { k } else { 1 },
            min_frequency: self.min_frequency,
            candidates: Candidates::Mined { sizes, contains },
            kind: self.kind,
            order: self.order,
            min_confidence: self.min_confidence,
            covered_sizes: Some(covered),
            guarantee: guarantee_covering(covered, run),
            bound: run.query.bound,
        };
        let given = [run.given_items(), &distinct_items(&self.given)].concat();
        query.conflict(&given).map_or(Ok(query), |why| Err(why.to_owned()))
    }

    fn sizes_and_required_items(&self, run: &Settings) -> Result<(SizeRange, Vec<String>), String> {
        let out_of_range = || format!("an itemset must have from 1 to {MAX_SIZE} items");
        if !self.itemset.is_empty() {
            let (itemset, given) = (self.itemset.clone(), self.given.clone());
            let alone =
                Self { itemset, given, min_confidence: self.min_confidence, ..Self::default() };
            if *self != alone {
                return Err(
                    "one itemset is not ranked, so add only given items or rules".to_owned()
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
                let of_run = run.query.candidates.mined_sizes();
                of_run.filter(|sizes| sizes.max > 1 || !needs_pairs).unwrap_or(defaults::SIZES)
            }
        };
        Ok((sizes, contains))
    }
}

/// The guarantee that a full sample of `run` gives for all itemsets of these sizes.
fn guarantee_covering(sizes: SizeRange, run: &Settings) -> Guarantee {
    let (asked, family) =
        (run.query.guarantee, ItemsetFamily::open(sizes.subsets_of(run.max_items)));
    let guarantee = Guarantee { family, ..asked };
    Guarantee { epsilon: guarantee.epsilon_at(asked.cap()).unwrap_or(asked.epsilon), ..guarantee }
}
