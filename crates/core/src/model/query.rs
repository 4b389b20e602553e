//! The question that is put to a sample: which itemsets to rank, and with what guarantee.

use serde::{Deserialize, Serialize};

use super::defaults;
use super::itemset::{Candidates, ItemsetKind, SizeRange};
use crate::stats::{Guarantee, ItemsetFamily, TailBound};

/// The most rows in a report.
pub const MAX_K: usize = 100_000;

/// The most segments in a report.
pub const MAX_SEGMENTS: usize = 1000;

/// Asks for a ranking within each of the largest values of a dimension.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segmentation {
    pub dimension: String,
    /// How many values are ranked at most.
    pub limit: usize,
}

/// The order of a report's rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RankBy {
    /// The most frequent itemsets come first.
    #[default]
    Frequency,
    /// The itemsets with the highest lower bound on their lift come first. Those whose bound is at
    /// most 1 are left out.
    Lift,
}

/// What to rank. A report is a function of a query and a sample snapshot.
#[derive(Clone, Debug)]
pub struct Query {
    /// How many itemsets to report.
    pub k: usize,
    /// If given, the report lists the itemsets at least this frequent, and `k` only limits it.
    pub min_frequency: Option<f64>,
    /// The itemsets that are ranked.
    pub candidates: Candidates,
    /// Which of the candidates may be reported.
    pub kind: ItemsetKind,
    /// The order of the rows.
    pub order: RankBy,
    /// If given, the report has the rules of its itemsets that reach this confidence.
    pub min_confidence: Option<f64>,
    /// If given, the report has segments.
    pub by: Option<Segmentation>,
    /// The sizes that the guarantee covers, if the question was chosen from more than those of the
    /// candidates.
    pub covered_sizes: Option<SizeRange>,
    /// ε, δ and the itemsets that they cover.
    pub guarantee: Guarantee,
    /// The midpoint rule's tail bound.
    pub bound: TailBound,
}

impl Query {
    /// The top `k` of `candidates`, with the default guarantee.
    pub fn new(k: usize, candidates: Candidates) -> Self {
        let family = Self::family(&candidates, defaults::MAX_ITEMS);
        let guarantee = Guarantee { family, epsilon: defaults::EPSILON, delta: defaults::DELTA };
        Self {
            k,
            min_frequency: None,
            candidates,
            kind: ItemsetKind::Any,
            order: RankBy::Frequency,
            min_confidence: None,
            by: None,
            covered_sizes: None,
            guarantee,
            bound: TailBound::default(),
        }
    }

    /// Whether the rows are the candidates with the highest counts.
    pub fn ranks_all_by_count(&self) -> bool {
        self.order == RankBy::Frequency && self.kind == ItemsetKind::Any
    }

    /// Whether the rows end at a rank in the order of counts, which the midpoint rule can judge.
    pub fn can_separate(&self) -> bool {
        self.ranks_all_by_count() && self.min_frequency.is_none()
    }

    /// Fails, and says why, unless a report may have `k` rows.
    pub fn check_k(k: usize) -> Result<(), String> {
        if (1..=MAX_K).contains(&k) { Ok(()) } else { Err(format!("k must be from 1 to {MAX_K}")) }
    }

    /// Says why no report can answer the query, if that is so. `given` is the items that are left
    /// out of the transactions.
    pub fn conflict(&self, given: &[String]) -> Option<&'static str> {
        let is_lift = self.order == RankBy::Lift;
        let Candidates::Mined { sizes, contains } = &self.candidates else {
            return match self.kind {
                _ if is_lift => Some(
                    "the guarantee for --observe does not cover single items, which --rank lift \
                     needs; drop one",
                ),
                ItemsetKind::Any => None,
                ItemsetKind::Closed | ItemsetKind::Maximal => Some(
                    "--observe counts no supersets, which --closed and --maximal need; drop one",
                ),
            };
        };
        let conflicts = [
            (is_lift && sizes.max < 2, "a single item has no lift; ask for a size of 2 or more"),
            (
                self.min_confidence.is_some() && sizes.max < 2,
                "a single item makes no rule; ask for a size of 2 or more",
            ),
            (
                self.kind == ItemsetKind::Maximal && self.min_frequency.is_none(),
                "a maximal itemset has no frequent superset, so give a minimum frequency too",
            ),
            (
                contains.len() > sizes.max,
                "no itemset of this size contains so many items; ask for a larger size",
            ),
            (
                contains.iter().any(|item| given.contains(item)),
                "a given item is left out of the transactions, so no itemset contains it; drop one",
            ),
        ];
        conflicts.into_iter().find_map(|(applies, why)| applies.then_some(why))
    }

    /// The family of itemsets that the guarantee must cover for these candidates.
    pub fn family(candidates: &Candidates, max_items: usize) -> ItemsetFamily {
        match candidates {
            Candidates::Observed(list) => ItemsetFamily::listed(list.len() as f64),
            Candidates::Mined { sizes, .. } => ItemsetFamily::open(sizes.subsets_of(max_items)),
        }
    }

    /// The lowest positive count that reaches `min_frequency` in a sample of `n`, or `None` if the
    /// query has no `min_frequency`.
    pub fn min_count(&self, n: u64) -> Option<u64> {
        let least = self.min_frequency?;
        // The comparison divides, as a report does. In floating point 7 / 100 reaches 0.07, but
        // 0.07 × 100 is slightly above 7, so rounding the product up would give 8.
        let near = ((least * n as f64) as u64).max(1);
        Some(near + u64::from((near as f64 / n as f64) < least))
    }
}
