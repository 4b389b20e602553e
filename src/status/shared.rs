//! The status that a run updates, and that metrics, probes and live views read from other threads.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use topsets_core::stored::PublishedState;
use topsets_core::util::{Millis, lock};
use topsets_formats::{HealthProbe, SourceHealth};

use super::info::{RunInfo, RunStage};
use super::input::InputProgress;
use super::outputs::OutputHealth;
use super::published::{PublishedReports, duration_of};
use super::ranking::LiveRanking;
use super::trends::Trends;

/// The parts of a run's status, each behind its own lock. Clones share them.
///
/// Hold a lock only for one statement. Only [`Self::current`] takes several at once, so no two
/// threads can wait for each other. A reader that needs more uses that copy, so that it cannot stall
/// the pipeline or see half an update.
#[derive(Clone, Default)]
pub struct SharedStatus {
    info: Arc<Mutex<RunInfo>>,
    input: Arc<Mutex<InputProgress>>,
    ranking: Arc<Mutex<LiveRanking>>,
    published: Arc<Mutex<PublishedReports>>,
    outputs: Arc<Mutex<OutputHealth>>,
    health_probe: Arc<Mutex<Option<HealthProbe>>>,
}

/// A copy of the status of a run at one moment.
pub struct RunStatus {
    pub info: RunInfo,
    pub input: InputProgress,
    pub ranking: LiveRanking,
    pub published: PublishedReports,
    pub outputs: OutputHealth,
    /// The health of the source, or `None` until the source is open.
    pub source: Option<SourceHealth>,
}

impl SharedStatus {
    pub fn info(&self) -> MutexGuard<'_, RunInfo> {
        lock(&self.info)
    }

    pub fn input(&self) -> MutexGuard<'_, InputProgress> {
        lock(&self.input)
    }

    pub fn ranking(&self) -> MutexGuard<'_, LiveRanking> {
        lock(&self.ranking)
    }

    pub fn published(&self) -> MutexGuard<'_, PublishedReports> {
        lock(&self.published)
    }

    pub fn outputs(&self) -> MutexGuard<'_, OutputHealth> {
        lock(&self.outputs)
    }

    pub fn current(&self) -> RunStatus {
        let health_probe = lock(&self.health_probe).clone();
        // Each lock is held until the end of the expression, so the parts are from one moment.
        RunStatus {
            source: health_probe.map(|probe| probe()),
            info: self.info().clone(),
            input: self.input().clone(),
            ranking: self.ranking().clone(),
            published: self.published().clone(),
            outputs: self.outputs().clone(),
        }
    }

    /// Sets the probe that reports the health of the run's source.
    pub fn set_health_probe(&self, health_probe: HealthProbe) {
        *lock(&self.health_probe) = Some(health_probe);
    }

    /// Returns a listener that records a producer's stalls under the name `output`.
    pub fn stall_listener(&self, output: &str) -> impl Fn(Option<String>) + Send + use<> {
        let (status, output) = (self.clone(), output.to_owned());
        move |cause| status.outputs().note_stall(&output, cause)
    }

    /// Does a write to `output`, which counts as a stall if it blocks.
    pub fn while_writing<T>(&self, output: &'static str, write: impl FnOnce() -> T) -> T {
        self.outputs().writes.insert(output, Instant::now());
        let written = write();
        self.outputs().writes.remove(output);
        written
    }

    /// What a checkpoint stores of the status.
    pub fn to_stored(&self) -> PublishedState {
        let published = self.published().clone();
        let last_record_at = self.input().last_record_at;
        let trends = self.ranking().trends().clone();
        let is_wanted = self.info().has_viewer();
        published.to_stored(last_record_at, if is_wanted { trends.to_stored() } else { Vec::new() })
    }

    /// Shows again what an earlier run published.
    pub fn restore(&self, stored: &PublishedState) -> serde_json::Result<()> {
        self.input().last_record_at = stored.last_record_at.map(duration_of);
        self.published().restore(stored)?;
        let latest = self.published().after(None);
        latest.iter().for_each(|(_, report)| self.ranking().show(report, None, true));
        self.ranking().restore_trends(Trends::from_stored(&stored.trends)?);
        Ok(())
    }
}

impl RunStatus {
    /// The times from the oldest pane to the newest, in the history that the run writes or reads.
    pub fn history_span(&self) -> Option<Range<Millis>> {
        match &self.outputs.history {
            Some(written) => written.health().span,
            None => self.info.history.as_ref()?.span(),
        }
    }

    pub fn has_input_ended(&self) -> bool {
        self.info.stage == RunStage::Answering
    }

    pub fn not_ready_reason(&self) -> Option<String> {
        let source = self.source.as_ref().map_or(Some("starting"), |it| it.trouble.as_deref());
        source.map(str::to_owned).or_else(|| self.outputs.first_stall())
    }

    /// Whether the last record, or the last report, is too old for the ranking to be exported.
    pub fn has_ranking_expired(&self, now: Duration) -> bool {
        let times = [self.input.last_record_at, self.published.latest().map(|(_, at)| at)];
        times.into_iter().any(|time| self.overdue_since(time, now).is_some())
    }

    /// How long ago `time` was, if that is longer than a ranking stays current. Only the rankings
    /// of windows by time expire, and only while the input is being read.
    pub(super) fn overdue_since(&self, time: Option<Duration>, now: Duration) -> Option<Duration> {
        let lifetime = self.ranking.settings()?.sampling.windowing.ranking_lifetime()?;
        let age = now.saturating_sub(time?);
        (age > duration_of(lifetime) && self.info.stage == RunStage::Ranking).then_some(age)
    }
}
