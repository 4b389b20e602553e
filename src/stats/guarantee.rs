//! Computes the cap on the sample size and the confidence interval of each frequency.

use super::divergence;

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
    /// A list of `count` itemsets.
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
}

/// A range of true frequencies, both ends included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    /// The lowest frequency that the sample allows.
    pub lower: f64,
    /// The highest frequency that the sample allows.
    pub upper: f64,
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
        suffices(MAX_EPSILON).then(|| bisect(MAX_EPSILON, 0.0, suffices).0)
    }

    /// The confidence interval of an itemset that occurs `count` times in a sample of `n`.
    ///
    /// By the Chernoff bound, a true frequency `p` gives a sample frequency as extreme as `f` with
    /// probability at most `exp(−n·KL(f, p))`. The interval holds every `p` for which that bound is
    /// at least half of the itemset's share of δ, one half for each tail. Both ends are found by
    /// bisection and rounded outwards.
    pub fn interval(&self, count: u64, n: u64) -> Interval {
        if n == 0 {
            return Interval { lower: 0.0, upper: 1.0 };
        }
        let f = count as f64 / n as f64;
        let plausible = |p| n as f64 * divergence(f, p) <= self.max_exponent(p);
        Interval { lower: bisect(f, 0.0, plausible).1, upper: bisect(f, 1.0, plausible).1 }
    }

    /// The sample size at which Hoeffding's bound guarantees an error of at most `epsilon`.
    fn samples_for(&self, epsilon: f64) -> f64 {
        self.max_exponent(epsilon) / (2.0 * epsilon * epsilon)
    }

    /// `ln(2 / share)`, where `share` is the part of δ given to an itemset of true frequency `p`.
    fn max_exponent(&self, p: f64) -> f64 {
        let ln_shares = match self.family {
            ItemsetFamily::Listed { ln_count } => ln_count,
            ItemsetFamily::Open { ln_mass } => ln_mass - p.ln(),
        };
        2_f64.ln() + ln_shares - self.delta.ln()
    }
}

/// Finds by bisection the boundary between `inside`, where `holds` is true, and `outside`, where it
/// is false. Returns the closest points found on the inside and on the outside.
fn bisect(mut inside: f64, mut outside: f64, holds: impl Fn(f64) -> bool) -> (f64, f64) {
    for _ in 0..44 {
        if inside == outside {
            break;
        }
        let middle = inside.midpoint(outside);
        *(if holds(middle) { &mut inside } else { &mut outside }) = middle;
    }
    (inside, outside)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::SizeRange;
    use crate::testing::seeded;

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
    fn intervals_match_the_reference_values() {
        let shown = |count| {
            let Interval { lower, upper } = defaults("2").interval(count, 152_254);
            format!("[{lower:.6}, {upper:.6}]")
        };
        assert_eq!(shown(761), "[0.003698, 0.006555]");
        assert_eq!(shown(0), "[0.000000, 0.000225]");
    }

    #[test]
    fn epsilon_is_the_inverse_of_the_cap() {
        let coarse = Guarantee { epsilon: 0.05, ..defaults("2") };
        let epsilon = defaults("2").epsilon_at(coarse.cap()).unwrap();
        assert!((0.04999..=0.05).contains(&epsilon), "{epsilon}");
        assert_eq!(defaults("2").epsilon_at(152_254), Some(0.01));
        assert_eq!(defaults("2").epsilon_at(100), None);
    }

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn intervals_hold_the_sample_frequency_and_rise_with_it(n in 1..200_000_u64, at in 0.0..1.0) {
            let count = (n as f64 * at) as u64;
            let (this, next) = (defaults("2").interval(count, n), defaults("2").interval(count + 1, n));
            let f = count as f64 / n as f64;
            prop_assert!(0.0 <= this.lower && this.lower <= f && f <= this.upper && this.upper <= 1.0);
            prop_assert!(this.lower <= next.lower && this.upper <= next.upper + 1e-12);
        }
    }
}
