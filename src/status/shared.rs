use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::history::{History, HistoryPoint};
use super::rate_meter::RateMeter;
use crate::model::{Alert, RejectReason, Report};
use crate::pipeline::IngestStats;
use crate::source::{HealthProbe, SourceHealth};

/// How many recent alerts are kept.
const MAX_ALERTS: usize = 256;
/// How many reports are kept for streams that are behind, and how many rows among them.
const MAX_BACKLOG: usize = 64;
const MAX_BACKLOG_ROWS: usize = 20_000;

/// The state of a run, shared between the pipeline, which writes it, and metrics and views.
///
/// Readers take a copy under a brief lock, so none can stall the pipeline or see half an update.
#[derive(Clone, Default)]
pub struct SharedStatus {
    snapshot: Arc<Mutex<RunStatus>>,
    health_probe: Arc<Mutex<Option<HealthProbe>>>,
}

/// The board at one moment. Times are since the Unix epoch.
#[derive(Clone, Debug, Default)]
pub struct RunStatus {
    /// The last report published, and when.
    pub published: Option<(Arc<Report>, Duration)>,
    /// The ranking as last evaluated, published or not.
    pub current: Option<Arc<Report>>,
    /// The last reports published, oldest first. The newest has the number `reports`.
    pub backlog: VecDeque<Arc<Report>>,
    pub history: History,
    /// The most recent alerts, oldest first, and when they were raised.
    pub alerts: VecDeque<(Arc<Alert>, Duration)>,
    /// The cap `N`; 0 in a process that ranks nothing.
    pub cap: u64,
    /// Whether this process only samples, and so has no ranking.
    pub is_worker: bool,
    /// Where `--listen` serves.
    pub address: Option<SocketAddr>,
    pub records: u64,
    /// Which pass over the files this is, from 1; 0 in a run that reads its input once.
    pub pass: u32,
    pub decoded: u64,
    pub meter: RateMeter,
    /// Records a second, as the meter read when the snapshot was taken.
    pub rate: f64,
    pub skipped: u64,
    pub missed: u64,
    /// By [`RejectReason`].
    pub rejected: [u64; RejectReason::ALL.len()],
    pub reports: u64,
    /// By [`crate::model::AlertKind`].
    pub changes: [u64; 2],
    /// From the start of an evaluation until every sink has its report.
    pub report_latency: LatencyHistogram,
    pub checkpoint_latency: LatencyHistogram,
    pub checkpoint_failures: u64,
    /// Why each output that is stalled is so.
    pub stalls: BTreeMap<&'static str, String>,
    /// `None` until the source is open.
    pub source: Option<SourceHealth>,
}

/// A histogram of durations, in microseconds.
#[derive(Clone, Debug)]
pub struct LatencyHistogram {
    pub histogram: Histogram<u64>,
    pub sum: Duration,
}

impl Default for LatencyHistogram {
    fn default() -> Self {
        let histogram = Histogram::new_with_max(3_600_000_000, 2)
            .expect("an hour at two digits is a valid range");
        Self { histogram, sum: Duration::ZERO }
    }
}

impl LatencyHistogram {
    pub fn record(&mut self, duration: Duration) {
        self.histogram.saturating_record(duration.as_micros() as u64);
        self.sum += duration;
    }
}

impl RunStatus {
    /// Notes how many records have been read.
    pub fn note_records(&mut self, records: u64) {
        self.records = records;
        self.meter.note(records, Instant::now());
    }

    /// Starts the count of records over, for the next pass.
    pub fn begin_pass(&mut self) {
        (self.pass, self.records, self.meter) = (self.pass + 1, 0, RateMeter::default());
    }

    /// Why the run is not ready, if it is not.
    pub fn trouble(&self) -> Option<&str> {
        let source =
            self.source.as_ref().map_or(Some("starting"), |health| health.trouble.as_deref());
        source.or(self.stalls.values().next().map(String::as_str))
    }
}

impl SharedStatus {
    /// The board as it is now.
    pub fn snapshot(&self) -> RunStatus {
        let health_probe = self.health_probe.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let source = health_probe.map(|health| health());
        let status = self.edit().clone();
        RunStatus { source, rate: status.meter.rate(status.records, Instant::now()), ..status }
    }

    /// The board, locked for a quick change.
    pub fn edit(&self) -> MutexGuard<'_, RunStatus> {
        self.snapshot.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Shows the health of the run's source from now on.
    pub fn follow(&self, health_probe: HealthProbe) {
        *self.health_probe.lock().unwrap_or_else(PoisonError::into_inner) = Some(health_probe);
    }

    /// Shows how much has been read.
    pub fn note_reading(&self, stats: &IngestStats) {
        let mut status = self.edit();
        status.note_records(stats.read);
        (status.decoded, status.skipped) = (stats.decoded, stats.skipped);
    }

    /// Shows the ranking as it stands, whether or not it will be published.
    pub fn show(&self, report: Arc<Report>) {
        let point = HistoryPoint::of(&report);
        let mut status = self.edit();
        status.current = Some(report);
        if let Some(point) = point {
            status.history.push(point);
        }
    }

    /// A listener for a producer that shows its stalls under `output`.
    pub fn stall_listener(&self, output: &'static str) -> impl Fn(Option<String>) + Send + use<> {
        let status = self.clone();
        move |trouble| match trouble {
            Some(trouble) => _ = status.edit().stalls.insert(output, trouble),
            None => _ = status.edit().stalls.remove(output),
        }
    }

    /// Shows a report that is being published at `now`.
    pub fn post(&self, report: &Arc<Report>, now: Duration) {
        let alerts: Vec<_> = Alert::all_in(report).map(Arc::new).collect();
        let mut status = self.edit();
        status.published = Some((Arc::clone(report), now));
        status.reports += 1;
        status.backlog.push_back(Arc::clone(report));
        let kept = (MAX_BACKLOG_ROWS / report.k).clamp(1, MAX_BACKLOG);
        if status.backlog.len() > kept {
            status.backlog.pop_front();
        }
        for alert in alerts {
            status.changes[alert.kind as usize] += 1;
            if status.alerts.len() == MAX_ALERTS {
                status.alerts.pop_front();
            }
            status.alerts.push_back((alert, now));
        }
    }
}
