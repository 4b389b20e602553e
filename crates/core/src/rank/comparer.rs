//! Fills in what a report says about rises and falls.

use super::episodes::{Episode, Episodes, Lifetimes};
use super::findings::Findings;
use crate::mine::{JoinedRows, SamplePair};
use crate::model::{
    BaselineSummary, Changes, Comparison, Query, Settings, WindowId, Windowing, windows_before,
};
use crate::stats::Direction;
use crate::window::SampleSnapshot;

/// What there is to compare a snapshot with.
#[derive(Debug, Default)]
pub struct BaselineSample<'a> {
    /// The first window whose baseline the run will have seen whole, if that is known.
    pub first_ready_window: Option<WindowId>,
    /// The baseline's transactions, if the snapshot is to be compared with them.
    pub transactions: Option<JoinedRows<'a>>,
    /// Whether those are from earlier seasons, and not from recent windows.
    pub is_seasonal: bool,
}

/// Compares each complete window with its baseline.
#[derive(Debug)]
pub struct Comparer {
    query: Query,
    comparison: Comparison,
    windowing: Windowing,
    lifetimes: Lifetimes,
    /// The rises and falls that earlier reports have listed.
    pub episodes: Episodes,
    was_cut_short: Option<bool>,
    has_left_midway: bool,
    /// The earlier seasons that the last window was compared with, in words, if it was.
    seasons: Option<String>,
}

impl Comparer {
    /// A comparer that knows of no episode yet.
    pub fn new(settings: &Settings, comparison: Comparison) -> Self {
        let windowing = settings.sampling.windowing;
        Self {
            query: settings.query().clone(),
            comparison,
            windowing,
            lifetimes: Lifetimes::new(windowing, comparison),
            episodes: Episodes::default(),
            was_cut_short: None,
            has_left_midway: false,
            seasons: None,
        }
    }

    /// Whether the last comparison was cut short, or `None` if there has been none.
    pub fn was_cut_short(&self) -> Option<bool> {
        self.was_cut_short
    }

    /// Whether the input ended inside the last window, which had its baseline ready.
    pub fn has_left_midway(&self) -> bool {
        self.has_left_midway
    }

    /// The earlier seasons that the last window was compared with, in words, if it was.
    pub fn seasons(&self) -> Option<&str> {
        self.seasons.as_deref()
    }

    /// The changes from `baseline` to `snapshot`. Windows must be compared in order, and only once.
    pub fn compare(&mut self, snapshot: &SampleSnapshot, baseline: &BaselineSample<'_>) -> Changes {
        let Comparison { windows, min_ratio, season, .. } = self.comparison;
        let awaited = baseline.first_ready_window.filter(|&first| first > snapshot.window);
        let mut summary = BaselineSummary {
            ready: baseline.first_ready_window.is_some() && awaited.is_none(),
            first_window: awaited.and_then(|first| self.windowing.bounds_of(first)),
            ..BaselineSummary::new(self.comparison)
        };
        self.has_left_midway =
            snapshot.is_complete && summary.ready && baseline.transactions.is_none();
        let past = baseline.transactions.as_ref().filter(|it| it.size() > 0 && snapshot.size() > 0);
        let Some(past) = past else {
            return Changes { rose: Vec::new(), fell: Vec::new(), baseline: summary, diff: None };
        };
        let samples = SamplePair { window: snapshot.transactions(), baseline: past };
        let (mut findings, mut lifetimes) =
            (Findings::of(samples, &self.query, min_ratio), self.lifetimes);
        let used = season.filter(|_| baseline.is_seasonal);
        self.seasons = used
            .map(|it| it.describe(self.windowing, snapshot.window, past.windows() as i64, windows));
        summary.season = season.map(|_| used.map(|it| it.name().to_owned()));
        summary.against =
            season.map(|_| self.seasons.clone().unwrap_or_else(|| windows_before(windows)));
        if let Some(season) = used {
            findings.drop_echoes(season.windows_per_day(self.windowing, snapshot.window));
            lifetimes = lifetimes.without_levels();
        }
        let listed = self.episodes.update(&findings, snapshot.window, self.query.k, lifetimes);
        // Only a limited number of findings is kept. If returns to normal used up that limit, real
        // changes may be missing.
        let is_crowded_out = (findings.overflowed.iter().zip(&listed))
            .any(|(&overflowed, listed)| overflowed && listed.len() < self.query.k);
        let cut_short = findings.is_cut_short || is_crowded_out;
        self.was_cut_short = Some(cut_short);
        let ([rose, fell], sample_size) = (listed, past.size() as u64);
        let baseline = BaselineSummary { compared: true, sample_size, cut_short, ..summary };
        Changes { rose, fell, baseline, diff: None }
    }

    /// The changes in a report that is not compared with a baseline.
    pub fn nothing_compared(&self) -> Changes {
        let baseline = BaselineSummary::new(self.comparison);
        Changes { rose: Vec::new(), fell: Vec::new(), baseline, diff: None }
    }

    /// The episodes that the report on `next_window` could continue, with their itemsets.
    pub fn under_way(
        &self,
        next_window: WindowId,
    ) -> impl Iterator<Item = (Direction, &Vec<String>, &Episode)> {
        let all = Direction::BOTH.into_iter().flat_map(|direction| {
            let episodes = self.episodes.log(direction).episodes.iter();
            episodes.map(move |(items, episode)| (direction, items, episode))
        });
        all.filter(move |(_, _, episode)| self.lifetimes.is_under_way(episode, next_window))
    }
}
