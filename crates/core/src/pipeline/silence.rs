//! Follows incidents through the windows that have no records.
//!
//! Such a window is compared but not closed. If a collector delivers its backlog later, those
//! records are then still on time, and the window is compared again.

use std::time::Duration;

use anyhow::Result;

use super::Pipeline;
use super::sinks::ReportSink;
use crate::model::{Basket, RecordTotals, Report};
use crate::rank::Ranker;
use crate::sample::{Priority, Sample};
use crate::window::{CountedSample, SampleSnapshot};

impl Pipeline {
    /// Compares the empty windows that `watermark` has passed, up to the next with records. Only a
    /// report that raises an alert is published.
    pub(super) fn follow_silence(
        &mut self,
        watermark: i64,
        now: Duration,
        sink: &mut dyn ReportSink,
    ) -> Result<()> {
        while let Some(window) = self.reporter.comparer.as_ref().and_then(|it| it.next_window())
            && self.settings().sampling.windowing.end_of(window) <= watermark
            && match self.current_window() {
                Some(with_records) => window < with_records,
                None => !self.sampler.ingestor.timeline().watermarks().are_all_finished(),
            }
        {
            self.sampler.recall(Some(window), sink.history());
            let settings = self.sampler.settings();
            let nothing = Sample::<Basket<'_>>::new(Priority::MAX, RecordTotals::default(), []);
            let counted = CountedSample::of(&nothing, &settings.sampling);
            let snapshot = SampleSnapshot::new(counted, &settings.sampling, window, true);
            let baseline = self.sampler.baseline_of(&snapshot);
            let changes =
                self.reporter.comparer.as_mut().map(|it| it.compare(&snapshot, &baseline));
            let report =
                Report { is_final: false, changes, ..Ranker::new(settings).report(&snapshot) };
            if report.alerting_incidents().next().is_some() {
                sink.keep_sample(&snapshot);
                sink.publish(report.with_id(), now)?;
            }
        }
        Ok(())
    }
}
