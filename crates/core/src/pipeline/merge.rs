//! Applies the updates of workers to the panes of a merger.

use std::collections::BTreeMap;

use anyhow::Result;

use super::ingestor::{IngestListener, Ingestor, offer};
use super::sinks::{Rejection, RejectionSink};
use super::update::{OffsetRun, SampleUpdate};
use crate::model::{
    PartId, PartitionId, PartitionStatus, RecordError, RecordOutcome, RejectReason, WindowId,
    topic_tag,
};
use crate::util::Millis;

/// A topic counts as deleted when no worker has listed it for this long. Workers learn of a new
/// topic at different times, so a single update without it shows nothing.
const DELETED_AFTER: Millis = 3000;
/// How many keys are looked up in a reservoir together, so that their cache misses overlap.
const OFFERED_TOGETHER: usize = 256;

/// What a merger remembers about the updates that it has applied. It is part of the checkpoint.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MergeState {
    /// For each partition, the offset up to which its records are counted.
    pub(crate) counted_until: BTreeMap<PartitionId, u64>,
    /// The newest time that a worker has stamped on an update.
    pub(crate) clock: Option<Millis>,
    /// If the merger missed earlier updates, the first window that those cannot have contributed
    /// to.
    pub(crate) first_fully_seen_window: Option<WindowId>,
    /// When a worker last listed each partition, if the source has several topics.
    pub(crate) listed_at: BTreeMap<PartitionId, Millis>,
}

impl MergeState {
    pub(super) fn new(joins_midway: bool) -> Self {
        Self { first_fully_seen_window: joins_midway.then_some(WindowId::MIN), ..Self::default() }
    }

    /// Whether some of a window's admissions may be missing, which would bias its sample.
    pub fn lacks_part_of(&self, window: WindowId) -> bool {
        self.first_fully_seen_window.is_some_and(|first| window < first)
    }

    /// Moves `first_fully_seen_window` past every window that had started by the partition's first
    /// known progress, because missed updates may have contributed to those. It does nothing once
    /// the window `first_fully_seen_window` has closed.
    fn skip_partial_windows(&mut self, partition: PartitionId, ingestor: &Ingestor) {
        if let (Some(first), Some(time)) =
            (&mut self.first_fully_seen_window, ingestor.watermarks.reached(partition))
            && ingestor.panes.first_open() <= *first
        {
            *first = (*first).max(time.div_euclid(ingestor.windowing.slide()) + 1);
        }
    }

    /// Notes the partitions that `update` lists, and returns a status for each of a deleted topic.
    /// If no topic is left, they count as caught up, so that the windows close by the clock.
    fn note_listed(
        &mut self,
        update: &SampleUpdate,
        now: Millis,
    ) -> Vec<(PartitionId, PartitionStatus)> {
        let listed = update.all_partitions().chain(update.partitions.keys().copied());
        self.listed_at.extend(listed.filter(|&id| topic_tag(id) != 0).map(|id| (id, now)));
        let is_deleted = |at: Millis| now.saturating_sub(at) > DELETED_AFTER;
        if update.topics.is_empty() {
            let deleted = self.listed_at.iter().filter(|&(_, &at)| is_deleted(at));
            return deleted.map(|(&id, _)| (id, PartitionStatus::CaughtUp)).collect();
        }
        let deleted = self.listed_at.extract_if(.., |_, at| is_deleted(*at));
        let forget = |(id, _)| {
            self.counted_until.remove(&id);
            (id, PartitionStatus::Deleted)
        };
        deleted.map(forget).collect()
    }

    /// Adds the baskets and counts of an update to the panes of `ingestor`.
    pub(super) fn apply(
        &mut self,
        update: &SampleUpdate,
        ingestor: &mut Ingestor,
        listener: &mut impl IngestListener,
        rejections: &mut dyn RejectionSink,
    ) -> Result<()> {
        let now = *self
            .clock
            .insert(self.clock.map_or(update.sent_at, |clock| clock.max(update.sent_at)));
        for (sent, admissions) in &update.admissions {
            let part = as_of_now(*sent, ingestor);
            if !ingestor.panes.will_report(part) {
                continue;
            }
            let open = ingestor.panes.entry(part);
            let earliest = update.earliest_times.get(&part.pane).filter(|_| !part.is_late());
            earliest.into_iter().for_each(|&time| open.note_time(time));
            let reservoir = &mut open.reservoir;
            let mut entries = admissions.iter().peekable();
            while entries.peek().is_some() {
                let threshold = reservoir.threshold();
                let low = entries.by_ref().filter(|&(priority, _)| priority <= threshold);
                let (priorities, baskets): (Vec<_>, Vec<_>) = low.take(OFFERED_TOGETHER).unzip();
                reservoir.prefetch(&priorities);
                for (priority, basket) in priorities.into_iter().zip(baskets) {
                    if let Err(error) = &offer(reservoir, part, priority, basket, listener) {
                        let location = &|| "across workers".to_owned();
                        rejections.reject(Rejection {
                            error,
                            records: 1,
                            payload: None,
                            location,
                        })?;
                    }
                }
            }
        }
        update.all_partitions().for_each(|partition| ingestor.watermarks.register(partition));
        update.stream_time.into_iter().for_each(|it| ingestor.watermarks.note_workers_estimate(it));
        let mut statuses = self.note_listed(update, now);
        for (&partition, progress) in &update.partitions {
            let is_unseen = ingestor.watermarks.reached(partition).is_none();
            let until = self.counted_until.entry(partition).or_default();
            for run in &progress.runs {
                run.count(&|| update.describe(partition), until, ingestor, rejections)?;
            }
            progress
                .event_time
                .iter()
                .for_each(|&it| ingestor.watermarks.advance_to(partition, it, now));
            statuses.push(match progress.caught_up {
                true => (partition, PartitionStatus::CaughtUp),
                false => (partition, PartitionStatus::Behind),
            });
            if is_unseen {
                self.skip_partial_windows(partition, ingestor);
            }
        }
        ingestor.watermarks.note_statuses(&statuses, now);
        Ok(())
    }
}

/// The part for records that a worker put in `sent`. They have also missed the reports that the
/// merger has made since, which happens only if their partition was taken for idle.
fn as_of_now(sent: PartId, ingestor: &Ingestor) -> PartId {
    ingestor.panes.part_for(sent.pane, sent.missed)
}

impl OffsetRun {
    /// Counts the records of this run whose offset is at least `until`, and advances `until` to the
    /// end of the run. Records before `until` were counted from an earlier update.
    fn count(
        &self,
        partition: &dyn Fn() -> String,
        until: &mut u64,
        ingestor: &mut Ingestor,
        rejections: &mut dyn RejectionSink,
    ) -> Result<()> {
        let end = self.first.saturating_add(self.records);
        let records = end.saturating_sub(self.first.max(*until));
        if records == 0 {
            return Ok(());
        }
        *until = end;
        // Other outcomes than these have no time of their own, and so cannot be late.
        let has_time = |sent: PartId| sent.is_late() || self.outcome == RecordOutcome::Accepted;
        let part = self.part.map(|it| if has_time(it) { as_of_now(it, ingestor) } else { it });
        let error = match part.filter(|&part| !ingestor.panes.will_report(part)) {
            Some(part) if Some(part) == self.part => Some(ingestor.too_late(part)),
            Some(_) => Some(RecordError::new(
                RejectReason::Late,
                "its windows had closed by the time its worker reported it; raise --idle-timeout or \
                 --revise",
            )),
            None => (self.outcome == RecordOutcome::Rejected).then(|| {
                let detail = "a worker rejected it; see that worker's log for the reason";
                RecordError::new(RejectReason::Upstream, detail)
            }),
        };
        let late = ingestor.panes.count(part, self.outcome, records);
        ingestor.stats.late = ingestor.stats.late.plus(late);
        if self.outcome != RecordOutcome::Missed {
            ingestor.position += records;
            ingestor.stats.read += records;
            ingestor.stats.decoded += records;
        }
        let location = &|| format!("{}, offset {}", partition(), end - records);
        error.map_or(Ok(()), |error| {
            rejections.reject(Rejection { error: &error, records, payload: None, location })
        })
    }
}
