//! Computes the confidence intervals of one sample. `docs/method.md` proves that they hold.

use std::f64::consts::LN_2;

use foldhash::HashMap;

use super::guarantee::{Guarantee, ItemsetFamily};
use super::numeric::{bisect, divergence, least_where};
use super::tail::Tail;

/// The part of δ that is spent on bounding the mean number of itemsets in a transaction.
const MASS_SHARE: f64 = 0.1;
/// The part of δ that is spent on bounding the size of the population.
const POPULATION_SHARE: f64 = 0.01;
/// Knowing the population does not narrow the intervals if it is this many times the sample.
const LARGEST_USEFUL_POPULATION: u64 = 64;
/// An interval may be too wide by this fraction. Finding its ends more closely takes far longer
/// sums.
const TOLERANCE: f64 = 1e-4;

/// A range of true frequencies, both ends included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    /// The lowest frequency that the sample allows.
    pub lower: f64,
    /// The highest frequency that the sample allows.
    pub upper: f64,
}

/// What is known about the size of the population that a sample was taken from.
#[derive(Clone, Copy, Debug)]
pub struct PopulationEvidence {
    /// A number that the population cannot exceed, such as that of the records.
    pub at_most: u64,
    /// The share of all possible priorities that the sample covers.
    pub sampling_rate: f64,
    /// How many priorities were found among those, including keys that were dropped.
    pub sampled: u64,
}

/// The intervals of all itemsets in one sample, which hold together with probability `1 − δ`.
///
/// An interval holds each true frequency under which both tails of the observed count are more
/// likely than half of the itemset's share of δ.
#[derive(Clone, Copy, Debug)]
pub struct Intervals {
    sample_size: u64,
    family: ItemsetFamily,
    delta: f64,
    /// An upper bound on the size of the population, if one is known and useful.
    population: Option<u64>,
}

/// A bound on the ratio of two true frequencies, if the sum of the samples' divergences from them
/// is at most `limit`. Each sample is given as its frequency and its size.
fn highest_ratio(above: (f64, f64), below: (f64, f64), limit: f64) -> f64 {
    const STEPS: u32 = 64;
    let farthest = |(frequency, size): (f64, f64), end, steps| {
        let allowed = limit * f64::from(steps) / f64::from(STEPS);
        bisect(frequency, end, TOLERANCE, |p| size * divergence(frequency, p) <= allowed).1
    };
    // However the limit is divided between the two, one of these pairs allows each at least its
    // part.
    let ratios = (1..=STEPS)
        .map(|steps| farthest(above, 1.0, steps) / farthest(below, 0.0, STEPS + 1 - steps));
    ratios.fold(0.0, f64::max)
}

impl Intervals {
    /// The intervals of a sample about which only the size is known.
    pub fn new(guarantee: Guarantee, sample_size: u64) -> Self {
        Self { sample_size, family: guarantee.family, delta: guarantee.delta, population: None }
    }

    /// Narrows the intervals of an open family, given how many of its itemsets the sampled
    /// transactions hold in all.
    ///
    /// The family's mass allows for every transaction being as long as `--max-items`. This replaces
    /// it with an upper confidence bound on the mean number of itemsets in a transaction.
    pub fn given_occurrences(self, occurrences: f64) -> Self {
        let ItemsetFamily::Open { ln_mass } = self.family else { return self };
        let n = self.sample_size.max(1) as f64;
        let mean = (occurrences / n / ln_mass.exp()).min(1.0);
        let limit = -(self.delta * MASS_SHARE).ln();
        let bound = bisect(mean, 1.0, 0.0, |bound| n * divergence(mean, bound) <= limit).1;
        Self { family: ItemsetFamily::Open { ln_mass: (ln_mass + bound.ln()).max(0.0) }, ..self }
    }

    /// Narrows the intervals, given that the sample is a large part of a finite population. They
    /// then say nothing about the source that the population came from.
    pub fn given_population(self, evidence: PopulationEvidence) -> Self {
        let PopulationEvidence { at_most, sampling_rate: rate, sampled } = evidence;
        let ln_level = (self.delta * POPULATION_SHARE).ln();
        let would_give_more = |population: u64| {
            Tail::binomial(population - sampled, population, 1.0 - rate, rate).is_at_most(ln_level)
        };
        let useless = sampled * LARGEST_USEFUL_POPULATION;
        let bound = least_where(sampled..useless, would_give_more).min(at_most.max(sampled));
        Self { population: (bound < useless).then_some(bound), ..self }
    }

    pub fn of(&self, count: u64) -> Interval {
        if self.sample_size == 0 {
            return Interval { lower: 0.0, upper: 1.0 };
        }
        let wide = self.binomial(count);
        let Some(population) = self.population else { return wide };
        let n = self.sample_size;
        let upper =
            self.finite_upper_end(count, population, wide.upper, |upper| self.ln_level(upper));
        let lower = 1.0
            - self.finite_upper_end(n - count, population, 1.0 - wide.lower, |_| {
                self.ln_level(wide.lower)
            });
        let frequency = count as f64 / n as f64;
        Interval {
            lower: lower.max(wide.lower).min(frequency),
            upper: upper.min(wide.upper).max(frequency),
        }
    }

    /// The interval of a rule's confidence, given the count of its antecedent and that of both its
    /// sides. An itemset of the family may give up to `most_items` rules.
    ///
    /// Each rule gets that fraction of its itemset's share of δ. These intervals can therefore fail
    /// with probability δ on top of those of the itemsets.
    pub fn of_confidence(&self, count: u64, antecedent_count: u64, most_items: usize) -> Interval {
        let ln_share = self.family.ln_share(self.binomial(count).lower);
        if !ln_share.is_finite() {
            return Interval { lower: 0.0, upper: 1.0 };
        }
        let family = ItemsetFamily::Listed { ln_count: (most_items as f64).ln() - ln_share };
        Self { sample_size: antecedent_count, family, ..*self }.binomial(count)
    }

    /// The interval of the ratio of an itemset's frequency in this sample to that in `old`, which
    /// must be independent of it and have the same δ. The upper end may be infinite.
    ///
    /// The itemset gets the mean of its shares of δ in the two samples, at each end. These
    /// intervals can therefore fail with probability 2δ on top of those of the frequencies.
    pub fn of_ratio(&self, count: u64, old: &Self, old_count: u64) -> Interval {
        let sides = [(self, count), (old, old_count)];
        let shares = sides.map(|(it, count)| it.family.ln_share(it.binomial(count).lower).exp());
        let ln_level = (self.delta * (shares[0] + shares[1]) / 2.0).ln();
        if !ln_level.is_finite() {
            return Interval { lower: 0.0, upper: f64::INFINITY };
        }
        // The sum of the two samples' divergences exceeds x with probability at most (1 + x)·e⁻ˣ.
        let limit = bisect(0.0, 10.0 - 2.0 * ln_level, 0.0, |x| x.ln_1p() - x > ln_level).1;
        let [new, old] =
            sides.map(|(it, count)| (count as f64 / it.sample_size as f64, it.sample_size as f64));
        Interval {
            lower: highest_ratio(old, new, limit).recip(),
            upper: highest_ratio(new, old, limit),
        }
    }

    /// The interval for a population of any size. Binomial tails bound those of sampling without
    /// replacement except within 1 of the mean, so each search starts one count away.
    fn binomial(&self, count: u64) -> Interval {
        let n = self.sample_size;
        let share = |count: u64| count as f64 / n as f64;
        let explains_so_many =
            |p| !Tail::binomial(count, n, p, 1.0 - p).is_at_most(self.ln_level(p));
        let explains_so_few =
            |p| !Tail::binomial(n - count, n, 1.0 - p, p).is_at_most(self.ln_level(p));
        Interval {
            lower: bisect(share(count.saturating_sub(1)), 0.0, TOLERANCE, explains_so_many).1,
            upper: bisect(share(n.min(count + 1)), 1.0, TOLERANCE, explains_so_few).1,
        }
    }

    /// The upper end of the interval for a population of at most `population`. If it is above
    /// `limit`, some other number above that may be returned.
    ///
    /// The hypergeometric tail for a population of exactly that size, multiplied by e, bounds the
    /// tails for all smaller populations.
    fn finite_upper_end(
        &self,
        count: u64,
        population: u64,
        limit: f64,
        ln_level: impl Fn(f64) -> f64,
    ) -> f64 {
        let (n, without) = (self.sample_size, self.sample_size - count);
        let frequency = |holders: u64| (holders + 1) as f64 / (population + 1) as f64;
        let are_too_many = |holders: u64| {
            Tail::hypergeometric(without, n, population - holders, holders)
                .is_at_most(ln_level(frequency(holders)) - 1.0)
        };
        let at_mean = (count as f64 / n as f64 * population as f64) as u64;
        let end = (population - without + 1).min((limit * (population + 1) as f64) as u64 + 2);
        frequency(least_where(at_mean.saturating_sub(2).max(count).min(end)..end, are_too_many))
    }

    /// The logarithm of the level of one tail's test, for an itemset of true frequency `p`.
    fn ln_level(&self, p: f64) -> f64 {
        let delta = self.delta * (1.0 - MASS_SHARE - POPULATION_SHARE);
        delta.ln() + self.family.ln_share(p) - LN_2
    }
}

/// [`Intervals`] that computes the interval of each count only once.
#[derive(Debug)]
pub struct IntervalCache {
    intervals: Intervals,
    known: HashMap<u64, Interval>,
}

impl IntervalCache {
    pub fn new(intervals: Intervals) -> Self {
        Self { intervals, known: HashMap::default() }
    }

    pub fn of(&mut self, count: u64) -> Interval {
        *self.known.entry(count).or_insert_with(|| self.intervals.of(count))
    }
}

#[cfg(test)]
mod tests;
