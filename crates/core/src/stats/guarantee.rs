//! States what a report guarantees, and computes the cap on the sample size.

use super::numeric::bisect;

/// The largest error that the cap's formula is proven for.
pub const MAX_EPSILON: f64 = 0.25;

/// The itemsets that a guarantee covers all at once.
///
/// The guarantee is a union bound. The failure probability δ is divided into one share for each
/// itemset, and the shares add up to at most δ. The variants differ in how they divide it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ItemsetFamily {
    /// A list fixed before sampling: the paper's `Ob`. Each member gets an equal share of δ.
    Listed {
        /// `ln #Ob`. The logarithm is stored because `#Ob` may be `2^I`, which can overflow an
        /// `f64`.
        ln_count: f64,
    },
    /// Every itemset of the wanted sizes, whether or not it has been seen.
    ///
    /// There may be infinitely many, but a transaction holds at most `M` of them, so their true
    /// frequencies add up to at most `M`. An itemset of true frequency `p` gets the share `δ·p/M`.
    Open {
        /// `ln M`, where `M` is the most that their frequencies can add up to.
        ln_mass: f64,
    },
}

impl ItemsetFamily {
    pub fn listed(count: f64) -> Self {
        Self::Listed { ln_count: count.max(1.0).ln() }
    }

    /// All `2^I` itemsets of a universe of `I` items.
    pub fn subsets(universe: u64) -> Self {
        Self::Listed { ln_count: universe as f64 * 2_f64.ln() }
    }

    /// All itemsets of some sizes, of which a transaction holds at most `per_transaction`.
    pub fn open(per_transaction: f64) -> Self {
        Self::Open { ln_mass: per_transaction.max(1.0).ln() }
    }

    /// The logarithm of the part of δ that an itemset of true frequency `p` gets.
    pub(super) fn ln_share(self, p: f64) -> f64 {
        match self {
            Self::Listed { ln_count } => -ln_count,
            Self::Open { ln_mass } => p.ln() - ln_mass,
        }
    }
}

/// The statistical guarantee of a report.
///
/// With probability at least `1 − delta`, every interval contains the true frequency of its itemset
/// and, if the sample has reached the cap, every frequency is within `epsilon` of the true one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Guarantee {
    /// The itemsets covered.
    pub family: ItemsetFamily,
    /// The largest error in any frequency once the sample has reached the cap.
    pub epsilon: f64,
    /// The probability that a report breaks the guarantee.
    pub delta: f64,
}

impl Guarantee {
    /// The cap `N`: the sample size at which every frequency is within `epsilon`. It depends only
    /// on the settings, so it is known before any record is read.
    pub fn cap(&self) -> u64 {
        self.samples_for(self.epsilon).ceil() as u64
    }

    /// The error that a sample of `n` guarantees, if that is at most [`MAX_EPSILON`].
    pub fn epsilon_at(&self, n: u64) -> Option<f64> {
        if n == self.cap() {
            return Some(self.epsilon);
        }
        let suffices = |epsilon| self.samples_for(epsilon) <= n as f64;
        suffices(MAX_EPSILON).then(|| bisect(MAX_EPSILON, 0.0, 0.0, suffices).0)
    }

    /// The guarantee to apply to a sample of `n`, in a run that checks its sample after every
    /// `spacing` transactions and may stop at any check.
    ///
    /// The full sample gets half of δ, and the earlier checks share the other half equally. The
    /// guarantee then holds at all checks together, and so at whichever the run stops at.
    pub fn at_check(self, n: u64, spacing: u64) -> Self {
        let checks = if n >= self.cap() { 1 } else { self.cap().div_ceil(spacing) };
        Self { delta: self.delta / (2 * checks) as f64, ..self }
    }

    /// The sample size at which Hoeffding's bound guarantees an error of at most `epsilon`.
    fn samples_for(&self, epsilon: f64) -> f64 {
        let exponent = 2_f64.ln() - self.family.ln_share(epsilon) - self.delta.ln();
        exponent / (2.0 * epsilon * epsilon)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::SizeRange;

    fn defaults(sizes: &str) -> Guarantee {
        Guarantee {
            family: ItemsetFamily::open(sizes.parse::<SizeRange>().unwrap().subsets_of(4096)),
            epsilon: 0.01,
            delta: 1e-4,
        }
    }

    #[test]
    fn caps_match_the_reference_values() {
        assert_eq!(defaults("2").cap(), 152_254);
        assert_eq!(defaults("2-3").cap(), 188_351);
        let pairs_of_100 =
            Guarantee { family: ItemsetFamily::listed(4950.0), epsilon: 0.05, delta: 1e-4 };
        assert_eq!(pairs_of_100.cap(), 3683);
    }

    #[test]
    fn epsilon_is_the_inverse_of_the_cap() {
        let coarse = Guarantee { epsilon: 0.05, ..defaults("2") };
        let epsilon = defaults("2").epsilon_at(coarse.cap()).unwrap();
        assert!((0.04999..=0.05).contains(&epsilon), "{epsilon}");
        assert_eq!(defaults("2").epsilon_at(152_254), Some(0.01));
        assert_eq!(defaults("2").epsilon_at(100), None);
    }

    #[test]
    fn the_looks_of_a_run_spend_no_more_than_delta() {
        let (guarantee, cap) = (defaults("2"), defaults("2").cap());
        for spacing in [1, 1000, cap, 10 * cap] {
            let sizes = (spacing..cap).step_by(spacing as usize).chain([cap]);
            let spent: f64 = sizes.map(|n| guarantee.at_check(n, spacing).delta).sum();
            assert!((0.5..=1.0).contains(&(spent / guarantee.delta)), "{spent} at {spacing}");
        }
    }
}
