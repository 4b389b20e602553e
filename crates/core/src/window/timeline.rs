//! Places records in event time: in which pane a record belongs, and which reports still count it.

use std::collections::BTreeMap;
use std::ops::Range;

use super::progress::{CLOCK_SKEW, EventTimeProgress};
use super::watermarks::{EventOrigin, PacingState, Watermarks};
use crate::model::{
    DelayHistogram, EventTime, KeyAndTime, KeyDigest, PaneId, PartId, PartitionId, RecordError,
    RejectReason, WindowAxis, WindowId, Windowing,
};
use crate::util::Millis;

/// How far the input has come, and which reports have been made. It holds no records.
#[derive(Clone, Debug)]
pub struct Timeline {
    windowing: Windowing,
    /// The number of the next record, which is its position in windows by record count.
    position: u64,
    watermarks: Watermarks,
    closed: ClosedWindows,
    /// The lowest and the highest time of the events that this process has placed.
    extremes: (Millis, Millis),
}

/// Which reports have been made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClosedWindows {
    /// Every window before this one is closed: it has had its first report, if it had records.
    pub(crate) first_open: WindowId,
    /// No window before this one will be revised.
    pub(crate) first_kept: WindowId,
    /// The revisions up to this deadline have been made.
    pub(crate) revised_until: i64,
}

/// What a checkpoint holds of a timeline.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TimelineState {
    pub(crate) position: u64,
    pub(crate) closed: ClosedWindows,
    pub(crate) event_times: BTreeMap<PartitionId, EventTimeProgress>,
    /// Checkpoints before version 3 lack this.
    pub(crate) pacing: Option<PacingState>,
}

/// Where some records belong.
#[derive(Clone, Copy, Debug)]
pub struct Placed {
    /// Their part of a pane.
    pub part: PartId,
    /// A time in that pane by which the run had begun to read, if these records prove one.
    pub reading_since: Option<Millis>,
}

impl Timeline {
    /// A timeline before the first record.
    pub fn new(windowing: Windowing) -> Self {
        let closed = ClosedWindows {
            first_open: WindowId::MIN,
            first_kept: WindowId::MIN,
            revised_until: i64::MIN,
        };
        Self {
            windowing,
            position: 0,
            watermarks: Watermarks::new(windowing),
            closed,
            extremes: (Millis::MAX, Millis::MIN),
        }
    }

    /// How the stream is divided into windows.
    pub fn windowing(&self) -> Windowing {
        self.windowing
    }

    /// How many records have been read, in this run and those that it continues.
    pub fn records(&self) -> u64 {
        self.position
    }

    /// Notes that more records have been read.
    #[inline]
    pub fn count(&mut self, records: u64) {
        self.position += records;
    }

    /// The progress of the partitions.
    pub fn watermarks(&self) -> &Watermarks {
        &self.watermarks
    }

    /// The progress of the partitions, for news of them that does not come from their records.
    pub fn watermarks_mut(&mut self) -> &mut Watermarks {
        &mut self.watermarks
    }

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
        if self.windowing.is_by_time() {
            self.watermarks.newest_reached()
        } else {
            self.position as i64
        }
    }

    /// The first and the last time of the events, if windows wait for the end of the input. No run
    /// with checkpoints does, so these need not be stored.
    pub fn extremes(&self) -> Option<(Millis, Millis)> {
        Some(self.extremes)
            .filter(|(first, last)| self.windowing.tolerance().waits_for_end && first <= last)
    }

    /// The partitions that should be paused until the others catch up.
    pub fn partitions_to_pause(&self) -> Vec<PartitionId> {
        if self.windowing.is_by_time() { self.watermarks.partitions_to_pause() } else { Vec::new() }
    }

    /// Which reports have been made.
    pub fn closed(&self) -> ClosedWindows {
        self.closed
    }

    /// The first window that is not closed.
    pub fn first_open(&self) -> WindowId {
        self.closed.first_open
    }

    /// The last deadline whose reports have been made.
    pub fn closed_until(&self) -> i64 {
        let ClosedWindows { first_open, revised_until, .. } = self.closed;
        let last_closed = first_open.checked_sub(1);
        last_closed.map_or(i64::MIN, |window| self.windowing.end_of(window)).max(revised_until)
    }

    pub fn is_in_closed_window(&self, pane: PaneId) -> bool {
        self.windowing.first_window_of(pane) < self.closed.first_open
    }

    /// Closes `window` and all before it.
    pub fn close(&mut self, window: WindowId) {
        self.closed.first_open = window + 1;
    }

    /// Notes that all reports up to `deadline` have been made, revisions included.
    pub fn close_revisions(&mut self, deadline: i64) {
        let ClosedWindows { first_open, revised_until, .. } = &mut self.closed;
        *revised_until = deadline;
        *first_open = self.windowing.first_window_after(deadline).max(*first_open);
    }

    /// Gives up the closed windows whose last deadline `watermark` has reached. If there are any,
    /// it returns the panes that are no longer needed.
    pub fn expire(&mut self, watermark: i64) -> Option<Range<PaneId>> {
        let first_kept = self.windowing.first_unexpired(watermark).min(self.closed.first_open);
        (first_kept > self.closed.first_kept).then(|| {
            let before = std::mem::replace(&mut self.closed.first_kept, first_kept);
            self.windowing.panes_of(before).start..self.windowing.panes_of(first_kept).start
        })
    }

    /// The test of whether a record of `pane` is on time, given its partition's watermark. It is if
    /// the pane's first window has neither closed nor been passed by that watermark.
    #[inline]
    fn on_time_rule(&self, pane: PaneId) -> impl Fn(i64) -> bool + use<> {
        let deadline = self.windowing.end_of(self.windowing.first_window_of(pane));
        let is_open = !self.is_in_closed_window(pane);
        move |watermark| is_open && watermark < deadline
    }

    /// The part for a record of `pane` that came when its partition had this watermark. A late one
    /// misses the deadlines that its partition has passed, and those whose reports have been made.
    #[inline]
    pub fn part_for(&self, pane: PaneId, watermark: i64) -> PartId {
        if self.on_time_rule(pane)(watermark) {
            return PartId::on_time(pane);
        }
        PartId { missed: self.windowing.deadline_at(watermark).max(self.closed_until()), pane }
    }

    /// Whether any report that is still to come counts this part.
    #[inline]
    pub fn will_report(&self, part: PartId) -> bool {
        !part.is_late() || self.will_report_in(self.windowing.last_window_of(part.pane), part)
    }

    /// Whether a report on `window` that is still to come counts this late part.
    pub fn will_report_in(&self, window: WindowId, part: PartId) -> bool {
        window >= self.closed.first_kept && part.missed < self.windowing.last_deadline_of(window)
    }

    /// The error for records of a part that no report will count.
    #[cold]
    pub fn too_late(&self, part: PartId) -> RecordError {
        let end = self.windowing.end_of(self.windowing.last_window_of(part.pane));
        let detail = format!(
            "the last window of its time ended at {}, and windows up to {} had closed; sort the \
             input by time, or raise --revise or --lateness",
            self.windowing.zone().format(end),
            self.windowing.zone().format(part.missed.max(end)),
        );
        RecordError::new(RejectReason::Late, detail)
    }

    /// Places records that have no time of their own, and says how many more fit in their pane.
    pub fn place_arrivals(&mut self, id: PartitionId, now: Millis) -> (Placed, usize) {
        let (pane, room, reading_since) = match self.windowing.axis() {
            WindowAxis::Unbounded => (0, usize::MAX, None),
            WindowAxis::Records => {
                let pane = self.windowing.pane_at(self.position as i64);
                let end = self.windowing.extent(pane..pane + 1).end;
                (pane, (end as u64 - self.position) as usize, None)
            }
            WindowAxis::Time(_) => {
                self.watermarks.observe_arrival(id, now);
                // If the clock is set back, new records go to the last pane of the oldest open
                // window.
                let last = self.windowing.panes_of(self.first_open()).end - 1;
                let pane = self.windowing.pane_at(now);
                (if self.is_in_closed_window(pane) { last } else { pane }, usize::MAX, Some(now))
            }
        };
        (Placed { part: PartId::on_time(pane), reading_since }, room)
    }

    /// Places an event by its time, and adds its delay to `delays`. Fails if it is in the future.
    ///
    /// The event is judged by the progress of its own partition, so that the result does not depend
    /// on how the partitions interleave.
    pub fn place_event(
        &mut self,
        origin: EventOrigin<'_>,
        key: Option<KeyDigest>,
        time: EventTime,
        now: Millis,
        delays: &mut DelayHistogram,
    ) -> Result<Placed, RecordError> {
        let id = origin.batch.partition();
        let time = time.nearest_to(|| self.watermarks.reached(id), self.windowing.zone());
        if time > now.saturating_add(CLOCK_SKEW) {
            let detail = format!(
                "its time {} is in the future; check the clock of its producer",
                self.windowing.zone().format(time)
            );
            return Err(RecordError::new(RejectReason::Future, detail));
        }
        let (tolerance, mut partition) =
            (self.windowing.tolerance(), self.watermarks.observer(id, now));
        let progress = partition.progress();
        let reading_since = partition.observe(key, time, origin);
        self.extremes = (self.extremes.0.min(time), self.extremes.1.max(time));
        let part =
            self.part_for(self.windowing.pane_at(time), tolerance.judging_watermark(progress));
        delays
            .add(progress.max(part.missed.saturating_add(tolerance.lateness)).saturating_sub(time));
        Ok(Placed { part, reading_since: reading_since.filter(|_| !part.is_late()) })
    }

    /// Places the leading `events` that are on time for `pane`, and says how many they are. This
    /// equals [`Timeline::place_event`] on each, and is faster.
    #[inline]
    pub fn place_events_in(
        &mut self,
        pane: PaneId,
        origin: EventOrigin<'_>,
        events: impl Iterator<Item = KeyAndTime>,
        now: Millis,
        delays: &mut DelayHistogram,
    ) -> (Placed, usize) {
        let (extent, tolerance) =
            (self.windowing.extent(pane..pane + 1), self.windowing.tolerance());
        let is_on_time = self.on_time_rule(pane);
        let mut partition = self.watermarks.observer(origin.batch.partition(), now);
        let ((mut first, mut last), mut earliest, mut length) = (self.extremes, Millis::MAX, 0);
        for KeyAndTime { key, time } in events {
            let progress = partition.progress();
            let time = time.filter(|time| !time.is_ambiguous).map(|time| time.instant);
            let time = time.filter(|time| extent.contains(time) && *time <= now);
            let Some(time) = time.filter(|_| is_on_time(tolerance.judging_watermark(progress)))
            else {
                break;
            };
            let (index, followers) = (origin.index + length, origin.followers - length);
            let origin = EventOrigin { index, followers, ..origin };
            earliest = earliest.min(partition.observe(key, time, origin).unwrap_or(Millis::MAX));
            delays.add(progress.saturating_sub(time));
            (first, last) = (first.min(time), last.max(time));
            length += 1;
        }
        self.extremes = (first, last);
        let reading_since = (earliest < Millis::MAX).then_some(earliest);
        (Placed { part: PartId::on_time(pane), reading_since }, length)
    }

    /// The part in which to count a record that has no usable time. For windows by time, it is in
    /// the pane that its partition has reached.
    pub fn part_without_time(&self, id: PartitionId) -> Option<PartId> {
        let position = if self.windowing.is_by_time() {
            self.watermarks.reached(id)?
        } else {
            self.position as i64
        };
        Some(PartId::on_time(self.windowing.pane_at(position)))
    }

    /// The state to put in a checkpoint.
    pub fn save(&self) -> TimelineState {
        let Self { position, closed, .. } = *self;
        let pacing = self.windowing.is_by_time().then(|| self.watermarks.save_pacing());
        TimelineState { position, closed, event_times: self.watermarks.event_times(), pacing }
    }

    /// Continues a new timeline from a checkpoint, when the clock reads `now`.
    pub fn restore(&mut self, state: TimelineState, now: Millis) {
        (self.position, self.closed) = (state.position, state.closed);
        for (id, progress) in state.event_times {
            self.watermarks.advance_to(id, progress, now);
        }
        state.pacing.into_iter().for_each(|pacing| self.watermarks.restore_pacing(pacing));
    }
}
