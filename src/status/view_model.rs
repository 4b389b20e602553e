//! The view model: the run status, prepared for display. The terminal view and the page both take
//! all their data about the run from it.

use std::time::Duration;

use serde::Serialize;

use super::abbreviate::{Abbreviator, DisplayItem};
use super::changes_view::{ChangeView, ChangesView, LeadingEpisode};
use super::history::{EarlierPoints, MAX_ROWS, key_of};
use super::shared::RunStatus;
use super::wording::{guarantee, late_records, verdict, why_empty};
use crate::model::{AlertKind, Ranked, Report, Status, Window};
use crate::util::{printable, thousands};

const MAX_ALERTS: usize = 50;

/// What the live views show of a run at one moment. Its size is bounded for any k and any items.
#[derive(Debug, Serialize)]
pub struct ViewModel {
    /// What is rising and falling, if there is anything to say about that.
    pub changes: Option<ChangesView>,
    /// The status in plain words.
    pub headline: String,
    /// Whether this process only samples, and so will never have a ranking.
    pub is_worker: bool,
    pub ranking: Option<RankingView>,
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

/// The latest evaluation, published or not.
#[derive(Debug, Serialize)]
pub struct RankingView {
    pub status: Status,
    /// The part of the stream that the ranking covers, in words.
    pub scope: String,
    pub guarantee: String,
    pub k: usize,
    pub sample_size: u64,
    pub midpoint: Option<f64>,
    /// The end of the bars' axis: a round frequency that no interval exceeds.
    pub axis: f64,
    pub rows: Vec<RowView>,
    /// The number of the report's rows that are left out of `rows`.
    pub omitted: usize,
}

#[derive(Debug, Serialize)]
pub struct RowView {
    /// A key that identifies the itemset throughout a run.
    pub key: String,
    pub rank: usize,
    pub items: Vec<DisplayItem>,
    pub frequency: f64,
    pub lower: f64,
    pub upper: f64,
    pub lift: Option<f64>,
    pub certain: bool,
    /// `certain`, `contested` or `tied`.
    pub verdict: &'static str,
    pub movement: Movement,
    /// The itemset's recent frequencies, oldest first and ending with the current one. An entry is
    /// `None` where the itemset was not among the top rows.
    pub trend: Vec<Option<f64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase", tag = "kind", content = "places")]
pub enum Movement {
    None,
    New,
    Up(usize),
    Down(usize),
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
        let alerts = alerts.map(|(alert, at)| AlertView {
            key: alert.id.clone(),
            kind: alert.kind,
            items: abbreviator.present(&alert.items),
            rank: alert.rank,
            change: ChangeView::of_alert(alert, &status.alerting, abbreviator),
            age: age(now.saturating_sub(*at)),
        });
        Self {
            changes: ChangesView::of(&status.alerting, &episodes, abbreviator),
            headline: headline(status, now),
            is_worker: status.is_worker,
            ranking: status
                .current
                .as_ref()
                .map(|it| RankingView::of(it, &status.history.before(it), abbreviator)),
            alerts: alerts.collect(),
            trouble: status
                .source
                .as_ref()
                .and(status.not_ready_reason())
                .map(|it| printable(it).into()),
            cap: status.cap,
            records: status.records,
            rate: status.rate,
            lag: status.source.as_ref().and_then(|health| health.lag),
            rejected: status.rejected.iter().sum(),
            missed: status.missed,
            reports: status.reports,
            undelivered: status.webhooks.values().map(|it| it.undelivered as u64).sum(),
            dropped: status.webhooks.values().map(|it| it.dropped).sum(),
        }
    }
}

impl RankingView {
    fn of(report: &Report, past: &EarlierPoints<'_>, abbreviator: &Abbreviator<'_>) -> Self {
        let rows: Vec<_> = report
            .itemsets
            .iter()
            .take(MAX_ROWS)
            .map(|row| RowView::of(row, report, past, abbreviator))
            .collect();
        Self {
            status: report.status,
            scope: scope(report),
            guarantee: guarantee(report),
            k: report.k,
            sample_size: report.sample_size,
            midpoint: report.midpoint,
            axis: round_up(rows.iter().map(|row| row.upper).fold(0.0, f64::max)),
            omitted: report.itemsets.len() - rows.len(),
            rows,
        }
    }
}

impl RowView {
    fn of(
        row: &Ranked,
        report: &Report,
        past: &EarlierPoints<'_>,
        abbreviator: &Abbreviator<'_>,
    ) -> Self {
        let key = key_of(&row.items);
        let movement = match past.former_rank(key) {
            Some(was) if was > row.rank => Movement::Up(was - row.rank),
            Some(was) if was < row.rank => Movement::Down(row.rank - was),
            None if past.has_baseline() => Movement::New,
            _ => Movement::None,
        };
        Self {
            key: format!("{key:x}"),
            rank: row.rank,
            items: abbreviator.present(&row.items),
            frequency: row.frequency,
            lower: row.lower,
            upper: row.upper,
            lift: row.lift,
            certain: row.certain,
            verdict: verdict(row, report.status),
            movement,
            trend: past.frequencies(key).chain([Some(row.frequency)]).collect(),
        }
    }
}

fn headline(status: &RunStatus, now: Duration) -> String {
    if let Some(silence) = status.overdue_since(status.last_record_at, now) {
        return format!("Out of date: the last record came {}.", age(silence));
    }
    let Some(report) = &status.current else {
        return match status.records {
            _ if status.is_worker => "This worker samples; topsets merge shows the ranking.",
            0 => "Waiting for the first record.",
            _ => "Reading; the first ranking is on its way.",
        }
        .to_owned();
    };
    let k = thousands(report.k as u64);
    match report.status {
        _ if report.itemsets.is_empty()
            && (!report.has_rank_boundary() || report.sample_size == 0) =>
        {
            why_empty(report)
        }
        _ if report.itemsets.is_empty() => "No itemset of the size asked for yet.".to_owned(),
        Status::Exact => late_records(report)
            .map_or_else(|| "Every transaction was counted.".to_owned(), |late| late + "."),
        Status::Separated if report.k == 1 => "The leader stands clear of the rest.".to_owned(),
        Status::Separated => format!("The top {k} stand clear of the rest."),
        Status::Capped if !report.has_rank_boundary() => "The sample is full.".to_owned(),
        Status::Pending if !report.has_rank_boundary() => "The sample is still growing.".to_owned(),
        Status::Capped => format!("The sample is full; ranks near {k} may be ties."),
        Status::Pending => format!("Not settled yet; the top {k} may still change."),
    }
}

fn scope(report: &Report) -> String {
    let span = match &report.window {
        None => return "since the start".to_owned(),
        Some(Window::Records { start, end }) => {
            format!("records {} to {}", thousands(*start), thousands(*end))
        }
        Some(Window::Time { start, end }) => {
            let day = start.split_inclusive('T').next().unwrap_or_default();
            let end = end.strip_prefix(day).unwrap_or(end);
            format!("{start} to {end}").replace('T', " ").replace('Z', "") + " UTC"
        }
    };
    match report.revision {
        _ if !report.complete => span + ", so far",
        Some(revision @ 1..) => format!("{span}, revision {revision}"),
        _ => span,
    }
}

fn age(age: Duration) -> String {
    let units = [(86_400, 'd'), (3600, 'h'), (60, 'm'), (1, 's')];
    let unit = units.into_iter().find(|(length, _)| age.as_secs() >= *length);
    unit.map_or("now".to_owned(), |(length, name)| format!("{}{name} ago", age.as_secs() / length))
}

/// Rounds a frequency up to a round number. The steps are coarse, so that the axis seldom moves.
fn round_up(frequency: f64) -> f64 {
    if frequency <= 0.0 {
        return 1.0;
    }
    let decade = 10_f64.powf(frequency.log10().floor());
    let steps = [1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0].map(|step| step * decade);
    steps.into_iter().find(|&step| step >= frequency).unwrap_or(10.0 * decade)
}
