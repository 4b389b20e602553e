//! Estimates the event time of a whole stream, for the partitions that have too few events to show
//! their own.

use std::collections::VecDeque;

use super::progress::NEVER;
use super::recent_times::RecentTimes;
use crate::model::KeyDigest;
use crate::util::Millis;

/// How long the stream's past times are remembered, and how far apart they are at least.
pub const MEMORY: Millis = 30_000;
const SPACING: Millis = 100;

/// The event time that a stream has reached, now and in the recent past.
///
/// A median of event times lags by a few dozen events, which is long on a slow stream. This takes
/// the median of the events' offsets from the clock instead, which a minority cannot move either.
#[derive(Clone, Debug)]
pub struct StreamTime {
    offsets: RecentTimes,
    /// The last event's time, and the clock's time when it came.
    last_event: (Millis, Millis),
    /// The estimate that a worker last sent.
    pub workers_estimate: Millis,
    current: Millis,
    /// Readings of the clock, oldest first, each with the stream's time then.
    past: VecDeque<(Millis, Millis)>,
}

impl Default for StreamTime {
    fn default() -> Self {
        Self {
            offsets: RecentTimes::default(),
            last_event: (NEVER, NEVER),
            workers_estimate: NEVER,
            current: NEVER,
            past: VecDeque::new(),
        }
    }
}

impl StreamTime {
    #[inline]
    pub fn observe(&mut self, key: Option<KeyDigest>, time: Millis, now: Millis) {
        self.offsets.add(key, time.saturating_sub(now));
        self.last_event = (time, now);
    }

    /// The stream's time at the last event that was observed, if there was one. That event's own
    /// time limits it, because after a pause the earlier offsets no longer hold.
    pub fn estimate(&self) -> Option<Millis> {
        let (time, came_at) = self.last_event;
        Some(came_at.saturating_add(self.offsets.median()?.min(0)).min(time))
    }

    /// Sets the current time from the estimates and the progress of the fastest partition.
    pub fn update(&mut self, fastest: Millis, now: Millis) {
        self.current = fastest.max(self.workers_estimate).max(self.estimate().unwrap_or(NEVER));
        // These are left over only if the clock was set back.
        self.past.truncate(self.past.partition_point(|&(at, _)| at <= now));
        if self.past.back().is_none_or(|&(at, _)| now.saturating_sub(at) >= SPACING) {
            self.past.push_back((now, self.current));
        }
        let forgotten = self.past.partition_point(|&(at, _)| at <= now.saturating_sub(MEMORY));
        self.past.drain(..forgotten.saturating_sub(1));
    }

    /// The stream's time at the last update, or [`NEVER`]. It can move back.
    pub fn current(&self) -> Millis {
        self.current
    }

    /// The stream's time when the clock read `then`, or [`NEVER`] if that is not known.
    pub fn as_of(&self, then: Millis) -> Millis {
        let known = self.past.partition_point(|&(at, _)| at <= then);
        known.checked_sub(1).map_or(NEVER, |last| self.past[last].1)
    }
}
