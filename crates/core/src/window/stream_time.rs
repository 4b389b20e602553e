//! Estimates the event time of a whole stream, for the partitions that have too few events to show
//! their own.

use super::recent_times::{NEVER, RecentTimes};
use crate::model::KeyDigest;
use crate::util::Millis;

/// How long the stream's past times are remembered, and how far apart they are at least.
pub const MEMORY: Millis = 30_000;
const SPACING: Millis = 100;

/// A silence of this length is a pause, and a backlog has ended when none of it has come for as long.
pub const PAUSE: Millis = 10_000;

/// The event time that a stream has reached, now and in the recent past.
///
/// A median of event times lags by a few dozen events, which is long on a slow stream. This takes
/// the median of the events' offsets from their arrival instead, which a minority cannot move either.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StreamTime {
    pub(crate) offsets: RecentTimes,
    pub(crate) first_arrival: Millis,
    /// The time and the arrival of the event that came last.
    pub(crate) last_event: (Millis, Millis),
    /// The start and the end of the event times that the last pause skipped.
    pub(crate) skipped: (Millis, Millis),
    /// The earliest of those times that has come lately, and when it came.
    pub(crate) backlog: (Millis, Millis),
    /// When the last event with such a time came.
    pub(crate) backlog_seen_at: Millis,
    /// The estimate that a worker last sent.
    pub(crate) workers_estimate: Millis,
    pub(crate) current: Millis,
    /// Readings of the clock, oldest first, each with the stream's time then.
    pub(crate) past: Vec<(Millis, Millis)>,
}

impl Default for StreamTime {
    fn default() -> Self {
        Self {
            offsets: RecentTimes::default(),
            first_arrival: Millis::MAX,
            last_event: (NEVER, NEVER),
            skipped: (NEVER, NEVER),
            backlog: (NEVER, NEVER),
            backlog_seen_at: NEVER,
            workers_estimate: NEVER,
            current: NEVER,
            past: Vec::new(),
        }
    }
}

impl StreamTime {
    #[inline]
    pub fn observe(&mut self, key: Option<KeyDigest>, time: Millis, arrival: Millis) {
        let silence = arrival.saturating_sub(self.last_event.1);
        if silence >= PAUSE
            && let Some(start) = self.estimate(arrival)
        {
            self.skipped = (start, start.saturating_add(silence));
        }
        if (self.skipped.0..self.skipped.1).contains(&time) {
            if time < self.backlog.0 || arrival.saturating_sub(self.backlog.1) >= PAUSE {
                self.backlog = (time, arrival);
            }
            self.backlog_seen_at = self.backlog_seen_at.max(arrival);
        }
        self.offsets.add(key, time.saturating_sub(arrival));
        self.first_arrival = self.first_arrival.min(arrival);
        if silence >= 0 {
            self.last_event = (time, arrival);
        }
    }

    /// The stream's time at its last event, if there was one. That event's own time limits it,
    /// because after a pause the earlier offsets no longer hold.
    pub fn estimate(&self, now: Millis) -> Option<Millis> {
        let (time, came_at) = self.last_event;
        Some(self.by_offset(came_at)?.min(time).min(self.backlog_limit(now)))
    }

    /// Sets the current time from the estimates and the progress of the fastest partition.
    pub fn update(&mut self, fastest: Millis, now: Millis) {
        let others = fastest.max(self.workers_estimate).min(self.backlog_limit(now));
        self.current = others.max(self.estimate(now).unwrap_or(NEVER));
        // These are left over only if the clock was set back.
        self.past.truncate(self.past.partition_point(|&(at, _)| at <= now));
        if self.past.last().is_none_or(|&(at, _)| now.saturating_sub(at) >= SPACING) {
            self.past.push((now, self.current));
        }
        let forgotten = self.past.partition_point(|&(at, _)| at <= now.saturating_sub(MEMORY));
        self.past.drain(..forgotten.saturating_sub(1));
    }

    /// The stream's time when the clock read `then`, or [`NEVER`] if that is not known. For a time at
    /// which no process was reading, it follows from the times of arrival.
    pub fn as_of(&self, then: Millis) -> Millis {
        let known = self.past.partition_point(|&(at, _)| at <= then);
        let (at, time) = known.checked_sub(1).map_or((NEVER, NEVER), |last| self.past[last]);
        let was_unread = then.saturating_sub(at) >= PAUSE && self.first_arrival <= then;
        time.max(
            self.by_offset(then).filter(|_| was_unread).map_or(NEVER, |it| it.min(self.current)),
        )
    }

    /// The time of a typical event with this arrival.
    fn by_offset(&self, arrival: Millis) -> Option<Millis> {
        Some(arrival.saturating_add(self.offsets.median()?.min(0)))
    }

    /// While the backlog of a pause is arriving, the stream is no further than that.
    fn backlog_limit(&self, now: Millis) -> Millis {
        if now.saturating_sub(self.backlog_seen_at) < PAUSE { self.backlog.0 } else { Millis::MAX }
    }
}
