use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::pipeline::{Outlet, Pipeline, Rejection, Rejections};
use crate::report::Report;
use crate::sink::{Board, Publisher, RejectLog};
use crate::source::Source;
use crate::store::{Checkpoint, Terms};

/// With this many reports held, the pipeline waits for a checkpoint rather than hold more.
const MAX_HELD: usize = 256;

/// How a run with `--state` saves it.
#[derive(Clone, Debug)]
pub struct Saving {
    /// The settings to record.
    pub terms: Terms,
    /// The longest time between two checkpoints while records come.
    pub every: Duration,
}

/// Carries the pipeline's output to the sinks.
///
/// With `--state`, a final report or an alert is held until a checkpoint contains it. After a
/// crash it is then sent again from there, word for word, and never worked out a second time.
pub struct Courier {
    board: Board,
    publisher: Publisher,
    rejections: RejectLog,
    saving: Option<Saving>,
    held: Vec<(Arc<Report>, Duration)>,
    /// When the last checkpoint was taken, how long that took, and how many records were read by then.
    last_saved: Option<(Instant, Duration, u64)>,
    /// Whether the last checkpoint has reports in its outbox, which a restart would send again.
    has_saved_outbox: bool,
}

impl Courier {
    /// A courier that checkpoints if `saving` is given.
    pub fn new(
        board: Board,
        publisher: Publisher,
        rejections: RejectLog,
        saving: Option<Saving>,
    ) -> Self {
        Self {
            board,
            publisher,
            rejections,
            saving,
            held: Vec::new(),
            last_saved: None,
            has_saved_outbox: false,
        }
    }

    /// Takes a checkpoint if one is due. `pipeline` must have dealt with all that `source` gave.
    pub(super) fn save_if_due(&mut self, pipeline: &Pipeline, source: &dyn Source) -> Result<()> {
        let Some(Saving { every, .. }) = self.saving else { return Ok(()) };
        let is_due = self.last_saved.is_none_or(|(at, cost, read)| {
            let is_stale = pipeline.quality().read != read || self.has_saved_outbox;
            // Copying the state takes at most a tenth of the pipeline's time.
            at.elapsed() >= cost * 10
                && (!self.held.is_empty() || (is_stale && at.elapsed() >= every))
        });
        if (is_due && !self.publisher.is_saving()) || self.held.len() >= MAX_HELD {
            self.save(pipeline, source)?;
        }
        Ok(())
    }

    /// Takes the last checkpoint. Reports after it close windows that a restart will carry on.
    pub(super) fn stop_saving(&mut self, pipeline: &Pipeline, source: &dyn Source) -> Result<()> {
        self.save(pipeline, source)?;
        if self.has_saved_outbox {
            self.save(pipeline, source)?;
        }
        self.saving = None;
        Ok(())
    }

    /// Brings the board and the dead letters up to date, and fails if a sink has.
    pub(super) fn tick(&mut self) -> Result<()> {
        self.rejections.flush()?;
        self.publisher.check()
    }

    /// Waits until everything is delivered.
    pub(super) fn finish(self) -> Result<()> {
        let kept = self.rejections.finish();
        self.publisher.finish().and(kept)
    }

    fn save(&mut self, pipeline: &Pipeline, source: &dyn Source) -> Result<()> {
        let Some(saving) = &self.saving else { return Ok(()) };
        // A restart will not come by these records again.
        self.rejections.flush()?;
        while self.publisher.is_saving() {
            self.publisher.check()?;
            std::thread::sleep(Duration::from_millis(1));
        }
        let started = Instant::now();
        let outbox: Vec<_> = self.held.iter().map(|(report, _)| report.to_json()).collect();
        self.has_saved_outbox = !outbox.is_empty();
        let checkpoint = Checkpoint {
            terms: saving.terms.clone(),
            position: source.position(),
            pipeline: pipeline.save(),
            outbox,
        };
        self.last_saved = Some((Instant::now(), started.elapsed(), pipeline.quality().read));
        self.publisher.save(checkpoint)?;
        self.held.drain(..).try_for_each(|(report, due)| self.publisher.publish(report, due))
    }
}

impl Rejections for Courier {
    fn reject(&mut self, rejection: Rejection<'_>) -> Result<()> {
        self.rejections.reject(rejection)
    }
}

impl Outlet for Courier {
    fn publish(&mut self, report: Report, due: Duration) -> Result<()> {
        let report = Arc::new(report);
        self.board.show(Arc::clone(&report));
        let must_last = report.is_final || report.changes().next().is_some();
        if self.saving.is_some() && (must_last || !self.held.is_empty()) {
            self.held.push((report, due));
            return Ok(());
        }
        self.publisher.publish(report, due)
    }

    fn preview(&mut self, report: Report) {
        self.board.show(Arc::new(report));
    }
}
