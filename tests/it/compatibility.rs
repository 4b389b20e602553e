//! What earlier releases stored must still resume to the reports that they gave from it.
//!
//! `tests/fixtures/README.md` says how each fixture was made.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Outcome, Process, finish, json_lines, mock_cluster, serve, topsets};

pub const SAMPLING: &str = "--group-by k --items p --time t --window 2m --slide 1m --lateness 30s \
    --max-items 5 --epsilon 0.15";

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1").join(name)
}

fn unzipped(name: &str) -> Vec<u8> {
    let (file, mut bytes) = (fs::File::open(fixture(name)).unwrap(), Vec::new());
    flate2::read::GzDecoder::new(file).read_to_end(&mut bytes).unwrap();
    bytes
}

/// A state folder that holds the checkpoint of `case`.
fn state_of(case: &str) -> TempDir {
    let state = tempfile::tempdir().unwrap();
    fs::copy(fixture(case).join("checkpoint"), state.path().join("checkpoint")).unwrap();
    state
}

fn stored_reports(case: &str) -> Vec<Value> {
    json_lines(&fs::read_to_string(fixture(case).join("reports.jsonl")).unwrap())
}

/// Intervals may be narrower than the stored ones. That changes a report's `id`, and can make a row
/// certain. Everything else must be equal.
#[track_caller]
fn assert_same_final_reports(outcome: &Outcome, case: &str) {
    let (mut reports, stored) = (outcome.reports(), stored_reports(case));
    reports.retain(|report| report["final"] == true);
    for (report, stored) in reports.iter_mut().zip(&stored) {
        let rows = report["itemsets"].as_array_mut().unwrap();
        let mut is_narrower = false;
        for (row, old) in rows.iter_mut().zip(stored["itemsets"].as_array().unwrap()) {
            let ends =
                |row: &Value| (row["lower"].as_f64().unwrap(), row["upper"].as_f64().unwrap());
            assert!(
                ends(old).0 <= ends(row).0 && ends(row).1 <= ends(old).1,
                "{row} against {old}"
            );
            assert!(row["certain"] == true || old["certain"] == false, "{row} against {old}");
            is_narrower |= ends(row) != ends(old);
            ["lower", "upper", "certain"].into_iter().for_each(|it| row[it] = old[it].clone());
        }
        if is_narrower {
            report["id"] = stored["id"].clone();
        }
    }
    assert_eq!(reports, stored);
}

#[track_caller]
fn resume_file(case: &str, input: &str, flags: &str) {
    let state = state_of(case);
    let mut watch = topsets(&format!("watch {input} {flags}"));
    watch.arg("--state").arg(state.path()).current_dir(fixture(""));
    assert_same_final_reports(finish(&mut watch, "").ends_with(0, &["skipping the"]), case);
}

/// Runs a command until it has read `records` and has nothing left to read.
fn read_topic(line: &str, records: usize) -> Outcome {
    let process = Process::topsets(&format!("{line} -k 1 --listen 0"));
    process.await_metric("topsets_records_total", records as f64);
    process.await_metric("topsets_consumer_lag", 0.0);
    process.end_by(Signal::TERM)
}

/// The events, and how many of them came after the checkpoints were taken.
fn events() -> (Vec<String>, usize) {
    let text = String::from_utf8(unzipped("events.jsonl.gz")).unwrap();
    let events: Vec<_> = text.lines().map(String::from).collect();
    let unread = events.len() - 3976;
    (events, unread)
}

/// The messages of the sample topic. Each is stored after its length, in four big-endian bytes.
fn sample_messages() -> Vec<Vec<u8>> {
    let bytes = unzipped("sample-topic/messages.gz");
    let mut rest = bytes.as_slice();
    let next = || {
        let length = u32::from_be_bytes(rest.split_off(..4)?.try_into().unwrap());
        Some(rest.split_off(..length as usize).unwrap().to_vec())
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn sliding_windows_of_keys_resume_with_their_outbox_and_alert_state() {
    let reports = stored_reports("sliding-keys");
    assert!(reports.iter().any(|report| report["left"][0][0] == "/a"), "the fixture has no alert");
    resume_file("sliding-keys", "events.jsonl.gz", &format!("{SAMPLING} -k 1"));
}

#[test]
fn windows_by_record_count_resume() {
    let flags = "--window 1500 --slide 500 --epsilon 0.15 --seed 7 -k 1 --contains a --size 1-2 --exclude q0";
    resume_file("record-windows", "baskets.txt.gz", flags);
}

#[test]
fn an_observed_list_without_windows_resumes() {
    resume_file("observed", "baskets.txt.gz", "--observe observed.txt --epsilon 0.1 -k 3");
}

#[test]
fn a_baseline_resumes_with_its_episodes_and_its_undelivered_alerts() {
    let (case, (sender, received)) = ("../v2/baseline", std::sync::mpsc::channel());
    let state = state_of(case);
    fs::copy(fixture(case).join("webhook-1"), state.path().join("webhook-1")).unwrap();
    let webhook = serve(None, move |request| {
        sender.send(serde_json::from_slice::<Value>(&request.body).unwrap()).unwrap();
        (200, String::new())
    });
    let mut watch =
        topsets(&format!("watch events.jsonl.gz {SAMPLING} -k 2 --baseline 1 --alerts {webhook}"));
    watch.arg("--state").arg(state.path()).current_dir(fixture(""));
    assert_same_final_reports(&finish(&mut watch, ""), case);
    assert_eq!(stored_reports(case)[0]["rose"][0]["new"], false);
    let changes = received.try_iter().filter(|alert| alert.get("cause").is_some());
    assert_eq!(changes.map(|alert| alert["kind"].clone()).collect::<Vec<_>>(), ["rose", "fell"]);
}

#[test]
fn late_records_resume_and_revise_their_windows() {
    let case = "../v2/revise";
    assert!(stored_reports(case).iter().any(|report| report["revision"] == 3));
    resume_file(
        case,
        "../v2/revise/events.jsonl.gz",
        &format!("{SAMPLING} -k 2 --baseline 1 --revise 3m"),
    );
}

#[test]
fn kafka_offsets_resume() {
    let ((_cluster, brokers), state) = (mock_cluster(&[("clicks", 4)]), state_of("kafka-offsets"));
    let (events, unread) = events();
    brokers.produce("clicks", 0..4, events);
    let line = format!(
        "watch {} --state {} {SAMPLING}",
        brokers.address("clicks"),
        state.path().display()
    );
    assert_same_final_reports(&read_topic(&line, unread), "kafka-offsets");
}

#[test]
fn a_whole_sample_topic_merges_from_its_start_and_from_a_checkpoint() {
    let ((_cluster, brokers), state) = (mock_cluster(&[("samples", 4)]), state_of("merger"));
    let (events, unread) = events();
    brokers.produce("samples", 0..1, sample_messages());
    let merge = format!("merge {}", brokers.address("samples"));
    assert_same_final_reports(&read_topic(&merge, events.len()), "sample-topic");
    let resume = format!("{merge} --state {}", state.path().display());
    assert_same_final_reports(&read_topic(&resume, unread), "merger");
}
