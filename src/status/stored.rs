//! Carries what was last published across a restart, so that metrics and views are not blank until
//! the next window ends.

use std::sync::Arc;
use std::time::Duration;

use topsets_core::model::Report;
use topsets_core::stored::PublishedState;
use topsets_core::util::Millis;

use super::shared::SharedStatus;

/// The most bytes of recent alerts in a checkpoint.
const MAX_ALERT_BYTES: usize = 1 << 20;

impl SharedStatus {
    /// What to store in a checkpoint.
    pub fn published_state(&self) -> PublishedState {
        let (published, alerts, last_record_at) = {
            let status = self.lock();
            (status.published.clone(), status.alerts.clone(), status.last_record_at)
        };
        let millis = |time: Duration| time.as_millis() as Millis;
        let mut bytes = 0;
        let newest_first = alerts.iter().rev().map_while(|(alert, at)| {
            let json = serde_json::to_string(alert).ok()?;
            bytes += json.len();
            (bytes <= MAX_ALERT_BYTES).then(|| (json, millis(*at)))
        });
        let mut alerts: Vec<_> = newest_first.collect();
        alerts.reverse();
        let report = published.map(|(report, at)| (report.to_json(), millis(at)));
        PublishedState { report, alerts, last_record_at: last_record_at.map(millis) }
    }

    /// Shows again what an earlier run published, with its original times. No counter includes it.
    pub fn restore_published(&self, stored: &PublishedState) -> serde_json::Result<()> {
        let time = |millis: Millis| Duration::from_millis(millis.max(0) as u64);
        let alerts =
            stored.alerts.iter().map(|(json, at)| Ok((serde_json::from_str(json)?, time(*at))));
        self.lock().alerts = alerts.collect::<serde_json::Result<_>>()?;
        self.lock().last_record_at = stored.last_record_at.map(time);
        if let Some((json, at)) = &stored.report {
            let report: Arc<Report> = serde_json::from_str(json)?;
            self.set_current_report(Arc::clone(&report));
            self.lock().show_published(report, time(*at));
        }
        Ok(())
    }
}
