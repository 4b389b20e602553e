//! The reports and alerts that a run has published lately.
//!
//! A checkpoint stores the last of them, so that metrics and views are not blank after a restart.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use topsets_core::model::{Alert, AlertKind, Report};
use topsets_core::stored::PublishedState;
use topsets_core::util::{Millis, fitting};

/// How many recent alerts are kept, and how many bytes of them a checkpoint stores.
const MAX_ALERTS: usize = 1024;
const MAX_ALERT_BYTES: usize = 1 << 20;
/// The most reports kept for event streams that have fallen behind.
const MAX_BACKLOG: usize = 64;
/// The most rows in all of those reports together. The newest report is always kept.
const MAX_BACKLOG_ROWS: usize = 20_000;

/// What has been published. The publisher's thread writes it. Times are from the Unix epoch.
#[derive(Clone, Default)]
pub struct PublishedReports {
    /// The report on the newest window, with its number and the time of its publication.
    latest: Option<(u64, Arc<Report>, Duration)>,
    /// The last reports, oldest first. Their numbers count from 1, and include a restored report.
    backlog: VecDeque<(u64, Arc<Report>)>,
    /// The last alerts, oldest first, and when they were raised.
    alerts: VecDeque<(Arc<Alert>, Duration)>,
    pub report_count: u64,
    /// How many alerts of each [`AlertKind`] it has raised.
    alert_counts: [u64; AlertKind::ALL.len()],
}

impl PublishedReports {
    /// Notes that `report` and its `alerts` are being published at `now`.
    pub fn add(&mut self, report: &Arc<Report>, alerts: &[Arc<Alert>], now: Duration) {
        self.push(Arc::clone(report), now);
        self.report_count += 1;
        for alert in alerts {
            self.alert_counts[alert.kind as usize] += 1;
            self.alerts.drain(..self.alerts.len().saturating_sub(MAX_ALERTS - 1));
            self.alerts.push_back((Arc::clone(alert), now));
        }
    }

    fn push(&mut self, report: Arc<Report>, at: Duration) {
        let number = self.backlog.back().map_or(1, |(newest, _)| newest + 1);
        if self.latest().is_none_or(|(latest, _)| !report.revises_window_before(latest)) {
            self.latest = Some((number, Arc::clone(&report), at));
        }
        self.backlog.push_back((number, report));
        let rows = |it: &Report| {
            let in_segments = it.segments.iter().flatten().map(|segment| segment.itemsets.len());
            it.itemsets.len() + it.rules.as_ref().map_or(0, Vec::len) + in_segments.sum::<usize>()
        };
        let kept = fitting(self.backlog.iter().rev().map(|(_, it)| rows(it)), MAX_BACKLOG_ROWS);
        self.backlog.drain(..self.backlog.len() - kept.clamp(1, MAX_BACKLOG));
    }

    /// The report on the newest window, and when it was published.
    pub fn latest(&self) -> Option<(&Report, Duration)> {
        self.latest.as_ref().map(|(_, report, at)| (&**report, *at))
    }

    /// The next report, with its number, for a client that last got the report numbered `sent`. A
    /// new client starts with the report on the newest window.
    pub fn after(&self, sent: Option<u64>) -> Option<(u64, Arc<Report>)> {
        match sent {
            None => self.latest.clone().map(|(number, report, _)| (number, report)),
            Some(sent) => self.backlog.iter().find(|(number, _)| *number > sent).cloned(),
        }
    }

    /// The last alerts, oldest first, and when they were raised.
    pub fn alerts(&self) -> &VecDeque<(Arc<Alert>, Duration)> {
        &self.alerts
    }

    pub fn alert_count(&self, kind: AlertKind) -> u64 {
        self.alert_counts[kind as usize]
    }

    pub(super) fn to_stored(
        &self,
        last_record_at: Option<Duration>,
        trends: Vec<String>,
    ) -> PublishedState {
        let millis = |time: Duration| time.as_millis() as Millis;
        let mut bytes = 0;
        let newest_first = self.alerts.iter().rev().map_while(|(alert, at)| {
            let json = serde_json::to_string(alert).ok()?;
            bytes += json.len();
            (bytes <= MAX_ALERT_BYTES).then(|| (json, millis(*at)))
        });
        let mut alerts: Vec<_> = newest_first.collect();
        alerts.reverse();
        let report = self.latest().map(|(report, at)| (report.to_json(), millis(at)));
        PublishedState { report, alerts, last_record_at: last_record_at.map(millis), trends }
    }

    /// Takes over what an earlier run published, with its original times. No count includes it.
    pub(super) fn restore(&mut self, stored: &PublishedState) -> serde_json::Result<()> {
        for (json, at) in &stored.alerts {
            self.alerts.push_back((serde_json::from_str(json)?, duration_of(*at)));
        }
        if let Some((json, at)) = &stored.report {
            self.push(serde_json::from_str(json)?, duration_of(*at));
        }
        Ok(())
    }
}

pub(super) fn duration_of(millis: Millis) -> Duration {
    Duration::from_millis(millis.max(0) as u64)
}
