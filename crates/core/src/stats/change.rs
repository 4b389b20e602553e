//! The change test, which decides whether an itemset rose or fell between a baseline and a window.
//!
//! It is Fisher's exact test. If nothing has changed then, given the two samples together, an
//! itemset's count in the window is hypergeometric. An itemset with the count `t` in both together
//! is tested at the level `(δ/2)·t/T` in each direction, where `T` is the sum of all `t`. The
//! levels add up to δ.

use super::numeric::least_where;
use super::tail::Tail;

/// The way in which a frequency changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    /// It is higher in the window than in the baseline.
    Rose,
    /// It is lower in the window than in the baseline.
    Fell,
}

impl Direction {
    /// Both directions, in the order of their discriminants.
    pub const BOTH: [Self; 2] = [Self::Rose, Self::Fell];

    pub fn opposite(self) -> Self {
        Self::BOTH[1 - self as usize]
    }
}

/// A number of transactions in a window's sample, and the same number in its baseline's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CountPair {
    pub window: u64,
    pub baseline: u64,
}

impl CountPair {
    /// The frequencies in the window and in the baseline, if their samples have these `sizes`.
    pub fn shares_of(self, sizes: Self) -> (f64, f64) {
        (self.window as f64 / sizes.window as f64, self.baseline as f64 / sizes.baseline as f64)
    }

    /// How much higher the frequency is on the side that a change in `direction` raises.
    pub fn change_in(self, sizes: Self, direction: Direction) -> f64 {
        let (window, baseline) = self.shares_of(sizes);
        if direction == Direction::Rose { window - baseline } else { baseline - window }
    }

    /// The counts without those of `part`.
    pub fn minus(self, part: Self) -> Self {
        Self { window: self.window - part.window, baseline: self.baseline - part.baseline }
    }

    /// The side on which a change in `direction` makes the frequency higher, and then the other.
    pub fn higher_first(self, direction: Direction) -> (u64, u64) {
        match direction {
            Direction::Rose => (self.window, self.baseline),
            Direction::Fell => (self.baseline, self.window),
        }
    }
}

/// The test for one family of itemsets in one pair of samples.
#[derive(Clone, Copy, Debug)]
pub struct ChangeTest {
    /// The sizes of the two samples.
    pub sizes: CountPair,
    /// `T`: the sum of the counts of all itemsets of the family in both samples.
    pub occurrences: f64,
    /// The probability that any itemset passes when nothing has changed.
    pub delta: f64,
    /// The least factor by which a frequency must change. It is at least 1.
    pub min_ratio: f64,
    /// Whether that factor applies to the odds, `f / (1 − f)`, and not to the frequency `f`.
    pub is_by_odds: bool,
    /// If given, the count per exposure must change too. See [`ChangeTest::with_exposures`].
    pub exposures: Option<CountPair>,
}

/// The level of the tests that only explain, follow or remove a finding. They share none of δ.
pub const JUDGEMENT_LEVEL: f64 = 0.001;

impl ChangeTest {
    /// The test for a family with these `occurrences`, by the ratio of frequencies.
    pub fn new(sizes: CountPair, occurrences: f64, delta: f64, min_ratio: f64) -> Self {
        Self { sizes, occurrences, delta, min_ratio, is_by_odds: false, exposures: None }
    }

    /// The test for [`ChangeTest::has_changed_alone`] at `level`, for a change of any size.
    pub fn alone(sizes: CountPair, level: f64) -> Self {
        Self::new(sizes, 0.0, level, 1.0)
    }

    /// The same test for samples of other sizes, whose exposures are not known.
    pub fn with_sizes(self, sizes: CountPair) -> Self {
        Self { sizes, exposures: None, ..self }
    }

    /// Guards against a change in the denominator alone. If the two sides differ significantly in
    /// their transactions per [exposure](super::exposure), an itemset's count per exposure must
    /// pass the test too, and move at least half as far as its frequency, in logarithms.
    pub fn with_exposures(self, exposures: CountPair) -> Self {
        let volume = Self::alone(exposures, JUDGEMENT_LEVEL);
        let differs = Direction::BOTH.iter().any(|&way| volume.has_changed_alone(way, self.sizes));
        Self { exposures: differs.then_some(exposures), ..self }
    }

    /// The same test for the square root of the ratio.
    pub fn lenient(self) -> Self {
        Self { min_ratio: self.min_ratio.sqrt(), ..self }
    }

    /// Whether the frequency changed in `direction` by at least `min_ratio`. This is far cheaper
    /// than [`ChangeTest::ln_tail_if_changed`].
    #[inline]
    pub fn is_large(&self, direction: Direction, counts: CountPair) -> bool {
        let (high, low) = counts.higher_first(direction);
        let (mut high_size, mut low_size) = self.sizes.higher_first(direction);
        if self.is_by_odds {
            (high_size, low_size) = (high_size - high, low_size - low);
        }
        high as f64 * low_size as f64 >= self.min_ratio * (low as f64 * high_size as f64)
    }

    /// The logarithm of the tail probability of `counts`, if they pass the test in `direction`.
    pub fn ln_tail_if_changed(&self, direction: Direction, counts: CountPair) -> Option<f64> {
        let (high, low) = counts.higher_first(direction);
        self.passes(direction, counts, self.ln_level((high + low) as f64))
            .then(|| self.tail(direction, high, low).ln())
    }

    pub fn has_changed(&self, direction: Direction, counts: CountPair) -> bool {
        self.ln_tail_if_changed(direction, counts).is_some()
    }

    /// Whether `counts` have changed by `min_ratio`, and with a tail of at most δ. That is the
    /// level for an itemset that is tested alone.
    pub fn has_changed_alone(&self, direction: Direction, counts: CountPair) -> bool {
        self.passes(direction, counts, self.delta.ln())
    }

    /// The lowest frequency in the baseline at which a count of 0 is a fall, or 1 if there is none.
    pub fn rarest_visible(&self) -> f64 {
        let is_seen =
            |baseline| self.has_changed(Direction::Fell, CountPair { window: 0, baseline });
        least_where(1..self.sizes.baseline, is_seen) as f64 / self.sizes.baseline as f64
    }

    fn passes(&self, direction: Direction, counts: CountPair, ln_level: f64) -> bool {
        let (high, low) = counts.higher_first(direction);
        let ratio_in = |sizes: CountPair| {
            let (high_size, low_size) = sizes.higher_first(direction);
            (high as f64 / high_size as f64) / (low as f64 / low_size as f64)
        };
        let has_count_changed = |exposures| {
            ratio_in(exposures).powi(2) >= ratio_in(self.sizes)
                && self.with_sizes(exposures).tail(direction, high, low).is_at_most(ln_level)
        };
        high > 0
            && self.is_large(direction, counts)
            && self.tail(direction, high, low).is_at_most(ln_level)
            && self.exposures.is_none_or(has_count_changed)
    }

    /// No itemset can rise with a lower count in the window, or fall with a lower count in the
    /// baseline.
    pub fn least_counts(&self) -> CountPair {
        let least = |direction| {
            let (high_size, low_size) = self.sizes.higher_first(direction);
            // The tail is smallest with a count of 0 on the other side, and the level is highest
            // with an equal frequency there.
            let most_pooled = (high_size + low_size) as f64 / high_size as f64;
            least_where(1..high_size + 1, |count| {
                self.tail(direction, count, 0).is_at_most(self.ln_level(count as f64 * most_pooled))
            })
        };
        CountPair { window: least(Direction::Rose), baseline: least(Direction::Fell) }
    }

    fn tail(&self, direction: Direction, high: u64, low: u64) -> Tail {
        let (high_size, low_size) = self.sizes.higher_first(direction);
        Tail::hypergeometric(high, high_size, high + low, high_size + low_size - high - low)
    }

    fn ln_level(&self, pooled_count: f64) -> f64 {
        (self.delta / 2.0 * (pooled_count / self.occurrences).min(1.0)).ln()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn pair(window: u64, baseline: u64) -> CountPair {
        CountPair { window, baseline }
    }

    #[test]
    fn a_dozen_visits_against_none_are_a_rise_and_the_reverse_is_a_fall() {
        let test = ChangeTest::new(pair(400, 1600), 20_000.0, 1e-4, 2.0);
        assert!(test.has_changed(Direction::Rose, pair(11, 0)));
        assert!(!test.has_changed(Direction::Rose, pair(10, 0)));
        assert!(!test.has_changed(Direction::Fell, pair(11, 0)));
        let reversed = ChangeTest { sizes: pair(1600, 400), ..test };
        assert!(reversed.has_changed(Direction::Fell, pair(0, 11)));
    }

    #[test]
    fn a_significant_change_must_also_reach_the_ratio() {
        let sizes = pair(100_000, 400_000);
        let test = ChangeTest::new(sizes, 1e6, 1e-4, 2.0);
        assert!(test.has_changed(Direction::Rose, pair(20_000, 40_000)));
        assert!(!test.has_changed(Direction::Rose, pair(19_999, 40_000)));
        assert!(test.has_changed(Direction::Fell, pair(5000, 40_000)));
        assert!(!test.has_changed(Direction::Fell, pair(5001, 40_000)));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(200))]

        #[test]
        fn nothing_passes_below_the_least_counts(
            (window, baseline) in (1..60_u64, 1..60_u64),
            occurrences in 1.0..500.0,
            delta in 0.001..0.99,
        ) {
            let test = ChangeTest::new(pair(window, baseline), occurrences, delta, 1.0);
            let least = test.least_counts();
            for counts in (0..=window).flat_map(|one| (0..=baseline).map(move |other| pair(one, other))) {
                prop_assert!(counts.window >= least.window || !test.has_changed(Direction::Rose, counts));
                prop_assert!(counts.baseline >= least.baseline || !test.has_changed(Direction::Fell, counts));
            }
        }
    }
}
