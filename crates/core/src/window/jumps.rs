//! Holds a partition's progress back after a jump in event time, until the jump has lasted.
//!
//! A jump may be a burst from a fast clock, after which the times return. It may also be the end of a
//! pause, whose backlog is still to come. Following either at once would make good records late.

use super::recent_times::{NEVER, RecentTimes};
use crate::util::Millis;

/// A step of the median is a jump if it exceeds this many usual ones, plus `--lateness` or a second.
const JUMP_IN_STEPS: Millis = 4;

/// A round of probation lasts for this many events for each usual step of the jump, so that a burst
/// must be far larger than the records that it could cost. It also ends by the times of arrival.
const EVENTS_PER_STEP: u64 = 512;
const MAX_ROUND_EVENTS: u64 = 32_768;
const ROUND_LENGTH: Millis = 10_000;

/// Decides how far to follow the median of a partition's recent times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct JumpGuard {
    /// The time up to which the median has been followed, and the first such time.
    pub(crate) accepted: Millis,
    pub(crate) first: Millis,
    pub(crate) last_median: Millis,
    /// A moving average of the median's steps.
    pub(crate) usual_step: Millis,
    pub(crate) probation: Option<Probation>,
}

/// One round of watching the times after a jump.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probation {
    /// A median up to this is no jump, and so ends the probation.
    pub(crate) limit: Millis,
    /// The median after the latest jump.
    pub(crate) level: Millis,
    /// The number of events, and the time of arrival, at the start of the round.
    pub(crate) began: (u64, Millis),
    /// How many events a round lasts for.
    pub(crate) length: u64,
    /// The earliest time that an eighth of the recent events have been at in this round.
    pub(crate) low: Millis,
}

impl Default for JumpGuard {
    fn default() -> Self {
        Self { accepted: NEVER, first: NEVER, last_median: NEVER, usual_step: 0, probation: None }
    }
}

impl JumpGuard {
    /// The time that the partition has surely reached. `progress` is the one that an earlier process
    /// found, if any did. The result moves back only if the first events prove to be ahead of the rest.
    pub fn follow(
        &mut self,
        recent: &RecentTimes,
        progress: Millis,
        arrival: Millis,
        lateness: Millis,
    ) -> Millis {
        let Some(median) = recent.median() else { return progress };
        if self.last_median == NEVER {
            self.usual_step = median.saturating_sub(recent.quartile(1).unwrap_or(median));
            (self.accepted, self.first) =
                if progress == NEVER { (median, median) } else { (progress, NEVER) };
            self.last_median = median;
        }
        let usual = self.usual_step.max(1);
        let allowed = lateness.max(1000).saturating_add(usual.saturating_mul(JUMP_IN_STEPS));
        let step = median.saturating_sub(std::mem::replace(&mut self.last_median, median));
        // The 7 lets an average of 0 grow.
        self.usual_step += (step.clamp(0, allowed) - self.usual_step + 7) / 8;

        if recent.events < MAX_ROUND_EVENTS && median.saturating_add(allowed) < self.first {
            (self.accepted, self.first) = (median, median);
        }
        let round = |accepted: Millis, level, length| Probation {
            limit: accepted.saturating_add(allowed),
            level,
            began: (recent.events, arrival),
            length,
            low: Millis::MAX,
        };
        let mut probation =
            self.probation.take().unwrap_or_else(|| round(self.accepted, median, 0));
        let is_mostly_back = step.saturating_neg() > median.saturating_sub(self.accepted);
        if median > probation.limit && !is_mostly_back {
            if step > allowed || probation.length == 0 {
                let jump = if probation.length == 0 {
                    median.saturating_sub(probation.limit)
                } else {
                    step - allowed
                };
                let steps = (jump / usual).unsigned_abs();
                let length = steps.saturating_add(1).saturating_mul(EVENTS_PER_STEP);
                probation.length = probation.length.max(length.min(MAX_ROUND_EVENTS));
                probation.level = probation.level.max(median);
            }
            probation.low = probation.low.min(recent.low_from(self.accepted).unwrap_or(median));
            let Probation { level, began: (events, arrived), length, low, .. } = probation;
            if recent.events - events < length && arrival.saturating_sub(arrived) < ROUND_LENGTH {
                self.probation = Some(probation);
                return self.accepted;
            }
            // While the skipped times are being filled in, the progress follows them.
            if low.saturating_add(allowed) < level {
                (self.accepted, self.probation) = (low, Some(round(low, level, length)));
                return low;
            }
        }
        self.accepted = self.accepted.max(median);
        self.accepted
    }
}
