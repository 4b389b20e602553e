//! How much of its input a run has read, and how fast.

use std::time::{Duration, Instant};

use topsets_core::model::RejectReason;
use topsets_core::pipeline::{Clock, IngestStats};

use crate::system_clock::SystemClock;

/// The rate is averaged over one to two periods of this length.
const PERIOD: Duration = Duration::from_secs(1);

/// The progress through the input. The thread that reads the records writes it. Times are
/// measured from the Unix epoch.
#[derive(Clone, Default)]
pub struct InputProgress {
    pub ingest: IngestStats,
    /// The number of rejected records, indexed by [`RejectReason`].
    pub rejected: [u64; RejectReason::ALL.len()],
    /// The offsets that retention removed before they were read, and when that was last found.
    pub missed: u64,
    pub last_missed_at: Option<Duration>,
    /// When a record was last read, by this process or by the one whose checkpoint it resumed.
    pub last_record_at: Option<Duration>,
    /// The current pass over the files, counted from 1. It is 0 in a run that reads its input once.
    pub pass: u32,
    /// Two readings of the number of records, the older first. They are equal during the first
    /// `PERIOD`, and at least `PERIOD` apart after that.
    readings: Option<[(Instant, u64); 2]>,
}

impl InputProgress {
    pub fn begin_pass(&mut self) {
        (self.pass, self.ingest.read, self.readings) = (self.pass + 1, 0, None);
    }

    /// Notes that `records` have been read in all, or in the current pass.
    pub fn note_read(&mut self, records: u64, now: Instant) {
        if std::mem::replace(&mut self.ingest.read, records) < records {
            self.last_record_at = Some(SystemClock.now());
        }
        let [older, newer] = self.readings.get_or_insert([(now, records); 2]);
        if now - newer.0 >= PERIOD {
            *older = std::mem::replace(newer, (now, records));
        }
    }

    pub fn note_ingested(&mut self, stats: &IngestStats) {
        self.note_read(stats.read, Instant::now());
        self.ingest.clone_from(stats);
    }

    pub fn add_missed(&mut self, offsets: u64) {
        self.missed += offsets;
        self.last_missed_at = Some(SystemClock.now());
    }

    /// The records read per second up to `now`. The rate decays while none are read.
    pub fn rate(&self, now: Instant) -> f64 {
        self.readings.map_or(0.0, |[(then, before), _]| {
            let records = self.ingest.read.saturating_sub(before);
            records as f64 / (now - then).max(PERIOD / 10).as_secs_f64()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_follows_the_last_seconds() {
        let (mut input, start) = (InputProgress::default(), Instant::now());
        let at = |second| start + Duration::from_secs(second);
        for (second, records) in [(0, 0), (1, 9000), (2, 9100), (3, 9200)] {
            input.note_read(records, at(second));
        }
        assert_eq!((input.rate(at(3)), input.rate(at(12))), (100.0, 10.0));
    }
}
