//! The samples that a run keeps so that its API and its views can answer further questions.

use std::collections::VecDeque;

use topsets_core::model::{Report, Windowing};
use topsets_core::util::fitting;
use topsets_core::window::SampleSnapshot;

use super::trends::MAX_POINTS;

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
    /// `room` is the most bytes that the samples of closed windows may take.
    pub(super) fn keep(
        &mut self,
        report: &Report,
        snapshot: SampleSnapshot,
        is_published: bool,
        room: usize,
    ) {
        let sample = KeptSample { report: report.id.clone(), snapshot };
        if report.complete && report.window.is_some() {
            self.past.retain(|it| it.snapshot.window != sample.snapshot.window);
            self.past.push_front(sample.clone());
            let sizes = self.past.iter().map(|it| it.snapshot.transactions().footprint());
            let needed = windows_needed(sample.snapshot.sampling().windowing);
            self.past.truncate(fitting(sizes, room).clamp(1, needed));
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

    /// The sample behind the ranking that the views show, from which their questions are answered.
    pub fn newest(&self) -> Option<&KeptSample> {
        self.previewed.as_ref().or(self.published.as_ref())
    }

    /// The samples of the last closed windows, the oldest first.
    pub fn past(&self) -> impl DoubleEndedIterator<Item = &KeptSample> {
        self.past.iter().rev()
    }
}

/// How many closed windows to keep. Those by time are needed only until the history has them.
fn windows_needed(windowing: Windowing) -> usize {
    let delay = (windowing.length() + windowing.tolerance().revise) / windowing.slide().max(1);
    if windowing.is_by_time() { (delay as usize + 4).min(MAX_POINTS) } else { MAX_POINTS }
}
