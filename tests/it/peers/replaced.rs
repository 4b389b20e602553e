//! Topics of noida-db that are deleted, created anew or trimmed, while a run is stopped or running.

use std::fs;

use rustix::process::Signal;
use serde_json::{Value, json};

use super::noida::Noida;
use crate::scale_out::worker;
use crate::support::{Process, eventually, ranking, run};

const RECORDS: &str = "topsets_records_total";
const CHANGED: [&str; 3] = ["partition 0 of kafka://", "offset", "truncated or created anew"];

/// Replaces a topic with one that has these messages in its only partition.
fn replace(noida: &Noida, topic: &str, payloads: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    noida.delete_topic(topic);
    noida.add_topic(topic, 1);
    noida.brokers.produce(topic, 0..1, payloads);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn watch_refuses_a_topic_that_was_refilled_while_it_ran_or_was_stopped() {
    let (noida, state) = (Noida::with_topics(&[("in", 1)]), tempfile::tempdir().unwrap());
    let flags = format!("--state {} --checkpoint-every 10ms", state.path().display());
    noida.brokers.produce("in", 0..1, ["a b"; 5]);
    let first = noida.watch("in", &flags);
    first.await_metric(RECORDS, 5.0);
    first.end_by(Signal::TERM).success();
    let checkpoint = || fs::read(state.path().join("checkpoint")).unwrap();
    let running = [flags.as_str(), "", ""].map(|flags| noida.watch("in", flags));
    running[0].await_metric("topsets_checkpoint_duration_seconds_count", 1.0);
    running[1..].iter().for_each(|watch| watch.await_metric(RECORDS, 5.0));
    let saved = checkpoint();

    // The suspended processes never see the topic missing or short. The payloads are the same.
    running[..2].iter().for_each(|watch| watch.signal(Signal::STOP));
    replace(&noida, "in", ["a b"; 20]);
    running[..2].iter().for_each(|watch| watch.signal(Signal::CONT));
    running.into_iter().for_each(|watch| _ = watch.await_exit().ends_with(1, &CHANGED));
    noida.watch("in", &flags).await_exit().ends_with(1, &["different message at offset 4"]);
    assert!(checkpoint() == saved);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn workers_and_mergers_refuse_a_topic_that_was_refilled() {
    let noida = Noida::with_topics(&[("clicks", 1), ("samples", 1), ("fresh", 1)]);
    let (brokers, state) = (&noida.brokers, tempfile::tempdir().unwrap());
    let merge = format!("merge {} --state {}", brokers.address("samples"), state.path().display());
    brokers.produce("clicks", 0..1, ["a b"; 5]);
    let first = worker(brokers, "first", "");
    let merger = Process::topsets(&format!("{merge} --listen 0"));
    merger.await_metric(RECORDS, 5.0);
    eventually("the commit", || (brokers.committed("workers", "clicks", 1) == 5).then_some(()));

    first.signal(Signal::STOP);
    replace(&noida, "clicks", ["x y"; 20]);
    first.signal(Signal::CONT);
    first.await_exit().ends_with(1, &CHANGED);
    worker(brokers, "second", "").await_exit().ends_with(1, &CHANGED);
    assert_eq!(ranking(&merger.end_by(Signal::TERM).report()), ["a+b=5"]);

    let samples = brokers.payloads("samples");
    replace(&noida, "samples", samples.iter().chain(&samples));
    run(&merge, "").ends_with(1, &["/samples has a different message"]);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn a_worker_refuses_a_committed_fingerprint_that_does_not_fit() {
    let noida = Noida::with_topics(&[("clicks", 1), ("samples", 1)]);
    noida.brokers.produce("clicks", 0..1, ["a b"; 5]);
    noida.brokers.commit("workers", "clicks", 3, r#"{"last":{"offset":2,"hash":1}}"#);
    let refused = worker(&noida.brokers, "only", "").await_exit();
    refused.ends_with(1, &["different message at offset 2", "a new --group"]);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn a_fingerprint_that_retention_has_removed_is_no_error_in_any_of_several_topics() {
    let (noida, state) =
        (Noida::with_topics(&[("web", 1), ("app", 1)]), tempfile::tempdir().unwrap());
    let flags = format!("--state {}", state.path().display());
    let fill = || ["web", "app"].map(|topic| noida.brokers.produce(topic, 0..1, ["a b"; 5]));
    fill();
    let watch = noida.watch("web,app", &flags);
    watch.await_metric(RECORDS, 10.0);
    noida.delete_records("web", 5);
    fill();
    watch.await_metric(RECORDS, 20.0);
    watch.end_by(Signal::TERM).success();

    fill();
    noida.delete_records("web", 10);
    noida.delete_records("app", 12);
    let watch = noida.watch("app,web", &flags);
    watch.await_metric(RECORDS, 8.0);
    let outcome = watch.end_by(Signal::TERM);
    let report = outcome.ends_with(0, &["2 offsets of partition 0 of", "/app before"]).report();
    assert_eq!((ranking(&report), &report["missed"]), (vec!["a+b=28".to_owned()], &json!(2)));
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn a_deleted_topic_holds_no_window_open_and_may_not_come_back_as_another() {
    let noida = Noida::with_topics(&[("c-old", 1), ("c-new", 1), ("samples", 1)]);
    let (brokers, state) = (&noida.brokers, tempfile::tempdir().unwrap());
    let sampling = "--items p --time t --window 1m --lateness 0 --idle-timeout 1h";
    let events = |seconds: std::ops::Range<u32>| {
        seconds.map(|second| format!(r#"{{"p": ["a", "b"], "t": {}}}"#, 1_735_689_600 + second))
    };
    ["c-old", "c-new"].iter().for_each(|topic| brokers.produce(topic, 0..1, events(0..50)));
    let (source, samples) = (brokers.address("^c-"), brokers.address("samples"));
    let flags = format!("{sampling} --state {}", state.path().display());
    let watch = noida.watch("^c-", &flags);
    let _worker =
        Process::topsets(&format!("sample {source} --group g --publish {samples} {sampling}"));
    let merger = Process::topsets(&format!("merge {samples} --listen 0"));
    [&watch, &merger].iter().for_each(|run| run.await_metric(RECORDS, 100.0));

    noida.delete_topic("c-old");
    brokers.produce("c-new", 0..1, events(50..200));
    for run in [&watch, &merger] {
        let is_complete = |report: &Value| report["complete"] == true;
        assert_eq!(ranking(&run.await_report(is_complete)), ["a+b=110"]);
    }
    watch.end_by(Signal::TERM).ends_with(0, &["/c-old was deleted"]);

    let watch = noida.watch("^c-", &flags);
    brokers.produce("c-new", 0..1, events(200..400));
    watch
        .await_report(|it| it["complete"] == true && it["window"]["end"] == "2025-01-01T00:05:00Z");
    noida.add_topic("c-old", 1);
    brokers.produce("c-old", 0..1, events(400..500));
    watch.await_exit().ends_with(1, &["/c-old", "created anew"]);
}
