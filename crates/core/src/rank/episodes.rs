//! Follows rises and falls from one window to the next, so that each cause raises one alert and a
//! return to normal raises none.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::HashSet;

use super::causes::{self, Cause, EXPLAINED_SHARE, ExplainedFinding};
use super::findings::{Finding, Findings, split_value, without_marks};
use super::upstream;
use crate::model::{ChangedItemset, Comparison, WindowId, Windowing};
use crate::stats::{ChangeTest, CountPair, Direction, Measurement};

/// The most earlier levels that one direction remembers, beyond those of listed itemsets.
const MAX_LEVELS: usize = 32_768;
/// An itemset counts as still changing if its change has grown by this factor since it was last
/// listed.
const STILL_MOVING: f64 = 1.1;

/// What is remembered of recent changes, in each [`Direction`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Episodes {
    pub(crate) rises: EpisodeLog,
    pub(crate) falls: EpisodeLog,
}

/// What is remembered of recent changes in one direction.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EpisodeLog {
    /// The episodes under way, by itemset.
    pub(crate) episodes: BTreeMap<Vec<String>, Episode>,
    /// The causes that have raised an alert and were found again within the last window's length.
    pub(crate) causes: BTreeMap<Cause, AlertedCause>,
    /// The level that each itemset or cause had before it changed. This includes the findings for
    /// which the report had no room.
    pub(crate) levels: BTreeMap<Vec<String>, EarlierLevel>,
}

/// A series of reports that list an itemset, with no gap as long as a window.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Episode {
    /// The name of the group in which the episode began. It does not change afterwards.
    pub(crate) cause: Vec<String>,
    /// Whether its first row was part of an alert, rather than covered by an earlier one.
    pub(crate) has_alerted: bool,
    /// The last window whose report listed the itemset, and its place in that list.
    pub(crate) last_listed: WindowId,
    pub(crate) place: u32,
    /// The itemset's counts in that report, and the sizes of the samples.
    pub(crate) counts: CountPair,
    pub(crate) sizes: CountPair,
}

/// A cause that has raised its alert.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AlertedCause {
    /// The name of the group in that alert, which later rows with this cause take over.
    pub(crate) name: Vec<String>,
    pub(crate) last_seen: WindowId,
}

/// An itemset's count in the baseline against which it first changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EarlierLevel {
    pub(crate) count: u64,
    pub(crate) sample_size: u64,
    /// The last window in which the itemset was found to have changed, or to be changing back.
    pub(crate) last_seen: WindowId,
}

/// The findings of one direction that are no return to normal.
#[derive(Debug)]
pub struct GroupedFindings<'a> {
    pub rows: Vec<ExplainedFinding<'a>>,
    /// The name of each row's group.
    pub names: Vec<Vec<String>>,
    /// The groups that raise an alert, as indices into `rows`. The first row of each names it.
    pub new_groups: Vec<Vec<usize>>,
    /// The rows for the report.
    pub listed: Vec<ChangedItemset>,
}

/// How long things are remembered after the last window that showed them, in slides.
#[derive(Clone, Copy, Debug)]
pub struct Lifetimes {
    episode: i64,
    level: i64,
}

impl Lifetimes {
    /// An episode ends after a window's length, and its level is kept for 2N windows more.
    pub fn new(windowing: Windowing, comparison: Comparison) -> Self {
        let episode = windowing.slides_per_window();
        Self { episode, level: episode * (1 + 2 * comparison.windows) }
    }

    /// The lifetimes against a baseline that a change does not enter, such as one of earlier
    /// seasons. The end of a change is then no change, so no earlier level is needed to recognise
    /// it.
    pub fn without_levels(self) -> Self {
        Self { level: 0, ..self }
    }

    /// Whether `episode` goes on if the report on `window` lists its itemset.
    pub fn is_under_way(self, episode: &Episode, window: WindowId) -> bool {
        window.saturating_sub(episode.last_listed) <= self.episode
    }
}

impl Episode {
    /// The frequencies in the window and in the baseline, when the itemset was last listed.
    pub fn frequencies(&self) -> (f64, f64) {
        self.counts.shares_of(self.sizes)
    }
}

impl Episodes {
    /// What is remembered in one direction.
    pub fn log(&self, direction: Direction) -> &EpisodeLog {
        match direction {
            Direction::Rose => &self.rises,
            Direction::Fell => &self.falls,
        }
    }

    /// Groups the findings on `window` in each direction, lists up to `k` of them, and remembers
    /// them.
    pub fn update<'a>(
        &mut self,
        findings: &'a Findings<'_>,
        window: WindowId,
        k: usize,
        lifetimes: Lifetimes,
    ) -> [GroupedFindings<'a>; 2] {
        self.rises.forget_before(window, lifetimes);
        self.falls.forget_before(window, lifetimes);
        let explained = Direction::BOTH.map(|direction| {
            let mut rows = causes::explain(findings, direction);
            upstream::link(&mut rows, findings, direction);
            let opposite = self.log_mut(direction.opposite());
            rows.retain(|row| !opposite.is_going_back(row, direction, findings, window));
            (direction, rows)
        });
        explained.map(|(direction, rows)| {
            let log = self.log_mut(direction);
            let mut grouped = log.group(rows, findings, window);
            grouped.listed = log.list(&grouped, k, window);
            log.remember(&grouped.rows, findings, window);
            grouped
        })
    }

    pub fn log_mut(&mut self, direction: Direction) -> &mut EpisodeLog {
        match direction {
            Direction::Rose => &mut self.rises,
            Direction::Fell => &mut self.falls,
        }
    }
}

impl EpisodeLog {
    /// Makes new rows with this cause join the group `name`, even if nothing is found in `window`.
    pub fn keep_cause(&mut self, cause: &Cause, name: &[String], window: WindowId) {
        self.causes.insert(cause.clone(), AlertedCause { name: name.to_vec(), last_seen: window });
    }

    /// Makes `normal` the earlier level of `items` in `window`.
    pub fn keep_level(&mut self, items: &[String], normal: Measurement, window: WindowId) {
        let level =
            EarlierLevel { count: normal.count, sample_size: normal.size, last_seen: window };
        self.levels.insert(items.to_vec(), level);
    }

    /// Ends the group `name`, so that its causes can raise an alert again.
    pub fn close(&mut self, name: &[String]) {
        self.episodes.retain(|_, episode| episode.cause != name);
        self.causes.retain(|_, cause| cause.name != name);
    }

    fn forget_before(&mut self, window: WindowId, lifetimes: Lifetimes) {
        self.episodes.retain(|_, episode| lifetimes.is_under_way(episode, window));
        self.causes.retain(|_, cause| window.saturating_sub(cause.last_seen) <= lifetimes.episode);
        self.levels.retain(|_, level| window.saturating_sub(level.last_seen) <= lifetimes.level);
    }

    /// Whether a change in `direction` is only a return to normal after a change in this log's
    /// direction, such as the fall at the end of a sale. It is, unless it also passes the test
    /// against the level from before that earlier change.
    ///
    /// An itemset is also returning if all its causes are, unless it is an item that has gone
    /// beyond its own level. Where every item is a finding of its own, as for incidents, one
    /// returning cause is enough, and an item within a value returns with the item. An earlier
    /// level is remembered for as long as reports still find the return to it.
    fn is_going_back(
        &mut self,
        row: &ExplainedFinding<'_>,
        direction: Direction,
        findings: &Findings<'_>,
        window: WindowId,
    ) -> bool {
        let mut is_back = |items: &[String], count: Option<u64>, test: ChangeTest| {
            let level = self.levels.get_mut(items)?;
            let sizes = CountPair { baseline: level.sample_size, ..test.sizes };
            let is_beyond = count.is_some_and(|count| {
                let counts = CountPair { window: count, baseline: level.count };
                test.with_sizes(sizes).has_changed(direction, counts)
            });
            if !is_beyond {
                level.last_seen = window;
            }
            Some(!is_beyond)
        };
        let Finding { items, counts, test, .. } = row.finding;
        let own = is_back(items, Some(counts.window), *test);
        // Every cause is looked at, since that keeps its level for the rarer itemsets that follow.
        let causes = Vec::from_iter(row.all_causes().map(|cause| {
            let count = counts_of_item(cause, findings).map(|counts| counts.window);
            (cause != items).then(|| is_back(cause, count, findings.item_test)).flatten()
                == Some(true)
        }));
        let has_plain_level =
            row.plain_item().is_some_and(|item| is_back(item, None, *test).is_some());
        match own {
            _ if has_plain_level => true,
            Some(is_back) if is_back || row.causes.contains(items) => is_back,
            _ if findings.are_for_incidents() => causes.contains(&true),
            _ => !causes.contains(&false),
        }
    }

    /// Gives each row the name of a group that is under way, or of a new one.
    fn group<'a>(
        &mut self,
        rows: Vec<ExplainedFinding<'a>>,
        findings: &Findings<'_>,
        window: WindowId,
    ) -> GroupedFindings<'a> {
        let has_incidents = findings.are_for_incidents();
        if !has_incidents {
            rows.iter().for_each(|row| self.cover_lagging_items(row, findings, window));
        }
        let mut names: Vec<_> = rows.iter().map(|row| self.known_name_of(row).cloned()).collect();
        let alerting: Vec<_> = names.iter().map(Option::is_none).collect();
        let mut new_groups = causes::group(&rows, &alerting);
        for group in &mut new_groups {
            if has_incidents {
                group.sort_by_key(|&index| {
                    (rows[index].vagueness(), Reverse(rows[index].finding.effect()))
                });
            }
            let name = rows[group[0]].causing_items();
            group.iter().for_each(|&index| names[index] = Some(name.clone()));
        }
        let names: Vec<_> = names.into_iter().flatten().collect();
        // An incident opens whether or not the report has room for its rows. The volume is left
        // out, so that an outage is never taken for part of an earlier incident.
        for (index, row) in rows.iter().enumerate().filter(|_| has_incidents) {
            let own = if row.causes.len() == 1 { &row.causes[..] } else { &[] };
            let causes = if alerting[index] {
                Vec::from_iter(row.all_causes())
            } else {
                Vec::from_iter(own)
            };
            for cause in causes.into_iter().filter(|cause| !cause.is_empty()) {
                self.note_cause(cause, &names[index], window);
            }
        }
        GroupedFindings { rows, names, new_groups, listed: Vec::new() }
    }

    /// Makes the rows of a report from up to `k` findings, and starts or continues their episodes.
    fn list(
        &mut self,
        grouped: &GroupedFindings<'_>,
        k: usize,
        window: WindowId,
    ) -> Vec<ChangedItemset> {
        let GroupedFindings { rows, names, new_groups, .. } = grouped;
        let alerting = HashSet::from_iter(new_groups.iter().flatten());
        // The volume comes last, and is no row of a report.
        let itemsets = rows.partition_point(|row| !row.finding.items.is_empty());
        let mut listed = Vec::new();
        for (place, index) in causes::choose(&names[..itemsets], k).into_iter().enumerate() {
            let (row, name, alert) = (&rows[index], &names[index], alerting.contains(&index));
            if alert {
                row.causes.iter().for_each(|cause| self.note_cause(cause, name, window));
            }
            let finding = row.finding;
            let (counts, earlier) = (finding.counts, self.episodes.get(&finding.items));
            let episode = Episode {
                cause: name.clone(),
                has_alerted: earlier.map_or(alert, |episode| episode.has_alerted),
                last_listed: window,
                place: place as u32,
                counts,
                sizes: finding.test.sizes,
            };
            let (frequency, baseline_frequency) = episode.frequencies();
            let (within, items) = split_value(&finding.items);
            listed.push(ChangedItemset {
                items: items.to_vec(),
                within: within.map(str::to_owned),
                count: counts.window,
                frequency,
                baseline_count: counts.baseline,
                baseline_frequency,
                ratio: (counts.baseline > 0).then(|| frequency / baseline_frequency),
                ratio_lower: None,
                ratio_upper: None,
                because: row.because.clone(),
                new: self.episodes.insert(finding.items.clone(), episode).is_none(),
                cause: without_marks(name),
                alert,
                location: None,
            });
        }
        listed
    }

    /// The name of the group that `row` belongs to, if its episode is under way or one of its
    /// causes has had an alert.
    fn known_name_of(&self, row: &ExplainedFinding<'_>) -> Option<&Vec<String>> {
        let causes = || row.all_causes().map(Vec::as_slice).chain(row.plain_item());
        let by_cause = || causes().find_map(|cause| Some(&self.causes.get(cause)?.name));
        self.episodes.get(&row.finding.items).map(|episode| &episode.cause).or_else(by_cause)
    }

    /// Marks an item as alerted if its change is only the effect of an itemset that has had an
    /// alert. That is so if the itemset is still changing, and makes up most of the item's change.
    /// Any other item has changed for a reason of its own, and gets its own alert.
    fn cover_lagging_items(
        &mut self,
        row: &ExplainedFinding<'_>,
        findings: &Findings<'_>,
        window: WindowId,
    ) {
        let Some(episode) = self.episodes.get(&row.finding.items).filter(|it| it.has_alerted)
        else {
            return;
        };
        let change =
            |(frequency, baseline_frequency): (f64, f64)| (frequency - baseline_frequency).abs();
        let own_change = change(row.finding.counts.shares_of(findings.test.sizes));
        if own_change < STILL_MOVING * change(episode.frequencies()) {
            return;
        }
        let name = episode.cause.clone();
        let is_explained = |item: CountPair| {
            own_change >= EXPLAINED_SHARE * change(item.shares_of(findings.test.sizes))
        };
        for cause in &row.causes {
            if counts_of_item(cause, findings).is_some_and(is_explained) {
                self.note_cause(cause, &name, window);
            }
        }
    }

    /// Notes that `cause` has had an alert, which was under `name` unless it had one before.
    fn note_cause(&mut self, cause: &Cause, name: &[String], window: WindowId) {
        let new = || AlertedCause { name: name.to_vec(), last_seen: window };
        self.causes.entry(cause.clone()).or_insert_with(new);
    }

    /// Notes the earlier levels of `rows` and their causes, and that those causes were found in
    /// `window`.
    fn remember(
        &mut self,
        rows: &[ExplainedFinding<'_>],
        findings: &Findings<'_>,
        window: WindowId,
    ) {
        for row in rows {
            let is_listed = self.episodes.contains_key(&row.finding.items);
            for cause in row.all_causes() {
                self.causes.get_mut(cause).into_iter().for_each(|it| it.last_seen = window);
            }
            let of_item = |cause| {
                Some((cause, counts_of_item(Vec::as_slice(cause), findings)?, findings.test))
            };
            let Finding { items, counts, test, .. } = row.finding;
            for (items, counts, test) in
                row.all_causes().filter_map(of_item).chain([(items, *counts, *test)])
            {
                let sample_size = test.sizes.baseline;
                if let Some(level) = self.levels.get_mut(items) {
                    level.last_seen = window;
                } else if is_listed || self.levels.len() < MAX_LEVELS {
                    let level =
                        EarlierLevel { count: counts.baseline, sample_size, last_seen: window };
                    self.levels.insert(items.clone(), level);
                }
            }
        }
    }
}

/// The counts of a cause that is a single item or value. Any other cause is a finding of its own.
fn counts_of_item(cause: &[String], findings: &Findings<'_>) -> Option<CountPair> {
    let [item] = cause else { return None };
    Some(findings.samples.item_counts(item.as_bytes()))
}
