//! The view model: the run status, prepared for display. The terminal view and the page both take
//! all their data about the run from it.

use std::time::{Duration, Instant};

use serde::Serialize;
use topsets_core::model::{Alert, AlertKind, Window};
use topsets_core::pipeline::AlertingState;
use topsets_core::util::{DAY, Millis, printable};

use super::abbreviate::{Abbreviator, DisplayItem};
use super::changes_view::{ChangeView, ChangesView, LeadingEpisode, MAX_CAUSES, subject_of};
use super::incidents::{AlertedPeriod, IncidentLink, IncidentList};
use super::info::RunStage;
use super::published::duration_of;
use super::ranking_view::{RankingView, headline_of, shown_itemsets};
use super::shared::RunStatus;

use super::wording::ago;

/// How many alerts the terminal view has at most, and how many past incidents the page has.
const MAX_ALERTS: usize = 5;
const MAX_INCIDENTS: usize = 50;

/// What the live views show of a run at one moment. Its size is bounded for any k and any items.
#[derive(Debug, Serialize)]
pub struct ViewModel {
    /// A sentence for the top of the views, with which the demo explains what is happening.
    pub caption: Option<&'static str>,
    /// What is rising and falling, if there is anything to say about that.
    pub changes: Option<ChangesView>,
    /// The status in plain words.
    pub headline: String,
    /// Whether the headline says that the ranking is out of date, so that it must stay in any view.
    pub is_stale: bool,
    /// Whether this process only samples, and so will never have a ranking.
    pub is_worker: bool,
    /// The latest evaluation, published or not.
    pub ranking: Option<RankingView>,
    /// Identifies the sample that questions are answered from, so that a view can ask again when
    /// it changes.
    pub sample: Option<String>,
    /// Changes whenever a window closes or the history grows.
    pub past_version: String,
    pub has_history: bool,
    /// The most recent alerts, newest first.
    #[serde(skip)]
    pub alerts: Vec<AlertView>,
    /// The most recent incidents that `changes` does not have, newest first.
    pub incidents: Vec<IncidentView>,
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
#[derive(Debug)]
pub struct AlertView {
    pub kind: AlertKind,
    pub items: Vec<DisplayItem>,
    /// The details of a rise or fall.
    pub change: Option<ChangeView>,
    /// How long ago it happened, such as `5m ago`, or the date if that was over a day ago.
    pub age: String,
}

/// An incident, or an alert that belongs to none.
#[derive(Debug, Serialize)]
pub struct IncidentView {
    key: String,
    kind: AlertKind,
    outcome: String,
    items: Vec<DisplayItem>,
    change: Option<ChangeView>,
    #[serde(flatten)]
    link: IncidentLink,
}

impl ViewModel {
    /// Builds the view model from `status`. The ages of alerts are measured up to `now`.
    pub fn at(status: &RunStatus, now: Duration) -> Self {
        let RunStatus { info, input, ranking, published, outputs, source } = status;
        let webhooks = outputs.webhooks.values();
        let (current, alerting) = (ranking.current(), ranking.alerting());
        let alerts = published.alerts().iter().rev().take(MAX_ALERTS);
        let leaders = current.into_iter().flat_map(shown_itemsets);
        let episodes = LeadingEpisode::all_in(alerting);
        let list = &IncidentList::of(status, now);
        let listed = list.entries.iter().take(MAX_INCIDENTS);
        let alerted =
            alerts.clone().map(|(alert, _)| &**alert).chain(listed.clone().map(|it| it.alert));
        let alerted =
            alerted.flat_map(|it| it.change.iter().map(|change| &change.cause).chain([&it.items]));
        let incidents =
            alerting.comparison.iter().flat_map(|it| it.incidents.iter().flatten().rev());
        let incidents = incidents.take(MAX_CAUSES).map(|incident| &incident.items);
        let changed = episodes.iter().flat_map(LeadingEpisode::itemsets).chain(incidents);
        let abbreviator = &Abbreviator::of(leaders.chain(alerted).chain(changed));
        let alerts = alerts.map(|(it, at)| AlertView::of(it, *at, now, alerting, abbreviator));
        let has_ended = status.has_input_ended();
        let changes = ChangesView::of(alerting, has_ended, &episodes, list, abbreviator);
        let open = changes.iter().flat_map(|it| &it.causes).filter_map(|it| it.alerted.as_deref());
        let past = listed.filter(|it| open.clone().all(|id| id != it.id()));
        let incidents = past.map(|it| IncidentView::of(it, list, alerting, abbreviator)).collect();
        let silence = status.overdue_since(input.last_record_at, now);
        let history = status.history_span();
        let last_closed = ranking.trends().points().next_back().map(|point| &point.report);
        let view = |it| RankingView::of(it, Some(&ranking.trends().before(it)), abbreviator);
        Self {
            changes,
            incidents,
            caption: info.caption,
            headline: headline(status, silence),
            is_stale: silence.is_some(),
            past_version: format!("{history:?} {last_closed:?} {has_ended}"),
            has_history: history.is_some(),
            sample: ranking.samples().newest().map(|sample| sample.report.clone()),
            is_worker: info.stage == RunStage::Sampling,
            ranking: current.map(view),
            alerts: alerts.collect(),
            trouble: source.as_ref().and(status.not_ready_reason()).map(|it| printable(&it).into()),
            cap: ranking.cap(),
            records: input.ingest.read,
            rate: if has_ended { 0.0 } else { input.rate(Instant::now()) },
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
    /// The age is that of the alert's window if it has a time, and otherwise that of the alert.
    fn of(
        alert: &Alert,
        raised_at: Duration,
        now: Duration,
        alerting: &AlertingState,
        abbreviator: &Abbreviator<'_>,
    ) -> Self {
        let end = alert.window.as_ref().and_then(Window::end_time);
        let age = match &alert.window {
            Some(Window::Time { start, .. }) if end < Some(now.as_millis() as Millis - DAY) => {
                start.split('T').next().unwrap_or_default().to_owned()
            }
            _ => ago(now.saturating_sub(end.map_or(raised_at, duration_of))),
        };
        Self {
            kind: alert.kind,
            items: abbreviator.present(&subject_of(alert.itemset())),
            change: ChangeView::of_alert(alert, alerting, abbreviator),
            age,
        }
    }
}

impl IncidentView {
    pub fn of(
        period: &AlertedPeriod<'_>,
        list: &IncidentList<'_>,
        alerting: &AlertingState,
        abbreviator: &Abbreviator<'_>,
    ) -> Self {
        Self {
            key: period.id().to_owned(),
            kind: period.kind(),
            outcome: period.outcome(),
            items: abbreviator.present(&subject_of(period.alert.itemset())),
            change: ChangeView::of_alert(period.alert, alerting, abbreviator),
            link: list.link(period),
        }
    }
}

/// `silence` is the time since the last record, if that is too long.
fn headline(status: &RunStatus, silence: Option<Duration>) -> String {
    let input = &status.input;
    match (silence, status.ranking.current()) {
        (Some(silence), _) => format!("Out of date: the last record came {}.", ago(silence)),
        (_, Some(report)) => headline_of(report),
        _ if status.info.stage == RunStage::Sampling => {
            "This worker samples; topsets merge shows the ranking.".to_owned()
        }
        _ if input.ingest.read == 0 => "Waiting for the first record.".to_owned(),
        _ => "Reading; the first ranking is on its way.".to_owned(),
    }
}
