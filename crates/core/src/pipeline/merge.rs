//! Applies the updates of workers in a merger, so that an update that comes twice counts once.

use std::collections::BTreeMap;

use anyhow::Result;

use super::ingestor::{IngestListener, Ingestor};
use super::sinks::{Rejection, RejectionSink};
use super::update::{OffsetRun, SampleUpdate};
use crate::model::{PartitionId, PartitionStatus, WindowId, topic_tag};
use crate::util::Millis;
use crate::window::Timeline;

/// A topic counts as deleted when no worker has listed it for this long. Workers learn of a new
/// topic at different times, so a single update without it shows nothing.
const DELETED_AFTER: Millis = 3000;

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
    fn skip_partial_windows(&mut self, partition: PartitionId, timeline: &Timeline) {
        if let (Some(first), Some(time)) =
            (&mut self.first_fully_seen_window, timeline.watermarks().reached(partition))
            && timeline.first_open() <= *first
        {
            let windowing = timeline.windowing();
            *first = (*first).max(windowing.last_window_of(windowing.pane_at(time)) + 1);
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
        let now = self.clock.unwrap_or(Millis::MIN).max(update.sent_at);
        self.clock = Some(now);
        for (&sent, baskets) in &update.admissions {
            let earliest = update.earliest_times.get(&sent.pane).copied();
            ingestor.admit_sent(sent, baskets, earliest, listener, rejections)?;
        }
        let watermarks = ingestor.watermarks_mut();
        update.all_partitions().for_each(|partition| watermarks.register(partition));
        update.stream_time.into_iter().for_each(|it| watermarks.note_workers_estimate(it));
        let mut statuses = self.note_listed(update, now);
        for (&partition, progress) in &update.partitions {
            let is_unseen = ingestor.timeline().watermarks().reached(partition).is_none();
            let until = self.counted_until.entry(partition).or_default();
            for &OffsetRun { first, records, part, outcome } in &progress.runs {
                // The records before `until` were counted from an earlier update.
                let (start, end) = (first.max(*until), first.saturating_add(records));
                let records @ 1.. = end.saturating_sub(start) else { continue };
                *until = end;
                if let Some(error) = &ingestor.count_sent(part, outcome, records) {
                    let location = &|| format!("{}, offset {start}", update.describe(partition));
                    rejections.reject(Rejection { error, records, payload: None, location })?;
                }
            }
            if let Some(event_time) = progress.event_time {
                ingestor.watermarks_mut().advance_to(partition, event_time, now);
            }
            statuses.push(match progress.caught_up {
                true => (partition, PartitionStatus::CaughtUp),
                false => (partition, PartitionStatus::Behind),
            });
            if is_unseen {
                self.skip_partial_windows(partition, ingestor.timeline());
            }
        }
        ingestor.watermarks_mut().note_statuses(&statuses, now);
        Ok(())
    }
}
