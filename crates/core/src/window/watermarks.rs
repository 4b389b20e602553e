//! Combines the progress of the partitions into the watermark that closes windows.

use std::collections::BTreeMap;

use super::jumps::JumpGuard;
use super::progress::EventTimeProgress;
use super::recent_times::NEVER;
use super::stream_time::{MEMORY, PAUSE, StreamTime};
use crate::model::{Batch, KeyDigest, PartitionId, PartitionStatus, Windowing};
use crate::util::Millis;

/// Events that were sent together reach their partitions within this time.
const SETTLING_TIME: Millis = 1000;
/// How long the whole stream must be silent before a single event's time is trusted.
const TRUST_AFTER: Millis = 10_000;

const LAST_EVENTS: usize = 64;

/// Decides up to which event time windows are complete.
///
/// The watermark is the [progress](EventTimeProgress) of the slowest partition minus `--lateness`.
/// So that partitions with few events or none do not keep windows open, two things are assumed of a
/// partition that is caught up:
///
/// - It has reached the [time](StreamTime) that the stream had a *grace period* ago, unless it was
///   busy and has fallen silent, or is still getting older events. A busy partition is otherwise
///   further than that by its own progress, so windows then close in a way that a replay repeats.
/// - It keeps up with the stream if it is *idle*. It is idle after a silence of `--idle-timeout`,
///   by the clock or in the stream's event time.
///
/// When all partitions are idle by the clock, event time advances with the clock. That is withdrawn
/// when records come again, so the watermark can move back. Windows that have closed stay closed.
#[derive(Clone, Debug)]
pub struct Watermarks {
    windowing: Windowing,
    partitions: BTreeMap<PartitionId, PartitionWatermark>,
    stream: StreamTime,
    /// The clock's time at the most recent event of any partition.
    last_event_at: Millis,
    /// The event time by the clock if all partitions are idle, or else [`NEVER`].
    time_by_clock: Millis,
}

#[derive(Clone, Copy, Debug, Default)]
struct PartitionWatermark {
    event_time: EventTimeProgress,
    pacing: PartitionPacing,
    is_finished: bool,
}

/// What is known of a partition beside its progress. Workers do not send it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PartitionPacing {
    /// The progress that is assumed because the partition was caught up.
    pub(crate) assumed: Millis,
    /// For how long the partition has been caught up since its last event.
    pub(crate) silent_for: Millis,
    /// When the partition was last found to be caught up, if it still is.
    pub(crate) caught_up_at: Option<Millis>,
    /// Whether it has had events since its last status, and when it last had some that lagged.
    pub(crate) has_new_events: bool,
    pub(crate) lagged_at: Millis,
}

/// What a checkpoint holds of the watermarks beside the progress of the partitions.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PacingState {
    pub(crate) partitions: BTreeMap<PartitionId, (PartitionPacing, JumpGuard)>,
    pub(crate) stream: StreamTime,
    pub(crate) last_event_at: Millis,
    pub(crate) time_by_clock: Millis,
}

/// Records the events of one partition.
pub struct PartitionObserver<'a> {
    partition: &'a mut PartitionWatermark,
    stream: &'a mut StreamTime,
    lateness: Millis,
    now: Millis,
}

/// An event's place in its batch, which knows when it arrived.
#[derive(Clone, Copy)]
pub struct EventOrigin<'a> {
    pub batch: &'a dyn Batch,
    pub index: usize,
    /// How many records of the batch follow it.
    pub followers: usize,
}

impl<'a> EventOrigin<'a> {
    pub fn new(batch: &'a dyn Batch, index: usize) -> Self {
        Self { batch, index, followers: batch.count().saturating_sub(index + 1) }
    }
}

impl PartitionObserver<'_> {
    /// Records an event, and returns its [`EventTimeProgress::reading_since`].
    #[inline]
    pub fn observe(
        &mut self,
        key: Option<KeyDigest>,
        time: Millis,
        origin: EventOrigin<'_>,
    ) -> Option<Millis> {
        let event_time = &mut self.partition.event_time;
        let reading_since = event_time.reading_since(time);
        let is_due = event_time.observe(key, time);
        // Of a large batch, the stream's time needs only a few events and the last ones.
        if is_due || origin.followers < LAST_EVENTS {
            let arrival =
                origin.batch.timestamp(origin.index).map_or(self.now, |it| it.min(self.now));
            self.stream.observe(key, time, arrival);
            if is_due {
                event_time.update([arrival, self.now], self.lateness);
            }
        }
        reading_since
    }

    /// The partition's progress after the events so far.
    #[inline]
    pub fn progress(&self) -> Millis {
        self.partition.event_time.progress()
    }
}

impl Default for PartitionPacing {
    fn default() -> Self {
        Self {
            assumed: NEVER,
            silent_for: 0,
            caught_up_at: None,
            has_new_events: false,
            lagged_at: NEVER,
        }
    }
}

impl PacingState {
    /// Prepares the state for a process that reads the source itself, from `now` on. It cannot know
    /// whether the source was silent while nothing read it.
    pub fn resume_at(&mut self, now: Millis) {
        (self.last_event_at, self.time_by_clock) = (now, NEVER);
        self.partitions
            .values_mut()
            .for_each(|(it, _)| (it.silent_for, it.caught_up_at) = (0, None));
    }
}

impl Watermarks {
    /// Creates watermarks without any partitions.
    pub fn new(windowing: Windowing) -> Self {
        let (partitions, stream) = Default::default();
        Self { windowing, partitions, stream, last_event_at: NEVER, time_by_clock: NEVER }
    }

    pub fn event_times(&self) -> BTreeMap<PartitionId, EventTimeProgress> {
        self.partitions.iter().map(|(&id, partition)| (id, partition.event_time)).collect()
    }

    pub fn save_pacing(&self) -> PacingState {
        let Self { last_event_at, time_by_clock, .. } = *self;
        let partitions = self
            .partitions
            .iter()
            .map(|(&id, it)| (id, (it.pacing, it.event_time.jumps)))
            .collect();
        PacingState { partitions, stream: self.stream.clone(), last_event_at, time_by_clock }
    }

    pub fn restore_pacing(&mut self, state: PacingState) {
        (self.last_event_at, self.time_by_clock) = (state.last_event_at, state.time_by_clock);
        self.stream = state.stream;
        for (id, pacing) in state.partitions {
            let partition = self.partitions.entry(id).or_default();
            (partition.pacing, partition.event_time.jumps) = pacing;
        }
    }

    /// The best guess at a partition's present time, if it has had an event.
    pub fn reached(&self, id: PartitionId) -> Option<Millis> {
        Some(self.partitions.get(&id)?.event_time.reached()).filter(|&time| time != NEVER)
    }

    /// The latest such time of any partition.
    pub fn newest_reached(&self) -> Millis {
        self.partitions.values().map(|it| it.event_time.reached()).max().unwrap_or(NEVER)
    }

    /// The stream's time as this process's own events show it.
    pub fn estimated_stream_time(&self, now: Millis) -> Option<Millis> {
        self.stream.estimate(now)
    }

    /// Whether no partition will have any more records.
    pub fn are_all_finished(&self) -> bool {
        !self.partitions.is_empty() && self.partitions.values().all(|it| it.is_finished)
    }

    /// Notes that a partition has events, and returns the means to record them.
    #[inline]
    pub fn observer(&mut self, id: PartitionId, now: Millis) -> PartitionObserver<'_> {
        (self.last_event_at, self.time_by_clock) = (now, NEVER);
        let partition = self.partitions.entry(id).or_default();
        let pacing = &mut partition.pacing;
        (pacing.silent_for, pacing.caught_up_at, pacing.has_new_events) = (0, None, true);
        partition.is_finished = false;
        let lateness = self.windowing.tolerance().lateness;
        PartitionObserver { partition, stream: &mut self.stream, lateness, now }
    }

    /// Records events whose time is that of their arrival. That time cannot be wrong.
    pub fn observe_arrival(&mut self, id: PartitionId, now: Millis) {
        let event_time = &mut self.observer(id, now).partition.event_time;
        event_time.progress = event_time.progress.max(now);
    }

    /// Advances a partition to the progress that another process recorded.
    pub fn advance_to(&mut self, id: PartitionId, recorded: EventTimeProgress, now: Millis) {
        let event_time = &mut self.observer(id, now).partition.event_time;
        // A replay must not move the progress back, but later events may.
        let is_later = recorded.recent.events > event_time.recent.events;
        let progress = recorded.progress.max(if is_later { NEVER } else { event_time.progress });
        *event_time = EventTimeProgress { progress, ..recorded };
    }

    /// Takes over a worker's [`Watermarks::estimated_stream_time`].
    pub fn note_workers_estimate(&mut self, stream_time: Millis) {
        self.stream.workers_estimate = stream_time;
    }

    /// Notes that a partition exists.
    pub fn register(&mut self, id: PartitionId) {
        self.partitions.entry(id).or_default();
    }

    /// Notes what the source knows about some partitions. The timeouts are only checked here, so
    /// this must be called repeatedly.
    pub fn note_statuses(&mut self, statuses: &[(PartitionId, PartitionStatus)], now: Millis) {
        let timeout = self.windowing.tolerance().idle_timeout;
        let fastest = self.partitions.values().map(|it| it.event_time.progress).max();
        self.stream.update(fastest.unwrap_or(NEVER), now);
        let settling_time = SETTLING_TIME.min(timeout);
        let grace = (self.windowing.slide() / 2).min(MEMORY).min(timeout).max(settling_time);
        let [settled, before_grace] =
            [settling_time, grace].map(|age| self.stream.as_of(now.saturating_sub(age)));
        for &(id, status) in statuses {
            if status == PartitionStatus::Deleted {
                self.partitions.remove(&id);
                continue;
            }
            let PartitionWatermark { event_time, pacing: it, is_finished } =
                self.partitions.entry(id).or_default();
            *is_finished = status == PartitionStatus::Finished;
            if std::mem::take(&mut it.has_new_events) && event_time.reached() < before_grace {
                it.lagged_at = now;
            }
            if status != PartitionStatus::CaughtUp {
                it.caught_up_at = None;
                continue;
            }
            it.silent_for += it.caught_up_at.replace(now).map_or(0, |then| (now - then).max(0));
            let is_far_behind = settled >= event_time.reached().saturating_add(timeout);
            if it.silent_for >= timeout || (it.silent_for >= settling_time && is_far_behind) {
                it.assumed = it.assumed.max(settled);
            } else if before_grace > it.assumed.max(event_time.progress)
                && now.saturating_sub(it.lagged_at) >= PAUSE
            {
                let limit = if event_time.is_busy() { event_time.reached() } else { Millis::MAX };
                it.assumed = it.assumed.max(before_grace.min(limit));
            }
        }

        let is_idle = |PartitionWatermark { pacing, is_finished, .. }: &PartitionWatermark| {
            *is_finished || (pacing.caught_up_at.is_some() && pacing.silent_for >= timeout)
        };
        let quiet_for = now.saturating_sub(self.last_event_at);
        let trusted = if quiet_for >= TRUST_AFTER { self.newest_reached() } else { NEVER };
        self.time_by_clock = match self.stream.current.max(trusted.min(self.last_event_at)) {
            time if time != NEVER && self.partitions.values().all(is_idle) => {
                time.saturating_add(quiet_for)
            }
            _ => NEVER,
        };
    }

    /// The watermark. Windows that end at or before this time can close.
    pub fn watermark(&self) -> Millis {
        let effective = |partition: &PartitionWatermark| match partition.is_finished {
            true => Millis::MAX,
            // The estimate of the stream's time can fall while it rests on few events, so what was
            // assumed from it is capped by its current value.
            false => {
                partition.event_time.progress.max(partition.pacing.assumed.min(self.stream.current))
            }
        };
        let slowest = self.partitions.values().map(effective).min().unwrap_or(NEVER);
        slowest.max(self.time_by_clock).saturating_sub(self.windowing.tolerance().lateness)
    }

    /// The partitions that are more than a window ahead of the slowest partition that still has
    /// records to read. They should be paused, or the number of open panes would keep growing.
    pub fn partitions_to_pause(&self) -> Vec<PartitionId> {
        let busy = self
            .partitions
            .values()
            .filter(|it| !it.is_finished && it.pacing.caught_up_at.is_none());
        let Some(slowest) = busy.map(|it| it.event_time.reached().max(it.pacing.assumed)).min()
        else {
            return Vec::new();
        };
        let limit = slowest.saturating_add(self.windowing.length());
        let ahead = self.partitions.iter().filter(|(_, it)| it.event_time.progress > limit);
        ahead.map(|(&id, _)| id).collect()
    }
}
