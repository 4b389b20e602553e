//! A histogram of how far events are behind the progress of their partitions.

use crate::util::Millis;

const SECOND: Millis = 1000;
const MINUTE: Millis = 60 * SECOND;
const HOUR: Millis = 60 * MINUTE;
const DAY: Millis = 24 * HOUR;
const BUCKETS: usize = DelayHistogram::BOUNDS.len() + 1;

/// Counts events by their delay.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DelayHistogram {
    /// The events up to each of the bounds and above the one before it, and last all others.
    counts: [u64; BUCKETS],
    /// The sum of all delays, in milliseconds.
    pub sum: f64,
}

impl DelayHistogram {
    /// The buckets' upper bounds. They are round, because advice on flags quotes them.
    #[rustfmt::skip]
    pub const BOUNDS: [Millis; 22] = [
        0, SECOND, 2 * SECOND, 5 * SECOND, 10 * SECOND, 30 * SECOND,
        MINUTE, 2 * MINUTE, 3 * MINUTE, 5 * MINUTE, 10 * MINUTE, 15 * MINUTE, 30 * MINUTE,
        HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY, 30 * DAY,
    ];

    /// Counts an event. A negative delay counts as 0.
    #[inline]
    pub fn add(&mut self, delay: Millis) {
        if delay <= 0 {
            self.counts[0] += 1;
        } else {
            self.counts[Self::BOUNDS.partition_point(|&bound| bound < delay)] += 1;
            self.sum += delay as f64;
        }
    }

    pub fn events(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// Each bound, with the number of events whose delay is at most that.
    pub fn cumulative(&self) -> impl Iterator<Item = (Millis, u64)> {
        Self::BOUNDS.into_iter().zip(self.counts).scan(0, |sum, (bound, count)| {
            *sum += count;
            Some((bound, *sum))
        })
    }

    /// The lowest bound that covers `share` of the events, if one does.
    pub fn bound_for(&self, share: f64) -> Option<Millis> {
        let wanted = share * self.events() as f64;
        self.cumulative().find(|&(_, events)| events as f64 >= wanted).map(|(bound, _)| bound)
    }

    /// The events that were added after this histogram was `earlier`.
    pub fn since(&self, earlier: &Self) -> Self {
        let counts = std::array::from_fn(|bucket| self.counts[bucket] - earlier.counts[bucket]);
        Self { counts, sum: self.sum - earlier.sum }
    }
}
