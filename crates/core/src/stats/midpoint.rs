//! The midpoint rule, which decides whether the top k of a sample are separated from the rest. It
//! takes the frequency `m` halfway between the k-th and the (k+1)-th, and adds up a tail bound for
//! each itemset's true frequency being on the other side of `m`. The top k are separated when that
//! sum, the risk, is below δ. This is the paper's criterion and not a proof.

use super::guarantee::ItemsetFamily;
use super::numeric::divergence;

/// The tail bound that the midpoint rule uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TailBound {
    /// The Chernoff bound, with the distance `KL(f, m)`. It never stops later than Hoeffding's.
    #[default]
    Chernoff,
    /// Hoeffding's bound, with the distance `2(f − m)²`, as in the paper.
    Hoeffding,
}

/// How clearly the top k stand apart from the rest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Separation {
    /// Halfway between the k-th and (k+1)-th frequencies, if there is such a boundary.
    pub midpoint: Option<f64>,
    /// The paper's bound on the chance that an itemset is on the wrong side of the midpoint. It is
    /// at most 1.
    pub risk: f64,
}

impl Separation {
    /// The result when there is no boundary between rank k and rank k + 1.
    pub const NONE: Self = Self { midpoint: None, risk: 1.0 };
}

impl TailBound {
    /// Applies the midpoint rule to a sample of `n`.
    ///
    /// `counts` must be in descending order. If they are only the highest counts of the family, the
    /// last one also serves as the ceiling on the count of every other itemset.
    pub fn separation(self, family: ItemsetFamily, counts: &[u32], k: usize, n: u64) -> Separation {
        let (Some(&last_in), Some(&first_out), 1..) = (counts.get(k - 1), counts.get(k), n) else {
            return Separation::NONE;
        };
        let n = n as f64;
        let m = (f64::from(last_in) + f64::from(first_out)) / (2.0 * n);
        if last_in == first_out {
            return Separation { midpoint: Some(m), risk: 1.0 };
        }
        Separation { midpoint: Some(m), risk: self.risk(family, counts, 0, m, n) }
    }

    /// A lower bound on the risk of a sample of `n` whose highest counts are known only within
    /// bounds.
    ///
    /// The true count at each rank must be at least the one in `counts`, and at most the larger of
    /// that count and `ceiling`. `counts` must be in descending order and have more than `k`
    /// entries.
    pub fn least_risk(
        self,
        family: ItemsetFamily,
        counts: &[u32],
        ceiling: u32,
        k: usize,
        n: u64,
    ) -> f64 {
        let n = n as f64;
        let highest = |rank: usize| f64::from(counts[rank - 1].max(ceiling)).min(n);
        // The terms of the top k are left out. The other terms shrink as the midpoint rises and as
        // their counts fall, so the highest possible midpoint and the lowest possible counts give a
        // lower bound.
        self.risk(family, counts, k, (highest(k) + highest(k + 1)) / (2.0 * n), n)
    }

    /// The midpoint rule's sum for the midpoint `m`, without the terms of the first `skipped`
    /// counts.
    ///
    /// Each given count contributes its own tail bound. The rest of the family contributes the
    /// bound of the last count, multiplied by the number of itemsets that could be on the wrong
    /// side.
    fn risk(self, family: ItemsetFamily, counts: &[u32], skipped: usize, m: f64, n: f64) -> f64 {
        let exponent = |count: u32| -n * self.distance(f64::from(count) / n, m);
        let given: f64 = counts[skipped..].iter().map(|&count| exponent(count).exp()).sum();
        let ln_rest = match family {
            // At most M/m itemsets can truly lie above m.
            ItemsetFamily::Open { ln_mass } => ln_mass - m.ln(),
            ItemsetFamily::Listed { ln_count } => {
                (ln_count.exp().round() - counts.len() as f64).max(0.0).ln()
            }
        };
        (given + (ln_rest + exponent(counts[counts.len() - 1])).exp()).min(1.0)
    }

    /// The rate `d(f, m)` in the tail bound `exp(−n·d(f, m))`.
    fn distance(self, f: f64, m: f64) -> f64 {
        match self {
            Self::Chernoff => divergence(f, m),
            Self::Hoeffding => 2.0 * (f - m) * (f - m),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn hoeffding_is_the_papers_sum() {
        let found =
            TailBound::Hoeffding.separation(ItemsetFamily::listed(3.0), &[600, 400, 300], 1, 1000);
        let by_hand = 2.0 * (-20_f64).exp() + (-80_f64).exp();
        assert_eq!(found.midpoint, Some(0.5));
        assert!((found.risk / by_hand - 1.0).abs() < 1e-9);
    }

    #[test]
    fn the_risk_of_an_open_family_includes_the_untracked_itemsets() {
        let open = ItemsetFamily::Open { ln_mass: 1000_f64.ln() };
        let found = TailBound::Hoeffding.separation(open, &[600, 400], 1, 1000);
        let by_hand = (2.0 + 1000.0 / 0.5) * (-20_f64).exp();
        assert!((found.risk / by_hand - 1.0).abs() < 1e-9);
    }

    #[test]
    fn the_risk_of_a_list_includes_the_members_without_a_count() {
        let found =
            TailBound::Hoeffding.separation(ItemsetFamily::listed(50.0), &[600, 400], 1, 1000);
        assert!((found.risk / (50.0 * (-20_f64).exp()) - 1.0).abs() < 1e-9);
    }

    #[test]
    fn ties_and_missing_boundaries_never_separate() {
        let risk = |counts, k| {
            TailBound::Chernoff.separation(ItemsetFamily::listed(2.0), counts, k, 1000).risk
        };
        assert_eq!(risk(&[500, 500], 1), 1.0);
        assert_eq!(risk(&[0, 0], 1), 1.0);
        assert_eq!(risk(&[900, 100], 2), 1.0);
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(500))]

        #[test]
        fn least_risk_is_a_lower_bound_for_any_untracked_counts(
            mut tracked in prop::collection::vec(0..=300_u32, 5),
            untracked in prop::collection::vec(0..=300_u32, 0..5),
            slack in 0..20_u32,
            bound in prop::sample::select(vec![TailBound::Chernoff, TailBound::Hoeffding]),
        ) {
            let family = ItemsetFamily::Open { ln_mass: 1.0 };
            let mut truth = [&tracked[..], &untracked].concat();
            tracked.sort_by(|a, b| b.cmp(a));
            truth.sort_by(|a, b| b.cmp(a));
            let ceiling = untracked.iter().max().unwrap_or(&0) + slack;
            let risk = bound.separation(family, &truth[..5], 2, 300).risk;
            prop_assert!(bound.least_risk(family, &tracked, ceiling, 2, 300) <= risk * (1.0 + 1e-9));
        }

        #[test]
        fn chernoff_never_stops_later(mut counts in prop::collection::vec(0..=5000_u32, 3..10)) {
            counts.sort_by(|a, b| b.cmp(a));
            let risk = |bound: TailBound| bound.separation(ItemsetFamily::listed(counts.len() as f64), &counts, 2, 5000).risk;
            prop_assert!(risk(TailBound::Chernoff) <= risk(TailBound::Hoeffding) * (1.0 + 1e-9));
        }
    }
}
