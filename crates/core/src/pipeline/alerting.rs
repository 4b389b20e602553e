//! Describes which alerts a run can raise and which episodes are under way, for the log, the
//! metrics and the views.

use std::cmp::Reverse;

use super::Pipeline;
use super::entry_outlook::EntryObstacle;
use crate::model::{Comparison, Incident, Window, WindowId, Windowing};
use crate::rank::{Comparer, LastComparison};
use crate::stats::Direction;

/// The most episodes that are described one by one, which bounds the number of metric series.
const MAX_LISTED_EPISODES: usize = 1000;

/// The state of a run's alerts at one moment.
#[derive(Clone, Debug, Default)]
pub struct AlertingState {
    /// Why no itemset can be found to have entered the top k, once that is clear.
    pub entry_obstacle: Option<EntryObstacle>,
    /// The state of rises and falls, if the run has a baseline.
    pub comparison: Option<ComparisonState>,
}

/// The state of rises and falls.
#[derive(Clone, Debug)]
pub struct ComparisonState {
    pub comparison: Comparison,
    /// The windows that are compared.
    pub windowing: Windowing,
    /// Whether the baseline has filled.
    pub readiness: BaselineReadiness,
    /// The number of episodes under way in each [`Direction`].
    pub under_way: [usize; 2],
    /// Those episodes, the most recently listed first, and then in the order of their report.
    pub episodes: Vec<OpenEpisode>,
    /// The open incidents, the oldest first, if the run has incidents. They then replace episodes.
    pub incidents: Option<Vec<Incident>>,
    /// What the last comparison in this process has shown, if there has been one.
    pub last: Option<LastComparison>,
    /// Whether the last window was not compared because the input ended inside it.
    pub has_left_midway: bool,
    /// Whether the history reaches back to every season of the oldest open window.
    pub is_seasonal: bool,
}

/// Whether the oldest open window has a whole baseline.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BaselineReadiness {
    /// No record has come yet, so nothing is known.
    Empty,
    /// The run has not yet seen enough whole windows.
    Filling {
        /// How many more milliseconds or records of input that takes.
        remaining: i64,
        /// The first window that will be compared.
        first_window: Window,
    },
    /// The window will be compared when it ends.
    Ready,
}

/// An episode under way, as its itemset was last listed.
#[derive(Clone, Debug)]
pub struct OpenEpisode {
    /// Whether the itemset rose or fell.
    pub direction: Direction,
    /// The itemset's items, sorted bytewise.
    pub items: Vec<String>,
    /// The cause under which the episode began.
    pub cause: Vec<String>,
    /// The values of a dimension that carried the change when the episode began.
    pub location: Vec<String>,
    /// The itemset's frequency in the window.
    pub frequency: f64,
    pub baseline_frequency: f64,
}

impl Pipeline {
    /// The state of the run's alerts now.
    pub fn alerting_state(&self) -> AlertingState {
        let comparison = self.settings().comparison.zip(self.reporter.comparer.as_ref());
        let comparison = comparison.map(|(it, comparer)| self.comparison_state(it, comparer));
        AlertingState { entry_obstacle: self.reporter.entry_obstacle(), comparison }
    }

    fn comparison_state(&self, comparison: Comparison, comparer: &Comparer) -> ComparisonState {
        let incidents = comparer.open_incidents();
        let under_way = comparer.under_way(self.next_window_to_end());
        let mut open = Vec::from_iter(under_way.filter(|_| incidents.is_none()));
        let under_way =
            Direction::BOTH.map(|way| open.iter().filter(|(it, ..)| *it == way).count());
        open.sort_by_key(|(way, _, episode)| (Reverse(episode.last_listed), episode.place, *way));
        open.truncate(MAX_LISTED_EPISODES);
        let episodes = open.into_iter().map(|(direction, items, episode)| {
            let (frequency, baseline_frequency) = episode.frequencies();
            let (items, cause) = (items.clone(), episode.cause.clone());
            let location =
                comparer.locations.get(&(direction, items.clone())).cloned().unwrap_or_default();
            OpenEpisode { direction, items, cause, location, frequency, baseline_frequency }
        });
        ComparisonState {
            comparison,
            windowing: self.settings().sampling.windowing,
            readiness: self.baseline_readiness(),
            under_way,
            episodes: episodes.collect(),
            incidents,
            last: comparer.last.clone(),
            has_left_midway: comparer.has_left_midway(),
            is_seasonal: self.sampler.has_seasons_for(self.oldest_open_window()),
        }
    }

    fn oldest_open_window(&self) -> WindowId {
        let ingestor = &self.sampler.ingestor;
        ingestor.current_window().unwrap_or(ingestor.timeline().first_open())
    }

    fn baseline_readiness(&self) -> BaselineReadiness {
        let timeline = self.sampler.ingestor.timeline();
        let windowing = timeline.windowing();
        let window = self.oldest_open_window();
        let Some(first) = self.sampler.first_ready_window(window) else {
            return BaselineReadiness::Empty;
        };
        match windowing.bounds_of(first).filter(|_| first > window) {
            Some(first_window) => {
                let reached = timeline.reached().max(windowing.end_of(window) - windowing.length());
                let remaining = (windowing.end_of(first - 1) - reached).max(0);
                BaselineReadiness::Filling { remaining, first_window }
            }
            None => BaselineReadiness::Ready,
        }
    }

    /// The first window that has not ended. Windows without records end without being closed, so
    /// this goes by the watermark, which lets episodes end when traffic stops.
    fn next_window_to_end(&self) -> WindowId {
        let timeline = self.sampler.ingestor.timeline();
        let windowing = timeline.windowing();
        let first_open = timeline.first_open();
        if windowing.is_by_time()
            && !timeline.watermarks().are_all_finished()
            && timeline.watermark() > windowing.end_of(first_open)
        {
            windowing.first_window_after(timeline.watermark())
        } else {
            first_open
        }
    }
}
