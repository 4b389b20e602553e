//! The Prometheus metrics at `/metrics`. Each scrape is built from one copy of the run status, so
//! old series do not accumulate and no series is missing because of an update in progress.

use std::collections::BTreeMap;
use std::time::Duration;

use prometheus::proto::MetricFamily;
use topsets_core::model::{AlertKind, RankBy, Ranked, RejectReason, Report, Rule, WindowAxis};
use topsets_core::pipeline::{BaselineReadiness, Clock, ComparisonState, OpenEpisode};
use topsets_core::stats::Direction;
use topsets_core::util::label;

use super::families::MetricFamilies;
use crate::status::{RunStatus, WebhookStatus};
use crate::system_clock::SystemClock;

/// How long an itemset that entered or left the top k keeps its change series.
const CHANGE_LIFETIME: Duration = Duration::from_secs(15 * 60);

/// Builds the metrics of one scrape.
pub fn collect(status: &RunStatus) -> Vec<MetricFamily> {
    let mut families = MetricFamilies::default();
    // A worker ranks nothing, and must not look like a ranking that never settles.
    if status.ranking.cap() > 0 {
        families.add_ranking(status, SystemClock.now());
        families.add_changes(status, SystemClock.now());
        status.ranking.alerting().comparison.iter().for_each(|state| families.add_episodes(state));
        families.add_webhooks(status);
    }
    families.add_health(status);
    families.0
}

impl MetricFamilies {
    fn add_ranking(&mut self, status: &RunStatus, now: Duration) {
        let is_current = !status.has_ranking_expired(now);
        self.gauge(
            "ranking_expired",
            "1 if there has been no record or no report for so long that the last ranking is no longer exported.",
            Some((!is_current).into()),
        );
        let published = status.published.latest().filter(|_| is_current).map(|(report, _)| report);
        let rows = published.map_or(&[][..], |report| &report.itemsets);
        let by_itemset = |value: fn(&Ranked) -> f64| {
            rows.iter().map(move |row| (vec![("itemset", label(&row.items))], value(row)))
        };
        self.gauges(
            "itemset_frequency",
            "Share of transactions that hold a published itemset.",
            by_itemset(|row| row.frequency),
        );
        self.gauges(
            "itemset_frequency_lower",
            "Lower end of the interval of a published itemset's frequency.",
            by_itemset(|row| row.lower),
        );
        self.gauges(
            "itemset_frequency_upper",
            "Upper end of the interval of a published itemset's frequency.",
            by_itemset(|row| row.upper),
        );
        self.gauges(
            "itemset_rank",
            "Rank of a published itemset, from 1.",
            by_itemset(|row| row.rank as f64),
        );
        published.into_iter().for_each(|report| self.add_lifts_and_rules(report));

        let current = status.ranking.current().filter(|_| is_current);
        // A window that has just opened is always pending. The gauge stays at 1 as long as the
        // latest published report is that of a closed window.
        let is_settled = current.is_some_and(|report| report.status.is_settled())
            || published.is_some_and(|report| report.complete);
        let of_current = |value: fn(&Report) -> f64| current.map(value);
        self.gauge(
            "settled",
            "1 if the open window's ranking is settled, or the last window has closed.",
            Some(is_settled.into()),
        );
        self.gauge(
            "sample_size",
            "Transactions in the open window's sample.",
            of_current(|report| report.sample_size as f64).or(Some(0.0)),
        );
        self.gauge(
            "sample_cap",
            "Sample size at which every frequency is within epsilon.",
            Some(status.ranking.cap() as f64),
        );
        self.gauge(
            "risk",
            "The midpoint rule's sum; below delta, the top k are separated.",
            of_current(|report| report.risk).or(Some(1.0)),
        );
        self.gauge(
            "late_share",
            "Share of recent records that came too late for the last published report.",
            published.map(|report| report.late_share),
        );
        let published_at = status.published.latest().map(|(_, at)| at.as_secs_f64());
        self.gauge(
            "last_report_timestamp_seconds",
            "When the last report was published.",
            published_at,
        );
    }

    fn add_lifts_and_rules(&mut self, report: &Report) {
        let by_itemset = |value: fn(&Ranked) -> Option<f64>| {
            let rows = report.itemsets.iter().filter(|_| report.rank == RankBy::Lift);
            rows.filter_map(move |row| Some((vec![("itemset", label(&row.items))], value(row)?)))
        };
        self.gauges(
            "itemset_lift",
            "How many times more frequent a published itemset is than by chance.",
            by_itemset(|row| row.lift),
        );
        self.gauges(
            "itemset_lift_lower",
            "Lower bound on the lift of a published itemset.",
            by_itemset(|row| row.lift_lower),
        );
        let by_rule = |value: fn(&Rule) -> f64| {
            report.rules.iter().flatten().map(move |rule| {
                let sides = [("if", &rule.antecedent), ("then", &rule.consequent)];
                (sides.map(|(name, items)| (name, label(items))).into(), value(rule))
            })
        };
        self.gauges(
            "rule_confidence",
            "Of the transactions that hold a rule's `if` items, the share that hold its `then`.",
            by_rule(|rule| rule.confidence),
        );
        self.gauges(
            "rule_confidence_lower",
            "Lower end of the interval of a published rule's confidence.",
            by_rule(|rule| rule.confidence_lower),
        );
        self.gauges(
            "rule_confidence_upper",
            "Upper end of the interval of a published rule's confidence.",
            by_rule(|rule| rule.confidence_upper),
        );
        self.gauges(
            "rule_lift",
            "A published rule's confidence divided by the frequency of its `then` item.",
            by_rule(|rule| rule.lift),
        );
        self.gauge(
            "ranking_cut_short",
            "1 if the search behind the published ranking reached its limit on work.",
            Some(report.cut_short.into()),
        );
    }

    fn add_changes(&mut self, status: &RunStatus, now: Duration) {
        let has_baseline = status.ranking.alerting().comparison.is_some();
        let is_crossing =
            |change: AlertKind| matches!(change, AlertKind::Entered | AlertKind::Left);
        let possible = AlertKind::ALL.into_iter().filter(|&it| has_baseline || is_crossing(it));
        self.counters(
            "changes_total",
            "Alerts raised: itemsets that entered or left the top k, and causes that rose or fell.",
            possible.map(|change| (vec![kind(change)], status.published.alert_count(change))),
        );
        self.gauge(
            "entered_alerts_possible",
            "0 if the windows are too small, or a stream without windows too long, for `entered` alerts.",
            Some(status.ranking.alerting().entry_obstacle.is_none().into()),
        );
        let recent = status.published.alerts().iter().filter(|(alert, at)| {
            is_crossing(alert.kind) && now.saturating_sub(*at) < CHANGE_LIFETIME
        });
        let latest: BTreeMap<_, _> =
            recent.map(|(alert, at)| (label(&alert.items), (alert.kind, at))).collect();
        let series = latest.into_iter().map(|(itemset, (change, at))| {
            (vec![("itemset", itemset), kind(change)], at.as_secs_f64())
        });
        self.gauges(
            "itemset_change_timestamp_seconds",
            "When an itemset last entered or left the top k; kept for 15 minutes.",
            series,
        );
    }

    fn add_episodes(&mut self, state: &ComparisonState) {
        let by_episode = |value: fn(&OpenEpisode) -> f64| {
            state.episodes.iter().map(move |episode| {
                let (cause, itemset) = (label(&episode.cause), label(&episode.items));
                (
                    vec![("cause", cause), ("itemset", itemset), kind(episode.direction)],
                    value(episode),
                )
            })
        };
        self.gauges(
            "episode_frequency",
            "Share of transactions that hold an itemset whose rise or fall is under way.",
            by_episode(|episode| episode.frequency),
        );
        self.gauges(
            "episode_baseline_frequency",
            "Share of the baseline's transactions that hold that itemset.",
            by_episode(|episode| episode.baseline_frequency),
        );
        self.gauges(
            "episodes",
            "Itemsets whose rise or fall is under way.",
            Direction::BOTH.map(|way| (vec![kind(way)], state.under_way[way as usize] as f64)),
        );
        self.gauge(
            "baseline_ready",
            "1 if the open window has a whole baseline to be compared with.",
            Some((state.readiness == BaselineReadiness::Ready).into()),
        );
        let wait = match (&state.readiness, state.windowing.axis()) {
            (BaselineReadiness::Filling { remaining, .. }, WindowAxis::Time(_)) => Some(*remaining),
            (BaselineReadiness::Ready, WindowAxis::Time(_)) => Some(0),
            _ => None,
        };
        self.gauge(
            "baseline_wait_seconds",
            "Event time until the baseline is ready.",
            wait.map(|millis| millis as f64 / 1e3),
        );
        self.gauge(
            "change_search_cut_short",
            "1 if the last search for rises and falls reached its limit on work.",
            Some((state.was_cut_short == Some(true)).into()),
        );
    }

    fn add_webhooks(&mut self, status: &RunStatus) {
        let by_webhook = |value: fn(&WebhookStatus) -> u64| {
            let webhooks = status.outputs.totals().webhooks.iter();
            webhooks.map(move |(number, it)| (vec![("webhook", number.to_string())], value(it)))
        };
        self.gauges(
            "webhook_undelivered",
            "Alerts that a webhook has not yet accepted.",
            by_webhook(|it| it.undelivered as u64).map(|(labels, alerts)| (labels, alerts as f64)),
        );
        self.counters(
            "webhook_failures_total",
            "Requests to a webhook that failed.",
            by_webhook(|it| it.failures),
        );
        self.counters(
            "webhook_dropped_total",
            "Alerts dropped because too many were waiting for a webhook.",
            by_webhook(|it| it.dropped),
        );
    }

    fn add_health(&mut self, status: &RunStatus) {
        let (input, outputs) = (status.input.counts(), status.outputs.totals());
        let mut counter = |name, help, value| self.counters(name, help, [(Vec::new(), value)]);
        counter("records_total", "Records read.", input.ingest.read);
        counter(
            "decoded_total",
            "Records decoded; the rest were outside the sample.",
            input.ingest.decoded,
        );
        counter(
            "skipped_total",
            "Tombstones, and blank or filtered records among those decoded.",
            input.ingest.skipped,
        );
        counter(
            "missed_total",
            "Offsets that retention removed before they were read.",
            input.missed,
        );
        counter(
            "late_total",
            "Records that missed the first report on a window of their time.",
            input.ingest.late.late,
        );
        counter(
            "left_out_total",
            "Late records that missed the revisions of such a window too.",
            input.ingest.late.left_out,
        );
        counter("reports_total", "Reports published.", status.published.report_count());
        counter(
            "reports_shortened_total",
            "Reports that lost rows because they were too large for the output topic.",
            outputs.shortened_reports,
        );
        counter(
            "checkpoint_failures_total",
            "Checkpoints that could not be written.",
            outputs.checkpoint_failures,
        );
        let rejected = RejectReason::ALL.map(|reason| {
            (vec![("reason", reason.name().to_owned())], input.rejected[reason as usize])
        });
        self.counters("rejected_total", "Bad records among those decoded.", rejected);
        self.histogram(
            "event_delay_seconds",
            "How far events were behind the progress of their partitions.",
            &input.ingest.delays,
        );
        self.gauge(
            "last_record_timestamp_seconds",
            "When a record was last read.",
            input.last_record_at.map(|at| at.as_secs_f64()),
        );
        self.gauge(
            "last_missed_timestamp_seconds",
            "When retention was last found to have removed unread offsets.",
            input.last_missed_at.map(|at| at.as_secs_f64()),
        );
        let lag = status.source.as_ref().and_then(|health| health.lag);
        self.gauge(
            "consumer_lag",
            "Kafka offsets not yet read, as of the brokers' last answer.",
            lag.map(|lag| lag as f64),
        );
        self.gauge(
            "ready",
            "1 if the source answers and no output is stalled.",
            Some(status.not_ready_reason().is_none().into()),
        );
        self.summary(
            "report_latency_seconds",
            "From the start of an evaluation until every sink has its report.",
            &outputs.report_latency,
        );
        self.summary(
            "checkpoint_duration_seconds",
            "Time to write a checkpoint.",
            &outputs.checkpoint_latency,
        );
    }
}

fn kind(kind: impl Into<AlertKind>) -> (&'static str, String) {
    ("kind", kind.into().name().to_owned())
}
