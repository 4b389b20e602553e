//! Decides when a stream that is too slow to fill a batch of Δn is evaluated anyway.

use super::clock::has_passed;
use crate::util::Millis;

/// Triggers an evaluation once per `--every`, unless its result cannot have changed.
#[derive(Debug)]
pub struct EvaluationTimer {
    every: Millis,
    /// The time from the last evaluation to the next, which is at least `every`.
    interval: Millis,
    last_fired: Option<Millis>,
    /// How many records had been read at the last evaluation. It is `None` if the timer should fire
    /// even without new records.
    evaluated_records: Option<u64>,
}

impl EvaluationTimer {
    pub fn new(every: Millis) -> Self {
        Self { every, interval: every, last_fired: None, evaluated_records: None }
    }

    /// Says whether an evaluation is due when `records` have been read, and if so starts the next
    /// interval.
    pub fn fire(&mut self, records: u64, now: Millis) -> bool {
        let is_due = self.evaluated_records != Some(records)
            && self.last_fired.is_none_or(|then| has_passed(self.interval, then, now));
        if is_due {
            (self.last_fired, self.evaluated_records) = (Some(now), Some(records));
        }
        is_due
    }

    /// Notes how long an evaluation took. The next one waits so that they take at most a quarter of
    /// the pipeline's time.
    pub fn note_cost(&mut self, cost: Millis) {
        self.interval = self.every.max(4 * cost);
    }

    /// Makes the timer fire at the end of this interval, even if no record comes until then.
    pub fn rearm(&mut self) {
        self.evaluated_records = None;
    }
}
