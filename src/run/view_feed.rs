//! Copies a pipeline's ranking, counts and episodes to the status that metrics and views read.

use std::sync::Arc;
use std::time::{Duration, Instant};

use topsets_core::model::Report;
use topsets_core::pipeline::{AlertingState, Pipeline};
use topsets_core::window::SampleSnapshot;

use crate::status::SharedStatus;

/// The writer of a streaming run's live ranking.
pub struct ViewFeed {
    status: SharedStatus,
    /// The sample behind the next report or preview, if it is to be kept.
    next_sample: Option<SampleSnapshot>,
    /// When the episodes were last copied, and how many records had been read. A report clears it.
    copied: Option<(Instant, u64)>,
}

impl ViewFeed {
    pub fn new(status: SharedStatus) -> Self {
        Self { status, next_sample: None, copied: None }
    }

    /// Keeps the sample behind the next report, if anyone can ask questions about it.
    pub fn offer_sample(&mut self, snapshot: &SampleSnapshot) {
        self.next_sample = self.status.info().has_viewer().then(|| snapshot.clone());
    }

    /// Makes `report` the current ranking.
    pub fn show(&mut self, report: Report, is_published: bool) -> Arc<Report> {
        let report = Arc::new(report);
        self.status.ranking().show(&report, self.next_sample.take(), is_published);
        self.copied = None;
        report
    }

    /// Copies the counts, and returns the state of the alerts if that was copied too.
    ///
    /// Building that state sorts all episodes. Without new records or reports it changes only as
    /// the clock ends windows, so the last copy is then kept until it is `max_age` old.
    pub fn update(&mut self, pipeline: &Pipeline, max_age: Duration) -> Option<Arc<AlertingState>> {
        let read = pipeline.stats().read;
        self.status.input().note_ingested(pipeline.stats());
        if self.copied.is_some_and(|(at, before)| before == read && at.elapsed() < max_age) {
            return None;
        }
        let alerting = Arc::new(pipeline.alerting_state());
        self.status.ranking().note_alerting(Arc::clone(&alerting));
        self.copied = Some((Instant::now(), read));
        Some(alerting)
    }
}
