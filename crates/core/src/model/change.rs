//! The rises and falls that a report lists under `--baseline`, and the settings that find them.

use serde::{Deserialize, Deserializer, Serialize};

use super::incident::Incident;
use super::sampling::Sampling;
use super::season::Season;
use super::windowing::{Window, Windowing};
use crate::stats::Direction;
use crate::util::{HOUR, Millis, printable, short_percents};

/// The most windows in a baseline.
pub const MAX_BASELINE: i64 = 100;

/// How each window is compared with the ones before it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Comparison {
    /// How many windows make the baseline.
    pub windows: i64,
    /// The least factor by which a frequency must change.
    pub min_ratio: f64,
    /// What messages call the transactions, such as `visits`.
    pub unit: &'static str,
    /// If given, the windows are those at the same local time in earlier seasons.
    pub season: Option<Season>,
    /// If given, changes become incidents, each of which stays open for at most this many slides.
    pub hold: Option<i64>,
}

/// The fields that a report has under `--baseline`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Changes {
    /// Up to k itemsets that rose, the smallest tail probability first.
    pub rose: Vec<ChangedItemset>,
    /// Up to k itemsets that fell, in the same order.
    pub fell: Vec<ChangedItemset>,
    /// What the window was compared with.
    pub baseline: BaselineSummary,
    /// Under `--incidents`, those that are open, the oldest first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub incidents: Option<Vec<Incident>>,
    /// The incidents that ended with this window.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ended: Vec<Incident>,
    /// In a diff, what its two sides are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub diff: Option<DiffSides>,
}

/// The sides of a diff. The rest of the report describes the new one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DiffSides {
    /// The new side in words, such as `2011-10`.
    pub new: String,
    /// The old side in words.
    pub old: String,
    /// The old side's [`Report::window`](super::Report::window).
    pub old_window: Option<Window>,
    /// The old side's [`Report::gaps`](super::Report::gaps).
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub old_gaps: Vec<Window>,
    /// The old side's [`Report::transactions`](super::Report::transactions).
    pub old_transactions: u64,
}

/// Whether and how a window was compared with its baseline.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BaselineSummary {
    /// How many windows make the baseline.
    pub windows: i64,
    /// See [`Comparison::min_ratio`].
    pub min_ratio: f64,
    /// See [`Comparison::unit`].
    pub unit: String,
    /// Whether the run has seen all the baseline's windows whole.
    pub ready: bool,
    /// While the baseline is not ready, the first window for which it will be, if that is known.
    pub first_window: Option<Window>,
    /// Whether the test was applied. It needs a ready baseline, a window that the run saw to its
    /// end, and transactions in both.
    pub compared: bool,
    /// How many of the baseline's transactions were counted.
    pub sample_size: u64,
    /// Whether the search reached its limit on work, so that it may have missed some changes.
    pub cut_short: bool,
    /// Under `--season`, the season that the baseline was taken from, or `Some(None)` if recent
    /// windows served.
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub season: Option<Option<String>>,
    /// Under `--season`, the baseline's windows in words.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub against: Option<String>,
    /// Under `--incidents`, what this much traffic can show, once a window has been compared.
    #[serde(flatten)]
    pub sensitivity: Option<Sensitivity>,
}

/// How small a change the traffic of a window and its baseline can show.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sensitivity {
    /// The frequency of the rarest item whose disappearance would be found, or 1 if none would be.
    pub rarest_visible: f64,
    /// If that is poor, a longer window that would do better.
    pub better_window: Option<String>,
}

/// Reads a field that is there, so that `null` differs from an absent field.
fn present<'de, D: Deserializer<'de>>(field: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(field).map(Some)
}

impl BaselineSummary {
    /// The summary of a window that was not compared.
    pub fn new(Comparison { windows, min_ratio, unit, season, .. }: Comparison) -> Self {
        Self {
            windows,
            min_ratio,
            unit: unit.to_owned(),
            ready: false,
            first_window: None,
            compared: false,
            sample_size: 0,
            cut_short: false,
            season: season.map(|_| None),
            against: None,
            sensitivity: None,
        }
    }
}

/// An itemset that rose or fell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChangedItemset {
    /// The itemset's items, sorted bytewise.
    pub items: Vec<String>,
    /// If given, only the transactions with this value of a dimension were counted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub within: Option<String>,
    /// The number of the window's sampled transactions that hold the itemset.
    pub count: u64,
    /// `count` divided by the window's sample size.
    pub frequency: f64,
    /// The number of the baseline's sampled transactions that hold it.
    pub baseline_count: u64,
    /// `baseline_count` divided by the baseline's sample size.
    pub baseline_frequency: f64,
    /// `frequency / baseline_frequency`, or `None` if the baseline lacks the itemset.
    pub ratio: Option<f64>,
    /// In a diff, the lowest true ratio that the samples allow.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ratio_lower: Option<f64>,
    /// In a diff, the highest true ratio that the samples allow, unless they allow any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ratio_upper: Option<f64>,
    /// Those of the items that changed in the same direction by themselves.
    pub because: Vec<String>,
    /// Whether this is the first report of the itemset's episode.
    pub new: bool,
    /// Names the group of rows that share a cause, by the items that its strongest row was due to
    /// when the group had its alert.
    pub cause: Vec<String>,
    /// Whether the row is part of an alert: it is new, and none of its causes has had an alert.
    pub alert: bool,
    /// If the run has dimensions and the row is part of an alert, the values that carry the change.
    #[serde(rename = "where", default, skip_serializing_if = "Option::is_none")]
    pub location: Option<Vec<String>>,
}

impl Comparison {
    /// The comparison with `windows` recent ones, without incidents.
    pub fn new(windows: i64, min_ratio: f64, unit: &'static str) -> Self {
        Self { windows, min_ratio, unit, season: None, hold: None }
    }

    /// The same with incidents, which stay open for up to `hold`, and at least 2N windows. Windows
    /// by record count have no time, so theirs do for as many as a day has of five minutes.
    pub fn with_incidents(self, windowing: Windowing, hold: Millis) -> Self {
        let (per_window, slide) = (windowing.slides_per_window(), windowing.slide());
        let slides = if windowing.is_by_time() {
            hold.saturating_add(slide - 1) / slide
        } else {
            288 * per_window
        };
        Self { hold: Some(slides.max(2 * self.windows * per_window)), ..self }
    }

    /// Whether the recent windows span so long that a daily cycle would change their volume.
    pub fn spans_hours(self, windowing: Windowing) -> bool {
        windowing.is_by_time() && self.windows.saturating_mul(windowing.length()) > HOUR
    }

    /// Whether changes become incidents.
    pub fn has_incidents(self) -> bool {
        self.hold.is_some()
    }

    /// About how many transactions a baseline holds at most, if a window's sample holds `cap`. A
    /// larger one would find only slightly rarer changes, and costs time in every window.
    pub fn sample_size(self, cap: usize) -> f64 {
        cap as f64 / 2.0
    }

    /// How many transactions to keep of each of the baseline's windows.
    pub fn quota(self, cap: usize) -> f64 {
        (self.sample_size(cap) / self.windows as f64).ceil()
    }

    /// How many transactions a seasonal baseline takes of each pane.
    pub fn quota_per_pane(self, sampling: &Sampling) -> usize {
        (self.quota(sampling.cap()) / sampling.windowing.panes_per_window() as f64).ceil() as usize
    }
}

impl Changes {
    /// The fields of a report in which nothing has changed.
    pub fn none(baseline: BaselineSummary) -> Self {
        let (rose, fell, ended) = Default::default();
        Self { rose, fell, baseline, incidents: None, ended, diff: None }
    }

    /// The rows of one direction.
    pub fn rows(&self, direction: Direction) -> &[ChangedItemset] {
        match direction {
            Direction::Rose => &self.rose,
            Direction::Fell => &self.fell,
        }
    }
}

/// Groups entries by their cause. The groups and their entries keep the order of `entries`.
pub fn group_by_cause<'a, T>(
    entries: impl IntoIterator<Item = T>,
    cause_of: impl Fn(&T) -> &'a [String],
) -> Vec<Vec<T>> {
    let (mut groups, mut places) = (Vec::new(), foldhash::HashMap::default());
    for entry in entries {
        let place = *places.entry(cause_of(&entry)).or_insert(groups.len());
        if place == groups.len() {
            groups.push(Vec::new());
        }
        groups[place].push(entry);
    }
    groups
}

/// Names the recent windows of a baseline, as in `the 4 windows before`.
pub fn windows_before(windows: i64) -> String {
    if windows == 1 {
        "the window before".to_owned()
    } else {
        format!("the {windows} windows before")
    }
}

/// Describes a change in words, such as `12% of visits, up from 0%`.
pub fn describe_change(frequency: f64, baseline_frequency: f64, unit: &str) -> String {
    let [now, before] = short_percents([frequency, baseline_frequency]);
    let way = if frequency > baseline_frequency { "up" } else { "down" };
    format!("{now} of {unit}, {way} from {before}")
}

impl ChangedItemset {
    /// See [`describe_change`].
    #[doc(hidden)]
    pub fn describe(&self, unit: &str) -> String {
        let within = self.within.as_ref().map(|value| format!("{unit} with {}", printable(value)));
        describe_change(self.frequency, self.baseline_frequency, within.as_deref().unwrap_or(unit))
    }
}
