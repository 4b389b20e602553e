//! Measures the recent rate of a counter, such as records read per second.

use std::time::{Duration, Instant};

const PERIOD: Duration = Duration::from_secs(1);

/// Measures how fast a count rises, averaged over the last second or two.
#[derive(Clone, Copy, Debug, Default)]
pub struct RateMeter {
    /// Two readings, the older first. They are equal during the first `PERIOD`, and at least
    /// `PERIOD` apart after that.
    readings: Option<[(Instant, u64); 2]>,
}

impl RateMeter {
    pub fn note(&mut self, count: u64, now: Instant) {
        let [older, newer] = self.readings.get_or_insert([(now, count); 2]);
        if now - newer.0 >= PERIOD {
            *older = std::mem::replace(newer, (now, count));
        }
    }

    /// Returns the increase per second up to `now`. The rate decays while the count stands still.
    pub fn rate(&self, count: u64, now: Instant) -> f64 {
        self.readings.map_or(0.0, |[(then, before), _]| {
            count.saturating_sub(before) as f64 / (now - then).max(PERIOD / 10).as_secs_f64()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_follows_the_last_seconds() {
        let (mut meter, start) = (RateMeter::default(), Instant::now());
        let at = |second| start + Duration::from_secs(second);
        for (second, count) in [(0, 0), (1, 9000), (2, 9100), (3, 9200)] {
            meter.note(count, at(second));
        }
        assert_eq!(meter.rate(9200, at(3)), 100.0);
        assert_eq!(meter.rate(9200, at(12)), 10.0);
    }
}
