//! How far event time has advanced in one partition, judged by its records alone.

use super::recent_times::RecentTimes;
use crate::model::KeyDigest;
use crate::util::Millis;

/// Means that there is no time yet. It is earlier than every real time.
pub const NEVER: Millis = Millis::MIN;
/// The progress is updated after this many events, because finding a median is slow.
const UPDATE_EVERY: u64 = 8;
/// In a busy partition, a quarter of the recent times, or about ten events, span less than this.
const BUSY_SPREAD: Millis = 10_000;

/// The event-time progress of a partition. Checkpoints store it, and workers send it to their
/// merger and commit it with their offsets.
///
/// It depends only on the order of the partition's records, so a replay finds the same ones late.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventTimeProgress {
    /// The highest median that the recent times have had.
    pub(crate) progress: Millis,
    /// The time of the last event that was not behind the progress. It may be wrong.
    pub(crate) latest: Millis,
    pub(crate) recent: RecentTimes,
}

impl Default for EventTimeProgress {
    fn default() -> Self {
        Self { progress: NEVER, latest: NEVER, recent: RecentTimes::default() }
    }
}

impl EventTimeProgress {
    /// Records an event. The progress never passes the clock.
    #[inline]
    pub fn observe(&mut self, key: Option<KeyDigest>, time: Millis, now: Millis) {
        self.recent.add(key, time);
        if time >= self.progress {
            self.latest = time;
        }
        if self.recent.events.is_multiple_of(UPDATE_EVERY) && self.recent.has_quorum() {
            self.progress = self.progress.max(self.recent.median().unwrap_or(NEVER).min(now));
        }
    }

    /// The time that most recent visitors have reached, or [`NEVER`] if there have been too few.
    #[inline]
    pub fn progress(&self) -> Millis {
        self.progress
    }

    /// The best guess at the partition's present time. It is closer than the progress, but a single
    /// event can move it, so it must not make records late.
    #[inline]
    pub fn reached(&self) -> Millis {
        self.progress.max(self.latest)
    }

    /// Given the time of the next event, a time at which the run is known to have been reading this
    /// partition. An event may be much older than its neighbours, so the result is never before the
    /// time that the partition has reached, and is `None` for its first event.
    #[inline]
    pub fn reading_since(&self, time: Millis) -> Option<Millis> {
        (self.reached() != NEVER).then(|| time.max(self.reached()))
    }

    /// Whether the partition has lately had about an event a second or more, so that a silence
    /// suggests that its records are held up.
    pub fn is_busy(&self) -> bool {
        // Late events are below the median and those of fast clocks above the upper quartile, so
        // neither widens this spread.
        let quartiles = self.recent.median().zip(self.recent.quartile(3));
        self.recent.shows_pace()
            && quartiles.is_some_and(|(median, upper)| upper.saturating_sub(median) < BUSY_SPREAD)
    }
}
