//! The status that a run updates, and that metrics, probes and live views read from other threads.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use topsets_core::model::{Alert, AlertKind, DelayHistogram, LateTotals, RejectReason, Report};
use topsets_core::pipeline::{AlertingState, Clock, IngestStats};
use topsets_core::util::fitting;
use topsets_core::window::SampleSnapshot;
use topsets_formats::{HealthProbe, SourceHealth};

use super::history::{History, HistoryPoint};
use super::latency::LatencyHistogram;
use super::rate_meter::RateMeter;
use super::samples::KeptSamples;
use crate::system_clock::SystemClock;

/// How many recent alerts are kept.
const MAX_ALERTS: usize = 256;
/// The most reports kept for event streams that have fallen behind.
const MAX_BACKLOG: usize = 64;
/// The most rows in all of those reports together. The latest report is always kept.
const MAX_BACKLOG_ROWS: usize = 20_000;

/// The state of a run, shared between the pipeline, which writes it, and metrics and views.
///
/// Readers take a copy under a brief lock, so none can stall the pipeline or see half an update.
#[derive(Clone, Default)]
pub struct SharedStatus {
    run_status: Arc<Mutex<RunStatus>>,
    health_probe: Arc<Mutex<Option<HealthProbe>>>,
}

/// The status of a run at one moment. Times are measured from the Unix epoch.
#[derive(Clone, Debug, Default)]
pub struct RunStatus {
    /// The last report published, and when. A revision of an earlier window does not replace it.
    pub published: Option<(Arc<Report>, Duration)>,
    /// The number of that report; see `newest_number`.
    pub published_number: u64,
    /// The ranking as last evaluated, published or not.
    pub current: Option<Arc<Report>>,
    /// The last reports published, oldest first.
    pub backlog: VecDeque<Arc<Report>>,
    /// The number of the newest of those, counted from 1 and including one restored at start-up.
    pub newest_number: u64,
    pub history: History,
    pub samples: KeptSamples,
    /// Whether `explore` has read all of its input, and only answers questions.
    pub has_input_ended: bool,
    /// A sentence for the top of the views, with which the demo tells its story.
    pub caption: Option<&'static str>,
    /// The most recent alerts, oldest first, and when they were raised.
    pub alerts: VecDeque<(Arc<Alert>, Duration)>,
    /// The cap `N`, or 0 in a process that ranks nothing.
    pub cap: u64,
    /// Whether this process only samples, and so has no ranking.
    pub is_worker: bool,
    /// The address that `--listen` is bound to.
    pub address: Option<SocketAddr>,
    pub records: u64,
    /// When a record was last read, by this process or by the one whose checkpoint it resumed.
    pub last_record_at: Option<Duration>,
    /// How long a ranking stays current without records or reports, if windows are by time.
    pub ranking_lifetime: Option<Duration>,
    /// The current pass over the files, counted from 1. It is 0 in a run that reads its input once.
    pub pass: u32,
    pub decoded: u64,
    pub meter: RateMeter,
    /// Records per second, read from `meter` when this copy of the status was made.
    pub rate: f64,
    pub skipped: u64,
    pub missed: u64,
    pub late: LateTotals,
    pub delays: DelayHistogram,
    /// When offsets were last found to be missed.
    pub last_missed_at: Option<Duration>,
    /// The number of rejected records, indexed by [`RejectReason`].
    pub rejected: [u64; RejectReason::ALL.len()],
    pub reports: u64,
    /// How many of those had to be shortened for the topic of `--publish`.
    pub shortened_reports: u64,
    /// The number of alerts, indexed by [`AlertKind`].
    pub alert_counts: [u64; AlertKind::ALL.len()],
    /// Which alerts can come, and the episodes under way.
    pub alerting: Arc<AlertingState>,
    /// The time from the start of an evaluation until every sink has its report.
    pub report_latency: LatencyHistogram,
    pub checkpoint_latency: LatencyHistogram,
    pub checkpoint_failures: u64,
    /// The cause of each current stall, by the name of the output.
    pub stalls: BTreeMap<String, String>,
    /// The state of each webhook, by its number.
    pub webhooks: BTreeMap<usize, WebhookStatus>,
    /// The health of the source, or `None` until the source is open.
    pub source: Option<SourceHealth>,
}

/// How delivery to one webhook is going.
#[derive(Clone, Copy, Debug, Default)]
pub struct WebhookStatus {
    /// The alerts that it has not yet accepted.
    pub undelivered: usize,
    /// The requests that have failed.
    pub failures: u64,
    /// The alerts that were dropped because too many were waiting.
    pub dropped: u64,
}

impl RunStatus {
    /// Sets the number of records read, and updates the rate meter.
    pub fn set_records(&mut self, records: u64) {
        if std::mem::replace(&mut self.records, records) < records {
            self.last_record_at = Some(SystemClock.now());
        }
        self.meter.note(records, Instant::now());
    }

    /// Counts offsets that retention removed before they were read.
    pub fn add_missed(&mut self, records: u64) {
        (self.missed, self.last_missed_at) = (self.missed + records, Some(SystemClock.now()));
    }

    /// The time since `event`, if that is longer than a ranking stays current.
    pub fn overdue_since(&self, event: Option<Duration>, now: Duration) -> Option<Duration> {
        Some(now.saturating_sub(event?))
            .filter(|age| self.ranking_lifetime.is_some_and(|it| *age > it))
    }

    /// Whether the last record, or the last report, is too old for the ranking to be exported.
    pub fn has_ranking_expired(&self, now: Duration) -> bool {
        let events = [self.last_record_at, self.published.as_ref().map(|(_, at)| *at)];
        events.into_iter().any(|event| self.overdue_since(event, now).is_some())
    }

    /// Adds `report` to the backlog, and makes it the last published one unless that is newer.
    pub(super) fn show_published(&mut self, report: Arc<Report>, at: Duration) {
        self.newest_number += 1;
        if self.published.as_ref().is_none_or(|(shown, _)| !report.revises_window_before(shown)) {
            self.published = Some((Arc::clone(&report), at));
            self.published_number = self.newest_number;
        }
        self.backlog.push_back(report);
        let rows = |it: &Arc<Report>| it.itemsets.len() + it.rules.as_ref().map_or(0, Vec::len);
        let kept = fitting(self.backlog.iter().rev().map(rows), MAX_BACKLOG_ROWS);
        self.backlog.drain(..self.backlog.len() - kept.clamp(1, MAX_BACKLOG));
    }

    /// Starts the next pass, and resets the record count and the rate meter.
    pub fn begin_pass(&mut self) {
        (self.pass, self.records, self.meter) = (self.pass + 1, 0, RateMeter::default());
    }

    /// Why the run is not ready, if it is not.
    pub fn not_ready_reason(&self) -> Option<&str> {
        let source =
            self.source.as_ref().map_or(Some("starting"), |health| health.trouble.as_deref());
        source.or(self.stalls.values().next().map(String::as_str))
    }
}

impl SharedStatus {
    /// Returns a copy of the run status, with the current rate and source health filled in.
    pub fn current(&self) -> RunStatus {
        let health_probe = self.health_probe.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let source = health_probe.map(|health| health());
        let status = self.lock().clone();
        RunStatus { source, rate: status.meter.rate(status.records, Instant::now()), ..status }
    }

    /// Locks the run status. Hold the lock only briefly, since the pipeline needs it too.
    pub fn lock(&self) -> MutexGuard<'_, RunStatus> {
        self.run_status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sets the probe that reports the health of the run's source.
    pub fn set_health_probe(&self, health_probe: HealthProbe) {
        *self.health_probe.lock().unwrap_or_else(PoisonError::into_inner) = Some(health_probe);
    }

    /// Updates the counts of records read, decoded, skipped and late.
    pub fn set_ingest_stats(&self, stats: &IngestStats) {
        let mut status = self.lock();
        status.set_records(stats.read);
        (status.decoded, status.skipped) = (stats.decoded, stats.skipped);
        (status.late, status.delays) = (stats.late, stats.delays);
    }

    /// Sets the current ranking, whether or not it will be published, and updates the history. A
    /// revision of an earlier window is ignored.
    pub fn set_current_report(&self, report: Arc<Report>) {
        let point = HistoryPoint::of(&report);
        let mut status = self.lock();
        if status.current.as_ref().is_some_and(|shown| report.revises_window_before(shown)) {
            return;
        }
        if report.is_revised() {
            status.history.forget_newest();
        }
        status.current = Some(report);
        if let Some(point) = point {
            status.history.push(point);
        }
    }

    /// Keeps the sample behind `report`, if that is the current ranking.
    pub fn keep_sample(&self, report: &Report, snapshot: SampleSnapshot, is_published: bool) {
        let mut status = self.lock();
        if status.current.as_ref().is_some_and(|current| current.id == report.id) {
            status.samples.keep(report, snapshot, is_published);
        }
    }

    /// Returns a listener that records a producer's stalls under the name `output`.
    pub fn stall_listener(&self, output: &str) -> impl Fn(Option<String>) + Send + use<> {
        let (status, output) = (self.clone(), output.to_owned());
        move |trouble| match trouble {
            Some(trouble) => _ = status.lock().stalls.insert(output.clone(), trouble),
            None => _ = status.lock().stalls.remove(&output),
        }
    }

    /// Records a report that is being published at `now`, together with its alerts.
    pub fn record_published(&self, report: &Arc<Report>, now: Duration) {
        let alerts: Vec<_> = Alert::all_in(report).map(Arc::new).collect();
        let mut status = self.lock();
        status.show_published(Arc::clone(report), now);
        status.reports += 1;
        for alert in alerts {
            status.alert_counts[alert.kind as usize] += 1;
            if status.alerts.len() == MAX_ALERTS {
                status.alerts.pop_front();
            }
            status.alerts.push_back((alert, now));
        }
    }
}
