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
    /// Which itemsets compete.
    pub candidates: Candidates,
    /// ε, δ and what they cover.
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

    /// What the guarantee must cover for these candidates.
    pub fn family(candidates: &Candidates, max_items: usize) -> ItemsetFamily {
        match candidates {
            Candidates::Observed(list) => ItemsetFamily::listed(list.len() as f64),
            Candidates::Mined { sizes, .. } => ItemsetFamily::open(sizes.subsets_of(max_items)),
        }
    }

    /// The lowest count out of `n` that reaches `min_frequency`, and is not 0.
    pub fn min_count(&self, n: u64) -> Option<u64> {
        let least = self.min_frequency?;
        // Dividing as a report does keeps 7 of 100 at 0.07, where 0.07 × 100 is above 7.
        let near = ((least * n as f64) as u64).max(1);
        Some(near + u64::from((near as f64 / n as f64) < least))
    }
}
