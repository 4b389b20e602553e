//! Which pane a record belongs in, and how far windows are complete.

use super::Ingestor;
use crate::model::{
    KeyAndTime, PaneId, PartitionId, PartitionStatus, RecordError, RejectReason, WindowAxis,
};
use crate::util::{Millis, format_span, format_time, thousands};

/// How far ahead of the clock an event may be dated.
const CLOCK_SKEW: Millis = 5 * 60 * 1000;
/// The most panes open at once. Only stray dates or a vast `--lateness` come near it.
const MAX_OPEN_PANES: usize = 100_000;

impl Ingestor {
    /// The position up to which windows are complete.
    pub fn watermark(&self) -> i64 {
        match self.windowing.axis() {
            WindowAxis::Unbounded => i64::MIN,
            WindowAxis::Records => self.position as i64,
            WindowAxis::Time { .. } => self.watermarks.watermark(),
        }
    }

    /// Passes on what the source knows about its partitions.
    pub fn note_partition_statuses(
        &mut self,
        partition_statuses: &[(PartitionId, PartitionStatus)],
        now: Millis,
    ) {
        partition_statuses.iter().for_each(|&(partition, _)| self.watermarks.register(partition));
        for &(partition, status) in partition_statuses {
            match status {
                PartitionStatus::Behind => self.watermarks.expect(partition),
                PartitionStatus::CaughtUp => self.watermarks.caught_up(partition, now),
                PartitionStatus::Finished => self.watermarks.finish(partition),
            }
        }
    }

    /// The partitions that should wait for the others.
    pub fn running_ahead(&self) -> Vec<PartitionId> {
        match self.windowing.axis() {
            WindowAxis::Time { .. } => self.watermarks.running_ahead(),
            WindowAxis::Unbounded | WindowAxis::Records => Vec::new(),
        }
    }

    /// The pane for records that carry no time, and how many more of them it takes.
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
            WindowAxis::Time { .. } => {
                self.watermarks.observe(partition, now, now);
                // Should the clock be set back, arrivals stay in the oldest window still open.
                let last = self.windowing.panes_of(self.panes.first_open()).end - 1;
                let pane = self.windowing.pane_at(now);
                (if self.panes.is_in_closed_window(pane) { last } else { pane }, usize::MAX)
            }
        }
    }

    /// The pane of an event with a time, unless it is late or in the future.
    pub(super) fn pane_of_event(
        &mut self,
        id: PartitionId,
        time: Millis,
        now: Millis,
    ) -> Result<PaneId, RecordError> {
        if time > now.saturating_add(CLOCK_SKEW) {
            let detail =
                format!("its time {} is in the future; check that clock", format_time(time));
            return Err(RecordError::new(RejectReason::Future, detail));
        }
        let watermark = self.watermarks.observe(id, time, now);
        let pane = self.windowing.pane_at(time);
        let window = self.windowing.first_window_of(pane);
        if self.windowing.end_of(window) <= watermark || window < self.panes.first_open() {
            let behind = self.watermarks.progress(id).map_or(0, |newest| newest - time);
            let detail = format!(
                "its time {} is in a window that has closed ({} behind the newest event); sort the \
                 input by time or raise --lateness",
                format_time(time),
                format_span(behind),
            );
            return Err(RecordError::new(RejectReason::Late, detail));
        }
        if self.panes.all().len() >= MAX_OPEN_PANES && !self.panes.all().contains_key(&pane) {
            let detail = format!(
                "its time {} would open more than {} panes; lower --lateness or raise --slide",
                format_time(time),
                thousands(MAX_OPEN_PANES as u64),
            );
            return Err(RecordError::new(RejectReason::Future, detail));
        }
        Ok(pane)
    }

    /// Where to count a record that has no usable time: beside its partition's newest.
    pub(super) fn pane_without_time(&self, partition: PartitionId) -> Option<PaneId> {
        let position = match self.windowing.axis() {
            WindowAxis::Unbounded | WindowAxis::Records => Some(self.position as i64),
            WindowAxis::Time { .. } => self.watermarks.progress(partition),
        };
        position.map(|position| self.windowing.pane_at(position))
    }

    /// The pane of the first of `keys_and_times`, and how many in a row go there with no more to check.
    pub(super) fn known_run_in_one_pane(
        &mut self,
        keys_and_times: &[Option<KeyAndTime>],
        id: PartitionId,
        now: Millis,
    ) -> Option<(PaneId, usize)> {
        let known = keys_and_times.iter().map_while(|header| *header);
        if !matches!(self.windowing.axis(), WindowAxis::Time { .. })
            || known.clone().next()?.time.is_none()
        {
            let length = Some(known.count()).filter(|&length| length > 0)?;
            let (pane, room) = self.pane_by_arrival(id, now);
            return Some((pane, length.min(room)));
        }
        // An event in its partition's newest pane is neither late nor a leap.
        let pane = self.windowing.pane_at(self.watermarks.progress(id)?);
        let extent = self.windowing.extent(pane..pane + 1);
        let times = known
            .map_while(|header| header.time.filter(|time| extent.contains(time) && *time <= now));
        let (length, newest) =
            times.fold((0, Millis::MIN), |(length, newest), time| (length + 1, newest.max(time)));
        (length > 0 && !self.panes.is_in_closed_window(pane)).then(|| {
            self.watermarks.observe(id, newest, now);
            (pane, length)
        })
    }
}
