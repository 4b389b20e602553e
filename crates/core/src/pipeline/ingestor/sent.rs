//! Adds to the panes of a merger what a worker has sampled and counted.

use anyhow::Result;

use super::Ingestor;
use super::listener::{IngestListener, offer};
use crate::model::{PartId, RecordError, RecordOutcome, RejectReason};
use crate::pipeline::{Rejection, RejectionSink};
use crate::sample::BasketList;
use crate::util::Millis;
use crate::window::Placed;

/// How many keys are looked up in a reservoir together, so that their cache misses overlap.
const OFFERED_TOGETHER: usize = 256;

impl Ingestor {
    /// Offers the baskets that a worker admitted to the part `sent`. `earliest` is the earliest time
    /// that it has seen in that pane.
    pub fn admit_sent(
        &mut self,
        sent: PartId,
        baskets: &BasketList,
        earliest: Option<Millis>,
        listener: &mut impl IngestListener,
        rejections: &mut dyn RejectionSink,
    ) -> Result<()> {
        let part = self.as_of_now(sent);
        if !self.timeline.will_report(part) {
            return Ok(());
        }
        self.panes.note(Placed { part, reading_since: earliest.filter(|_| !part.is_late()) });
        let (reservoir, mut entries) = (self.panes.reservoir(part), baskets.iter().peekable());
        while entries.peek().is_some() {
            let threshold = reservoir.threshold();
            let low = entries.by_ref().filter(|&(priority, _)| priority <= threshold);
            let (priorities, baskets): (Vec<_>, Vec<_>) = low.take(OFFERED_TOGETHER).unzip();
            reservoir.prefetch(&priorities, false);
            for (priority, basket) in priorities.into_iter().zip(baskets) {
                if let Err(error) = &offer(reservoir, part, priority, basket, listener) {
                    let location = &|| "across workers".to_owned();
                    rejections.reject(Rejection { error, records: 1, payload: None, location })?;
                }
            }
        }
        Ok(())
    }

    /// Counts records that a worker put in the part `sent`. Returns why they are rejected, if they
    /// are.
    pub fn count_sent(
        &mut self,
        sent: Option<PartId>,
        outcome: RecordOutcome,
        records: u64,
    ) -> Option<RecordError> {
        // Other outcomes than these have no time of their own, and so cannot be late.
        let has_time = |sent: PartId| sent.is_late() || outcome == RecordOutcome::Accepted;
        let part = sent.map(|it| if has_time(it) { self.as_of_now(it) } else { it });
        self.count_records(part, outcome, records);
        self.stats.decoded += if outcome == RecordOutcome::Missed { 0 } else { records };
        match part.filter(|&part| !self.timeline.will_report(part)) {
            Some(part) if Some(part) == sent => Some(self.timeline.too_late(part)),
            Some(_) => Some(RecordError::new(
                RejectReason::Late,
                "its windows had closed by the time its worker reported it; raise --idle-timeout or \
                 --revise",
            )),
            None => (outcome == RecordOutcome::Rejected).then(|| {
                let detail = "a worker rejected it; see that worker's log for the reason";
                RecordError::new(RejectReason::Upstream, detail)
            }),
        }
    }

    /// The part for records that a worker put in `sent`. They have also missed the reports that the
    /// merger has made since, which happens only if their partition was taken for idle.
    fn as_of_now(&self, sent: PartId) -> PartId {
        self.timeline.part_for(sent.pane, sent.missed)
    }
}
