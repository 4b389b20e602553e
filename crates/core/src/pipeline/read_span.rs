//! Finds the times of which a run has seen every record, so that a history can tell a gap from a
//! quiet time.

use std::ops::Range;

use super::ingestor::Ingestor;
use crate::model::PaneId;
use crate::util::Millis;
use crate::window::{ExpiredPanes, Timeline};

/// When a run began and stopped reading, in event time. It follows from the panes and the timeline,
/// so no checkpoint holds it.
#[derive(Debug, Default)]
pub struct ReadSpan {
    /// Once a pane has expired, the time from which all records have come.
    start: Option<Millis>,
    /// Once no more records will come, the time up to which all have.
    end: Option<Millis>,
}

impl ReadSpan {
    /// Notes that no more records will come, because the input has ended or the run is stopping.
    pub fn stop(&mut self, ingestor: &Ingestor, has_input_ended: bool) {
        let timeline = ingestor.timeline();
        let limit = match has_input_ended {
            true => Millis::MAX,
            // The rest of such an input may have records of any time.
            false if timeline.windowing().tolerance().waits_for_end => Millis::MIN,
            false => timeline.watermark(),
        };
        self.end = Some(end_of_input(timeline).min(limit));
    }

    pub fn has_stopped(&self) -> bool {
        self.end.is_some()
    }

    /// The span, as far as it matters to the panes that `ingestor` has just let expire.
    pub fn around(&mut self, expired: &ExpiredPanes, ingestor: &Ingestor) -> Range<Millis> {
        let has_ended = ingestor.timeline().watermarks().are_all_finished();
        if self.end.is_none() && has_ended {
            self.stop(ingestor, true);
        }
        let start = *self
            .start
            .get_or_insert_with(|| start_of_input(expired, ingestor).unwrap_or(Millis::MIN));
        start..self.end.unwrap_or(Millis::MAX)
    }
}

/// The time of the first record, unless its pane expired before a restart.
fn start_of_input(expired: &ExpiredPanes, ingestor: &Ingestor) -> Option<Millis> {
    let (panes, timeline) = (ingestor.panes(), ingestor.timeline());
    let in_expired: u64 = expired.parts.iter().map(|(_, part)| part.totals.records()).sum();
    let parts = expired.parts.iter().map(|(id, part)| (*id, part));
    let mut parts = parts.chain(panes.on_time(PaneId::MIN..PaneId::MAX));
    let (id, first) =
        parts.next().filter(|_| in_expired + panes.records() >= timeline.records())?;
    let start = timeline.windowing().extent(id.pane..id.pane).start;
    Some(timeline.extremes().map(|(first, _)| first).or(first.earliest_time).unwrap_or(start))
}

/// The time just after the newest record.
fn end_of_input(timeline: &Timeline) -> Millis {
    let newest = timeline.extremes().map_or(timeline.reached(), |(_, last)| last);
    timeline.windowing().read_until(newest).max(newest.saturating_add(1))
}
