//! Reports again on the closed windows that late records have changed, under `--revise`.

use anyhow::Result;

use super::Pipeline;
use super::clock::Clock;
use super::sinks::ReportSink;
use crate::rank::Ranker;
use crate::window::{Revision, SampleSnapshot, WindowSample};

impl Pipeline {
    /// Publishes the revisions that `watermark` makes due, and frees the panes that have expired.
    ///
    /// A revision is only ranked. Alerts come from first reports alone, so none is raised twice.
    pub(super) fn revise(
        &mut self,
        watermark: i64,
        is_complete: bool,
        clock: &dyn Clock,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        if self.is_done() {
            return Ok(());
        }
        let due = self.sampler.take_revisions(watermark);
        if !due.is_empty() {
            let (settings, panes) = (self.settings(), self.sampler.ingestor.panes());
            // One sample slides over all the windows, and the open window keeps its own.
            let mut sample = WindowSample::new(&settings.sampling);
            let mut ranker = Ranker::new(settings);
            for Revision { window, scope, number } in due {
                let started = clock.now();
                let counted = sample.counted(panes, &scope);
                let mut snapshot =
                    SampleSnapshot::new(counted, &settings.sampling, window, is_complete);
                snapshot.revision = Some(number);
                let mut report = ranker.report(&snapshot);
                report.is_final = true;
                report.changes = self.reporter.comparer.as_ref().map(|it| it.nothing_compared());
                sink.keep_sample(&snapshot);
                sink.publish(report.with_id(), started)?;
            }
        }
        self.sampler.expire(watermark, sink.history());
        Ok(())
    }
}
