//! The samples that a run keeps so that its API and its views can answer further questions.

use std::collections::VecDeque;

use topsets_core::model::Report;
use topsets_core::util::fitting;
use topsets_core::window::SampleSnapshot;

use super::trends::MAX_POINTS;

/// The most memory that the samples of earlier windows may take.
const MAX_PAST_BYTES: usize = 64 << 20;

/// The samples behind recent reports. Clones share the transactions.
#[derive(Clone, Debug, Default)]
pub struct KeptSamples {
    published: Option<KeptSample>,
    /// The sample of the last evaluation, if that was not published.
    previewed: Option<KeptSample>,
    /// The samples of the last closed windows, the newest first.
    past: VecDeque<KeptSample>,
}

/// A sample, and the id of the report that was made from it.
#[derive(Clone, Debug)]
pub struct KeptSample {
    pub report: String,
    pub snapshot: SampleSnapshot,
}

impl KeptSamples {
    /// Whether to keep a sample, which makes the sampler copy its transactions. The unpublished
    /// sample of an open window is skipped, because that of the last published report is fuller.
    pub fn wants(&self, snapshot: &SampleSnapshot, is_published: bool) -> bool {
        is_published || snapshot.is_unbounded() || self.published.is_none()
    }

    pub(super) fn keep(&mut self, report: &Report, snapshot: SampleSnapshot, is_published: bool) {
        let sample = KeptSample { report: report.id.clone(), snapshot };
        if report.complete && report.window.is_some() {
            self.past.push_front(sample.clone());
            let sizes = self.past.iter().map(|it| it.snapshot.transactions().footprint());
            self.past.truncate(fitting(sizes, MAX_PAST_BYTES).clamp(1, MAX_POINTS));
        }
        if is_published {
            (self.published, self.previewed) = (Some(sample), None);
        } else {
            self.previewed = Some(sample);
        }
    }

    /// The sample behind the last published report or, until there is one, the last evaluated.
    pub fn published(&self) -> Option<&KeptSample> {
        self.published.as_ref().or(self.previewed.as_ref())
    }

    /// The latest sample, from which the views' questions are answered. Without windows, a report
    /// is published only when the top k change, so the published sample can be much older.
    pub fn newest(&self) -> Option<&KeptSample> {
        self.previewed.as_ref().or(self.published.as_ref())
    }

    /// The sample behind the report on a closed window, if it is still kept.
    pub fn of_report(&self, id: &str) -> Option<&SampleSnapshot> {
        self.past.iter().find(|sample| sample.report == id).map(|sample| &sample.snapshot)
    }
}
