//! The metrics on alerts, episodes and incidents, from which Prometheus raises its own alerts.

use std::collections::BTreeMap;
use std::time::Duration;

use topsets_core::model::{AlertChoice, AlertKind, WindowAxis};
use topsets_core::pipeline::{BaselineReadiness, ComparisonState, OpenEpisode};
use topsets_core::stats::Direction;
use topsets_core::util::label;

use super::families::{MetricFamilies, export};
use crate::status::{AlertFilter, RunStatus};

/// How long an itemset that entered or left the top k keeps its change series.
const CHANGE_LIFETIME: Duration = Duration::from_secs(15 * 60);

impl MetricFamilies {
    pub fn add_changes(&mut self, status: &RunStatus, now: Duration) {
        let (published, alerting) = (&status.published, status.ranking.alerting());
        let is_possible = |kind: &AlertKind| match &alerting.comparison {
            Some(state) => state.incidents.is_some() || !kind.needs_incidents(),
            None => kind.is_crossing(),
        };
        let possible = AlertKind::ALL.into_iter().filter(is_possible);
        let recent = published.alerts().iter().filter(|(alert, at)| {
            alert.kind.is_crossing() && now.saturating_sub(*at) < CHANGE_LIFETIME
        });
        let latest: BTreeMap<_, _> =
            recent.map(|(alert, at)| (label(&alert.items), (alert.kind, at))).collect();
        let series = latest.into_iter().map(|(itemset, (change, at))| {
            (vec![("itemset", itemset), kind(change)], at.as_secs_f64())
        });
        export!(self, {
            /// Alerts raised, by kind.
            changes_total: counters(possible.map(|it| (vec![kind(it)], published.alert_count(it)))),
            /// 0 if the windows are too small, or a stream without windows too long, for `entered`
            /// alerts.
            entered_alerts_possible: gauge(Some(alerting.entry_obstacle.is_none().into())),
            /// When an itemset last entered or left the top k; kept for 15 minutes.
            itemset_change_timestamp_seconds: gauges(series),
        });
    }

    pub fn add_episodes(&mut self, state: &ComparisonState, filter: &AlertFilter) {
        // Prometheus raises its alerts from these series, so the filter applies to them too.
        let is_allowed = |it: &&OpenEpisode| {
            filter.allows(
                it.direction.into(),
                &it.items,
                Some(it.frequency.max(it.baseline_frequency)),
            ) && filter.allows_location(&it.location)
        };
        let incidents = state.incidents.iter().flatten();
        let allowed = incidents.clone().filter(|it| filter.allows_incident(it.kind, it));
        let of_episodes = state.episodes.iter().filter(is_allowed).map(|it| {
            let labels = vec![
                ("cause", label(&it.cause)),
                ("itemset", label(&it.items)),
                kind(it.direction),
            ];
            (labels, [it.frequency, it.baseline_frequency])
        });
        // An incident is an episode that lasts until it has recovered.
        let of_incidents = allowed.clone().filter(|it| it.kind != AlertKind::Volume).map(|it| {
            let (cause, itemset) = (("cause", label(&it.cause)), ("itemset", label(&it.items)));
            (
                vec![cause, itemset, kind(it.kind), ("where", label(&it.location))],
                [it.frequency, it.baseline_frequency],
            )
        });
        let by_episode = |at: usize| {
            of_episodes
                .clone()
                .chain(of_incidents.clone())
                .map(move |(labels, it)| (labels, it[at]))
        };
        let under_way = Direction::BOTH.map(|way| {
            let open = incidents.clone().filter(|it| it.kind == way.into()).count();
            (vec![kind(way)], (state.under_way[way as usize] + open) as f64)
        });
        let opened = allowed.map(|it| {
            let labels = vec![
                ("direction", it.direction.name().to_owned()),
                ("incident", it.id.clone()),
                ("itemset", label(&it.items)),
                kind(it.kind),
                ("where", label(&it.location)),
            ];
            (labels, it.since.end_time().unwrap_or(0) as f64 / 1e3)
        });
        let last = state.last.as_ref();
        // While an incident on the volume is open, the recent windows are not normal.
        let in_incident =
            incidents.clone().find_map(|it| Some([it.transactions? as f64, it.expected? as f64]));
        let volume = in_incident.or(last.map(|last| last.volume));
        let wait = match (&state.readiness, state.windowing.axis()) {
            (BaselineReadiness::Filling { remaining, .. }, WindowAxis::Time(_)) => Some(*remaining),
            (BaselineReadiness::Ready, WindowAxis::Time(_)) => Some(0),
            _ => None,
        };
        export!(self, {
            /// Share of transactions that hold an itemset whose rise or fall is under way.
            episode_frequency: gauges(by_episode(0)),
            /// Share of the baseline's transactions that hold that itemset.
            episode_baseline_frequency: gauges(by_episode(1)),
            /// Itemsets whose rise or fall is under way.
            episodes: gauges(under_way),
            /// When an open incident's first window ended.
            incident_opened_timestamp_seconds: gauges(opened),
            /// Transactions in the last window that was compared.
            window_transactions: gauge(volume.map(|[now, _]| now)),
            /// Transactions that are normal for that window.
            expected_transactions: gauge(volume.map(|[_, normal]| normal)),
            /// Frequency of the rarest item whose disappearance the traffic would show.
            rarest_visible_frequency: gauge(last.and_then(|it| Some(it.sensitivity.as_ref()?.rarest_visible))),
            /// 1 if the open window has a whole baseline to be compared with.
            baseline_ready: gauge(Some((state.readiness == BaselineReadiness::Ready).into())),
            /// 1 if the history reaches back to every season of the open window.
            baseline_seasonal: gauge(state.comparison.season.map(|_| state.is_seasonal.into())),
            /// Event time until the baseline is ready.
            baseline_wait_seconds: gauge(wait.map(|millis| millis as f64 / 1e3)),
            /// 1 if the last search for rises and falls reached its limit on work.
            change_search_cut_short: gauge(Some(last.is_some_and(|it| it.was_cut_short).into())),
        });
    }
}

fn kind(kind: impl Into<AlertKind>) -> (&'static str, String) {
    ("kind", kind.into().name().to_owned())
}
