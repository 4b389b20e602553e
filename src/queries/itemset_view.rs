//! What the page shows of one itemset: its frequency, its recent history and its alerts.

use std::time::Duration;

use serde::Serialize;
use topsets_core::model::{Alert, AlertKind};
use topsets_core::rank::PartialQuery;

use super::service::{QueryContext, QueryRefusal, QueryResult};
use crate::status::{Abbreviator, AlertView, DisplayItem, RankAndFrequency, RunStatus, scope};

const MAX_ALERTS: usize = 5;

/// One itemset, now and in recent reports.
#[derive(Debug, Serialize)]
pub struct ItemsetView {
    items: Vec<DisplayItem>,
    now: FrequencyPoint,
    /// The itemset in recent reports, oldest first. An entry is `None` if the itemset was not among
    /// that report's top rows and the report's sample is no longer kept.
    history: Vec<Option<FrequencyPoint>>,
    /// The latest alerts about itemsets that hold these items, newest first.
    alerts: Vec<AlertView>,
}

#[derive(Debug, Serialize)]
struct FrequencyPoint {
    scope: String,
    frequency: f64,
    lower: f64,
    upper: f64,
    /// The kind of the alert that this report raised about the items, if it raised one.
    alert: Option<AlertKind>,
}

impl ItemsetView {
    /// Looks `items` up. The ages of alerts are measured up to `now`.
    pub fn of(items: &[String], context: &QueryContext, now: Duration) -> QueryResult<Self> {
        if items.is_empty() {
            return Err(QueryRefusal::Invalid("name at least one item".to_owned()));
        }
        let (RunStatus { ranking, published, .. }, newest) = (&context.status, context.newest()?);
        let question = PartialQuery { itemset: items.to_vec(), ..PartialQuery::default() };
        let report = context.answer(&question, &newest.snapshot)?;
        let items = &report.itemsets[0].items;
        let alerts = published.alerts().iter().rev().filter(|(alert, _)| is_about(alert, items));
        let point = |id: &str, scope, RankAndFrequency { frequency, lower, upper, .. }| {
            let alert = alerts.clone().find(|(it, _)| it.report == id).map(|(it, _)| it.kind);
            FrequencyPoint { scope, frequency, lower, upper, alert }
        };
        let mut history = Vec::new();
        for past in ranking.trends().points() {
            let row = match (past.row_of(items), ranking.samples().of_report(&past.report)) {
                (None, Some(sample)) => {
                    Some((&context.answer(&question, sample)?.itemsets[0]).into())
                }
                (row, _) => row,
            };
            history.push(row.map(|row| point(&past.report, past.scope.clone(), row)));
        }
        let shown = alerts.clone().take(MAX_ALERTS);
        let abbreviator = Abbreviator::of(shown.clone().map(|(it, _)| &it.items).chain([items]));
        let alerts = shown.map(|(alert, at)| {
            AlertView::of(alert, now.saturating_sub(*at), ranking.alerting(), &abbreviator)
        });
        Ok(Self {
            items: abbreviator.present(items),
            now: point(&newest.report, scope(&report), (&report.itemsets[0]).into()),
            history,
            alerts: alerts.collect(),
        })
    }
}

fn is_about(alert: &Alert, items: &[String]) -> bool {
    let related = alert.change.iter().flat_map(|change| &change.related).map(|row| &row.items);
    related.chain([&alert.items]).any(|held| items.iter().all(|item| held.contains(item)))
}
