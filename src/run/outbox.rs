//! Passes reports and rejections to the sinks, and decides when to take a checkpoint.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use topsets_core::model::Report;
use topsets_core::pipeline::{Pipeline, Rejection, RejectionSink, ReportSink};
use topsets_core::rank::MisreadSign;
use topsets_core::stored::{Checkpoint, PublishedState, StoredSettings};
use topsets_core::window::SampleSnapshot;
use topsets_formats::Source;

use crate::sink::{Publisher, RejectLog};
use crate::status::SharedStatus;

/// Once this many reports are held, a checkpoint is taken at once, even if the pipeline has to
/// wait.
const MAX_HELD: usize = 256;

/// How a run with `--state` takes checkpoints.
#[derive(Clone, Debug)]
pub struct CheckpointPolicy {
    /// The settings to store in each checkpoint.
    pub stored_settings: StoredSettings,
    /// The longest time between two checkpoints while records are arriving.
    pub every: Duration,
}

/// Carries the pipeline's output to the sinks.
///
/// With `--state`, a final report or an alert is held until a checkpoint contains it. After a
/// crash, the same report is sent again from the checkpoint, and is never computed a second time.
/// There are two exceptions. The reports on the windows still open at shutdown come after the last
/// checkpoint, and a report is published even if its checkpoint is not written.
pub struct Outbox {
    status: SharedStatus,
    publisher: Publisher,
    rejections: RejectLog,
    policy: Option<CheckpointPolicy>,
    /// The reports that wait for a checkpoint, each with the time at which work on it started.
    held: Vec<(Arc<Report>, Duration)>,
    /// When the last checkpoint was taken, how long it took, and how many records had been read.
    last_saved: Option<(Instant, Duration, u64)>,
    /// Whether the last checkpoint has reports in its outbox, which a restart would send again.
    has_saved_outbox: bool,
    /// The sample behind the next report or preview, if it is to be kept.
    next_sample: Option<SampleSnapshot>,
}

impl Outbox {
    /// Creates an outbox, which takes checkpoints if `policy` is given.
    pub fn new(
        status: SharedStatus,
        publisher: Publisher,
        rejections: RejectLog,
        policy: Option<CheckpointPolicy>,
    ) -> Self {
        Self {
            status,
            publisher,
            rejections,
            policy,
            held: Vec::new(),
            last_saved: None,
            has_saved_outbox: false,
            next_sample: None,
        }
    }

    /// Sends a report that an earlier run made for another query. Metrics and views do not show it.
    pub(super) fn resend_unshown(&mut self, report: Report, started: Duration) -> Result<()> {
        self.publisher.publish_unshown(Arc::new(report), started)
    }

    /// Takes a checkpoint if one is due. `pipeline` must have processed every event from `source`.
    pub(super) fn save_if_due(&mut self, pipeline: &Pipeline, source: &dyn Source) -> Result<()> {
        let Some(CheckpointPolicy { every, .. }) = self.policy else { return Ok(()) };
        let is_due = self.last_saved.is_none_or(|(at, cost, read)| {
            let is_stale = pipeline.stats().read != read || self.has_saved_outbox;
            // Checking the source and copying the state take at most a tenth of the pipeline's time.
            at.elapsed() >= cost * 10
                && (!self.held.is_empty() || (is_stale && at.elapsed() >= every))
        });
        if (is_due && !self.publisher.is_saving()) || self.held.len() >= MAX_HELD {
            self.save(pipeline, source)?;
        }
        Ok(())
    }

    /// Takes the run's last checkpoint. Later reports are not checkpointed, because they close
    /// windows that a restart will continue.
    pub(super) fn stop_saving(&mut self, pipeline: &Pipeline, source: &dyn Source) -> Result<()> {
        self.save(pipeline, source)?;
        if self.has_saved_outbox {
            self.save(pipeline, source)?;
        }
        self.policy = None;
        Ok(())
    }

    /// Flushes the dead letters, and returns an error if a sink has failed.
    pub(super) fn tick(&mut self) -> Result<()> {
        self.rejections.flush()?;
        self.publisher.check()
    }

    /// Waits until everything is delivered.
    pub(super) fn finish(self) -> Result<()> {
        let rejections_written = self.rejections.finish();
        self.publisher.finish().and(rejections_written)
    }

    fn save(&mut self, pipeline: &Pipeline, source: &dyn Source) -> Result<()> {
        let Some(policy) = &self.policy else { return Ok(()) };
        // A restart judges only the records that it reads itself. If it could skip a stretch that
        // is over the limit on bad records, a second try would pass where the first failed.
        if pipeline.is_over_rejection_limit() {
            return self.release_held();
        }
        // Flush the dead letters first, because a restart will not read these records again.
        self.rejections.flush()?;
        while self.publisher.is_saving() {
            self.publisher.check()?;
            std::thread::sleep(Duration::from_millis(1));
        }
        let started = Instant::now();
        source.check_identity()?;
        let outbox: Vec<_> = self.held.iter().map(|(report, _)| report.to_json()).collect();
        self.has_saved_outbox = !outbox.is_empty();
        let checkpoint = Checkpoint {
            stored_settings: policy.stored_settings.clone(),
            position: source.position(),
            pipeline: pipeline.save(),
            outbox,
            // The publisher fills this in, once it has delivered the earlier reports.
            published: PublishedState::default(),
        };
        self.last_saved = Some((Instant::now(), started.elapsed(), pipeline.stats().read));
        self.publisher.save(checkpoint)?;
        self.release_held()
    }

    /// Makes `report` the current ranking of the views.
    fn show(&mut self, report: Report, is_published: bool) -> Arc<Report> {
        let report = Arc::new(report);
        self.status.set_current_report(Arc::clone(&report));
        if let Some(snapshot) = self.next_sample.take() {
            self.status.keep_sample(&report, snapshot, is_published);
        }
        report
    }

    fn release_held(&mut self) -> Result<()> {
        self.held
            .drain(..)
            .try_for_each(|(report, started)| self.publisher.publish(report, started))
    }
}

impl RejectionSink for Outbox {
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()> {
        self.rejections.reject(rejection)
    }

    fn suspect(&mut self, sign: MisreadSign) {
        self.rejections.suspect(sign);
    }
}

impl ReportSink for Outbox {
    fn publish(&mut self, report: Report, started: Duration) -> Result<()> {
        let report = self.show(report, true);
        let needs_checkpoint = report.is_final || report.crossings().next().is_some();
        if self.policy.is_some() && (needs_checkpoint || !self.held.is_empty()) {
            self.held.push((report, started));
            return Ok(());
        }
        self.publisher.publish(report, started)
    }

    fn preview(&mut self, report: Report) {
        self.show(report, false);
    }

    fn keep_sample(&mut self, snapshot: &SampleSnapshot, is_published: bool) {
        let is_wanted = self.status.lock().samples.wants(snapshot, is_published);
        self.next_sample = is_wanted.then(|| snapshot.clone());
    }
}
