//! The view model: the run status, prepared for display. The terminal view and the page both take
//! all their data about the run from it.

use std::time::Duration;

use serde::Serialize;
use topsets_core::model::{Alert, AlertKind};
use topsets_core::pipeline::AlertingState;
use topsets_core::util::printable;

use super::abbreviate::{Abbreviator, DisplayItem};
use super::changes_view::{ChangeView, ChangesView, LeadingEpisode};
use super::history::MAX_ROWS;
use super::ranking_view::{RankingView, headline_of};
use super::shared::RunStatus;

const MAX_ALERTS: usize = 50;

/// What the live views show of a run at one moment. Its size is bounded for any k and any items.
#[derive(Debug, Serialize)]
pub struct ViewModel {
    /// See [`RunStatus::caption`].
    pub caption: Option<&'static str>,
    /// What is rising and falling, if there is anything to say about that.
    pub changes: Option<ChangesView>,
    /// The status in plain words.
    pub headline: String,
    /// Whether this process only samples, and so will never have a ranking.
    pub is_worker: bool,
    /// The latest evaluation, published or not.
    pub ranking: Option<RankingView>,
    /// Identifies the sample that questions are answered from, so that a view can ask again when
    /// it changes.
    pub sample: Option<String>,
    /// The most recent alerts, newest first.
    pub alerts: Vec<AlertView>,
    /// Why the run is not ready, if it is not.
    pub trouble: Option<String>,
    pub cap: u64,
    pub records: u64,
    /// Records read per second.
    pub rate: f64,
    pub lag: Option<u64>,
    pub rejected: u64,
    pub missed: u64,
    pub reports: u64,
    /// The alerts that webhooks have not yet accepted, counted once for each webhook.
    pub undelivered: u64,
    /// The alerts that were dropped because too many were waiting, counted in the same way.
    pub dropped: u64,
}

/// An itemset that entered or left the top k, or rose or fell.
#[derive(Debug, Serialize)]
pub struct AlertView {
    pub key: String,
    pub kind: AlertKind,
    pub items: Vec<DisplayItem>,
    pub rank: Option<usize>,
    /// The details of a rise or fall.
    pub change: Option<ChangeView>,
    /// The time since the alert was raised, such as `5m ago`.
    pub age: String,
}

impl ViewModel {
    /// Builds the view model from `status`. The ages of alerts are measured up to `now`.
    pub fn at(status: &RunStatus, now: Duration) -> Self {
        let alerts = status.alerts.iter().rev().take(MAX_ALERTS);
        let leaders =
            status.current.iter().flat_map(|report| report.itemsets.iter().take(MAX_ROWS));
        let episodes = LeadingEpisode::all_in(&status.alerting);
        let alerted = alerts.clone().flat_map(|(alert, _)| {
            alert.change.iter().map(|change| &change.cause).chain([&alert.items])
        });
        let changed = episodes.iter().flat_map(LeadingEpisode::itemsets);
        let abbreviator =
            &Abbreviator::of(leaders.map(|row| &row.items).chain(alerted).chain(changed));
        let alerts = alerts.map(|(alert, at)| {
            AlertView::of(alert, now.saturating_sub(*at), &status.alerting, abbreviator)
        });
        Self {
            changes: ChangesView::of(&status.alerting, &episodes, abbreviator),
            caption: status.caption,
            headline: headline(status, now),
            sample: status.samples.newest().map(|sample| sample.report.clone()),
            is_worker: status.is_worker,
            ranking: status
                .current
                .as_ref()
                .map(|it| RankingView::of(it, Some(&status.history.before(it)), abbreviator)),
            alerts: alerts.collect(),
            trouble: status
                .source
                .as_ref()
                .and(status.not_ready_reason())
                .map(|it| printable(it).into()),
            cap: status.cap,
            records: status.records,
            rate: if status.has_input_ended { 0.0 } else { status.rate },
            lag: status.source.as_ref().and_then(|health| health.lag),
            rejected: status.rejected.iter().sum(),
            missed: status.missed,
            reports: status.reports,
            undelivered: status.webhooks.values().map(|it| it.undelivered as u64).sum(),
            dropped: status.webhooks.values().map(|it| it.dropped).sum(),
        }
    }
}

impl AlertView {
    /// The view of an alert that was raised `age` ago.
    pub fn of(
        alert: &Alert,
        age: Duration,
        alerting: &AlertingState,
        abbreviator: &Abbreviator<'_>,
    ) -> Self {
        Self {
            key: alert.id.clone(),
            kind: alert.kind,
            items: abbreviator.present(&alert.items),
            rank: alert.rank,
            change: ChangeView::of_alert(alert, alerting, abbreviator),
            age: ago(age),
        }
    }
}

fn headline(status: &RunStatus, now: Duration) -> String {
    if let Some(silence) = status.overdue_since(status.last_record_at, now) {
        return format!("Out of date: the last record came {}.", ago(silence));
    }
    let Some(report) = &status.current else {
        return match status.records {
            _ if status.is_worker => "This worker samples; topsets merge shows the ranking.",
            0 => "Waiting for the first record.",
            _ => "Reading; the first ranking is on its way.",
        }
        .to_owned();
    };
    headline_of(report)
}

fn ago(age: Duration) -> String {
    let units = [(86_400, 'd'), (3600, 'h'), (60, 'm'), (1, 's')];
    let unit = units.into_iter().find(|(length, _)| age.as_secs() >= *length);
    unit.map_or("now".to_owned(), |(length, name)| format!("{}{name} ago", age.as_secs() / length))
}
