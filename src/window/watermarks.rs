use std::collections::BTreeMap;

use crate::model::PartitionId;
use crate::util::Millis;

/// Stands for "no time yet"; it is before every real one.
const NEVER: Millis = Millis::MIN;
/// How long a caught-up partition must be silent before windows stop waiting for it.
const SILENCE: Millis = 1000;
/// How long a leap that nothing contradicts must stand before it is believed.
const LEAP_PATIENCE: Millis = 10_000;
/// The shortest step in event time that counts as a leap.
const MIN_LEAP: Millis = 10 * 60 * 1000;

/// How far event time has come in each partition, and so which windows can close.
#[derive(Clone, Debug)]
pub struct Watermarks {
    lateness: Millis,
    window_length: Millis,
    partitions: BTreeMap<PartitionId, PartitionWatermark>,
    /// The clock's time when any partition last gave an event.
    last_event_at: Millis,
}

/// The part of a partition's watermark that follows from its events alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventTimeProgress {
    pub(crate) progress: Millis,
    pub(crate) pending_jump: Option<Millis>,
}

#[derive(Clone, Copy, Debug)]
struct PartitionWatermark {
    /// The newest event time believed.
    progress: Millis,
    /// The last event's time, if it was so far ahead that a second event must confirm it.
    pending_jump: Option<Millis>,
    silence: Option<IdlePeriod>,
    /// The partition was seen to have nothing to add after the stream had come this far.
    vouched: Millis,
}

/// A stretch in which a partition has stayed caught up and given nothing.
#[derive(Clone, Copy, Debug)]
struct IdlePeriod {
    since: Millis,
    /// How far the other partitions had come when it began.
    frontier: Millis,
}

impl Default for PartitionWatermark {
    fn default() -> Self {
        Self { progress: NEVER, pending_jump: None, silence: None, vouched: NEVER }
    }
}

impl PartitionWatermark {
    fn holds_windows_from(&self) -> Millis {
        self.progress.max(self.vouched)
    }
}

impl Watermarks {
    /// Watermarks that know no partition yet.
    pub fn new(lateness: Millis, window_length: Millis) -> Self {
        Self { lateness, window_length, partitions: BTreeMap::new(), last_event_at: NEVER }
    }

    /// Each partition's mark.
    pub fn event_times(&self) -> BTreeMap<PartitionId, EventTimeProgress> {
        let mark = |partition: &PartitionWatermark| EventTimeProgress {
            progress: partition.progress,
            pending_jump: partition.pending_jump,
        };
        self.partitions.iter().map(|(&id, partition)| (id, mark(partition))).collect()
    }

    /// Moves a partition up to a mark made by another process.
    pub fn advance_to(&mut self, id: PartitionId, mark: EventTimeProgress, now: Millis) {
        let partition = self.active(id, now);
        (partition.progress, partition.pending_jump) =
            (partition.progress.max(mark.progress), mark.pending_jump);
    }

    /// The newest believed time in a partition.
    pub fn progress(&self, id: PartitionId) -> Option<Millis> {
        self.partitions.get(&id).map(|partition| partition.progress).filter(|&time| time != NEVER)
    }

    /// Notes an event, and returns the watermark of its partition just before it.
    ///
    /// Lateness is judged against that, so that it does not depend on how partitions interleave.
    #[inline]
    pub fn observe(&mut self, id: PartitionId, time: Millis, now: Millis) -> Millis {
        let lateness = self.lateness;
        let stride = self.window_length.saturating_mul(2).max(MIN_LEAP).saturating_add(lateness);
        let partition = self.active(id, now);
        let before = partition.progress.saturating_sub(lateness);
        // A device whose clock runs fast must not push the stream into the future.
        let time = time.min(now);
        let leaps = |from: Millis| time > from.saturating_add(stride);
        if let Some(earlier) = partition.pending_jump.take()
            && leaps(partition.progress)
        {
            partition.progress = earlier.min(time);
        }
        if leaps(partition.progress) {
            partition.pending_jump = Some(time);
        } else {
            partition.progress = partition.progress.max(time);
        }
        before
    }

    /// Notes that a partition exists.
    pub fn register(&mut self, id: PartitionId) {
        self.partitions.entry(id).or_default();
    }

    /// Notes that a partition may have more to give. Windows wait for it.
    pub fn expect(&mut self, id: PartitionId) {
        let partition = self.partitions.entry(id).or_default();
        (partition.silence, partition.vouched) = (None, NEVER);
    }

    /// Notes that a partition will give nothing more.
    pub fn finish(&mut self, id: PartitionId) {
        self.partitions.entry(id).or_default().vouched = Millis::MAX;
    }

    /// Notes that a partition is caught up as of `now`. Call it again while that stays so.
    pub fn caught_up(&mut self, id: PartitionId, now: Millis) {
        let quiet_for = now.saturating_sub(self.last_event_at);
        let partition = self.partitions.entry(id).or_default();
        if partition.progress == NEVER || quiet_for >= LEAP_PATIENCE {
            partition.progress = partition.pending_jump.unwrap_or(partition.progress);
        }
        let frontier = self.partitions.values().map(|p| p.progress).max().unwrap_or(NEVER);
        let all_quiet = quiet_for >= SILENCE
            && frontier != NEVER
            && self.partitions.values().all(|partition| partition.silence.is_some());
        let partition = self.partitions.entry(id).or_default();
        let silence = *partition.silence.get_or_insert(IdlePeriod { since: now, frontier });
        if now - silence.since >= SILENCE {
            partition.vouched = partition.vouched.max(silence.frontier);
            partition.silence = Some(IdlePeriod { since: now, frontier });
        }
        if all_quiet {
            // With no traffic at all, event time runs on with the clock.
            partition.vouched = frontier.saturating_add(quiet_for);
        }
    }

    /// Windows that end at or before this time can close.
    pub fn watermark(&self) -> Millis {
        let slowest = self.partitions.values().map(PartitionWatermark::holds_windows_from).min();
        slowest.unwrap_or(NEVER).saturating_sub(self.lateness)
    }

    /// The partitions that should wait for the others, lest their panes pile up.
    pub fn running_ahead(&self) -> Vec<PartitionId> {
        let busy = self.partitions.values().filter(|p| p.vouched == NEVER && p.silence.is_none());
        let Some(slowest) = busy.map(|partition| partition.progress).min() else {
            return Vec::new();
        };
        let limit = slowest.saturating_add(self.window_length);
        let ahead = self.partitions.iter().filter(|(_, partition)| partition.progress > limit);
        ahead.map(|(&id, _)| id).collect()
    }

    #[inline]
    fn active(&mut self, id: PartitionId, now: Millis) -> &mut PartitionWatermark {
        self.last_event_at = now;
        let partition = self.partitions.entry(id).or_default();
        (partition.silence, partition.vouched) = (None, NEVER);
        partition
    }
}
