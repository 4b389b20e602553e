//! The bounded queue of the alerts that one webhook has not yet accepted.

use std::collections::VecDeque;
use std::sync::Arc;

/// The most bytes of alerts in a queue.
const MAX_BYTES: usize = 16 << 20;

pub type AlertJson = Arc<str>;

/// Alerts in the order in which they were raised. Each is set aside, being sent, or waiting.
#[derive(Debug, Default)]
pub struct AlertQueue {
    /// The alerts whose tries have run out.
    set_aside: VecDeque<AlertJson>,
    sending: Option<AlertJson>,
    waiting: VecDeque<AlertJson>,
    bytes: usize,
}

impl AlertQueue {
    pub fn all(&self) -> impl Iterator<Item = &str> {
        self.set_aside.iter().chain(&self.sending).chain(&self.waiting).map(|alert| &**alert)
    }

    pub fn size(&self) -> usize {
        self.set_aside.len() + self.sending.iter().len() + self.waiting.len()
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= MAX_BYTES
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Adds an alert unless it is there already, as it may be after a restart. A full queue makes
    /// room by dropping its oldest alerts, and returns how many it dropped.
    pub fn push(&mut self, alert: &str) -> u64 {
        if self.all().any(|queued| queued == alert) {
            return 0;
        }
        let mut dropped = 0;
        while self.is_full()
            && let Some(oldest) = self.set_aside.pop_front().or_else(|| self.waiting.pop_front())
        {
            (self.bytes, dropped) = (self.bytes - oldest.len(), dropped + 1);
        }
        self.bytes += alert.len();
        self.waiting.push_back(alert.into());
        dropped
    }

    /// Takes the oldest waiting alert, which stays in the queue until its outcome is known.
    pub fn start_sending(&mut self) -> Option<AlertJson> {
        self.sending = self.waiting.pop_front();
        self.sending.clone()
    }

    /// Removes the alert that was being sent. The webhook evidently works, so the alerts that were
    /// set aside get another turn, after those that have had none.
    pub fn note_delivered(&mut self) {
        self.bytes -= self.sending.take().map_or(0, |alert| alert.len());
        if self.waiting.is_empty() {
            self.retry_set_aside();
        }
    }

    /// Gives the alerts that were set aside another turn.
    pub fn retry_set_aside(&mut self) {
        self.waiting.append(&mut self.set_aside);
    }

    /// Sets aside the alert that was being sent.
    pub fn note_given_up(&mut self) {
        self.set_aside.extend(self.sending.take());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_alert_holds_up_no_other_and_is_tried_again_after_a_success() {
        let mut queue = AlertQueue::default();
        ["bad", "one", "one", "two"].into_iter().for_each(|alert| _ = queue.push(alert));
        let mut tried = Vec::new();
        while let Some(alert) = queue.start_sending() {
            if &*alert == "bad" {
                queue.note_given_up()
            } else {
                queue.note_delivered()
            }
            tried.push(alert.to_string());
        }
        assert_eq!(tried, ["bad", "one", "two", "bad"]);
        assert!(queue.all().eq(["bad"]));
    }

    #[test]
    fn a_full_queue_drops_its_oldest_alerts_and_counts_them() {
        let mut queue = AlertQueue::default();
        let large = |number: usize| format!("{number:02}{}", "x".repeat(MAX_BYTES / 16));
        let dropped: u64 = (0..20).map(|number| queue.push(&large(number))).sum();
        assert_eq!((dropped, queue.size(), &queue.all().next().unwrap()[..2]), (4, 16, "04"));
    }
}
