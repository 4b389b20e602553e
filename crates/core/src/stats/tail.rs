//! Exact tail probabilities of the binomial and the hypergeometric distribution.

use std::f64::consts::TAU;

use libm::lgamma;

/// The probability that at least `count` of `draws` draws are marked.
///
/// For the other tail, count the unmarked draws: at most `c` of `n` are marked if at least `n − c`
/// are unmarked.
#[derive(Clone, Copy, Debug)]
pub struct Tail {
    count: f64,
    draws: f64,
    /// The marked and unmarked members of the population, or their shares if draws are put back.
    marked: f64,
    unmarked: f64,
    is_with_replacement: bool,
}

impl Tail {
    /// Each draw is marked with the probability `marked`. The caller passes `1 − marked` too, since
    /// it may know that more precisely.
    pub fn binomial(count: u64, draws: u64, marked: f64, unmarked: f64) -> Self {
        let (count, draws) = (count as f64, draws as f64);
        Self { count, draws, marked, unmarked, is_with_replacement: true }
    }

    /// The draws are taken without replacement from `marked + unmarked` members.
    pub fn hypergeometric(count: u64, draws: u64, marked: u64, unmarked: u64) -> Self {
        let tail = Self::binomial(count, draws, marked as f64, unmarked as f64);
        Self { is_with_replacement: false, ..tail }
    }

    /// Whether the logarithm of the probability is at most `ln_level`.
    ///
    /// A count below the distribution's mode always gives `false`, as does a count of 0. Such a
    /// tail holds about half of the distribution or more, and no test rejects it.
    pub fn is_at_most(self, ln_level: f64) -> bool {
        if self.is_impossible() {
            return true;
        }
        let is_certain = !self.is_with_replacement && self.draws - self.count >= self.unmarked;
        if self.count == 0.0 || is_certain || self.next_over_this(self.count) >= 1.0 {
            return false;
        }
        let limit = (ln_level - self.ln_first_term()).exp();
        self.sum_until(|least, most| least > limit || most <= limit) <= limit
    }

    /// The logarithm of the probability, for a tail that [`Tail::is_at_most`] has accepted.
    pub fn ln(self) -> f64 {
        self.ln_first_term() + self.sum_until(|_, _| false).ln()
    }

    fn is_impossible(self) -> bool {
        let most =
            if self.is_with_replacement && self.marked > 0.0 { f64::MAX } else { self.marked };
        self.count > most.min(self.draws)
    }

    /// An upper bound on the tail, in multiples of its first term. Terms are added until
    /// `suffices` accepts the lower and the upper bound so far, or until those agree.
    ///
    /// Each term is a smaller fraction of the one before, so a geometric series bounds the rest.
    fn sum_until(self, suffices: impl Fn(f64, f64) -> bool) -> f64 {
        let (mut sum, mut term, mut count) = (1.0, 1.0, self.count);
        loop {
            // Bounding the rest takes longer than adding a term, so that is done for every fourth.
            let ratio = self.next_over_this(count);
            let rest = term * ratio / (1.0 - ratio);
            if rest <= sum * 1e-12 || suffices(sum, sum + rest) {
                return sum + rest;
            }
            for step in 0..4 {
                term *= if step == 0 { ratio } else { self.next_over_this(count) };
                (sum, count) = (sum + term, count + 1.0);
                if term == 0.0 {
                    return sum;
                }
            }
        }
    }

    /// The logarithm of the probability of exactly `count`.
    fn ln_first_term(self) -> f64 {
        let Self { count, draws, marked, unmarked, .. } = self;
        if self.is_with_replacement {
            let ln_power =
                |base: f64, times: f64| if times > 0.0 { times * base.ln() } else { 0.0 };
            ln_choose(draws, count) + ln_power(marked, count) + ln_power(unmarked, draws - count)
        } else {
            ln_choose(marked, count) + ln_choose(unmarked, draws - count)
                - ln_choose(marked + unmarked, draws)
        }
    }

    /// The probability of exactly `count + 1`, divided by that of exactly `count`.
    fn next_over_this(self, count: f64) -> f64 {
        let rest = self.draws - count;
        if rest == 0.0 {
            0.0
        } else if self.is_with_replacement {
            rest * self.marked / ((count + 1.0) * self.unmarked)
        } else {
            rest * (self.marked - count) / ((count + 1.0) * (self.unmarked - rest + 1.0))
        }
    }
}

fn ln_choose(n: f64, k: f64) -> f64 {
    ln_factorial(n) - ln_factorial(k) - ln_factorial(n - k)
}

/// For large numbers, Stirling's series is as precise as `lgamma` and several times as fast. The
/// first term that is left out is below 10⁻¹⁵ there.
fn ln_factorial(n: f64) -> f64 {
    if n < 256.0 {
        return lgamma(n + 1.0);
    }
    let inverse = n.recip();
    (n + 0.5) * n.ln() - n + TAU.ln() / 2.0 + inverse * (1.0 / 12.0 - inverse * inverse / 360.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tails_match_those_of_scipy() {
        for (tail, by_scipy) in [
            (Tail::hypergeometric(37, 745, 37, 3869), -62.042_628_035),
            (Tail::hypergeometric(900, 152_254, 1500, 303_008), -33.129_539_014),
            (Tail::binomial(761, 152_254, 0.004, 0.996), -20.286_048_648),
            (Tail::binomial(20, 20, 0.5, 0.5), -20.0 * 2_f64.ln()),
        ] {
            assert!((tail.ln() - by_scipy).abs() < 1e-6, "{tail:?} is {}", tail.ln());
            assert!(tail.is_at_most(by_scipy + 1e-5) && !tail.is_at_most(by_scipy - 1e-5));
        }
    }

    #[test]
    fn factorials_match_the_gamma_function() {
        for n in (0..1000).chain((10..40).map(|bits| 1_u64 << bits)).map(|n| n as f64) {
            assert!((ln_factorial(n) - lgamma(n + 1.0)).abs() <= 1e-15 * lgamma(n + 1.0), "{n}");
        }
    }

    #[test]
    fn impossible_counts_pass_every_level_and_certain_ones_pass_none() {
        assert!(Tail::hypergeometric(4, 10, 3, 50).is_at_most(f64::NEG_INFINITY));
        assert!(Tail::binomial(1, 10, 0.0, 1.0).is_at_most(f64::NEG_INFINITY));
        for certain in [
            Tail::hypergeometric(7, 10, 50, 3),
            Tail::hypergeometric(2, 10, 50, 3),
            Tail::binomial(0, 10, 0.1, 0.9),
            Tail::binomial(10, 10, 1.0, 0.0),
        ] {
            assert!(!certain.is_at_most(-0.01), "{certain:?}");
        }
    }
}
