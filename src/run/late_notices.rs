//! Warns of late records that reports leave out, and names the setting that would have kept them.
//! Also says why no report comes while windows wait for a silent stream.

use std::time::{Duration, Instant};

use topsets_core::model::{DelayHistogram, Settings, Tolerance};
use topsets_core::pipeline::IngestStats;
use topsets_core::util::{Millis, counted, format_span, thousands};
use tracing::{info, warn};

use crate::status::percent;

/// The first warning comes this long after a record is first left out, so that it counts several.
const FIRST_AFTER: Duration = Duration::from_secs(5);
const INTERVAL: Duration = Duration::from_secs(60);
/// When no record has come for this many milliseconds, the log says once why no report comes.
const LONG_SILENCE: Millis = 10_000;

/// Logs a warning for each period in which late records were left out.
#[derive(Debug)]
pub struct LateNotices {
    tolerance: Tolerance,
    /// The statistics when the current period began.
    before: IngestStats,
    period_began: Instant,
    /// When the warning on the current period is due, if a record has been left out in it.
    due: Option<Instant>,
    has_warned: bool,
    /// The number of records read, and when the last came. `None` turns the notice of silence off.
    last_read: Option<(u64, Instant)>,
}

impl LateNotices {
    pub fn new(settings: &Settings) -> Self {
        let tolerance = settings.sampling.windowing.tolerance();
        let waits = settings.schedule.mode.is_watching() && tolerance.idle_timeout > LONG_SILENCE;
        Self {
            tolerance,
            last_read: waits.then(|| (0, Instant::now())),
            before: Default::default(),
            period_began: Instant::now(),
            due: None,
            has_warned: false,
        }
    }

    /// Logs whichever warning or notice has become due.
    pub fn update(&mut self, stats: &IngestStats) {
        let now = Instant::now();
        self.explain_silence(stats.read, now);
        if stats.late.left_out > self.before.late.left_out {
            let wait = if self.has_warned { INTERVAL } else { FIRST_AFTER };
            if now >= *self.due.get_or_insert(now + wait) {
                self.end_period(stats);
            }
        } else if now >= self.period_began + INTERVAL {
            self.end_period(stats);
        }
    }

    /// Warns of any records that were left out since the last warning.
    pub fn end_period(&mut self, stats: &IngestStats) {
        let before = std::mem::replace(&mut self.before, stats.clone());
        (self.period_began, self.due) = (Instant::now(), None);
        let (read, left_out) =
            (stats.read - before.read, stats.late.left_out - before.late.left_out);
        if left_out == 0 {
            return;
        }
        self.has_warned = true;
        warn!(
            "{} of the last {} ({}) came too late for a window of their time; {}",
            thousands(left_out),
            counted(read, "record"),
            percent(left_out as f64 / read as f64),
            self.advice(&stats.delays.since(&before.delays)),
        );
    }

    fn explain_silence(&mut self, read: u64, now: Instant) {
        match self.last_read {
            Some((before, _)) if before != read => self.last_read = Some((read, now)),
            Some((1.., at)) if (now - at).as_millis() as Millis >= LONG_SILENCE => {
                self.last_read = None;
                info!(
                    "no record has come for {}; open windows wait up to {} for delayed events, \
                     which --idle-timeout changes",
                    format_span(LONG_SILENCE),
                    format_span(self.tolerance.idle_timeout)
                );
            }
            _ => {}
        }
    }

    fn advice(&self, delays: &DelayHistogram) -> String {
        if delays.events() == 0 {
            return "the workers' logs name the setting that would have kept them, unless \
                    --idle-timeout closed their windows"
                .to_owned();
        }
        if self.tolerance.waits_for_end {
            return "their windows had been closed to make room; raise --max-memory or --slide, or \
                    sort the input by time"
                .to_owned();
        }
        let allowed = self.tolerance.lateness + self.tolerance.revise;
        let bounds = [(0.99, "99%"), (1.0, "all")].map(|(at, name)| (delays.bound_for(at), name));
        match bounds.into_iter().find(|(bound, _)| bound.is_none_or(|bound| bound > allowed)) {
            Some((Some(bound), share)) => format!(
                "--revise {0} would have kept {share} of the records, and so would --lateness {0}, \
                 which delays every report instead",
                format_span(bound)
            ),
            Some((None, _)) => {
                "some are over 30 days old, so check their clocks, or sort the input by time".into()
            }
            None => "their windows closed before --revise was set".to_owned(),
        }
    }
}
