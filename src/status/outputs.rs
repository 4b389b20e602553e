//! How the delivery of reports, alerts and checkpoints is going.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use topsets_history::HistoryLink;

use super::latency::LatencyHistogram;

const BLOCKED_AFTER: Duration = Duration::from_secs(5);

/// The health of a run's outputs. Each sink writes what happens to it.
#[derive(Clone, Default)]
pub struct OutputHealth {
    /// The cause of each current stall, by the name of the output.
    stalls: BTreeMap<String, String>,
    /// When each write that is under way began, by the name of its output.
    pub(super) writes: BTreeMap<&'static str, Instant>,
    /// Whether the publisher is at work on a report or a checkpoint.
    pub is_publishing: bool,
    /// The time from the start of an evaluation until every sink has its report.
    pub report_latency: LatencyHistogram,
    /// How many reports had to be shortened for the topic of `--publish`.
    pub shortened_reports: u64,
    pub checkpoint_latency: LatencyHistogram,
    pub checkpoint_failures: u64,
    /// The history that the run writes.
    pub history: Option<HistoryLink>,
    /// The state of each webhook, by its number.
    pub webhooks: BTreeMap<usize, WebhookStatus>,
}

/// How delivery to one webhook is going.
#[derive(Clone, Copy, Default)]
pub struct WebhookStatus {
    /// The alerts that it has not yet accepted.
    pub undelivered: usize,
    /// The requests that have failed.
    pub failures: u64,
    /// The alerts that were dropped because too many were waiting.
    pub dropped: u64,
}

impl OutputHealth {
    pub fn note_delivered(&mut self, latency: Duration, was_shortened: bool) {
        self.report_latency.record(latency, Instant::now());
        self.shortened_reports += u64::from(was_shortened);
    }

    pub fn note_saved(&mut self, latency: Duration) {
        self.checkpoint_latency.record(latency, Instant::now());
    }

    /// Notes why `output` has stalled or, without a cause, that it works again.
    pub(super) fn note_stall(&mut self, output: &str, cause: Option<String>) {
        match cause {
            Some(cause) => self.stalls.insert(output.to_owned(), cause),
            None => self.stalls.remove(output),
        };
    }

    pub(super) fn first_stall(&self) -> Option<String> {
        self.stalls.values().next().cloned().or_else(|| self.blocked_write())
    }

    /// Says which output has not taken a write for a while, if one has not.
    pub fn blocked_write(&self) -> Option<String> {
        let (output, _) = self.writes.iter().find(|(_, since)| since.elapsed() >= BLOCKED_AFTER)?;
        Some(format!(
            "nothing reads {output}, so reports and alerts wait; read it, or redirect it to a file"
        ))
    }
}
