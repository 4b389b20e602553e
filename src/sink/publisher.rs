//! Delivers reports and checkpoints to the sinks, in order, on a background thread.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use topsets_core::model::{Alert, Report};
use topsets_core::pipeline::Clock;
use topsets_core::stored::Checkpoint;
use topsets_history::HistoryLink;
use tracing::{info, warn};

use super::alerts::{AlertDestination, AlertSinks};
use super::page_link::PageAddress;
use super::printer::Printer;
use super::report_log::ReportLog;
use super::report_topic::ReportTopic;
use crate::state::StateFolder;
use crate::status::SharedStatus;
use crate::system_clock::SystemClock;

/// How many reports can be queued for a slow sink before the pipeline blocks.
const QUEUED_REPORTS: usize = 64;

/// How often a file of alerts is tried again while nothing else happens.
const RETRY_EVERY: Duration = Duration::from_secs(1);

/// The destinations of a run's reports and checkpoints.
pub struct Sinks {
    /// The shared status, which metrics and live views read.
    pub status: SharedStatus,
    /// Standard output.
    pub printer: Option<Printer>,
    /// The topic of `--publish`.
    pub reports: Option<ReportTopic>,
    /// The destinations of `--alerts`.
    pub alerts: Vec<AlertDestination>,
    /// The value of `--external-url`.
    pub page: Option<PageAddress>,
    /// The folder of `--state`.
    pub state: Option<StateFolder>,
    /// The history, which must have the panes that a checkpoint no longer holds.
    pub history: Option<HistoryLink>,
}

/// Writes reports and checkpoints in order, on a thread of its own.
///
/// Each report is delivered before the next job starts. So once a checkpoint is on disk, every
/// report from before it is either delivered or in its outbox. An alert for a webhook counts as
/// delivered once it is in that webhook's queue, which is on disk too.
pub struct Publisher {
    jobs: SyncSender<PublisherJob>,
    thread: Option<JoinHandle<Result<()>>>,
    /// Each checkpoint job holds a clone, so the reference count shows whether one is outstanding.
    checkpoint_token: Arc<()>,
}

enum PublisherJob {
    Report { report: Arc<Report>, started: Duration, is_shown: bool },
    Checkpoint(Box<Checkpoint>, Arc<()>),
    Finish,
}

impl Publisher {
    pub fn start(mut sinks: Sinks) -> Result<Self> {
        let (jobs, queue) = sync_channel(QUEUED_REPORTS);
        let destinations = std::mem::take(&mut sinks.alerts);
        let mut alerts = AlertSinks::start(destinations, sinks.state.as_ref(), &sinks.status)?;
        let thread = std::thread::Builder::new().name("publish".into()).spawn(move || {
            let published = sinks.run(&queue, &mut alerts);
            sinks.status.outputs().is_publishing = false;
            // This wakes a pipeline that is waiting for room in the queue.
            drop(queue);
            published.and(alerts.finish())
        })?;
        Ok(Self { jobs, thread: Some(thread), checkpoint_token: Arc::default() })
    }

    /// Queues a report whose evaluation began at `started`, waiting if the queue is full.
    pub fn publish(&mut self, report: Arc<Report>, started: Duration) -> Result<()> {
        self.queue(PublisherJob::Report { report, started, is_shown: true })
    }

    /// Queues a report for the outputs, and keeps it out of the metrics and views.
    pub fn publish_unshown(&mut self, report: Arc<Report>, started: Duration) -> Result<()> {
        self.queue(PublisherJob::Report { report, started, is_shown: false })
    }

    pub fn save(&mut self, checkpoint: Checkpoint) -> Result<()> {
        let token = Arc::clone(&self.checkpoint_token);
        self.queue(PublisherJob::Checkpoint(Box::new(checkpoint), token))
    }

    /// Whether a checkpoint is still to be written.
    pub fn is_saving(&self) -> bool {
        Arc::strong_count(&self.checkpoint_token) > 1
    }

    /// Returns an error if a sink has failed.
    pub fn check(&mut self) -> Result<()> {
        if self.thread.as_ref().is_none_or(JoinHandle::is_finished) { self.join() } else { Ok(()) }
    }

    /// Waits until everything queued is written. Returns an error if a sink failed or the last
    /// checkpoint could not be written.
    pub fn finish(mut self) -> Result<()> {
        self.queue(PublisherJob::Finish)?;
        self.join()
    }

    fn queue(&mut self, job: PublisherJob) -> Result<()> {
        self.jobs.send(job).or_else(|_| self.join())
    }

    fn join(&mut self) -> Result<()> {
        let outcome = self.thread.take().and_then(|thread| thread.join().ok());
        outcome.unwrap_or_else(|| Err(anyhow!("the publishing thread has stopped")))
    }
}

impl Sinks {
    /// Does the jobs in order, until they end or a report cannot be delivered.
    fn run(&mut self, jobs: &Receiver<PublisherJob>, alert_sinks: &mut AlertSinks) -> Result<()> {
        let (mut last_checkpoint, mut log) = (Ok(()), ReportLog::default());
        let filter = Arc::clone(&self.status.info().alert_filter);
        loop {
            self.status.outputs().is_publishing = false;
            let job = jobs.recv_timeout(RETRY_EVERY);
            self.status.outputs().is_publishing = true;
            alert_sinks.flush_files(&self.status);
            let job = match job {
                Ok(job) => job,
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            match job {
                PublisherJob::Report { report, started, is_shown } => {
                    let mut alerts = Alert::chosen_in(&report, &*filter);
                    if let Some(page) = &self.page {
                        alerts.iter_mut().for_each(|alert| page.link(alert));
                    }
                    let alerts: Vec<_> = alerts.into_iter().map(Arc::new).collect();
                    if is_shown {
                        log.check(&report);
                        self.status.published().add(&report, &alerts, SystemClock.now());
                    }
                    alert_sinks.send(&alerts, &self.status)?;
                    let print = || self.printer.iter_mut().try_for_each(|it| it.print(&report));
                    self.status.while_writing("standard output", print)?;
                    let omitted_rows =
                        self.reports.as_mut().map_or(Ok(0), |it| it.deliver(&report))?;
                    let latency = SystemClock.now().saturating_sub(started);
                    self.status.outputs().note_delivered(latency, omitted_rows > 0);
                }
                PublisherJob::Checkpoint(checkpoint, _token) => {
                    last_checkpoint = self.save(*checkpoint, alert_sinks, last_checkpoint.is_ok())
                }
                PublisherJob::Finish => break,
            }
        }
        last_checkpoint
    }

    /// Writes a checkpoint, and logs when writes start to fail or recover. A failure does not stop
    /// the run, because reports matter more and the previous checkpoint is still valid.
    fn save(
        &mut self,
        checkpoint: Checkpoint,
        alerts: &AlertSinks,
        previous_succeeded: bool,
    ) -> Result<()> {
        let Some(state) = &mut self.state else { return Ok(()) };
        self.history.iter().for_each(HistoryLink::flush);
        let started = Instant::now();
        // A restart from a later checkpoint would not raise the unwritten alerts again.
        let saved = (alerts.check_files(0).context("no checkpoint is written")).and_then(|()| {
            state.save(Checkpoint { published: self.status.to_stored(), ..checkpoint })
        });
        match &saved {
            Ok(()) => self.status.outputs().note_saved(started.elapsed()),
            Err(_) => self.status.outputs().checkpoint_failures += 1,
        }
        match (&saved, previous_succeeded) {
            (Err(error), true) => {
                warn!(
                    "{error:#}; continuing, but a restart would resume from the last checkpoint written"
                )
            }
            (Ok(()), false) => info!("checkpoints are being written again"),
            _ => {}
        }
        saved
    }
}
