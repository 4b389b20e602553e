//! Kafka on good days and bad, against librdkafka's in-process broker.
//!
//! Outages are in `peers::noida`: taking this broker down can abort the process that holds it.

mod exit;
mod faults;
mod gateway;
mod groups;
mod login;
pub mod partition_sample;
mod resuming;
mod topics;

use rdkafka::producer::{BaseProducer, BaseRecord};
use rustix::process::Signal;
use serde_json::json;

use crate::support::{Process, eventually, flush, free_port, get, mock_cluster, ranking, run};

#[track_caller]
pub fn await_readiness(process: &Process, status: u16) -> String {
    eventually("/readyz to change", || {
        get(&process.url("/readyz")).filter(|answer| answer.0 == status)
    })
    .1
}

#[test]
fn top_reads_every_codec_and_counts_tombstones() {
    let (_cluster, brokers) = mock_cluster(&[("in", 3)]);
    for codec in ["none", "gzip", "snappy", "lz4", "zstd"] {
        let producer: BaseProducer =
            brokers.config().set("compression.type", codec).create().unwrap();
        for n in 0..200 {
            let mut record = BaseRecord::<str, str>::to("in").partition(n % 2).key("k");
            record.payload = (n > 0).then_some("tea jam");
            producer.send(record).map_err(|(error, _)| error).unwrap();
        }
        flush(&producer);
    }
    let report = run(&format!("top {}", brokers.address("in")), "").report();
    assert_eq!(ranking(&report), ["jam+tea=995"]);
    assert_eq!(
        (&report["status"], &report["records"], &report["skipped"]),
        (&json!("exact"), &json!(1000), &json!(5))
    );
}

#[test]
fn watch_publishes_reports_and_alerts_and_commits_nothing() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1), ("out", 1), ("alerts", 1)]);
    brokers.produce("in", 0..1, ["old news"]);
    let [input, out, alerts] = ["in", "out", "alerts"].map(|topic| brokers.address(topic));
    let watch = Process::topsets(&format!(
        "watch {input} -k 1 --window 500 --publish {out} --alerts {alerts} --listen 0 -X group.id=theirs"
    ));
    await_readiness(&watch, 200);
    brokers.produce("in", 0..1, [["a b"; 500], ["c d"; 500]].concat());
    watch.await_metric("topsets_records_total", 1000.0);
    watch.await_metric("topsets_consumer_lag", 0.0);

    assert_eq!(watch.end_by(Signal::TERM).reports(), brokers.json("out"));
    let moved: Vec<_> =
        brokers.json("alerts").iter().map(|alert| json!([alert["kind"], alert["items"]])).collect();
    assert_eq!(moved, [json!(["entered", ["c", "d"]]), json!(["left", ["a", "b"]])]);
    assert_eq!(brokers.committed("theirs", "in", 1), 0);
}

#[test]
fn the_log_advises_from_only_if_the_run_does_not_start_early_enough() {
    for (from, is_advised) in [("5m", true), ("26m", false), ("earliest", false)] {
        let (_cluster, brokers) = mock_cluster(&[("in", 1)]);
        let watch = Process::topsets(&format!(
            "watch {} --window 5m --slide 1m --baseline 4 --from {from} --listen 0",
            brokers.address("in")
        ));
        await_readiness(&watch, 200);
        brokers.produce("in", 0..1, ["a b"]);
        let notice = watch.await_log("The baseline needs");
        assert_eq!(notice.contains("--from 26m"), is_advised, "--from {from}: {notice}");
    }
}

#[test]
fn generated_events_group_by_their_message_key() {
    let (_cluster, brokers) = mock_cluster(&[("in", 4)]);
    run(&format!("generate {} --events -n 20000", brokers.address("in")), "").success();
    let by_key =
        run(&format!("top {} --group-by @key --items page", brokers.address("in")), "").report();
    let piped =
        run("top --group-by session --items page", run("generate --events -n 20000", "").stdout)
            .report();
    assert_eq!(by_key, piped);
}

#[test]
fn a_missing_broker_or_topic_is_a_clear_error() {
    let nobody = format!("127.0.0.1:{}", free_port());
    let unreachable = Process::topsets(&format!("watch kafka://{nobody}/in"));
    let (cluster, brokers) = mock_cluster(&[("in", 1)]);
    cluster
        .topic_error(
            "absent",
            rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART,
        )
        .unwrap();
    run(&format!("top {}", brokers.address("absent")), "").ends_with(1, &["no topic `absent`"]);
    run(&format!("top --publish {}", brokers.address("absent")), "a b\n")
        .ends_with(1, &["no topic `absent`"]);
    unreachable.await_exit().ends_with(1, &[&nobody, "Connection refused"]);
}
