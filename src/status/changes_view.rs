//! The part of the view model that says what is rising and falling, or why nothing is.

use serde::Serialize;
use topsets_core::model::{Alert, AlertKind, describe_change, group_by_cause, windows_before};
use topsets_core::pipeline::{AlertingState, ComparisonState, EntryObstacle, OpenEpisode};
use topsets_core::stats::Direction;
use topsets_core::util::{label, short_percents};

use super::abbreviate::{self, Abbreviator, DisplayItem};
use super::incidents::{AlertedPeriod, IncidentLink, IncidentList};
use super::trends::key_of;
use super::wording::{baseline_wait, blind_spot};

/// The most causes that the live views show.
pub const MAX_CAUSES: usize = 6;
/// The most columns that the words on an incident take.
const MAX_WORDS_WIDTH: usize = 240;

const ENDED_EARLY: &str = "The input ended before a window could be compared with its baseline. Lower --baseline or --window.";

/// The rises and falls at the top of the live views.
#[derive(Debug, Serialize)]
pub struct ChangesView {
    /// Whether the run has a baseline. If it has none, there is only a `note`.
    pub has_baseline: bool,
    /// One entry for each cause and direction, the strongest of the latest report first.
    pub causes: Vec<CauseView>,
    /// The number of itemsets with an episode under way that `causes` does not account for.
    pub omitted: usize,
    /// A sentence on why there are no entries, or on why some may be missing.
    pub note: Option<String>,
    /// Whether the note says that the search was cut short.
    pub is_cut_short: bool,
}

/// The episodes under way that share a cause and a direction.
#[derive(Debug, Serialize)]
pub struct CauseView {
    /// A key that identifies the cause and direction throughout a run.
    pub key: String,
    pub kind: AlertKind,
    /// The strongest itemset.
    pub items: Vec<DisplayItem>,
    pub change: ChangeView,
    #[serde(flatten)]
    link: IncidentLink,
    /// The id of the alert or incident with which it began, if that is known.
    #[serde(skip)]
    pub alerted: Option<String>,
}

/// How an itemset rose or fell, and how many others did so for the same cause.
#[derive(Debug, Serialize)]
pub struct ChangeView {
    /// The change in words, such as `12% of visits, up from 0%`.
    pub words: String,
    /// The change for a narrow terminal, such as `0% → 12%`.
    #[serde(skip)]
    pub brief: String,
    /// The number of other itemsets with this cause.
    pub related: usize,
    pub cause: Vec<DisplayItem>,
}

/// The strongest episode of a cause, and the number of its other episodes.
pub struct LeadingEpisode<'a> {
    episode: &'a OpenEpisode,
    related: usize,
}

impl<'a> LeadingEpisode<'a> {
    /// One for each of the first [`MAX_CAUSES`] causes, in the order of the episodes.
    pub fn all_in(state: &'a AlertingState) -> Vec<Self> {
        let episodes = state.comparison.iter().flat_map(|it| &it.episodes).enumerate();
        let by_direction = Direction::BOTH.map(|direction| {
            let episodes = episodes.clone().filter(|(_, it)| it.direction == direction);
            group_by_cause(episodes, |&(_, episode)| &episode.cause)
        });
        let mut groups: Vec<_> = by_direction.iter().flatten().collect();
        groups.sort_by_key(|group| group[0].0);
        let shown = groups.into_iter().take(MAX_CAUSES);
        shown.map(|group| Self { episode: group[0].1, related: group.len() - 1 }).collect()
    }

    /// The itemsets that the views show for this episode.
    pub fn itemsets(&self) -> [&'a Vec<String>; 2] {
        [&self.episode.items, &self.episode.cause]
    }
}

impl ChangesView {
    /// Returns `None` for a run that has no baseline and does not need one.
    pub fn of(
        state: &AlertingState,
        has_input_ended: bool,
        leaders: &[LeadingEpisode<'_>],
        alerted: &IncidentList<'_>,
        abbreviator: &Abbreviator<'_>,
    ) -> Option<Self> {
        let Some(comparison) = &state.comparison else {
            return state.entry_obstacle.map(|obstacle| Self {
                has_baseline: false,
                causes: Vec::new(),
                omitted: 0,
                note: Some(advice(obstacle).to_owned()),
                is_cut_short: false,
            });
        };
        let causes = leaders.iter().map(|&LeadingEpisode { episode, related }| {
            let kind = AlertKind::from(episode.direction);
            let has_cause = |it: &&AlertedPeriod<'_>| {
                it.kind() == kind
                    && it.alert.change.as_ref().is_some_and(|it| it.cause == episode.cause)
            };
            let first = alerted.entries.iter().find(has_cause);
            CauseView {
                key: format!("{}-{:x}", kind.name(), key_of(&episode.cause)),
                link: alerted.link_to_episode(&episode.items, first),
                alerted: first.map(|it| it.id().to_owned()),
                kind,
                items: abbreviator.present(&episode.items),
                change: ChangeView::new(
                    [episode.frequency, episode.baseline_frequency],
                    comparison,
                    related,
                    abbreviator.present(&episode.cause),
                ),
            }
        });
        let incidents = comparison.incidents.iter().flatten().rev();
        let causes = causes.chain(incidents.clone().take(MAX_CAUSES).map(|incident| {
            let summary = incident.describe(comparison.comparison.unit, label);
            CauseView {
                key: incident.id.clone(),
                link: alerted.link_to_open(incident),
                alerted: Some(incident.id.clone()),
                kind: incident.direction,
                items: abbreviator.present(&subject_of(incident.itemset())),
                change: ChangeView::of_incident(
                    summary,
                    [&incident.location, &incident.items[incident.itemset().len()..]],
                    incident.within.is_some(),
                ),
            }
        }));
        let was_cut_short = comparison.last.as_ref().is_some_and(|last| last.was_cut_short);
        let shown: usize = leaders.iter().map(|leader| 1 + leader.related).sum();
        let wait = match (has_input_ended, &comparison.last) {
            (false, _) => baseline_wait(comparison),
            (true, None) => Some(ENDED_EARLY.to_owned()),
            (true, Some(_)) => None,
        };
        Some(Self {
            has_baseline: true,
            causes: causes.collect(),
            omitted: comparison.under_way.iter().sum::<usize>().saturating_sub(shown)
                + incidents.skip(MAX_CAUSES).count(),
            is_cut_short: wait.is_none() && was_cut_short,
            note: wait.or_else(|| note_when_ready(comparison)),
        })
    }
}

impl ChangeView {
    /// Returns `None` unless the alert is of a rise or a fall.
    pub fn of_alert(
        alert: &Alert,
        state: &AlertingState,
        abbreviator: &Abbreviator<'_>,
    ) -> Option<Self> {
        let location = alert.location.as_deref().unwrap_or_default();
        if let Some(incident) = &alert.incident {
            return Some(Self::of_incident(
                incident.summary.clone(),
                [location, &alert.items[alert.itemset().len()..]],
                incident.within.is_some(),
            ));
        }
        let change = alert.change.as_ref()?;
        Some(Self::new(
            [alert.frequency?, change.baseline_frequency],
            state.comparison.as_ref()?,
            change.related.len() + change.related_omitted,
            abbreviator.present(&change.cause),
        ))
    }

    /// `carriers` are the values and the items that carry the change. `is_within` means that the
    /// summary names the value already.
    fn of_incident(summary: String, carriers: [&[String]; 2], is_within: bool) -> Self {
        let location = &carriers.concat();
        let brief = summary.split(" (").next().unwrap_or_default().to_owned();
        let words = match location.len() > usize::from(is_within) {
            true => format!("{summary}, mostly {}", label(location)),
            false => summary,
        };
        Self {
            words: abbreviate::start(&words, MAX_WORDS_WIDTH),
            brief: abbreviate::start(&brief, MAX_WORDS_WIDTH),
            related: 0,
            cause: Vec::new(),
        }
    }

    fn new(
        [frequency, baseline_frequency]: [f64; 2],
        state: &ComparisonState,
        related: usize,
        cause: Vec<DisplayItem>,
    ) -> Self {
        let words = describe_change(frequency, baseline_frequency, state.comparison.unit);
        let brief = short_percents([baseline_frequency, frequency]).join(" → ");
        Self { words, brief, related, cause }
    }
}

fn advice(obstacle: EntryObstacle) -> &'static str {
    match obstacle {
        EntryObstacle::SmallWindows => {
            "Add --baseline 4 to see what changes: these windows are too small for alerts."
        }
        EntryObstacle::NoWindow => {
            "Add --window 5m --baseline 4 to see what changes: old traffic outweighs new."
        }
        EntryObstacle::OtherRanking { has_windows: true } => {
            "Add --baseline 4 to see what changes: this ranking raises no alerts."
        }
        EntryObstacle::OtherRanking { has_windows: false } => {
            "Add --window 5m --baseline 4 to see what changes: this ranking raises no alerts."
        }
    }
}

/// What the views show as the items of an alert. One on the volume has none.
pub fn subject_of(items: &[String]) -> Vec<String> {
    if items.is_empty() { vec!["Traffic".to_owned()] } else { items.to_vec() }
}

fn note_when_ready(state: &ComparisonState) -> Option<String> {
    let ComparisonState { comparison, last, incidents, episodes, .. } = state;
    let seasons = last.as_ref().and_then(|last| last.seasons.clone());
    let before = seasons.unwrap_or_else(|| windows_before(comparison.windows));
    match last {
        Some(last) if last.was_cut_short => {
            Some("The search was cut short, so it may have missed some changes.".into())
        }
        _ if !episodes.is_empty() || incidents.iter().flatten().next().is_some() => None,
        Some(last) => {
            let limit = last
                .sensitivity
                .iter()
                .map(|it| blind_spot(it, comparison.unit, incidents.is_some()));
            let sentences = [format!("Nothing is rising or falling against {before}.")]
                .into_iter()
                .chain(limit);
            Some(Vec::from_iter(sentences).join(" "))
        }
        None if state.is_seasonal => {
            Some("When this window ends, it will be compared with earlier seasons.".into())
        }
        None => Some(format!("When this window ends, it will be compared with {before}.")),
    }
}
