//! Combines the progress of the partitions into the watermark that closes windows.

use std::collections::BTreeMap;

use super::progress::{EventTimeProgress, NEVER};
use super::stream_time::{MEMORY, StreamTime};
use crate::model::{KeyDigest, PartitionId, PartitionStatus, Windowing};
use crate::util::Millis;

/// Events that were sent together reach their partitions within this time.
const SETTLING_TIME: Millis = 1000;
/// How long the whole stream must be silent before a single event's time is trusted.
const TRUST_AFTER: Millis = 10_000;

/// Decides up to which event time windows are complete.
///
/// The watermark is the [progress](EventTimeProgress) of the slowest partition minus `--lateness`.
/// So that partitions with few events or none do not keep windows open, two things are assumed of a
/// partition that is caught up:
///
/// - It has reached the [time](StreamTime) that the stream had a *grace period* ago, unless it was
///   busy and has fallen silent. A busy partition is otherwise further than that by its own
///   progress, so windows then close in a way that a replay repeats.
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

#[derive(Clone, Copy, Debug)]
struct PartitionWatermark {
    event_time: EventTimeProgress,
    /// The progress that is assumed because the partition was caught up.
    assumed: Millis,
    /// For how long the partition has been caught up since its last event.
    silent_for: Millis,
    /// When the partition was last found to be caught up, if it still is.
    caught_up_at: Option<Millis>,
    is_finished: bool,
}

/// Records the events of one partition.
pub struct PartitionObserver<'a> {
    event_time: &'a mut EventTimeProgress,
    stream: &'a mut StreamTime,
    now: Millis,
}

impl PartitionObserver<'_> {
    /// Records an event, and returns its [`EventTimeProgress::reading_since`].
    #[inline]
    pub fn observe(&mut self, key: Option<KeyDigest>, time: Millis) -> Option<Millis> {
        let reading_since = self.event_time.reading_since(time);
        self.event_time.observe(key, time, self.now);
        self.stream.observe(key, time, self.now);
        reading_since
    }

    /// The partition's progress after the events so far.
    #[inline]
    pub fn progress(&self) -> Millis {
        self.event_time.progress()
    }
}

impl Default for PartitionWatermark {
    fn default() -> Self {
        let event_time = EventTimeProgress::default();
        Self { event_time, assumed: NEVER, silent_for: 0, caught_up_at: None, is_finished: false }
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

    /// The best guess at a partition's present time, if it has had an event.
    pub fn reached(&self, id: PartitionId) -> Option<Millis> {
        Some(self.partitions.get(&id)?.event_time.reached()).filter(|&time| time != NEVER)
    }

    /// The latest such time of any partition.
    pub fn newest_reached(&self) -> Millis {
        self.partitions.values().map(|it| it.event_time.reached()).max().unwrap_or(NEVER)
    }

    /// The stream's time as this process's own events show it.
    pub fn estimated_stream_time(&self) -> Option<Millis> {
        self.stream.estimate()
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
        (partition.silent_for, partition.caught_up_at, partition.is_finished) = (0, None, false);
        PartitionObserver { event_time: &mut partition.event_time, stream: &mut self.stream, now }
    }

    /// Records events whose time is that of their arrival. That time cannot be wrong.
    pub fn observe_arrival(&mut self, id: PartitionId, now: Millis) {
        let event_time = self.observer(id, now).event_time;
        event_time.progress = event_time.progress.max(now);
    }

    /// Advances a partition to the progress that another process recorded.
    pub fn advance_to(&mut self, id: PartitionId, recorded: EventTimeProgress, now: Millis) {
        let event_time = self.observer(id, now).event_time;
        let progress = event_time.progress.max(recorded.progress);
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
            let it = self.partitions.entry(id).or_default();
            it.is_finished = status == PartitionStatus::Finished;
            if status != PartitionStatus::CaughtUp {
                it.caught_up_at = None;
                continue;
            }
            it.silent_for += it.caught_up_at.replace(now).map_or(0, |then| (now - then).max(0));
            let is_far_behind = settled >= it.event_time.reached().saturating_add(timeout);
            if it.silent_for >= timeout || (it.silent_for >= settling_time && is_far_behind) {
                it.assumed = it.assumed.max(settled);
            } else if before_grace > it.assumed.max(it.event_time.progress) {
                let limit =
                    if it.event_time.is_busy() { it.event_time.reached() } else { Millis::MAX };
                it.assumed = it.assumed.max(before_grace.min(limit));
            }
        }
        let is_idle = |it: &PartitionWatermark| {
            it.is_finished || (it.caught_up_at.is_some() && it.silent_for >= timeout)
        };
        let quiet_for = now.saturating_sub(self.last_event_at);
        let trusted = if quiet_for >= TRUST_AFTER { self.newest_reached() } else { NEVER };
        self.time_by_clock = match self.stream.current().max(trusted.min(self.last_event_at)) {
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
                partition.event_time.progress.max(partition.assumed.min(self.stream.current()))
            }
        };
        let slowest = self.partitions.values().map(effective).min().unwrap_or(NEVER);
        slowest.max(self.time_by_clock).saturating_sub(self.windowing.tolerance().lateness)
    }

    /// The partitions that are more than a window ahead of the slowest partition that still has
    /// records to read. They should be paused, or the number of open panes would keep growing.
    pub fn partitions_to_pause(&self) -> Vec<PartitionId> {
        let busy =
            self.partitions.values().filter(|it| !it.is_finished && it.caught_up_at.is_none());
        let Some(slowest) = busy.map(|it| it.event_time.reached().max(it.assumed)).min() else {
            return Vec::new();
        };
        let limit = slowest.saturating_add(self.windowing.length());
        let ahead = self.partitions.iter().filter(|(_, it)| it.event_time.progress > limit);
        ahead.map(|(&id, _)| id).collect()
    }
}
