//! The alert, which says that an itemset entered or left the top k, or rose or fell.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::change::{ChangedItemset, Changes, group_by_cause};
use super::report::Report;
use super::windowing::Window;
use crate::stats::Direction;
use crate::util::{chat_label, fitting, short_percents, thousands};

/// How many related itemsets the text of an alert names, and how many items that caused them.
const NAMED_IN_TEXT: usize = 4;
/// The most bytes of items under `related`. Even when escaped and repeated as causes, they leave an
/// alert under Kafka's default message limit of 1 MB.
const RELATED_BYTES: usize = 40_000;

/// What an alert is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AlertKind {
    /// The itemset was certainly outside the top k, and is now certainly inside.
    Entered,
    /// The itemset was certainly inside the top k, and is now certainly outside.
    Left,
    /// The itemset is more frequent than in the baseline.
    Rose,
    /// The itemset is less frequent than in the baseline.
    Fell,
}

/// One message of `--alerts`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// The version of the alert's JSON format.
    pub version: u32,
    /// The alert's id. It stays the same if the alert is delivered again.
    pub id: String,
    /// What happened to the itemset.
    pub kind: AlertKind,
    /// The alert in words. It is safe to show in Slack and Mattermost.
    pub text: String,
    /// The itemset's items, sorted bytewise.
    pub items: Vec<String>,
    /// The items of `--given`, which every counted transaction held.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub given: Vec<String>,
    /// The itemset's rank, if it is in the top k.
    pub rank: Option<usize>,
    /// The itemset's frequency, unless it left the top k.
    pub frequency: Option<f64>,
    /// The details of a rise or fall.
    #[serde(flatten)]
    pub change: Option<AlertedChange>,
    /// How many itemsets the report was asked for.
    pub k: usize,
    pub window: Option<Window>,
    /// The id of the report that raised the alert.
    pub report: String,
}

/// The other fields of the strongest [`ChangedItemset`] of a cause, and the cause's other new rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AlertedChange {
    pub count: u64,
    pub baseline_count: u64,
    pub baseline_frequency: f64,
    pub ratio: Option<f64>,
    pub because: Vec<String>,
    pub new: bool,
    pub cause: Vec<String>,
    pub related: Vec<ChangedItemset>,
    /// How many more related rows there are, which only the report has room for.
    pub related_omitted: usize,
}

impl AlertKind {
    /// Every kind, in the order of their discriminants.
    pub const ALL: [Self; 4] = [Self::Entered, Self::Left, Self::Rose, Self::Fell];

    /// The name of this kind in reports, alerts and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Entered => "entered",
            Self::Left => "left",
            Self::Rose => "rose",
            Self::Fell => "fell",
        }
    }

    /// The arrow that marks this kind in text.
    pub fn arrow(self) -> char {
        match self {
            Self::Entered | Self::Rose => '▲',
            Self::Left | Self::Fell => '▼',
        }
    }
}

impl From<Direction> for AlertKind {
    fn from(direction: Direction) -> Self {
        match direction {
            Direction::Rose => Self::Rose,
            Direction::Fell => Self::Fell,
        }
    }
}

impl Report {
    /// The itemsets that entered the top k, then those that left it.
    #[doc(hidden)]
    pub fn crossings(&self) -> impl Iterator<Item = (AlertKind, &[String])> {
        let entered = self.entered.iter().map(|items| (AlertKind::Entered, items.as_slice()));
        entered.chain(self.left.iter().map(|items| (AlertKind::Left, items.as_slice())))
    }
}

impl Alert {
    /// The alerts that a report raises: one for each itemset that entered or left, and one for each
    /// new cause of rises or falls.
    pub fn all_in(report: &Report) -> impl Iterator<Item = Self> {
        Self::chosen_in(report, |_, _, _| true).into_iter()
    }

    /// The same for only the itemsets that `is_wanted` accepts. It gets the kind, the items, and
    /// the higher of the frequencies now and in the baseline, unless the itemset left the top k. An
    /// alert's id does not depend on that choice.
    pub fn chosen_in(
        report: &Report,
        is_wanted: impl Fn(AlertKind, &[String], Option<f64>) -> bool,
    ) -> Vec<Self> {
        let crossings = report.crossings().map(|(kind, items)| {
            Some(Self::of_crossing(report, kind, items))
                .filter(|it| is_wanted(kind, items, it.frequency))
        });
        let mut alerts = Vec::from_iter(crossings);
        for (changes, direction) in
            report.changes.iter().flat_map(|it| Direction::BOTH.map(|way| (it, way)))
        {
            let (kind, rows) =
                (direction.into(), changes.rows(direction).iter().filter(|row| row.alert));
            for mut rows in group_by_cause(rows, |row| &row.cause) {
                rows.retain(|row| {
                    is_wanted(kind, &row.items, Some(row.frequency.max(row.baseline_frequency)))
                });
                alerts
                    .push((!rows.is_empty()).then(|| Self::of_cause(report, changes, kind, &rows)));
            }
        }
        let numbered = alerts.into_iter().enumerate();
        numbered
            .filter_map(|(index, alert)| {
                Some(Self { id: format!("{}-{index}", report.id), ..alert? })
            })
            .collect()
    }

    fn of_crossing(report: &Report, kind: AlertKind, items: &[String]) -> Self {
        let mut alert = Self::new(report, kind, items);
        let _ = write!(alert.text, " {} the ", kind.name());
        alert.text += &match report.min_frequency.filter(|_| !report.truncated) {
            Some(least) => format!("itemsets of at least {}", short_percents([least; 2])[0]),
            None => format!("top {}", thousands(report.k as u64)),
        };
        if !report.given.is_empty() {
            alert.text += &report.with_given(" among transactions", chat_label);
        }
        if let Some(rank) = alert.rank {
            let _ = write!(alert.text, ", at rank {rank}");
        }
        alert.with_window_in_text()
    }

    /// The alert for rows that share a cause. The strongest comes first in `rows`.
    fn of_cause(
        report: &Report,
        changes: &Changes,
        kind: AlertKind,
        rows: &[&ChangedItemset],
    ) -> Self {
        let (lead, others) = (rows[0].clone(), &rows[1..]);
        let mut alert = Self::new(report, kind, &lead.items);
        let unit = report.with_given(&changes.baseline.unit, chat_label);
        let _ = write!(alert.text, ": {}", lead.describe(&unit));
        if let Some(against) = &changes.baseline.against {
            let _ = write!(alert.text, ", against {against}");
        }
        if !others.is_empty() {
            let related = others.iter().map(|row| row.items.as_slice());
            write_list(&mut alert.text, "Related", related.collect());
            write_list(&mut alert.text, "Because of", commonest_items_first(rows));
        }
        let bytes_of = |row: &&ChangedItemset| {
            row.items.iter().chain(&row.cause).map(|item| item.len() + 16).sum()
        };
        let kept = fitting(others.iter().map(bytes_of), RELATED_BYTES);
        let ChangedItemset { count, baseline_count, baseline_frequency, ratio, new, .. } = lead;
        alert.frequency = Some(lead.frequency);
        alert.change = Some(AlertedChange {
            count,
            baseline_count,
            baseline_frequency,
            ratio,
            because: lead.because,
            new,
            cause: lead.cause,
            related: others[..kept].iter().map(|&row| row.clone()).collect(),
            related_omitted: others.len() - kept,
        });
        alert.with_window_in_text()
    }

    /// An alert without an id, whose text so far only names the itemset.
    fn new(report: &Report, kind: AlertKind, items: &[String]) -> Self {
        let row = report.itemsets.iter().find(|row| row.items == items);
        Self {
            version: 1,
            id: String::new(),
            kind,
            // The arrow keeps an item from starting the line, where it could begin a list.
            text: format!("{} {}", kind.arrow(), chat_label(items)),
            items: items.to_vec(),
            given: report.given.clone(),
            rank: row.map(|row| row.rank),
            frequency: row.map(|row| row.frequency),
            change: None,
            k: report.k,
            window: report.window.clone(),
            report: report.id.clone(),
        }
    }

    fn with_window_in_text(mut self) -> Self {
        if let Some(window) = &self.window {
            let _ = write!(self.text, "\nWindow: {window}");
        }
        self
    }
}

/// The items under `because` in any of `rows`, each as an itemset, the commonest first.
fn commonest_items_first<'a>(rows: &[&'a ChangedItemset]) -> Vec<&'a [String]> {
    let mut rows_with = BTreeMap::<_, usize>::new();
    let all = rows.iter().flat_map(|row| row.because.chunks(1));
    all.for_each(|item| *rows_with.entry(item).or_default() += 1);
    let mut items: Vec<_> = rows_with.keys().copied().collect();
    items.sort_by_key(|item| Reverse(rows_with[item]));
    items
}

/// Adds a line that names the first few of `itemsets`, unless there are none.
fn write_list(text: &mut String, title: &str, itemsets: Vec<&[String]>) {
    let named = itemsets.iter().take(NAMED_IN_TEXT).map(|items| chat_label(items));
    let more = itemsets.len().saturating_sub(NAMED_IN_TEXT) as u64;
    let parts: Vec<_> =
        named.chain((more > 0).then(|| format!("and {} more", thousands(more)))).collect();
    if !parts.is_empty() {
        let _ = write!(text, "\n{title}: {}", parts.join("; "));
    }
}
