//! Checkpoints: crashes, damage, and state that does not fit.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rand::prelude::*;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Outcome, Process, finish, json_lines, mock_cluster, ranking, run};

const EVENTS: &str = "--group-by session --items page --time time -k 4 --epsilon 0.1";

fn watch_in(state: &Path, flags: &str, input: &str) -> Outcome {
    run(&format!("watch --state {} {flags}", state.display()), input)
}

fn contents(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    files
        .map(|file| (file.file_name().into_string().unwrap(), fs::read(file.path()).unwrap()))
        .collect()
}

/// The complete reports by their window's start. A window reported twice must be reported alike.
pub fn by_window(reports: impl IntoIterator<Item = Value>) -> BTreeMap<String, Value> {
    let mut windows = BTreeMap::new();
    for report in reports.into_iter().filter(|report| report["complete"] == true) {
        let earlier = windows.insert(report["window"]["start"].to_string(), report.clone());
        assert!(
            earlier.is_none_or(|earlier| earlier == report),
            "a repeated report differs: {report}"
        );
    }
    windows
}

#[test]
fn twenty_kills_change_no_final_report_and_lose_none() {
    let (_cluster, brokers) = mock_cluster(&[("in", 4)]);
    let events =
        run("generate --events -n 105000 --density 60 --trend-at 50000 --trend-share 0.7", "")
            .stdout;
    let events: Vec<_> = events.lines().collect();
    let (state, mut random) = (tempfile::tempdir().unwrap(), StdRng::seed_from_u64(3));
    let flags = format!(
        "{} --from earliest {EVENTS} --window 2m --slide 1m --lateness 1m --baseline 3",
        brokers.address("in")
    );
    let line = format!(
        "watch {flags} --state {} --checkpoint-every 20ms --listen 0",
        state.path().display()
    );

    let mut seen = Vec::new();
    let mut parts = events.chunks(5000);
    for part in parts.by_ref().take(20) {
        brokers.produce("in", 0..4, part);
        let watch = Process::topsets(&line);
        crate::kafka::await_readiness(&watch, 200);
        std::thread::sleep(Duration::from_millis(random.random_range(0..250)));
        seen.extend(json_lines(&watch.end_by(Signal::KILL).stdout));
    }
    brokers.produce("in", 0..4, parts.flatten());
    let watch = Process::topsets(&line);
    watch.await_report(|report| {
        report["window"]["end"] == "2025-01-01T00:28:00Z" && report["final"] == true
    });
    seen.extend(watch.end_by(Signal::TERM).reports());

    let mut undisturbed = by_window(run(&format!("top {flags}"), "").reports());
    undisturbed
        .retain(|_, report| report["window"]["end"].as_str() <= Some("2025-01-01T00:28:00Z"));
    assert_eq!(undisturbed.len(), 28);
    assert!(undisturbed.values().any(|report| report["status"] == "capped"));
    assert!(undisturbed.values().any(|report| report["rose"][0]["alert"] == true));
    assert_eq!(by_window(seen), undisturbed);
}

#[test]
fn a_file_is_taken_up_where_it_was_left_and_another_is_refused() {
    let (state, file) = (tempfile::tempdir().unwrap(), tempfile::NamedTempFile::new().unwrap());
    let baskets = run("generate -n 30000", "").stdout;
    let flags = format!("{} --epsilon 0.05", file.path().display());
    fs::write(&file, baskets.split_inclusive('\n').take(17_000).collect::<String>()).unwrap();
    watch_in(state.path(), &flags, "").success();
    fs::write(&file, &baskets).unwrap();
    let whole = run(&format!("top {flags}"), "").report();
    assert_eq!(
        watch_in(state.path(), &flags, "").ends_with(0, &["17,000 records"]).report(),
        whole
    );
    assert_eq!(
        watch_in(state.path(), "--epsilon 0.05", &baskets).report(),
        whole,
        "a replay through a pipe counts nothing twice"
    );

    fs::write(&file, "a b\n").unwrap();
    watch_in(state.path(), &flags, "").ends_with(1, &["is not the input"]);
}

#[test]
fn a_file_with_too_many_bad_records_fails_on_every_try() {
    let (good, bad) = ("{\"p\":[1,2]}\n".repeat(30_000), "{\"p\":{}}\n".repeat(60_000));
    for text in [format!("{good}{bad}"), format!("{{\"p\":[1,2]}}\n{bad}{good}")] {
        let (state, file) = (tempfile::tempdir().unwrap(), tempfile::NamedTempFile::new().unwrap());
        fs::write(&file, text).unwrap();
        let flags = format!("{} --items p --window 100", file.path().display());
        for _ in 0..3 {
            watch_in(state.path(), &flags, "").ends_with(1, &["--max-rejected"]);
        }
    }
}

#[test]
fn a_damaged_checkpoint_falls_back_to_the_one_before() {
    let state = tempfile::tempdir().unwrap();
    let damage = |name: &str| {
        fs::write(state.path().join(name), &contents(state.path())[name][..40]).unwrap()
    };
    for _ in 0..2 {
        watch_in(state.path(), "", "a b\n").success();
    }
    damage("checkpoint");
    let outcome = watch_in(state.path(), "", "c d\n");
    assert_eq!(
        ranking(&outcome.ends_with(0, &["warning", "damaged", "the checkpoint before"]).report()),
        ["a+b=1", "c+d=1"]
    );

    ["checkpoint", "checkpoint.previous"].into_iter().for_each(damage);
    let before = contents(state.path());
    watch_in(state.path(), "", "a b\n").ends_with(1, &["damaged", "remove the folder"]);
    assert_eq!(contents(state.path()), before);
}

#[test]
fn state_that_does_not_fit_is_refused_and_left_untouched() {
    let state = tempfile::tempdir().unwrap();
    let mut first =
        Process::topsets(&format!("watch --state {} --listen 0", state.path().display()));
    first.write("a b\n");
    first.await_metric("topsets_records_total", 1.0);
    watch_in(state.path(), "", "").ends_with(1, &["another topsets is using"]);
    first.finish().success();

    let before = contents(state.path());
    watch_in(state.path(), "--seed 7 --window 5m", "")
        .ends_with(1, &["--seed 7", "--window 5m", "--seed 0", "no --window"]);
    assert_eq!(contents(state.path()), before);

    let mut newer = before["checkpoint"].clone();
    newer[12] += 1;
    let checksum = crc32fast::hash(&newer[12..]).to_le_bytes();
    newer[8..12].copy_from_slice(&checksum);
    fs::write(state.path().join("checkpoint"), &newer).unwrap();
    watch_in(state.path(), "", "").ends_with(1, &["format version 4", "upgrade"]);
    assert_eq!(contents(state.path())["checkpoint"], newer);
}

#[test]
fn a_disk_that_takes_no_more_loses_no_earlier_checkpoint() {
    let state = tempfile::tempdir().unwrap();
    watch_in(state.path(), "", "a b\n").success();
    let mut cramped = Command::new("sh");
    cramped
        .args([
            "-c",
            "trap '' XFSZ; ulimit -f 4; exec \"$0\" watch --state \"$1\"",
            env!("CARGO_BIN_EXE_topsets"),
        ])
        .arg(state.path());
    let outcome = finish(&mut cramped, "c d\n".repeat(5000));
    assert!(
        outcome.ends_with(1, &["cannot write a checkpoint"]).stdout.contains("\"records\":5001")
    );
    assert_eq!(ranking(&watch_in(state.path(), "", "").report()), ["a+b=1"]);
}

#[test]
fn offsets_lost_to_retention_are_counted_and_marked() {
    let ((_cluster, brokers), state) = (mock_cluster(&[("in", 1)]), tempfile::tempdir().unwrap());
    let line = format!(
        "watch {} --from earliest --state {} --listen 0",
        brokers.address("in"),
        state.path().display()
    );
    brokers.produce("in", 0..1, ["a b"; 10]);
    let watch = Process::topsets(&line);
    watch.await_metric("topsets_records_total", 10.0);
    watch.end_by(Signal::TERM).success();

    // The in-process broker keeps 5 MiB.
    brokers.produce("in", 0..1, vec![format!("c {}", "d".repeat(1000)); 9000]);
    let kept = brokers.payloads("in").len();
    let watch = Process::topsets(&line);
    watch.await_metric("topsets_records_total", kept as f64);
    assert_eq!(watch.metric("topsets_missed_total"), Some((9000 - kept) as f64));
    let report = watch.end_by(Signal::TERM).ends_with(0, &["retention removed"]).report();
    assert_eq!((&report["missed"], &report["records"]), (&json!(9000 - kept), &json!(10 + kept)));
}

/// `tests/fixtures/README.md` says how each fixture was made.
#[test]
fn a_version_1_checkpoint_opens_whole() {
    let state = tempfile::tempdir().unwrap();
    fs::write(state.path().join("checkpoint"), include_bytes!("../fixtures/v1/checkpoint"))
        .unwrap();
    let event = |key: usize, page: &str, time: usize| {
        json!({"key": key, "page": page, "time": time}).to_string() + "\n"
    };
    let rest: String = (0..3000).map(|key| event(key, "d", 125)).collect();
    let reports = watch_in(
        state.path(),
        "--group-by key --items page --time time --window 1m -k 1 --epsilon 0.2",
        &rest,
    )
    .reports();
    let last = reports.last().unwrap();
    // The keys' first pages and the leader to beat can only have come from the fixture, and the
    // same keys must be sampled now as were sampled then.
    assert_eq!(
        (&last["records"], ranking(last)),
        (&json!(6000), vec![format!("c+d={}", last["cap"])])
    );
    assert_eq!((&last["entered"], &last["left"]), (&json!([["c", "d"]]), &json!([["a", "b"]])));
}
