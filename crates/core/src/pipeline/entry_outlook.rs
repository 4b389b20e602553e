//! Notices when a run cannot raise `entered` alerts, so that their silence is not mistaken for
//! calm.

use crate::model::Settings;
use crate::util::Millis;
use crate::window::SampleSnapshot;

/// A stream without windows counts as long after this time, if it has not filled its sample before.
const LONG_STREAM: Millis = 3_600_000;

/// A reason why no `entered` alert can come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryObstacle {
    /// Windows hold too few transactions for any itemset to be certainly outside the top k.
    SmallWindows,
    /// The ranking covers so long a stream that new traffic hardly moves it.
    NoWindow,
    /// The rows are ranked by lift, or are closed or maximal. No interval shows that another
    /// itemset is not one of those.
    OtherRanking { has_windows: bool },
}

/// Follows a run's snapshots to find its [`EntryObstacle`].
#[derive(Debug)]
pub struct EntryOutlook {
    /// How many windows at the start of a run may be small only because it entered them midway.
    partial_windows: i64,
    /// How many windows in a row have been too small.
    small_windows: i64,
    /// When the first snapshot of a stream without windows was taken.
    started: Option<Millis>,
    is_long_stream: bool,
    /// The obstacle that follows from the settings alone.
    from_the_start: Option<EntryObstacle>,
}

impl EntryOutlook {
    pub fn new(settings: &Settings) -> Self {
        let has_windows = settings.sampling.windowing.has_windows();
        let can_alert = has_windows || settings.schedule.mode.is_watching();
        Self {
            partial_windows: settings.sampling.windowing.slides_per_window(),
            small_windows: 0,
            started: None,
            is_long_stream: false,
            from_the_start: (can_alert && !settings.query().ranks_all_by_count())
                .then_some(EntryObstacle::OtherRanking { has_windows }),
        }
    }

    /// Notes a complete window, after which an entry could or could not be detected.
    pub fn note_window(&mut self, can_detect_entries: bool) {
        self.small_windows = if can_detect_entries { 0 } else { self.small_windows + 1 };
    }

    /// Notes a snapshot of a stream that is watched without windows.
    pub fn note_unbounded(&mut self, snapshot: &SampleSnapshot, now: Millis) {
        let started = *self.started.get_or_insert(now);
        self.is_long_stream |= snapshot.sampling_rate().is_some() || now - started >= LONG_STREAM;
    }

    pub fn obstacle(&self) -> Option<EntryObstacle> {
        let has_small_windows = self.small_windows > self.partial_windows;
        (self.from_the_start)
            .or(self.is_long_stream.then_some(EntryObstacle::NoWindow))
            .or(has_small_windows.then_some(EntryObstacle::SmallWindows))
    }
}
