//! Decides which pane a record belongs in, and up to which position windows are complete.

use super::Ingestor;
use crate::model::{
    KeyAndTime, KeyDigest, PaneId, PartId, PartitionId, RecordError, RejectReason, WindowAxis,
};
use crate::util::{Millis, format_time, thousands};

/// How far ahead of the clock an event may be dated.
const CLOCK_SKEW: Millis = 5 * 60 * 1000;
/// The most panes that may be open at once, with each late part counted as one. Only wrong dates,
/// or a `--lateness` or `--revise` of very many slides, come near this limit.
pub const MAX_OPEN_PANES: usize = 100_000;

impl Ingestor {
    /// The position up to which windows are complete.
    pub fn watermark(&self) -> i64 {
        match self.windowing.axis() {
            WindowAxis::Unbounded => i64::MIN,
            WindowAxis::Records => self.position as i64,
            WindowAxis::Time(_) => self.watermarks.watermark(),
        }
    }

    /// The newest position that the input has reached.
    pub fn reached(&self) -> i64 {
        match self.windowing.axis() {
            WindowAxis::Unbounded | WindowAxis::Records => self.position as i64,
            WindowAxis::Time(_) => self.watermarks.newest_reached(),
        }
    }

    /// The partitions that should be paused until the others catch up.
    pub fn partitions_to_pause(&self) -> Vec<PartitionId> {
        match self.windowing.axis() {
            WindowAxis::Time(_) => self.watermarks.partitions_to_pause(),
            WindowAxis::Unbounded | WindowAxis::Records => Vec::new(),
        }
    }

    /// The pane for records that have no time of their own, and how many more records fit in it.
    pub(super) fn pane_by_arrival(
        &mut self,
        partition: PartitionId,
        now: Millis,
    ) -> (PaneId, usize) {
        match self.windowing.axis() {
            WindowAxis::Unbounded => (0, usize::MAX),
            WindowAxis::Records => {
                let pane = self.windowing.pane_at(self.position as i64);
                let end = self.windowing.extent(pane..pane + 1).end;
                (pane, (end as u64 - self.position) as usize)
            }
            WindowAxis::Time(_) => {
                self.watermarks.observe_arrival(partition, now);
                // If the clock is set back, new records go to the last pane of the oldest open
                // window.
                let last = self.windowing.panes_of(self.panes.first_open()).end - 1;
                let pane = self.windowing.pane_at(now);
                let pane = if self.panes.is_in_closed_window(pane) { last } else { pane };
                self.panes.entry(PartId::on_time(pane)).note_time(now);
                (pane, usize::MAX)
            }
        }
    }

    /// The part of an event with a time. It is an error if the event is in the future, or would
    /// open too many panes.
    pub(super) fn part_of_event(
        &mut self,
        id: PartitionId,
        key: Option<KeyDigest>,
        time: Millis,
        now: Millis,
    ) -> Result<PartId, RecordError> {
        if time > now.saturating_add(CLOCK_SKEW) {
            let detail = format!(
                "its time {} is in the future; check the clock of its producer",
                format_time(time)
            );
            return Err(RecordError::new(RejectReason::Future, detail));
        }
        let tolerance = self.windowing.tolerance();
        let mut partition = self.watermarks.observer(id, now);
        let (progress, reading_since) =
            (partition.event_time().progress(), partition.event_time().reading_since(time));
        partition.observe(key, time);
        // The event is judged by its own partition, so that the result does not depend on how the
        // partitions interleave.
        let part = self
            .panes
            .part_for(self.windowing.pane_at(time), tolerance.judging_watermark(progress));
        let judged_at = progress.max(part.missed.saturating_add(tolerance.lateness));
        self.stats.delays.add(judged_at.saturating_sub(time));
        if self.panes.parts.len() >= MAX_OPEN_PANES
            && self.panes.will_report(part)
            && !self.panes.parts.contains_key(&part)
        {
            let detail = format!(
                "its time {} would open more than {} panes; raise --slide, or lower --lateness or \
                 --revise",
                format_time(time),
                thousands(MAX_OPEN_PANES as u64),
            );
            return Err(RecordError::new(RejectReason::Future, detail));
        }
        if let Some(time) = reading_since.filter(|_| !part.is_late()) {
            self.panes.entry(part).note_time(time);
        }
        Ok(part)
    }

    /// The error for records of a part that no report will count.
    #[cold]
    pub(in crate::pipeline) fn too_late(&self, part: PartId) -> RecordError {
        let end = self.windowing.end_of(self.windowing.last_window_of(part.pane));
        let detail = format!(
            "the last window of its time ended at {}, and windows up to {} had closed; sort the \
             input by time, or raise --revise or --lateness",
            format_time(end),
            format_time(part.missed.max(end)),
        );
        RecordError::new(RejectReason::Late, detail)
    }

    /// The part in which to count a record that has no usable time. For windows by time, it is in
    /// the pane that its partition has reached.
    pub(super) fn part_without_time(&self, partition: PartitionId) -> Option<PartId> {
        let position = match self.windowing.axis() {
            WindowAxis::Unbounded | WindowAxis::Records => Some(self.position as i64),
            WindowAxis::Time(_) => self.watermarks.reached(partition),
        };
        position.map(|position| PartId::on_time(self.windowing.pane_at(position)))
    }

    /// Finds a run of records for the fast path. Returns the pane of the first of `keys_and_times`,
    /// and how many consecutive records are on time for it. Their times have then been observed.
    /// Returns `None` if the first record needs the general path.
    pub(super) fn known_run_in_one_pane(
        &mut self,
        keys_and_times: &[Option<KeyAndTime>],
        id: PartitionId,
        now: Millis,
    ) -> Option<(PaneId, usize)> {
        let known = keys_and_times.iter().map_while(|record| *record);
        let is_by_time = matches!(self.windowing.axis(), WindowAxis::Time(_));
        let Some(first_time) = (*keys_and_times.first()?)?.time.filter(|_| is_by_time) else {
            let length = known.take_while(|record| !is_by_time || record.time.is_none()).count();
            let (pane, room) = self.pane_by_arrival(id, now);
            return Some((pane, length.min(room)));
        };
        let pane = self.windowing.pane_at(first_time);
        if self.panes.is_in_closed_window(pane) {
            return None;
        }
        let part = self.panes.parts.get_mut(&PartId::on_time(pane))?;
        let extent = self.windowing.extent(pane..pane + 1);
        let deadline = self.windowing.end_of(self.windowing.first_window_of(pane));
        let tolerance = self.windowing.tolerance();
        let (mut partition, mut length) = (self.watermarks.observer(id, now), 0);
        for KeyAndTime { key, time } in known {
            let progress = partition.event_time().progress();
            let is_on_time = |time: &Millis| {
                extent.contains(time)
                    && *time <= now
                    && tolerance.judging_watermark(progress) < deadline
            };
            let Some(time) = time.filter(is_on_time) else { break };
            if let Some(since) = partition.event_time().reading_since(time) {
                part.note_time(since);
            }
            partition.observe(key, time);
            self.stats.delays.add(progress.saturating_sub(time));
            length += 1;
        }
        (length > 0).then_some((pane, length))
    }
}
