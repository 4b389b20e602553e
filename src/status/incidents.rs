//! Gathers a run's alerts into incidents, and links each to the page's view of it.
//!
//! An alert that belongs to no incident counts as one by itself.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use serde::Serialize;
use topsets_core::model::{Alert, AlertKind, Incident, Settings, Window, Windowing};
use topsets_core::util::{Millis, format_range, format_range_end};

use super::shared::RunStatus;
use super::wording::{ago, bounds, time};

/// A link shows this many windows before an incident and after it, or more if that is longer.
const WINDOWS_AROUND: i64 = 30;

/// The range that stands for the last closed window.
pub const LAST_WINDOW: &str = "last";

/// A run's incidents, as far as its kept alerts tell of them.
pub struct IncidentList<'a> {
    /// The one that began last comes first.
    pub entries: Vec<AlertedPeriod<'a>>,
    status: &'a RunStatus,
    history_start: Option<Millis>,
    now: Duration,
}

/// One incident.
pub struct AlertedPeriod<'a> {
    /// Its latest alert, apart from a recovery if it has had another.
    pub alert: &'a Alert,
    raised_at: Duration,
    /// The positions at which it took place, if the run has windows.
    pub extent: Option<Range<i64>>,
    pub is_open: bool,
    /// Why it ended, if an alert has said so.
    reason: Option<&'a str>,
}

/// When something happened, and where the page shows it.
#[derive(Debug, Serialize)]
pub struct IncidentLink {
    pub when: String,
    /// The query string of the page's address.
    query: String,
}

impl<'a> IncidentList<'a> {
    /// `now` is from the Unix epoch.
    pub fn of(status: &'a RunStatus, now: Duration) -> Self {
        let (mut entries, mut places) = (Vec::<AlertedPeriod<'_>>::new(), HashMap::new());
        for (alert, raised_at) in status.published.alerts() {
            let place = *places.entry(incident_id(alert)).or_insert(entries.len());
            if place == entries.len() {
                let first = alert.incident.as_ref().map(|it| &it.since).or(alert.window.as_ref());
                let (extent, raised_at) = (first.and_then(Window::positions), *raised_at);
                entries.push(AlertedPeriod {
                    alert,
                    raised_at,
                    extent,
                    is_open: false,
                    reason: None,
                });
            }
            entries[place].add(alert);
        }
        let comparison = status.ranking.alerting().comparison.iter();
        for open in comparison.flat_map(|it| it.incidents.iter().flatten()) {
            if let Some(&place) = places.get(open.id.as_str()) {
                entries[place].is_open = true;
                entries[place].extend_to(last_window(status).map(|it| it.end));
            }
        }
        entries.reverse();
        entries.sort_by_key(|it| Reverse(it.extent.as_ref().map(|it| it.start)));
        Self { entries, status, history_start: status.history_span().map(|it| it.start), now }
    }

    pub fn link(&self, period: &AlertedPeriod<'_>) -> IncidentLink {
        let AlertedPeriod { alert, extent, is_open, raised_at, .. } = period;
        let link = self.link_to(alert.itemset(), within(alert), extent.clone(), *is_open);
        let when =
            if extent.is_some() { link.when } else { ago(self.now.saturating_sub(*raised_at)) };
        IncidentLink { when, ..link }
    }

    pub fn link_to_open(&self, incident: &Incident) -> IncidentLink {
        self.link_to(incident.itemset(), incident.within.as_ref(), incident.since.positions(), true)
    }

    /// The link to `items`, whose episode is under way. It began with `alerted`, if that is known.
    pub fn link_to_episode(
        &self,
        items: &[String],
        alerted: Option<&AlertedPeriod<'_>>,
    ) -> IncidentLink {
        self.link_to(items, None, alerted.and_then(|it| it.extent.clone()), true)
    }

    /// The link compares the times of an incident with its baseline. For an open one, those are the
    /// times of the last closed window, because the history may not have them all yet.
    fn link_to(
        &self,
        items: &[String],
        within: Option<&String>,
        extent: Option<Range<i64>>,
        is_open: bool,
    ) -> IncidentLink {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(items.iter().map(|item| ("with", item)));
        query.extend_pairs(within.map(|value| ("given", value)));
        let Some((settings, extent)) = self.status.ranking.settings().zip(extent) else {
            return IncidentLink { when: String::new(), query: query.finish() };
        };
        let windowing = settings.sampling.windowing;
        let when = match windowing.bounds(extent.clone()) {
            Some(Window::Time { start, .. }) if is_open => format!("since {}", time(&start)),
            Some(window) if is_open => format!("since {}", bounds(&window)),
            window => window.as_ref().map(bounds).unwrap_or_default(),
        };
        // Times that the history no longer has could only be refused.
        let is_kept = self.history_start.is_some_and(|start| start < extent.end);
        if windowing.is_by_time() && (is_kept || is_open) {
            let zone = windowing.zone();
            let during = last_window(self.status).filter(|_| is_open).unwrap_or(extent.clone());
            let range = if is_open { LAST_WINDOW.to_owned() } else { format_range(&during, zone) };
            query.append_pair("during", &range);
            let against = self.baseline_of(&during, extent.start, settings);
            query.extend_pairs(against.map(|range| ("against", format_range(&range, zone))));
            let margin = (WINDOWS_AROUND * windowing.length()).max(extent.end - extent.start);
            let end =
                if is_open { String::new() } else { format_range_end(extent.end + margin, zone) };
            let start = format_range_end(extent.start - margin, zone);
            query.append_pair("span", &format!("{start}..{end}"));
        }
        IncidentLink { when, query: query.finish() }
    }

    /// The same times in the last season that an incident from `start` did not touch, or else the
    /// windows before it.
    fn baseline_of(
        &self,
        during: &Range<Millis>,
        start: Millis,
        settings: &Settings,
    ) -> Option<Range<Millis>> {
        let (windowing, oldest) = (settings.sampling.windowing, self.history_start);
        let seasonal = settings.comparison.and_then(|it| {
            let season = it.season?.length();
            let ago = ((during.end - start - 1).max(0) / season + 1) * season;
            Some(earlier(during.start, ago, windowing)?..earlier(during.end, ago, windowing)?)
        });
        let recent =
            start - settings.comparison.map_or(1, |it| it.windows) * windowing.length()..start;
        // A history has nothing only for the moment until its first panes are written.
        let recent = oldest.is_none_or(|oldest| oldest < start).then_some(recent);
        seasonal.filter(|it| oldest.is_some_and(|oldest| oldest <= it.start)).or(recent)
    }
}

impl<'a> AlertedPeriod<'a> {
    pub fn id(&self) -> &'a str {
        incident_id(self.alert)
    }

    /// What kind of change it is.
    pub fn kind(&self) -> AlertKind {
        self.alert.incident.as_ref().map_or(self.alert.kind, |it| it.direction)
    }

    /// How it stands, in a word or a few.
    pub fn outcome(&self) -> String {
        match (self.reason, self.kind(), self.alert.rank) {
            _ if self.is_open => "Open".to_owned(),
            (Some(Incident::BACK_TO_NORMAL), ..) => "Recovered".to_owned(),
            (Some(_), ..) => "Taken as normal".to_owned(),
            (_, AlertKind::Entered, Some(rank)) => format!("Entered at rank {rank}"),
            (_, AlertKind::Left, _) => "Left the top".to_owned(),
            (_, AlertKind::Fell, _) => "Fell".to_owned(),
            _ => "Rose".to_owned(),
        }
    }

    /// Whether it is of the number of transactions.
    pub fn is_of_volume(&self) -> bool {
        self.alert.itemset().is_empty()
    }

    /// Whether it says that `items` changed, among the transactions that have the `given` values.
    /// It does not if they were only part of an itemset that changed because of its other items.
    pub fn is_about(&self, items: &[String], given: &[String]) -> bool {
        let Alert { change, location, .. } = self.alert;
        let holds =
            |cause: &[String]| !cause.is_empty() && cause.iter().all(|it| items.contains(it));
        let has_changed = self.alert.itemset() == items
            || matches!(items, [item] if self.is_of_volume() && self.alert.items.contains(item))
            || change.iter().any(|change| {
                let related = change.related.iter();
                holds(&change.cause)
                    || holds(&self.alert.items)
                    || related.clone().any(|row| row.items == items)
                    || matches!(items, [item] if change.because.contains(item))
            });
        // The change is elsewhere if another value of its dimension is given.
        let places =
            Vec::from_iter(within(self.alert).into_iter().chain(location.iter().flatten()));
        let dimension = |value: &str| value.split('=').next().map(str::to_owned);
        let is_elsewhere = given.iter().any(|value| {
            !places.contains(&value) && places.iter().any(|it| dimension(it) == dimension(value))
        });
        (items.is_empty() || has_changed) && !is_elsewhere
    }

    fn add(&mut self, alert: &'a Alert) {
        self.reason = alert.incident.as_ref().and_then(|it| it.reason.as_deref());
        if alert.kind != AlertKind::Recovered {
            self.alert = alert;
        }
        // The window in which it is back to normal is no part of it.
        let is_back = self.reason == Some(Incident::BACK_TO_NORMAL);
        let window = alert.window.as_ref().and_then(Window::positions);
        self.extend_to(window.map(|it| if is_back { it.start } else { it.end }));
    }

    fn extend_to(&mut self, end: Option<i64>) {
        if let Some((extent, end)) = self.extent.as_mut().zip(end) {
            extent.end = extent.end.max(end);
        }
    }
}

fn incident_id(alert: &Alert) -> &str {
    alert.incident.as_ref().map_or(&alert.id, |incident| &incident.id)
}

fn within(alert: &Alert) -> Option<&String> {
    alert.incident.as_ref()?.within.as_ref()
}

/// The positions of the last window that has closed.
fn last_window(status: &RunStatus) -> Option<Range<i64>> {
    Some(status.ranking.trends().points().next_back()?.extent.clone())
}

/// The start of the pane that the clocks showed `ago` before the one at `time`.
fn earlier(time: Millis, ago: Millis, windowing: Windowing) -> Option<Millis> {
    let pane = windowing.pane_before(windowing.pane_at(time), ago)?;
    Some(windowing.extent(pane..pane).start)
}
