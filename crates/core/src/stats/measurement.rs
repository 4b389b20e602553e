//! An itemset's count in one sample, with what is needed to compare it with any other sample.

use super::change::{ChangeTest, CountPair, Direction};

/// The number of moments in a window. It is far above any number of transactions, and small enough
/// for the tails to be precise.
const MOMENTS_PER_WINDOW: f64 = (1_u64 << 36) as f64;

/// How much time a sample stands for: the moments of its `windows` that were sampled.
///
/// A transaction starts at each moment with a tiny probability. So the change test compares numbers
/// of transactions, or counts per window, if it is given exposures in place of sample sizes.
pub fn exposure(windows: usize, sampling_rate: f64) -> u64 {
    (windows as f64 * sampling_rate * MOMENTS_PER_WINDOW) as u64
}

/// An itemset's count among some transactions. For the volume, the count is the number of
/// transactions, and the size is the exposure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Measurement {
    pub count: u64,
    pub size: u64,
    pub exposure: u64,
}

impl Measurement {
    /// The measurements of a window and of its baseline.
    pub fn pair(counts: CountPair, sizes: CountPair, exposures: CountPair) -> [Self; 2] {
        [
            Self { count: counts.window, size: sizes.window, exposure: exposures.window },
            Self { count: counts.baseline, size: sizes.baseline, exposure: exposures.baseline },
        ]
    }

    pub fn frequency(self) -> f64 {
        self.count as f64 / self.size.max(1) as f64
    }

    /// The estimated count in one whole window.
    pub fn per_window(self) -> f64 {
        self.count as f64 * MOMENTS_PER_WINDOW / self.exposure.max(1) as f64
    }

    /// Whether the odds have moved from `before` by `ratio`, be it by chance.
    pub fn is_beyond(self, before: Self, direction: Direction, ratio: f64) -> bool {
        let (test, counts) = self.test(before, ratio, 1.0);
        test.is_large(direction, counts)
    }

    /// Whether the frequency has moved from `before`, with a tail of at most `level`.
    pub fn differs(self, before: Self, direction: Direction, level: f64) -> bool {
        let (test, counts) = self.test(before, 1.0, level);
        test.has_changed_alone(direction, counts)
    }

    /// Whether both of those hold, and not through a change in the volume alone.
    pub fn has_changed(self, before: Self, direction: Direction, ratio: f64, level: f64) -> bool {
        let (test, counts) = self.test(before, ratio, level);
        let exposures = CountPair { window: self.exposure, baseline: before.exposure };
        test.with_exposures(exposures).has_changed_alone(direction, counts)
    }

    /// The same count in a sample that is smaller or larger, so that it can be compared with one
    /// from a time when `then` was normal, although `now` is.
    pub fn rescaled(self, now: Self, then: Self) -> Self {
        if then.count == 0 || now.size == 0 {
            return self;
        }
        let scale = |part: fn(Self) -> u64| {
            let density = |it: Self| (it.count as f64 + 0.5) / part(it) as f64;
            (part(self) as f64 * (density(now) / density(then))) as u64
        };
        let size = scale(|it| it.size).max(self.count);
        Self { size, exposure: scale(|it| it.exposure).max(size), ..self }
    }

    /// Applies `combine` to each number of the two.
    pub fn zip(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self {
            count: combine(self.count, other.count),
            size: combine(self.size, other.size),
            exposure: combine(self.exposure, other.exposure),
        }
    }

    fn test(self, before: Self, min_ratio: f64, level: f64) -> (ChangeTest, CountPair) {
        let alone =
            ChangeTest::alone(CountPair { window: self.size, baseline: before.size }, level);
        let counts = CountPair { window: self.count, baseline: before.count };
        (ChangeTest { min_ratio, is_by_odds: true, ..alone }, counts)
    }
}
