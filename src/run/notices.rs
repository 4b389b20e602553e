//! Logs which alerts a run can raise, so that a user who gets none can see why.

use topsets_core::model::{Settings, windows_before};
use topsets_core::pipeline::{
    AlertingState, BaselineReadiness, Clock, ComparisonState, EntryObstacle,
};
use topsets_core::util::{counted, format_span};
use topsets_kafka::StartPosition;
use tracing::{info, warn};

use crate::status::{baseline_wait, blind_spot};
use crate::system_clock::SystemClock;

/// Logs each change in the [`AlertingState`] once.
#[derive(Default)]
pub struct AlertingNotices {
    is_watching: bool,
    /// The value of `--from`.
    from: Option<StartPosition>,
    has_logged_obstacle: bool,
    has_logged_cut_search: bool,
    has_logged_sensitivity: bool,
    /// Whether the baseline was ready when its state was last logged.
    logged_ready: Option<bool>,
    /// Whether the history reached back to every season when that was last logged.
    logged_seasonal: Option<bool>,
}

impl AlertingNotices {
    pub fn new(settings: &Settings, from: Option<StartPosition>) -> Self {
        let is_watching = settings.schedule.mode.is_watching();
        Self { is_watching, from, ..Self::default() }
    }

    /// Logs what has changed since the last call.
    pub fn update(&mut self, state: &AlertingState) {
        let Some(comparison) = &state.comparison else {
            state.entry_obstacle.into_iter().for_each(|obstacle| self.log_obstacle(obstacle));
            return;
        };
        if self.is_watching {
            self.log_readiness(comparison);
            self.log_seasons(comparison);
        }
        self.log_sensitivity(comparison);
        if comparison.last.as_ref().is_some_and(|last| last.was_cut_short)
            && !std::mem::replace(&mut self.has_logged_cut_search, true)
        {
            warn!(
                "the search for rises and falls was cut short, so it may have missed some; lower \
                 --size or --max-items, or raise --epsilon. Each report that this affects says so"
            );
        }
    }

    /// Logs the state at the end of the input, and warns if no window could be compared.
    pub fn finish(self, state: &AlertingState) {
        let is_watching = self.is_watching;
        Self { is_watching: false, ..self }.update(state);
        if let Some(ComparisonState { comparison, is_seasonal: false, last: Some(_), .. }) =
            state.comparison
            && let Some(season) = comparison.season
            && !is_watching
        {
            warn!(
                "--season needs {} of the past, so every window was compared with recent ones; give more \
                 input, or lower --baseline",
                format_span(comparison.windows * season.length())
            );
        }
        if let Some(ComparisonState { last: None, comparison, .. }) = state.comparison {
            warn!(
                "no window was compared with its baseline, which takes {} in a row that the input \
                 covers from start to end; give more input, or lower --baseline or --window",
                counted(comparison.windows as u64 + 1, "window")
            );
        } else if state.comparison.as_ref().is_some_and(|state| state.has_left_midway) {
            info!(
                "windows that reach past the end of the input were not compared with their baseline"
            );
        }
    }

    fn log_obstacle(&mut self, obstacle: EntryObstacle) {
        if std::mem::replace(&mut self.has_logged_obstacle, true) {
            return;
        }
        let (cause, flags) = match obstacle {
            EntryObstacle::SmallWindows => (
                "the windows hold too few transactions to tell what is outside the top k",
                "--baseline 4",
            ),
            EntryObstacle::NoWindow => (
                "without --window, new traffic is outweighed by everything since the start",
                "--window 5m --baseline 4",
            ),
            EntryObstacle::OtherRanking { has_windows } => (
                "with --rank lift, --closed or --maximal, no itemset is certainly outside the top k",
                if has_windows { "--baseline 4" } else { "--window 5m --baseline 4" },
            ),
        };
        let notice =
            format!("expect no `entered` alert: {cause}. Add {flags} to find what rises and falls");
        // Someone who only ranks a file may not be waiting for alerts.
        if self.is_watching { warn!("{notice}") } else { info!("{notice}") }
    }

    /// Logs what the first comparison could show. The reports, views and metrics say so for later
    /// ones.
    fn log_sensitivity(&mut self, state: &ComparisonState) {
        if let Some(sensitivity) = state.last.as_ref().and_then(|last| last.sensitivity.as_ref())
            && !std::mem::replace(&mut self.has_logged_sensitivity, true)
        {
            let sentence =
                blind_spot(sensitivity, state.comparison.unit, state.incidents.is_some());
            if sensitivity.better_window.is_some() {
                warn!("{sentence}")
            } else {
                info!("{sentence}")
            }
        }
    }

    fn log_seasons(&mut self, state: &ComparisonState) {
        let (Some(season), windows) = (state.comparison.season, state.comparison.windows) else {
            return;
        };
        if state.readiness == BaselineReadiness::Empty
            || self.logged_seasonal.replace(state.is_seasonal) == Some(state.is_seasonal)
        {
            return;
        }
        let span = format_span(windows * season.length());
        if state.is_seasonal {
            info!(
                "the history reaches back {span}, so each window is compared with earlier seasons"
            );
        } else {
            info!(
                "--season needs {span} of the past, and until then recent windows serve as the baseline; \
                 `top --history` fills a history from older events"
            );
            if state.incidents.is_some() && state.comparison.spans_hours(state.windowing) {
                warn!(
                    "the volume is not watched until --season has {span} of the past, because recent windows of \
                     this length follow the daily cycle; a shorter --window is watched at once"
                );
            }
        }
    }

    fn log_readiness(&mut self, state: &ComparisonState) {
        let is_ready = match state.readiness {
            BaselineReadiness::Empty => return,
            BaselineReadiness::Filling { .. } => false,
            BaselineReadiness::Ready => true,
        };
        let logged_before = self.logged_ready.replace(is_ready);
        if logged_before == Some(is_ready) {
            return;
        }
        let (BaselineReadiness::Filling { first_window, .. }, Some(wait)) =
            (&state.readiness, baseline_wait(state))
        else {
            if state.is_seasonal {
                return info!("the baseline is ready");
            }
            let before = windows_before(state.comparison.windows);
            return info!("the baseline is ready; each window is compared with {before} it");
        };
        let (windowing, windows) = (state.windowing, state.comparison.windows);
        let needed = (windows + 1) * windowing.length() + windowing.slide();
        let starts_early_enough = match self.from {
            Some(StartPosition::At(time)) => time <= SystemClock.millis() - needed,
            from => from == Some(StartPosition::Earliest),
        };
        let mut advice = String::new();
        if !state.is_seasonal
            && windowing.is_by_time()
            && logged_before.is_none()
            && !starts_early_enough
        {
            let from = format_span(needed);
            advice = format!(". With Kafka, --from {from} fills the baseline at start-up");
        }
        info!("{wait} The first window to be compared is {first_window}{advice}");
    }
}
