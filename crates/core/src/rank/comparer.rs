//! Fills in what a report says about rises, falls and incidents.

use super::episodes::{Episode, Episodes, Lifetimes};
use super::findings::Findings;
use super::incident_log::{IncidentLog, MAX_INCIDENTS};
use super::incident_window::IncidentWindow;
use super::location::{EpisodeLocations, locate_new_rows};
use super::sensitivity::sensitivity;
use crate::mine::{JoinedRows, SamplePair};
use crate::model::{
    BaselineSummary, Changes, Comparison, Incident, Query, Sensitivity, Settings, WindowId,
    Windowing, windows_before,
};
use crate::stats::{CountPair, Direction, Measurement, exposure};
use crate::window::SampleSnapshot;

/// Nothing is said of the items of a window that has a gap and less than this share of its volume.
const VOLUME_WITH_GAP: f64 = 0.9;

/// What there is to compare a snapshot with.
#[derive(Debug, Default)]
pub struct BaselineSample<'a> {
    /// The first window whose baseline the run will have seen whole, if that is known.
    pub first_ready_window: Option<WindowId>,
    /// The baseline's transactions, if the snapshot is to be compared with them.
    pub transactions: Option<JoinedRows<'a>>,
    /// Whether those are from earlier seasons, and not from recent windows.
    pub is_seasonal: bool,
    /// Whether the run has seen the snapshot's window to its end. Open incidents need no more.
    pub is_window_whole: bool,
    /// Whether nothing was read for a part of the window, or just after it.
    pub has_gap: bool,
}

/// Compares each complete window with its baseline.
#[derive(Debug)]
pub struct Comparer {
    query: Query,
    comparison: Comparison,
    windowing: Windowing,
    dimensions: Vec<String>,
    is_grouped: bool,
    lifetimes: Lifetimes,
    /// The rises and falls that earlier reports have listed.
    pub episodes: Episodes,
    /// Where those episodes happened, if the run has dimensions and no incidents.
    pub locations: EpisodeLocations,
    /// The incidents, if the run has them.
    pub incidents: Option<IncidentLog>,
    /// What the last comparison in this process has shown, if there has been one.
    pub last: Option<LastComparison>,
    has_left_midway: bool,
}

/// The facts about a comparison that the log, the metrics and the views give.
#[derive(Clone, Debug, Default)]
pub struct LastComparison {
    /// Whether the search was cut short.
    pub was_cut_short: bool,
    /// The earlier seasons that the window was compared with, in words, if it was.
    pub seasons: Option<String>,
    /// What the traffic could show, unless the window or the baseline was empty.
    pub sensitivity: Option<Sensitivity>,
    /// The number of transactions in the window, and on average in those of the baseline.
    pub volume: [f64; 2],
}

impl Comparer {
    /// A comparer that knows of no episode yet.
    pub fn new(settings: &Settings, comparison: Comparison) -> Self {
        let windowing = settings.sampling.windowing;
        Self {
            query: settings.query().clone(),
            comparison,
            windowing,
            dimensions: settings.sampling.dimensions.clone(),
            is_grouped: settings.sampling.grouped,
            lifetimes: Lifetimes::new(windowing, comparison),
            episodes: Episodes::default(),
            locations: EpisodeLocations::new(),
            incidents: comparison.has_incidents().then(IncidentLog::default),
            last: None,
            has_left_midway: false,
        }
    }

    /// Whether the input ended inside the last window, which had its baseline ready.
    pub fn has_left_midway(&self) -> bool {
        self.has_left_midway
    }

    /// The changes from `baseline` to `snapshot`. Windows must be compared in order, and only once.
    /// The exception is an empty one, which is compared again if records come for it after all.
    pub fn compare(&mut self, snapshot: &SampleSnapshot, baseline: &BaselineSample<'_>) -> Changes {
        let awaited = baseline.first_ready_window.filter(|&first| first > snapshot.window);
        let mut changes = self.nothing_compared();
        changes.baseline.ready = baseline.first_ready_window.is_some() && awaited.is_none();
        changes.baseline.first_window = awaited.and_then(|first| self.windowing.bounds_of(first));
        self.has_left_midway =
            snapshot.is_complete && changes.baseline.ready && baseline.transactions.is_none();
        if let Some(log) = self.incidents.as_mut().filter(|_| snapshot.is_complete) {
            let has_records = snapshot.counted().totals.records() > 0;
            let with_records =
                if has_records { Some(snapshot.window) } else { log.reached.map(|it| it.1) };
            log.reached = with_records.map(|it| (snapshot.window, it));
        }

        let has_both = |past: &&JoinedRows<'_>| past.size() > 0 && snapshot.size() > 0;
        let past =
            baseline.transactions.as_ref().filter(|it| self.incidents.is_some() || has_both(it));
        match past {
            Some(past) => self.compare_with(snapshot, past, baseline, &mut changes),
            None if self.incidents.is_some() && baseline.is_window_whole => {
                let nothing = JoinedRows::new(snapshot.transactions(), &[]);
                self.compare_with(snapshot, &nothing, &BaselineSample::default(), &mut changes);
            }
            None => {}
        }
        changes
    }

    /// Does the work of [`Comparer::compare`]. If `past` has no windows, it only follows incidents.
    fn compare_with(
        &mut self,
        snapshot: &SampleSnapshot,
        past: &JoinedRows<'_>,
        &BaselineSample { is_seasonal, has_gap, .. }: &BaselineSample<'_>,
        changes: &mut Changes,
    ) {
        let Self { comparison, windowing, .. } = *self;
        let (Comparison { windows, season, .. }, window) = (comparison, snapshot.window);
        let earlier =
            if self.incidents.is_some() { past.window_sizes().len() } else { past.windows() };
        let seasons = season
            .filter(|_| is_seasonal)
            .map(|it| it.describe(windowing, window, earlier as i64, windows));
        let samples = SamplePair { window: snapshot.transactions(), baseline: past };
        let exposures = CountPair {
            window: exposure(1, snapshot.sampling_rate().unwrap_or(1.0)),
            baseline: exposure(past.window_sizes().len(), past.sampling_rate),
        };
        let update = IncidentWindow {
            id: window,
            samples,
            exposures,
            against: seasons
                .clone()
                .unwrap_or_else(|| format!("{} it began", windows_before(windows))),
            is_seasonal,
            dimensions: &self.dimensions,
            comparison,
            windowing,
            strict_level: self.query.guarantee.delta / (2 * MAX_INCIDENTS) as f64,
        };
        let mut alerts = self
            .incidents
            .as_mut()
            .map(|log| log.follow(&update, &mut self.episodes))
            .unwrap_or_default();

        if earlier > 0 {
            let findings = self.find(&update, has_gap);
            let lifetimes =
                if is_seasonal { self.lifetimes.without_levels() } else { self.lifetimes };
            let grouped = self.episodes.update(&findings, window, self.query.k, lifetimes);
            // Only a limited number of findings is kept. If returns to normal used up that limit,
            // real changes may be missing.
            let mut was_cut_short = findings.is_cut_short
                || (findings.overflowed.iter().zip(&grouped))
                    .any(|(&overflowed, it)| overflowed && it.listed.len() < self.query.k);
            for found in Direction::BOTH.into_iter().zip(&grouped) {
                let add = |log: &mut IncidentLog| {
                    log.add(found, &update, &mut self.episodes, &mut alerts)
                };
                was_cut_short |= self.incidents.as_mut().map(add) == Some(false);
            }
            [changes.rose, changes.fell] = grouped.map(|it| it.listed);
            if !self.dimensions.is_empty() && self.incidents.is_none() {
                let (episodes, locations) = (&self.episodes, &mut self.locations);
                locations.retain(|(way, items), _| episodes.log(*way).episodes.contains_key(items));
                for rows in
                    Direction::BOTH.into_iter().zip([&mut changes.rose[..], &mut changes.fell])
                {
                    locate_new_rows(rows, samples, &self.dimensions, locations);
                }
            }

            let has_both = past.size() > 0 && snapshot.size() > 0;
            let longest = season.map_or(i64::MAX, |it| it.length());
            let sensitivity =
                has_both.then(|| sensitivity(&findings.test, windowing, earlier, longest));
            let summary = &mut changes.baseline;
            (summary.compared, summary.sample_size, summary.cut_short) =
                (true, past.size() as u64, was_cut_short);
            summary.season = season.map(|it| is_seasonal.then(|| it.name().to_owned()));
            summary.against =
                season.map(|_| seasons.clone().unwrap_or_else(|| windows_before(windows)));
            summary.sensitivity = sensitivity.clone().filter(|_| self.incidents.is_some());
            let volume = Measurement::pair(samples.sizes(), exposures, exposures)
                .map(Measurement::per_window);
            self.last = Some(LastComparison { was_cut_short, seasons, sensitivity, volume });
        }
        if let Some([open, ended]) = self.incidents.as_mut().map(|log| log.finish(&update, alerts))
        {
            (changes.incidents, changes.ended) = (Some(open), ended);
        }
    }

    /// Applies every test that the run has to the samples of `update`.
    fn find<'a>(&self, update: &IncidentWindow<'a>, has_gap: bool) -> Findings<'a> {
        let Self { query, windowing, comparison: Comparison { min_ratio, season, .. }, .. } = self;
        let exposures = self.incidents.as_ref().map(|_| update.exposures);
        let mut findings = Findings::of(update.samples, query, *min_ratio, exposures);
        if !self.dimensions.is_empty() {
            findings.add_segments(query);
        }
        // A gap cuts visits short, which would seem to change their items. A source that always has
        // gaps, such as one that runs on a timer, keeps its volume.
        let (volume, normal) = update.samples.sizes().shares_of(update.exposures);
        if has_gap && volume < VOLUME_WITH_GAP * normal {
            findings.strongest = Default::default();
        }
        // A day may be in two seasonal windows, and a burst in two recent ones.
        let spread = match season.filter(|_| update.is_seasonal) {
            Some(season) => Some(season.windows_per_day(*windowing, update.id)),
            None => exposures.map(|_| if self.comparison.windows < 4 { 1 } else { 2 }),
        };
        spread.into_iter().for_each(|spread| findings.drop_echoes(spread, query.guarantee.delta));
        let awaits_seasons =
            season.is_some() && !update.is_seasonal && self.comparison.spans_hours(*windowing);
        if windowing.is_by_time() && !awaits_seasons {
            findings.add_volume(query, self.is_grouped);
        }
        findings
    }

    /// The changes in a report that is not compared with a baseline.
    pub fn nothing_compared(&self) -> Changes {
        Changes {
            incidents: self.open_incidents(),
            ..Changes::none(BaselineSummary::new(self.comparison))
        }
    }

    /// The open incidents, the oldest first, if the run has incidents.
    pub fn open_incidents(&self) -> Option<Vec<Incident>> {
        self.incidents.as_ref().map(|log| log.describe(self.windowing))
    }

    /// The window after the last that incidents have been followed in, if it matters even without
    /// records. A silence is followed for as long as an incident can last.
    pub fn next_window(&self) -> Option<WindowId> {
        let (last, with_records) = self.incidents.as_ref()?.reached?;
        let longest = self.comparison.hold?.saturating_add(self.windowing.slides_per_window());
        (self.windowing.is_by_time() && last - with_records < longest).then_some(last + 1)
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
