//! The ranking as the pipeline last evaluated it, whether or not it was published.

use std::sync::Arc;

use topsets_core::model::{Report, Settings};
use topsets_core::pipeline::AlertingState;
use topsets_core::window::SampleSnapshot;

use super::samples::KeptSamples;
use super::trends::Trends;

/// The ranking that the views show. The pipeline's thread writes it.
///
/// The trends and the samples end at the current report, so a revision of an earlier window changes
/// none of the three.
#[derive(Clone, Default)]
pub struct LiveRanking {
    settings: Option<Arc<Settings>>,
    cap: u64,
    current: Option<Arc<Report>>,
    trends: Trends,
    samples: KeptSamples,
    alerting: Arc<AlertingState>,
}

impl LiveRanking {
    /// Notes that a pipeline with these settings has begun to read.
    pub fn start(&mut self, settings: &Settings) {
        self.cap = settings.query().guarantee.cap();
        self.settings = Some(Arc::new(settings.clone()));
    }

    /// Makes `report` the current ranking, and keeps the sample that it was made from, if given.
    pub fn show(
        &mut self,
        report: &Arc<Report>,
        sample: Option<SampleSnapshot>,
        is_published: bool,
    ) {
        if self.current.as_ref().is_some_and(|shown| report.revises_window_before(shown)) {
            return;
        }
        self.current = Some(Arc::clone(report));
        self.trends.add(report);
        let room = self.settings().map_or(0, |it| it.limits.cache_bytes() as usize);
        sample.into_iter().for_each(|sample| self.samples.keep(report, sample, is_published, room));
    }

    /// Shows the one report of a method that reads its input several times, and has no pipeline.
    pub fn show_result(&mut self, report: &Arc<Report>) {
        (self.cap, self.current) = (report.cap, Some(Arc::clone(report)));
    }

    pub(super) fn restore_trends(&mut self, trends: Trends) {
        self.trends = trends;
    }

    pub fn note_alerting(&mut self, state: Arc<AlertingState>) {
        self.alerting = state;
    }

    /// The settings of the pipeline, once it has started.
    pub fn settings(&self) -> Option<&Settings> {
        self.settings.as_deref()
    }

    /// The size of a full sample, or 0 in a process that ranks nothing.
    pub fn cap(&self) -> u64 {
        self.cap
    }

    pub fn current(&self) -> Option<&Report> {
        self.current.as_deref()
    }

    pub fn trends(&self) -> &Trends {
        &self.trends
    }

    pub fn samples(&self) -> &KeptSamples {
        &self.samples
    }

    /// Which alerts can come, and the episodes under way.
    pub fn alerting(&self) -> &AlertingState {
        &self.alerting
    }
}
