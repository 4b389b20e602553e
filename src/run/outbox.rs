//! Holds reports back until a checkpoint contains them, and decides when to take a checkpoint.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use topsets_core::model::{Alert, Report};
use topsets_core::pipeline::Pipeline;
use topsets_core::stored::{Checkpoint, PublishedState, StoredSettings};
use topsets_formats::Source;

use crate::sink::{Publisher, RejectLog};

/// Once this many reports are held, a checkpoint is taken even if the pipeline has to wait for it.
const MAX_HELD: usize = 256;

/// How a run with `--state` takes checkpoints.
#[derive(Debug)]
pub struct CheckpointPolicy {
    pub stored_settings: StoredSettings,
    /// The longest time between two checkpoints while records are arriving.
    pub every: Duration,
}

/// Gives reports and checkpoints to the publisher, in an order that is safe against crashes.
///
/// With `--state`, a report that is final or raises an alert is held until a checkpoint contains
/// it. After a crash, it is sent again from the checkpoint, and is never computed a second time.
/// There are two exceptions. The reports on the windows still open at shutdown come after the last
/// checkpoint, and a report is published even if its checkpoint is not written.
pub struct Outbox {
    publisher: Publisher,
    policy: Option<CheckpointPolicy>,
    /// The reports that wait for a checkpoint, each with the time at which work on it started.
    held: Vec<(Arc<Report>, Duration)>,
    /// When the last checkpoint was taken, how long it took, and how many records had been read.
    last_saved: Option<(Instant, Duration, u64)>,
    /// Whether the last checkpoint contains reports, which a restart would send again.
    has_saved_reports: bool,
}

impl Outbox {
    /// Creates an outbox, which takes checkpoints if `policy` is given.
    pub fn new(publisher: Publisher, policy: Option<CheckpointPolicy>) -> Self {
        Self { publisher, policy, held: Vec::new(), last_saved: None, has_saved_reports: false }
    }

    /// Publishes a report, or holds it if it or an earlier one has to wait for a checkpoint.
    pub fn send(&mut self, report: Arc<Report>, started: Duration) -> Result<()> {
        let needs_checkpoint = || report.is_final || Alert::all_in(&report).next().is_some();
        if self.policy.is_some() && (!self.held.is_empty() || needs_checkpoint()) {
            self.held.push((report, started));
            return Ok(());
        }
        self.publisher.publish(report, started)
    }

    /// Whether to take a checkpoint now that `read` records have been read.
    pub fn is_save_due(&self, read: u64) -> bool {
        let Some(CheckpointPolicy { every, .. }) = self.policy else { return false };
        let is_due = self.last_saved.is_none_or(|(at, cost, read_before)| {
            let is_stale = read != read_before || self.has_saved_reports;
            // Waiting for ten times its cost keeps checkpointing to a tenth of the pipeline's time.
            at.elapsed() >= cost * 10
                && (!self.held.is_empty() || (is_stale && at.elapsed() >= every))
        });
        (is_due && !self.publisher.is_saving()) || self.held.len() >= MAX_HELD
    }

    /// Takes a checkpoint, and publishes the held reports after it. `pipeline` must have processed
    /// every event from `source`.
    pub fn save(
        &mut self,
        pipeline: &Pipeline,
        source: &dyn Source,
        rejections: &mut RejectLog,
    ) -> Result<()> {
        // Too many of the records so far are bad, which fails the run unless better ones follow. A
        // restart from here would not count them, and could succeed, so no checkpoint is taken.
        if let Some(policy) = self.policy.as_ref().filter(|_| !pipeline.is_over_rejection_limit()) {
            // Flush the dead letters first, because a restart will not read these records again.
            rejections.flush()?;
            while self.publisher.is_saving() {
                self.publisher.check()?;
                std::thread::sleep(Duration::from_millis(1));
            }
            let started = Instant::now();
            source.check_identity()?;
            self.has_saved_reports = !self.held.is_empty();
            let checkpoint = Checkpoint {
                stored_settings: policy.stored_settings.clone(),
                position: source.position(),
                pipeline: pipeline.save(),
                outbox: self.held.iter().map(|(report, _)| report.to_json()).collect(),
                // The publisher fills this in, once it has delivered the earlier reports.
                published: PublishedState::default(),
            };
            self.last_saved = Some((Instant::now(), started.elapsed(), pipeline.stats().read));
            self.publisher.save(checkpoint)?;
        }
        self.held.drain(..).try_for_each(|(report, at)| self.publisher.publish(report, at))
    }

    /// Takes the run's last checkpoint. Later reports are not checkpointed, because they close
    /// windows that a restart will continue.
    pub fn save_last(
        &mut self,
        pipeline: &Pipeline,
        source: &dyn Source,
        rejections: &mut RejectLog,
    ) -> Result<()> {
        self.save(pipeline, source, rejections)?;
        // A second checkpoint, without the reports, keeps a restart from sending them again.
        if self.has_saved_reports {
            self.save(pipeline, source, rejections)?;
        }
        self.policy = None;
        Ok(())
    }

    /// Fails if a sink has failed.
    pub fn check(&mut self) -> Result<()> {
        self.publisher.check()
    }

    /// Waits until everything is delivered.
    pub fn finish(self) -> Result<()> {
        self.publisher.finish()
    }
}
