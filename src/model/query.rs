//! The question that is put to a sample: which itemsets to rank, and with what guarantee.

use super::defaults;
use super::itemset::Candidates;
use crate::stats::{Guarantee, ItemsetFamily, TailBound};

/// The most rows in a report.
pub const MAX_K: usize = 100_000;

/// What to rank. A report is a function of a query and a sample snapshot.
#[derive(Clone, Debug)]
pub struct Query {
    /// How many itemsets to report.
    pub k: usize,
    /// If given, the report lists the itemsets at least this frequent, and `k` only limits it.
    pub min_frequency: Option<f64>,
    /// The itemsets that are ranked.
    pub candidates: Candidates,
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
        Self { k, min_frequency: None, candidates, guarantee, bound: TailBound::default() }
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
