//! Limits the share of time that is spent on questions, with a token bucket.

use std::time::{Duration, Instant};

/// The share of one core that questions may use in the long run.
const SHARE: f64 = 0.1;
/// How much work may be done at once after a quiet period.
const BURST: Duration = Duration::from_secs(4);

/// Admits work while the work so far has been paid off, apart from one burst.
#[derive(Debug, Default)]
pub struct TimeBudget {
    /// When the work so far will have been paid off.
    paid_at: Option<Instant>,
}

impl TimeBudget {
    /// How long it is until more work may start, or `None` if it may start now.
    pub fn wait(&self, now: Instant) -> Option<Duration> {
        self.paid_at?.checked_duration_since(now + BURST.div_f64(SHARE))
    }

    /// Charges for work that began at `started` and took `cost`.
    pub fn charge(&mut self, started: Instant, cost: Duration) {
        let from = self.paid_at.map_or(started, |paid_at| paid_at.max(started));
        self.paid_at = Some(from + cost.div_f64(SHARE));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endless_demand_gets_one_burst_and_then_its_share() {
        let (mut budget, start) = (TimeBudget::default(), Instant::now());
        let (mut now, mut worked, cost) = (start, Duration::ZERO, Duration::from_millis(300));
        while now - start < Duration::from_secs(1000) {
            if budget.wait(now).is_none() {
                budget.charge(now, cost);
                worked += cost;
            }
            now += cost;
        }
        assert_eq!(worked.as_secs_f64().round(), 104.0);
        assert_eq!(budget.wait(now + Duration::from_secs(3)), None);
    }
}
