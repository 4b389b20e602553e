//! Kafka transactions that are still open, written to noida-db by Confluent's Python client.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use serde_json::Value;

use super::noida::Noida;
use crate::kafka::await_readiness;
use crate::scale_out::worker;
use crate::state::by_window;
use crate::support::peers::peer;
use crate::support::{Brokers, Process, eventually, get, ranking, run};

const LAG: &str = "topsets_consumer_lag";
const RECORDS: &str = "topsets_records_total";

/// Drives `write_transactions.py`, which describes the lines that it takes.
struct TransactionWriter(Process);

impl TransactionWriter {
    fn start(brokers: &Brokers, topic: &str) -> Self {
        let script =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/peers/write_transactions.py");
        let mut python = Command::new(peer("venv/bin/python"));
        Self(Process::start(python.arg(script).args([&brokers.servers, topic])))
    }

    /// Waits until all of `lines` have taken effect.
    fn carry_out(&mut self, lines: &[&str]) {
        let count = self.0.stdout().lines().count() + lines.len();
        self.0.write(lines.join("\n") + "\n");
        eventually("the writer", || (self.0.stdout().lines().count() == count).then_some(()));
    }
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn windows_wait_for_an_open_transaction_and_lose_no_event() {
    let noida = Noida::with_topics(&[("in", 2)]);
    let mut writer = TransactionWriter::start(&noida.brokers, "in");
    let watch = Process::topsets(&format!(
        "watch {} --group-by visit --items pages --window 1s --lateness 500ms --listen 0",
        noida.brokers.address("in")
    ));
    await_readiness(&watch, 200);
    let send = |count, pages| format!(r#"send {count} 2 {{"visit": #, "pages": {pages}}}"#);
    let (kept, dropped) = (r#"["a", "b"]"#, r#"["x", "y"]"#);
    writer.carry_out(&[&send(100, kept), "commit", &send(800, kept)]);
    watch.await_metric(LAG, 800.0);
    assert_eq!((watch.metric(RECORDS), get(&watch.url("/readyz")).unwrap().0), (Some(100.0), 200));

    // The abort comes last, because noida-db also hides the producer's messages after it.
    writer.carry_out(&["commit", &send(100, dropped)]);
    watch.await_metric(RECORDS, 900.0);
    watch.await_metric(LAG, 100.0);
    writer.carry_out(&["abort"]);
    watch.await_metric(LAG, 0.0);
    let count = |report: &Value| report["transactions"].as_u64().unwrap();
    let windows = eventually("all events to be in complete windows", || {
        Some(by_window(watch.reports())).filter(|all| all.values().map(count).sum::<u64>() == 900)
    });
    assert!(windows.values().flat_map(ranking).all(|row| row.starts_with("a+b=")));
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn a_transaction_that_stays_open_is_named_and_hangs_no_command() {
    let noida = Noida::with_topics(&[("in", 1)]);
    let (input, mut writer) =
        (noida.brokers.address("in"), TransactionWriter::start(&noida.brokers, "in"));
    writer.carry_out(&["send 5 1 a b", "commit", "send 3 1 c d"]);
    // With these limits, a partition that was taken for stuck would be reported first.
    let limits = "-X transaction.max.timeout.ms=3500 -X socket.timeout.ms=1100";
    let [latest, uncommitted] = ["", "--from earliest -X isolation.level=read_uncommitted"]
        .map(|flags| Process::topsets(&format!("watch {input} --listen 0 {limits} {flags}")));
    let top = |flags| ranking(&run(&format!("top {input} {flags}"), "").report());
    let stable = run(&format!("top {input}"), "");
    stable.ends_with(0, &["stops at offset 6 in partition 0", "holds back 3 offsets"]);
    assert_eq!(ranking(&stable.report()), ["a+b=5"]);
    assert_eq!(top("-X isolation.level=read_uncommitted"), ["a+b=5", "c+d=3"]);

    assert!(latest.await_log("an open transaction").contains("partition 0 at offset 6"));
    assert!(await_readiness(&latest, 503).contains("kafka-transactions.sh"));
    assert_eq!((latest.metric(RECORDS), latest.metric(LAG)), (Some(0.0), Some(3.0)));
    assert_eq!((uncommitted.metric(RECORDS), uncommitted.metric(LAG)), (Some(8.0), Some(0.0)));
    assert!(!uncommitted.stderr().contains("an open transaction"));
    assert!(!latest.stderr().contains("stuck"));

    writer.carry_out(&["commit"]);
    latest.await_metric(RECORDS, 3.0);
    await_readiness(&latest, 200);
    assert_eq!(ranking(&latest.end_by(Signal::TERM).report()), ["c+d=3"]);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn a_merger_finds_the_newest_sample_behind_markers_and_an_open_transaction() {
    let noida = Noida::with_topics(&[("clicks", 1), ("samples", 1), ("mirror", 1)]);
    let (brokers, mut writer) =
        (&noida.brokers, TransactionWriter::start(&noida.brokers, "mirror"));
    brokers.produce("clicks", 0..1, ["a b"; 4]);
    let worker = worker(brokers, "only", "");
    worker.await_metric(RECORDS, 4.0);
    worker.end_by(Signal::TERM).success();
    for payload in brokers.payloads("samples") {
        let digits: String = payload.iter().map(|byte| format!("{byte:02x}")).collect();
        writer.carry_out(&[&format!("bytes {digits}")]);
    }
    writer.carry_out(&["commit", "send 6 1 aborted", "abort", "send 1 1 open"]);

    let merger = Process::topsets(&format!("merge {} --listen 0", brokers.address("mirror")));
    merger.await_metric(RECORDS, 4.0);
    assert_eq!(ranking(&merger.end_by(Signal::TERM).report()), ["a+b=4"]);
}
