//! Brokers that answer, but do not deliver or accept messages as they should.

use std::sync::atomic::Ordering;
use std::time::Duration;

use rdkafka::types::RDKafkaApiKey::{Fetch, Produce};
use rdkafka::types::RDKafkaRespErr::*;
use rustix::process::Signal;

use super::await_readiness;
use super::gateway::Gateway;
use crate::support::{Process, eventually, get, mock_cluster, ranking, run};

#[test]
fn a_lasting_fetch_error_ends_top() {
    let cases = [
        (RD_KAFKA_RESP_ERR_INVALID_MSG, "", "log is damaged"),
        (RD_KAFKA_RESP_ERR_UNSUPPORTED_COMPRESSION_TYPE, "", "this codec"),
        // librdkafka retries this one without reporting it.
        (RD_KAFKA_RESP_ERR_KAFKA_STORAGE_ERROR, "-X socket.timeout.ms=2000", "debug=fetch"),
    ];
    let running = cases.map(|(error, flags, phrase)| {
        let (cluster, brokers) = mock_cluster(&[("in", 1)]);
        brokers.produce("in", 0..1, ["a b"]);
        cluster.request_errors(Fetch, &[error; 1000]);
        (cluster, Process::topsets(&format!("top {} {flags}", brokers.address("in"))), phrase)
    });
    for (_cluster, top, phrase) in running {
        top.await_exit().ends_with(1, &["/in: partition 0 is stuck at offset 0", phrase]);
    }
}

#[test]
fn watch_is_not_ready_while_fetches_fail_and_then_loses_nothing() {
    let (cluster, brokers) = mock_cluster(&[("in", 1)]);
    brokers.produce("in", 0..1, ["a b"; 3]);
    cluster.request_errors(Fetch, &[RD_KAFKA_RESP_ERR_INVALID_MSG; 1000]);
    let watch =
        Process::topsets(&format!("watch {} --from earliest --listen 0", brokers.address("in")));
    watch.await_log("is stuck");
    assert!(await_readiness(&watch, 503).contains("Invalid message"));
    cluster.clear_request_errors(Fetch);
    watch.await_metric("topsets_records_total", 3.0);
    await_readiness(&watch, 200);
}

#[test]
fn a_slow_link_is_no_outage() {
    let (_cluster, brokers) = mock_cluster(&[("in", 4)]);
    brokers.produce("in", 0..4, vec![format!("a {}", "b".repeat(200)); 10_000]);
    // At 400 kB/s, one fetch of all four partitions takes 5 s.
    let input = Gateway::start(&brokers, Duration::from_micros(2500)).address("in");
    let watch = Process::topsets(&format!("watch {input} --from earliest --listen 0"));
    await_readiness(&watch, 200);
    eventually("the backlog", || {
        assert_eq!(get(&watch.url("/readyz")).unwrap().0, 200);
        watch.metric("topsets_records_total").filter(|&records| records == 10_000.0)
    });
    assert!(!watch.stderr().contains("does not answer"));
}

#[test]
fn a_leaderless_partition_is_named_and_the_others_are_read() {
    let (cluster, brokers) = mock_cluster(&[("in", 2)]);
    // In later versions, this broker crashes when it names the leader of a partition that has none.
    cluster.apiversion(Fetch, Some(0), Some(11)).unwrap();
    let watch = Process::topsets(&format!("watch {} --listen 0", brokers.address("in")));
    await_readiness(&watch, 200);
    cluster.partition_leader("in", 1, None).unwrap();
    let top = Process::topsets(&format!("top {}", brokers.address("in")));
    assert!(await_readiness(&watch, 503).contains("partition 1 has no leader"));
    brokers.produce("in", 0..1, ["a b"; 2]);
    watch.await_metric("topsets_records_total", 2.0);
    top.await_exit().ends_with(1, &["partition 1 has no leader"]);

    cluster.partition_leader("in", 1, Some(1)).unwrap();
    brokers.produce("in", 1..2, ["a b"]);
    watch.await_metric("topsets_records_total", 3.0);
    await_readiness(&watch, 200);
}

#[test]
fn a_stalled_output_gives_the_brokers_reason() {
    let (cluster, brokers) = mock_cluster(&[("few", 1), ("unled", 1)]);
    cluster.request_errors(Produce, &[RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS; 1000]);
    cluster.partition_leader("unled", 0, None).unwrap();
    let cases = [("few", "Not enough in-sync replicas"), ("unled", "partition 0 has no leader")];
    let running = cases.map(|(topic, cause)| {
        let mut watch = Process::topsets(&format!(
            "watch --window 2 --listen 0 --publish {}",
            brokers.address(topic)
        ));
        watch.write("a b\n".repeat(3));
        (watch, topic, cause)
    });
    for (watch, _, cause) in &running {
        assert!(watch.await_log("is not taking messages").contains(cause), "{}", watch.stderr());
        assert!(await_readiness(watch, 503).contains(cause));
    }
    cluster.clear_request_errors(Produce);
    cluster.partition_leader("unled", 0, Some(1)).unwrap();
    for (watch, topic, _) in running {
        await_readiness(&watch, 200);
        assert_eq!(watch.end_by(Signal::TERM).reports(), brokers.json(topic));
    }
}

#[test]
fn an_output_topic_is_created_only_with_a_warning() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1)]);
    let publish = |topic, flags| format!("top --publish {} {flags}", brokers.address(topic));
    let forbidden = Process::topsets(&publish("other", "-X allow.auto.create.topics=false"));
    run(&publish("typo", ""), "a b\n").ends_with(0, &["warning: ", "had no topic `typo`"]);
    assert!(!run(&publish("typo", ""), "a b\n").ends_with(0, &[]).stderr.contains("warning"));
    forbidden.finish().ends_with(1, &["has no topic `other`"]);
}

#[test]
fn the_address_wins_over_a_list_of_brokers() {
    let ((_ours, brokers), (_theirs, others)) =
        (mock_cluster(&[("in", 1)]), mock_cluster(&[("in", 1)]));
    brokers.produce("in", 0..1, ["a b"]);
    let outcome = run(
        &format!("top {} -X metadata.broker.list={}", brokers.address("in"), others.servers),
        "",
    );
    assert_eq!(ranking(&outcome.ends_with(0, &["are ignored"]).report()), ["a+b=1"]);
}

#[test]
fn a_start_after_the_last_message_costs_no_request_per_partition() {
    let (_cluster, brokers) = mock_cluster(&[("in", 100)]);
    let gateway = Gateway::start(&brokers, Duration::ZERO);
    let report = run(&format!("top {} --from 1m", gateway.address("in")), "").report();
    assert_eq!(report["records"], 0);
    assert!(gateway.offset_requests.load(Ordering::Relaxed) < 50);
}

#[test]
fn a_report_larger_than_the_producers_queue_is_shortened() {
    let (_cluster, brokers) = mock_cluster(&[("out", 1)]);
    let mut top = Process::topsets(&format!(
        "top -k 100 --publish {} -X queue.buffering.max.kbytes=4",
        brokers.address("out")
    ));
    top.write("a b c d e f g h i j k l m n o\n");
    top.finish().ends_with(0, &["too large"]);
    assert!(brokers.json("out")[0]["omitted_rows"].as_u64() > Some(0));
}

#[test]
fn a_small_fetch_size_works() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1), ("out", 1)]);
    brokers.produce("in", 0..1, ["a b"]);
    let top = format!("top {} --publish {}", brokers.address("in"), brokers.address("out"));
    run(&format!("{top} -X fetch.max.bytes=50000"), "").success();
}

#[test]
fn a_slow_search_by_time_is_waited_for() {
    let (_cluster, brokers) = mock_cluster(&[("in", 1)]);
    brokers.produce("in", 0..1, ["a b"]);
    let (gateway, started) = (Gateway::start(&brokers, Duration::ZERO), std::time::Instant::now());
    run(&format!("top {} --from {}", gateway.address("in"), super::gateway::SLOW_TIME.0), "")
        .success();
    assert!(started.elapsed() >= Duration::from_secs(5), "the search was not delayed");
}
