//! The view model: the run status, prepared for display. The terminal view and the page both take
//! all their data about the run from it.

use std::time::{Duration, Instant};

use serde::Serialize;
use topsets_core::model::{Alert, AlertKind};
use topsets_core::pipeline::AlertingState;
use topsets_core::util::printable;

use super::abbreviate::{Abbreviator, DisplayItem};
use super::changes_view::{ChangeView, ChangesView, LeadingEpisode, MAX_CAUSES, subject_of};
use super::info::RunStage;
use super::ranking_view::{RankingView, headline_of};
use super::shared::RunStatus;
use super::trends::MAX_ROWS;

const MAX_ALERTS: usize = 50;

/// What the live views show of a run at one moment. Its size is bounded for any k and any items.
#[derive(Debug, Serialize)]
pub struct ViewModel {
    /// A sentence for the top of the views, with which the demo explains what is happening.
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
        let RunStatus { info, input, ranking, published, outputs, source } = status;
        let webhooks = outputs.webhooks.values();
        let (current, alerting) = (ranking.current(), ranking.alerting());
        let alerts = published.alerts().iter().rev().take(MAX_ALERTS);
        let leaders = current.iter().flat_map(|report| report.itemsets.iter().take(MAX_ROWS));
        let episodes = LeadingEpisode::all_in(alerting);
        let alerted = alerts.clone().flat_map(|(alert, _)| {
            alert.change.iter().map(|change| &change.cause).chain([&alert.items])
        });
        let incidents =
            alerting.comparison.iter().flat_map(|it| it.incidents.iter().flatten().rev());
        let incidents = incidents.take(MAX_CAUSES).map(|incident| &incident.items);
        let changed = episodes.iter().flat_map(LeadingEpisode::itemsets).chain(incidents);
        let abbreviator =
            &Abbreviator::of(leaders.map(|row| &row.items).chain(alerted).chain(changed));
        let alerts = alerts
            .map(|(it, at)| AlertView::of(it, now.saturating_sub(*at), alerting, abbreviator));
        let view = |it| RankingView::of(it, Some(&ranking.trends().before(it)), abbreviator);
        Self {
            changes: ChangesView::of(alerting, &episodes, abbreviator),
            caption: info.caption,
            headline: headline(status, now),
            sample: ranking.samples().newest().map(|sample| sample.report.clone()),
            is_worker: info.stage == RunStage::Sampling,
            ranking: current.map(view),
            alerts: alerts.collect(),
            trouble: source.as_ref().and(status.not_ready_reason()).map(|it| printable(it).into()),
            cap: ranking.cap(),
            records: input.ingest.read,
            rate: if info.stage == RunStage::Answering { 0.0 } else { input.rate(Instant::now()) },
            lag: source.as_ref().and_then(|health| health.lag),
            rejected: input.rejected.iter().sum(),
            missed: input.missed,
            reports: published.report_count,
            undelivered: webhooks.clone().map(|it| it.undelivered as u64).sum(),
            dropped: webhooks.map(|it| it.dropped).sum(),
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
            items: abbreviator.present(&subject_of(&alert.items)),
            rank: alert.rank,
            change: ChangeView::of_alert(alert, alerting, abbreviator),
            age: ago(age),
        }
    }
}

fn headline(status: &RunStatus, now: Duration) -> String {
    let input = &status.input;
    match (status.overdue_since(input.last_record_at, now), status.ranking.current()) {
        (Some(silence), _) => format!("Out of date: the last record came {}.", ago(silence)),
        (_, Some(report)) => headline_of(report),
        _ if status.info.stage == RunStage::Sampling => {
            "This worker samples; topsets merge shows the ranking.".to_owned()
        }
        _ if input.ingest.read == 0 => "Waiting for the first record.".to_owned(),
        _ => "Reading; the first ranking is on its way.".to_owned(),
    }
}

fn ago(age: Duration) -> String {
    let units = [(86_400, 'd'), (3600, 'h'), (60, 'm'), (1, 's')];
    let unit = units.into_iter().find(|(length, _)| age.as_secs() >= *length);
    unit.map_or("now".to_owned(), |(length, name)| format!("{}{name} ago", age.as_secs() / length))
}
