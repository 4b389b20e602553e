//! The Prometheus metrics at `/metrics`. Each scrape is built from one copy of the run status, so
//! old series do not accumulate and no series is missing because of an update in progress.
//! `alert_metrics` has those on alerts.

use std::time::Duration;

use prometheus::proto::MetricFamily;
use topsets_core::model::{RankBy, Ranked, RejectReason, Report, Rule, SegmentRanking};
use topsets_core::pipeline::Clock;
use topsets_core::util::{fitting, label};
use topsets_history::{HistoryHealth, HistoryLink};

use super::families::{MetricFamilies, export};
use crate::status::{RunStatus, WebhookStatus};
use crate::system_clock::SystemClock;

/// The most series for the segments of `--by`.
const MAX_SEGMENT_SERIES: usize = 2000;

/// Builds the metrics of one scrape.
pub fn collect(status: &RunStatus) -> Vec<MetricFamily> {
    let mut families = MetricFamilies::default();
    // A worker ranks nothing, and must not look like a ranking that never settles.
    if status.ranking.cap() > 0 {
        families.add_ranking(status, SystemClock.now());
        families.add_changes(status, SystemClock.now());
        status
            .ranking
            .alerting()
            .comparison
            .iter()
            .for_each(|state| families.add_episodes(state, &status.info.alert_filter));
        families.add_webhooks(status);
        status.outputs.history.iter().for_each(|history| families.add_history(history));
    }
    families.add_health(status);
    families.0
}

impl MetricFamilies {
    fn add_ranking(&mut self, status: &RunStatus, now: Duration) {
        let is_current = !status.has_ranking_expired(now);
        let published = status.published.latest().filter(|_| is_current).map(|(report, _)| report);
        let rows = published.map_or(&[][..], |report| &report.itemsets);
        let by_itemset = |value: fn(&Ranked) -> f64| {
            rows.iter().map(move |row| (vec![("itemset", label(&row.items))], value(row)))
        };
        let current = status.ranking.current().filter(|_| is_current);
        // A window that has just opened is always pending. The gauge stays at 1 as long as the
        // latest published report is that of a closed window.
        let is_settled = current.is_some_and(|report| report.status.is_settled())
            || published.is_some_and(|report| report.complete);
        let of_current = |value: fn(&Report) -> f64| current.map(value);
        let published_at = status.published.latest().map(|(_, at)| at.as_secs_f64());
        export!(self, {
            /// 1 if there has been no record or no report for so long that the last ranking is no
            /// longer exported.
            ranking_expired: gauge(Some((!is_current).into())),
            /// Share of transactions that hold a published itemset.
            itemset_frequency: gauges(by_itemset(|row| row.frequency)),
            /// Lower end of the interval of a published itemset's frequency.
            itemset_frequency_lower: gauges(by_itemset(|row| row.lower)),
            /// Upper end of the interval of a published itemset's frequency.
            itemset_frequency_upper: gauges(by_itemset(|row| row.upper)),
            /// Rank of a published itemset, from 1.
            itemset_rank: gauges(by_itemset(|row| row.rank as f64)),
        });
        published.into_iter().for_each(|report| self.add_lifts_and_rules(report));
        published.into_iter().for_each(|report| self.add_segments(report));
        export!(self, {
            /// 1 if the open window's ranking is settled, or the last window has closed.
            settled: gauge(Some(is_settled.into())),
            /// Transactions in the open window's sample.
            sample_size: gauge(of_current(|report| report.sample_size as f64).or(Some(0.0))),
            /// Sample size at which every frequency is within epsilon.
            sample_cap: gauge(Some(status.ranking.cap() as f64)),
            /// The midpoint rule's sum; below delta, the top k are separated.
            risk: gauge(of_current(|report| report.risk).or(Some(1.0))),
            /// Share of recent records that came too late for the last published report.
            late_share: gauge(published.map(|report| report.late_share)),
            /// When the last report was published.
            last_report_timestamp_seconds: gauge(published_at),
        });
    }

    fn add_lifts_and_rules(&mut self, report: &Report) {
        let by_itemset = |value: fn(&Ranked) -> Option<f64>| {
            let rows = report.itemsets.iter().filter(|_| report.rank == RankBy::Lift);
            rows.filter_map(move |row| Some((vec![("itemset", label(&row.items))], value(row)?)))
        };
        let by_rule = |value: fn(&Rule) -> f64| {
            report.rules.iter().flatten().map(move |rule| {
                let sides = [("if", &rule.antecedent), ("then", &rule.consequent)];
                (sides.map(|(name, items)| (name, label(items))).into(), value(rule))
            })
        };
        export!(self, {
            /// How many times more frequent a published itemset is than by chance.
            itemset_lift: gauges(by_itemset(|row| row.lift)),
            /// Lower bound on the lift of a published itemset.
            itemset_lift_lower: gauges(by_itemset(|row| row.lift_lower)),
            /// Of the transactions that hold a rule's `if` items, the share that hold its `then`.
            rule_confidence: gauges(by_rule(|rule| rule.confidence)),
            /// Lower end of the interval of a published rule's confidence.
            rule_confidence_lower: gauges(by_rule(|rule| rule.confidence_lower)),
            /// Upper end of the interval of a published rule's confidence.
            rule_confidence_upper: gauges(by_rule(|rule| rule.confidence_upper)),
            /// A published rule's confidence divided by the frequency of its `then` item.
            rule_lift: gauges(by_rule(|rule| rule.lift)),
            /// 1 if the search behind the published ranking reached its limit on work.
            ranking_cut_short: gauge(Some(report.cut_short.into())),
        });
    }

    fn add_segments(&mut self, report: &Report) {
        let Some((by, all)) = report.by.as_ref().zip(report.segments.as_ref()) else { return };
        let kept = fitting(all.iter().map(|it| 1 + it.itemsets.len()), MAX_SEGMENT_SERIES);
        let name = |it: &SegmentRanking| ("segment", label(&[format!("{by}={}", it.value)]));
        let sizes = all[..kept].iter().map(|it| (vec![name(it)], it.transactions as f64));
        let rows = all[..kept].iter().flat_map(|it| {
            let series =
                move |row: &Ranked| (vec![("itemset", label(&row.items)), name(it)], row.frequency);
            it.itemsets.iter().map(series)
        });
        export!(self, {
            /// Transactions that have a value of the --by field.
            segment_transactions: gauges(sizes),
            /// Share of those transactions that hold one of their top itemsets.
            segment_itemset_frequency: gauges(rows),
            /// Values of the --by field that have no series.
            segments_omitted: gauge(Some((report.omitted_segments + all.len() - kept) as f64)),
        });
    }

    fn add_history(&mut self, history: &HistoryLink) {
        let HistoryHealth { bytes, span, failures, trouble, lost_panes } = history.health();
        let [oldest, newest] = [span.as_ref().map(|it| it.start), span.map(|it| it.end)];
        export!(self, {
            /// Size of the history's files.
            history_bytes: gauge(Some(bytes as f64)),
            /// Size that the history stays within.
            history_limit_bytes: gauge(Some(history.reader.retention().size as f64)),
            /// Start of the oldest pane in the history.
            history_oldest_timestamp_seconds: gauge(oldest.map(|millis| millis as f64 / 1e3)),
            /// End of the newest pane in the history.
            history_newest_timestamp_seconds: gauge(newest.map(|millis| millis as f64 / 1e3)),
            /// 0 if the last try to write the history failed.
            history_writable: gauge(Some(trouble.is_none().into())),
            /// Tries to write the history that failed.
            history_failures_total: counter(failures),
            /// Panes that were given up because the history could not be written.
            history_lost_panes_total: counter(lost_panes),
            /// Damaged files that were found in the history.
            history_damaged_files_total: counter(history.reader.damaged() as u64),
        });
    }

    fn add_webhooks(&mut self, status: &RunStatus) {
        let by_webhook = |value: fn(&WebhookStatus) -> u64| {
            let webhooks = status.outputs.webhooks.iter();
            webhooks.map(move |(number, it)| (vec![("webhook", number.to_string())], value(it)))
        };
        let undelivered = by_webhook(|it| it.undelivered as u64);
        export!(self, {
            /// Alerts that a webhook has not yet accepted.
            webhook_undelivered: gauges(undelivered.map(|(labels, alerts)| (labels, alerts as f64))),
            /// Requests to a webhook that failed.
            webhook_failures_total: counters(by_webhook(|it| it.failures)),
            /// Alerts dropped because too many were waiting for a webhook.
            webhook_dropped_total: counters(by_webhook(|it| it.dropped)),
        });
    }

    fn add_health(&mut self, status: &RunStatus) {
        let RunStatus { input, outputs, .. } = status;
        let rejected = RejectReason::ALL.map(|reason| {
            (vec![("reason", reason.name().to_owned())], input.rejected[reason as usize])
        });
        let lag = status.source.as_ref().and_then(|health| health.lag);
        export!(self, {
            /// Records read.
            records_total: counter(input.ingest.read),
            /// Records decoded; the rest were outside the sample.
            decoded_total: counter(input.ingest.decoded),
            /// Tombstones, and blank or filtered records among those decoded.
            skipped_total: counter(input.ingest.skipped),
            /// Offsets that retention removed before they were read.
            missed_total: counter(input.missed),
            /// Records that missed the first report on a window of their time.
            late_total: counter(input.ingest.late.late),
            /// Late records that missed the revisions of such a window too.
            left_out_total: counter(input.ingest.late.left_out),
            /// Reports published.
            reports_total: counter(status.published.report_count),
            /// Reports that lost rows because they were too large for the output topic.
            reports_shortened_total: counter(outputs.shortened_reports),
            /// Checkpoints that could not be written.
            checkpoint_failures_total: counter(outputs.checkpoint_failures),
            /// Bad records among those decoded.
            rejected_total: counters(rejected),
            /// How far events were behind the progress of their partitions.
            event_delay_seconds: histogram(&input.ingest.delays),
            /// When a record was last read.
            last_record_timestamp_seconds: gauge(input.last_record_at.map(|at| at.as_secs_f64())),
            /// When retention was last found to have removed unread offsets.
            last_missed_timestamp_seconds: gauge(input.last_missed_at.map(|at| at.as_secs_f64())),
            /// Kafka offsets not yet read, as of the brokers' last answer.
            consumer_lag: gauge(lag.map(|lag| lag as f64)),
            /// 1 if the source answers and no output is stalled.
            ready: gauge(Some(status.not_ready_reason().is_none().into())),
            /// From the start of an evaluation until every sink has its report.
            report_latency_seconds: summary(&outputs.report_latency),
            /// Time to write a checkpoint.
            checkpoint_duration_seconds: summary(&outputs.checkpoint_latency),
        });
    }
}
