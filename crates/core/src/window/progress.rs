//! How far event time has advanced in one partition, judged by its records alone.

use super::jumps::JumpGuard;
use super::recent_times::{NEVER, RecentTimes};
use crate::model::KeyDigest;
use crate::util::Millis;

/// How far ahead of the clock an event may be dated.
pub const CLOCK_SKEW: Millis = 5 * 60 * 1000;

/// The progress is updated after this many events, because finding a median is slow.
const UPDATE_EVERY: u64 = 8;
/// In a busy partition, a quarter of the recent times, or about ten events, span less than this.
const BUSY_SPREAD: Millis = 10_000;

/// The event-time progress of a partition. Checkpoints store it, and workers send it to their
/// merger and commit it with their offsets.
///
/// It depends only on the partition's records and their arrivals, so a replay finds the same ones late.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventTimeProgress {
    /// The highest median of the recent times that a [`JumpGuard`] has accepted.
    pub(crate) progress: Millis,
    /// The time of the last event that was not behind the progress. It may be wrong.
    pub(crate) latest: Millis,
    pub(crate) recent: RecentTimes,
    /// A merger has no use for this, so sample messages leave it out.
    pub(crate) jumps: JumpGuard,
}

impl Default for EventTimeProgress {
    fn default() -> Self {
        Self {
            progress: NEVER,
            latest: NEVER,
            recent: RecentTimes::default(),
            jumps: JumpGuard::default(),
        }
    }
}

impl EventTimeProgress {
    /// Records an event, and says whether it is time for [`EventTimeProgress::update`].
    #[inline]
    pub fn observe(&mut self, key: Option<KeyDigest>, time: Millis) -> bool {
        self.recent.add(key, time);
        if time >= self.progress {
            self.latest = time;
        }
        self.recent.events.is_multiple_of(UPDATE_EVERY) && self.recent.has_quorum()
    }

    /// Moves the progress as far as the jumps allow. It never passes the clock, and nor the last
    /// event's `arrival`, so that a replay is held back as a live run was. An arrival that is
    /// impossibly early is taken to be wrong.
    pub fn update(&mut self, [arrival, now]: [Millis; 2], lateness: Millis) {
        let accepted = self.jumps.follow(&self.recent, self.progress, arrival, lateness);
        let clock = if accepted.saturating_sub(CLOCK_SKEW) <= arrival { arrival } else { now };
        self.progress = accepted.min(self.progress.max(clock));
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
