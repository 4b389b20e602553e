//! The Prometheus metrics at `/metrics`. Each scrape is built from one copy of the run status, so
//! old series do not accumulate and no series is missing because of an update in progress.

use std::collections::BTreeMap;
use std::time::Duration;

use prometheus::core::{Collector, Desc};
use prometheus::proto::{
    Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType, Quantile, Summary,
};

use crate::model::{AlertKind, Ranked, RejectReason, Report};
use crate::pipeline::Clock;
use crate::status::{LatencyHistogram, RunStatus, SharedStatus};
use crate::system_clock::SystemClock;
use crate::util::label;

/// How long an itemset that entered or left the top k keeps its change series.
const CHANGE_LIFETIME: Duration = Duration::from_secs(15 * 60);

/// Builds the metrics from the shared status.
pub struct StatusCollector(pub SharedStatus);

impl Collector for StatusCollector {
    /// The series change with the ranking, so none is declared in advance.
    fn desc(&self) -> Vec<&Desc> {
        Vec::new()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let status = self.0.current();
        let mut families = MetricFamilies::default();
        // A worker ranks nothing, and must not look like a ranking that never settles.
        if status.cap > 0 {
            families.add_ranking(&status);
            families.add_changes(&status, SystemClock.now());
        }
        families.add_health(&status);
        families.0
    }
}

#[derive(Default)]
struct MetricFamilies(Vec<MetricFamily>);

type Labels = Vec<(&'static str, String)>;

impl MetricFamilies {
    fn add_ranking(&mut self, status: &RunStatus) {
        let published = status.published.as_ref().map(|(report, _)| &**report);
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

        let current = status.current.as_deref();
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
            Some(status.cap as f64),
        );
        self.gauge(
            "risk",
            "The midpoint rule's sum; below delta, the top k are separated.",
            of_current(|report| report.risk).or(Some(1.0)),
        );
        let published_at = status.published.as_ref().map(|(_, at)| at.as_secs_f64());
        self.gauge(
            "last_report_timestamp_seconds",
            "When the last report was published.",
            published_at,
        );
    }

    fn add_changes(&mut self, status: &RunStatus, now: Duration) {
        let kind = |kind: AlertKind| ("kind", kind.name().to_owned());
        let totals = [AlertKind::Entered, AlertKind::Left]
            .map(|change| (vec![kind(change)], status.changes[change as usize]));
        self.counters(
            "changes_total",
            "Itemsets that certainly entered or left the top k.",
            totals,
        );
        let recent =
            status.alerts.iter().filter(|(_, at)| now.saturating_sub(*at) < CHANGE_LIFETIME);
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

    fn add_health(&mut self, status: &RunStatus) {
        let mut counter = |name, help, value| self.counters(name, help, [(Vec::new(), value)]);
        counter("records_total", "Records read.", status.records);
        counter(
            "decoded_total",
            "Records decoded; the rest were outside the sample.",
            status.decoded,
        );
        counter(
            "skipped_total",
            "Tombstones, and blank or filtered records among those decoded.",
            status.skipped,
        );
        counter(
            "missed_total",
            "Offsets that retention removed before they were read.",
            status.missed,
        );
        counter("reports_total", "Reports published.", status.reports);
        counter(
            "checkpoint_failures_total",
            "Checkpoints that could not be written.",
            status.checkpoint_failures,
        );
        let rejected = RejectReason::ALL.map(|reason| {
            (vec![("reason", reason.name().to_owned())], status.rejected[reason as usize])
        });
        self.counters("rejected_total", "Bad records among those decoded.", rejected);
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
            &status.report_latency,
        );
        self.summary(
            "checkpoint_duration_seconds",
            "Time to write a checkpoint.",
            &status.checkpoint_latency,
        );
    }

    fn gauge(&mut self, name: &str, help: &str, value: Option<f64>) {
        self.gauges(name, help, value.map(|value| (Vec::new(), value)));
    }

    fn gauges(&mut self, name: &str, help: &str, series: impl IntoIterator<Item = (Labels, f64)>) {
        let metrics = series.into_iter().map(|(labels, value)| {
            let (mut metric, mut gauge) = (labelled(labels), Gauge::default());
            gauge.set_value(value);
            metric.set_gauge(gauge);
            metric
        });
        self.add(name, help, MetricType::GAUGE, metrics.collect());
    }

    fn counters(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels, u64)>,
    ) {
        let metrics = series.into_iter().map(|(labels, value)| {
            let (mut metric, mut counter) = (labelled(labels), Counter::default());
            counter.set_value(value as f64);
            metric.set_counter(counter);
            metric
        });
        self.add(name, help, MetricType::COUNTER, metrics.collect());
    }

    fn summary(
        &mut self,
        name: &str,
        help: &str,
        LatencyHistogram { histogram, sum }: &LatencyHistogram,
    ) {
        let quantiles = [0.5, 0.9, 0.99, 1.0].map(|at| {
            let mut quantile = Quantile::default();
            quantile.set_quantile(at);
            quantile.set_value(histogram.value_at_quantile(at) as f64 / 1e6);
            quantile
        });
        let (mut metric, mut summary) = (Metric::default(), Summary::default());
        summary.set_sample_count(histogram.len());
        summary.set_sample_sum(sum.as_secs_f64());
        summary.set_quantile(quantiles.into());
        metric.set_summary(summary);
        self.add(name, help, MetricType::SUMMARY, vec![metric]);
    }

    fn add(&mut self, name: &str, help: &str, kind: MetricType, metrics: Vec<Metric>) {
        if !metrics.is_empty() {
            let mut family = MetricFamily::default();
            family.set_name(format!("topsets_{name}"));
            family.set_help(help.to_owned());
            family.set_field_type(kind);
            family.set_metric(metrics);
            self.0.push(family);
        }
    }
}

fn labelled(labels: Labels) -> Metric {
    let pairs = labels.into_iter().map(|(name, value)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.to_owned());
        pair.set_value(value);
        pair
    });
    Metric::from_label(pairs.collect())
}
