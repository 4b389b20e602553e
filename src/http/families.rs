//! Builds Prometheus metric families from plain names, labels and numbers.

use std::time::Instant;

use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType, Quantile,
    Summary,
};
use topsets_core::model::DelayHistogram;

use crate::status::LatencyHistogram;

/// The families of one scrape. Each name gets the prefix `topsets_`, and a family without series is
/// left out.
#[derive(Default)]
pub struct MetricFamilies(pub Vec<MetricFamily>);

type Labels = Vec<(&'static str, String)>;

/// Adds metrics that are listed as `name: method(series)`. The comment on each is its help text.
macro_rules! export {
    ($families:ident, { $($(#[doc = $help:literal])+ $name:ident: $add:ident($series:expr),)+ }) => {
        $($families.$add(stringify!($name), concat!($($help),+).trim_start(), $series);)+
    };
}
pub(super) use export;

impl MetricFamilies {
    pub fn gauge(&mut self, name: &str, help: &str, value: Option<f64>) {
        self.gauges(name, help, value.map(|value| (Vec::new(), value)));
    }

    pub fn counter(&mut self, name: &str, help: &str, value: u64) {
        self.counters(name, help, [(Vec::new(), value)]);
    }

    pub fn gauges(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels, f64)>,
    ) {
        let metrics = series.into_iter().map(|(labels, value)| {
            let (mut metric, mut gauge) = (labelled(labels), Gauge::default());
            gauge.set_value(value);
            metric.set_gauge(gauge);
            metric
        });
        self.add(name, help, MetricType::GAUGE, metrics.collect());
    }

    pub fn counters(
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

    pub fn summary(&mut self, name: &str, help: &str, latency: &LatencyHistogram) {
        let quantiles = [0.5, 0.9, 0.99, 1.0].map(|at| {
            let mut quantile = Quantile::default();
            quantile.set_quantile(at);
            quantile.set_value(latency.quantile(at, Instant::now()));
            quantile
        });
        let (mut metric, mut summary) = (Metric::default(), Summary::default());
        summary.set_sample_count(latency.count);
        summary.set_sample_sum(latency.sum.as_secs_f64());
        summary.set_quantile(quantiles.into());
        metric.set_summary(summary);
        self.add(name, help, MetricType::SUMMARY, vec![metric]);
    }

    /// Adds a histogram in seconds, unless it is empty.
    pub fn histogram(&mut self, name: &str, help: &str, delays: &DelayHistogram) {
        let buckets = delays.cumulative().map(|(bound, events)| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(bound as f64 / 1e3);
            bucket.set_cumulative_count(events);
            bucket
        });
        let (mut metric, mut histogram) = (Metric::default(), Histogram::default());
        histogram.set_sample_count(delays.events());
        histogram.set_sample_sum(delays.sum / 1e3);
        histogram.set_bucket(buckets.collect());
        metric.set_histogram(histogram);
        let metrics = (delays.events() > 0).then_some(metric);
        self.add(name, help, MetricType::HISTOGRAM, metrics.into_iter().collect());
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
