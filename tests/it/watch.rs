//! `watch` on a pipe: signals, slow streams and metrics.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Process, eventually, get, ranking, topsets};

#[test]
fn a_slow_stream_settles_without_filling_a_batch_and_a_signal_ends_it_well() {
    for signal in [Signal::INT, Signal::TERM] {
        let mut watch = Process::topsets("watch -k 1 --every 100ms");
        watch.write("a b\n".repeat(300));
        assert_eq!(watch.await_report(|_| true)["status"], "separated");
        let last = watch.end_by(signal).report();
        assert_eq!(
            (&last["final"], &last["complete"], ranking(&last)),
            (&json!(true), &json!(false), vec!["a+b=300".to_owned()])
        );
    }
}

#[test]
fn two_signals_at_once_are_one_request_and_a_later_one_gives_up() {
    let cluster = rdkafka::mocking::MockCluster::new(1).unwrap();
    cluster.create_topic("out", 1, 1).unwrap();
    let start = || {
        let publish = format!("--publish kafka://{}/out", cluster.bootstrap_servers());
        let mut watch = Process::topsets(&format!("watch -k 1 --every 100ms {publish}"));
        watch.write("a b\n".repeat(300));
        watch.await_report(|_| true);
        watch
    };
    let (delivering, stuck) = (start(), start());
    delivering.signal(Signal::INT);
    assert_eq!(delivering.end_by(Signal::TERM).report()["final"], true);

    cluster.broker_down(1).unwrap();
    eventually("the forced exit", || {
        stuck.signal(Signal::TERM);
        stuck.stderr().contains("error: ").then_some(())
    });
    stuck.await_exit().ends_with(1, &["a second signal was received"]);
}

#[test]
fn once_exits_while_the_stream_goes_on() {
    let mut watch = Process::topsets("watch -k 1 --once");
    watch.write("a b\n".repeat(5000));
    assert_eq!(watch.await_exit().reports().len(), 1);
}

#[test]
fn a_closed_pipe_is_a_quiet_exit() {
    let mut generator = topsets("generate -n 1000000000").stdout(Stdio::piped()).spawn().unwrap();
    let mut watch = topsets("watch --quiet --window 100");
    let mut watch = watch
        .stdin(generator.stdout.take().unwrap())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(watch.stdin.take());
    assert!(
        BufReader::new(watch.stdout.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap()
            .starts_with('{')
    );
    let output = watch.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &*output.stderr), (Some(0), &b""[..]));
    generator.kill().and_then(|()| generator.wait()).unwrap();
}

#[test]
fn a_window_closes_when_traffic_stops() {
    let mut watch =
        Process::topsets("watch --items p --time t --window 1s --lateness 100ms --idle-timeout 1s");
    watch.write("{\"t\":1000.2,\"p\":[1,2]}\n");
    let report = watch.await_report(|report| report["complete"] == true);
    assert_eq!(
        (&report["status"], &report["window"]["start"]),
        (&json!("exact"), &json!("1970-01-01T00:16:40Z"))
    );
}

#[test]
fn metrics_follow_the_published_ranking_and_name_what_moved() {
    let mut watch = Process::topsets("watch -k 1 --window 1000 --listen 0");
    assert_eq!(get(&watch.url("/healthz")).unwrap().0, 200);
    watch.write("a b\n".repeat(999) + "[\n");
    watch.await_metric("topsets_itemset_rank{itemset=\"a, b\"}", 1.0);
    watch.await_metric("topsets_rejected_total{reason=\"undecodable\"}", 1.0);
    assert_eq!(get(&watch.url("/readyz")).unwrap().0, 200);

    watch.write("c d\n".repeat(1000));
    watch.await_metric("topsets_changes_total{kind=\"left\"}", 1.0);
    watch.await_metric("topsets_records_total", 2000.0);
    let text = eventually("metrics", || get(&watch.url("/metrics"))).1;
    assert!(text.contains("topsets_itemset_frequency{itemset=\"c, d\"} 1\n"), "{text}");
    assert!(
        text.contains(
            "topsets_itemset_change_timestamp_seconds{itemset=\"c, d\",kind=\"entered\"}"
        ),
        "{text}"
    );
    assert!(
        !text.contains("topsets_itemset_frequency{itemset=\"a, b\"}"),
        "a series outlived its rank"
    );
}
