//! The alert, which says that an itemset entered or left the top k, that it rose or fell, or that
//! an incident opened, got worse or ended.

use serde::{Deserialize, Serialize};

use super::alert_kind::AlertKind;
use super::alert_text;
use super::change::{ChangedItemset, Changes, group_by_cause};
use super::incident::Incident;
use super::report::Report;
use super::windowing::Window;
use crate::stats::Direction;
use crate::util::{fitting, label};

/// The most bytes of items under `related`. Even when escaped and repeated as causes, they leave an
/// alert under Kafka's default message limit of 1 MB.
const RELATED_BYTES: usize = 40_000;

/// One message of `--alerts`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// The version of the alert's JSON format.
    pub version: u32,
    /// The alert's id. It stays the same if the alert is delivered again, or raised by a standby.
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
    /// The itemset's frequency, unless it left the top k or the alert is of the volume.
    pub frequency: Option<f64>,
    /// The details of a rise or fall.
    #[serde(flatten)]
    pub change: Option<AlertedChange>,
    /// The values that carry the change, if the run has dimensions or incidents.
    #[serde(rename = "where", default, skip_serializing_if = "Option::is_none")]
    pub location: Option<Vec<String>>,
    #[serde(flatten)]
    pub incident: Option<AlertedIncident>,
    /// The address of the page's view of the itemset, under `--external-url`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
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

/// The fields of an [`Incident`] that an alert has no other place for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AlertedIncident {
    #[serde(rename = "incident")]
    pub id: String,
    pub direction: AlertKind,
    /// The level now and the normal one, in plain words that are not made safe for a chat.
    pub summary: String,
    pub since: Window,
    pub against: String,
    pub sample_size: u64,
    pub baseline_sample_size: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub within: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub transactions: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expected: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// Chooses which alerts are raised. By default, all are.
pub trait AlertChoice {
    /// Whether an itemset may be part of an alert. `frequency` is the higher of its frequencies now
    /// and in the baseline, unless it left the top k.
    fn allows(&self, _kind: AlertKind, _items: &[String], _frequency: Option<f64>) -> bool {
        true
    }

    /// Whether a change that is carried by these values may raise an alert.
    fn allows_location(&self, _values: &[String]) -> bool {
        true
    }

    /// Whether itemsets that enter or leave the top k raise alerts in a run that has incidents.
    fn allows_crossings_beside_incidents(&self) -> bool {
        true
    }

    /// Whether an incident may raise an alert of this kind.
    fn allows_incident(&self, _kind: AlertKind, _incident: &Incident) -> bool {
        true
    }
}

impl AlertChoice for () {}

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
    /// new cause of rises or falls or, if it has incidents, for each with news.
    pub fn all_in(report: &Report) -> impl Iterator<Item = Self> {
        Self::chosen_in(report, &()).into_iter()
    }

    /// The same for only what `choice` allows. An alert's id does not depend on that.
    pub fn chosen_in(report: &Report, choice: &impl AlertChoice) -> Vec<Self> {
        let are_wanted = choice.allows_crossings_beside_incidents()
            || report.changes.as_ref().is_none_or(|it| it.incidents.is_none());
        let crossings = report.crossings().map(|(kind, items)| {
            let alert = Self::new(report, kind, items);
            let text = alert_text::of_crossing(report, kind, items, alert.rank);
            (are_wanted && choice.allows(kind, items, alert.frequency))
                .then_some(Self { text, ..alert })
        });
        let mut alerts = Vec::from_iter(crossings);
        match &report.changes {
            Some(changes @ Changes { incidents: Some(_), .. }) => alerts.extend(
                report
                    .alerting_incidents()
                    .map(|it| Self::of_incident(report, changes, it, choice)),
            ),
            Some(changes) => {
                for direction in Direction::BOTH {
                    let rows = changes.rows(direction).iter().filter(|row| row.alert);
                    let of_cause =
                        |rows| Self::of_cause(report, changes, direction.into(), rows, choice);
                    alerts.extend(group_by_cause(rows, |row| &row.cause).into_iter().map(of_cause));
                }
            }
            None => {}
        }
        let identified = |(index, alert): (usize, Option<Self>)| {
            let alert = alert?;
            Some(Self {
                id: alert.identity().unwrap_or_else(|| format!("{}-{index}", report.id)),
                ..alert
            })
        };
        alerts.into_iter().enumerate().filter_map(identified).collect()
    }

    /// A hash of what happened in which window. It depends on no count, so a standby gives the same.
    /// Without windows the same thing can happen twice, and there is none.
    fn identity(&self) -> Option<String> {
        let subject = match (&self.incident, &self.change) {
            (Some(incident), _) => std::slice::from_ref(&incident.id),
            (None, Some(change)) => &change.cause,
            (None, None) => &self.items,
        };
        let facts = (self.window.as_ref()?, self.kind, &self.given, subject);
        Some(format!("{:016x}", xxhash_rust::xxh3::xxh3_64(&serde_json::to_vec(&facts).ok()?)))
    }

    /// The itemset that has changed. For the volume it is empty, whichever `items` carry the change.
    pub fn itemset(&self) -> &[String] {
        let is_of_volume = self.incident.as_ref().is_some_and(|it| it.transactions.is_some());
        if is_of_volume { &[] } else { &self.items }
    }

    /// The alert for rows that share a cause. The strongest comes first in `rows`.
    fn of_cause(
        report: &Report,
        changes: &Changes,
        kind: AlertKind,
        mut rows: Vec<&ChangedItemset>,
        choice: &impl AlertChoice,
    ) -> Option<Self> {
        rows.retain(|row| is_allowed(row, kind, choice));
        let (&lead, others) = rows.split_first()?;
        let ChangedItemset { count, baseline_count, baseline_frequency, ratio, new, .. } = *lead;
        let (because, cause) = (lead.because.clone(), lead.cause.clone());
        let (related, related_omitted) = fitting_rows(others);
        Some(Self {
            text: alert_text::of_rows(report, changes, kind, &rows),
            frequency: Some(lead.frequency),
            change: Some(AlertedChange {
                count,
                baseline_count,
                baseline_frequency,
                ratio,
                because,
                new,
                cause,
                related,
                related_omitted,
            }),
            location: lead.location.clone(),
            ..Self::new(report, kind, &lead.items)
        })
    }

    fn of_incident(
        report: &Report,
        changes: &Changes,
        incident: &Incident,
        choice: &impl AlertChoice,
    ) -> Option<Self> {
        let kind = incident.alert.filter(|&kind| choice.allows_incident(kind, incident))?;
        let rows =
            if incident.direction == AlertKind::Rose { &changes.rose } else { &changes.fell };
        let (own, mut others): (Vec<_>, Vec<_>) = (rows.iter())
            .filter(|row| row.cause == incident.cause)
            .partition(|row| (&row.items, &row.within) == (&incident.items, &incident.within));
        others.retain(|row| is_allowed(row, kind, choice));
        let (related, related_omitted) = fitting_rows(&others);
        let Incident {
            id,
            direction,
            cause,
            location,
            within,
            since,
            count,
            sample_size,
            frequency,
            baseline_count,
            baseline_sample_size,
            baseline_frequency,
            against,
            transactions,
            expected,
            reason,
            ..
        } = incident.clone();
        let change = AlertedChange {
            count,
            baseline_count,
            baseline_frequency,
            ratio: (baseline_count > 0).then(|| frequency / baseline_frequency),
            because: own.first().map_or(Vec::new(), |row| row.because.clone()),
            new: kind == incident.kind,
            cause,
            related,
            related_omitted,
        };
        let summary = incident.describe(&report.with_given(&changes.baseline.unit, label), label);
        let is_of_items = incident.kind != AlertKind::Volume;
        Some(Self {
            text: alert_text::of_incident(report, changes, incident),
            frequency: is_of_items.then_some(frequency),
            change: is_of_items.then_some(change),
            location: Some(location),
            incident: Some(AlertedIncident {
                id,
                direction,
                summary,
                since,
                against,
                sample_size,
                baseline_sample_size,
                within,
                transactions,
                expected,
                reason,
            }),
            ..Self::new(report, kind, &incident.items)
        })
    }

    /// An alert without an id or a text.
    fn new(report: &Report, kind: AlertKind, items: &[String]) -> Self {
        let row = report.itemsets.iter().find(|row| row.items == items);
        Self {
            version: 1,
            id: String::new(),
            kind,
            text: String::new(),
            items: items.to_vec(),
            given: report.given.clone(),
            rank: row.map(|row| row.rank),
            frequency: row.map(|row| row.frequency),
            change: None,
            location: None,
            incident: None,
            url: None,
            k: report.k,
            window: report.window.clone(),
            report: report.id.clone(),
        }
    }
}

fn is_allowed(row: &ChangedItemset, kind: AlertKind, choice: &impl AlertChoice) -> bool {
    choice.allows(kind, &row.items, Some(row.frequency.max(row.baseline_frequency)))
        && choice.allows_location(row.location.as_deref().unwrap_or_default())
}

/// The first of `rows` that fit in an alert, and the number of the others.
fn fitting_rows(rows: &[&ChangedItemset]) -> (Vec<ChangedItemset>, usize) {
    let bytes_of = |row: &&ChangedItemset| {
        let values = row.within.iter().chain(row.location.iter().flatten());
        row.items.iter().chain(&row.cause).chain(values).map(|item| item.len() + 16).sum()
    };
    let kept = fitting(rows.iter().map(bytes_of), RELATED_BYTES);
    (rows[..kept].iter().map(|&row| row.clone()).collect(), rows.len() - kept)
}
