//! `--history`, and the commands and routes that read one.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rand::prelude::*;
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::cycle::{FLAGS, visits};
use crate::support::{Process, eventually, get, ranking, run, shell};

/// Three days of visits in a file, and the place for their history.
struct Past {
    input: String,
    history: String,
    folder: TempDir,
}

impl Past {
    fn new(per_minute: u32) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let [input, history] =
            ["visits.csv", "history"].map(|it| folder.path().join(it).display().to_string());
        fs::write(&input, visits("2024-10-26", 3, per_minute, |_, _| {})).unwrap();
        Self { input, history, folder }
    }

    fn filled() -> Self {
        let past = Self::new(2);
        run(&past.writing("top"), "").success();
        past
    }

    fn writing(&self, command: &str) -> String {
        format!(
            "{command} {} {FLAGS} --window 1h --slide 15m --history {}",
            self.input, self.history
        )
    }

    fn ask(&self, flags: &str) -> Value {
        run(&format!("top {} {flags}", self.history), "").report()
    }

    fn segments(&self) -> Vec<PathBuf> {
        let mut files = Vec::from_iter(
            fs::read_dir(&self.history).into_iter().flatten().map(|it| it.unwrap().path()),
        );
        files.retain(|file| file.extension().is_some_and(|it| it == "parquet"));
        files.sort();
        files
    }
}

/// A report without the fields that tell a range of a history from the same range of the events.
fn answer(mut report: Value) -> Value {
    ["id", "window"].iter().for_each(|field| _ = report.as_object_mut().unwrap().remove(*field));
    report
}

#[test]
fn every_question_about_a_range_has_the_answer_that_the_events_give() {
    let past = Past::filled();
    for question in [
        "--during 2024-10-27",
        "--during 2024-10-27T01:15..2024-10-28T09:30 --size 1-3 --closed -k 30",
        "--during 2024-10-28.. --rank lift --rules",
        "--during ..2024-10-27 --given /cart --size 1",
        "--min-frequency 0.02 --size 1-3 --maximal --contains /home",
        "--epsilon 0.1 --size 1",
    ] {
        let direct = run(&format!("top {} {FLAGS} {question}", past.input), "").report();
        assert_eq!(answer(past.ask(question)), answer(direct), "{question}");
    }
    let cut = past.ask("--during 2024-10-27T12:10..2024-10-27T12:20");
    assert_eq!(
        cut["window"],
        json!({"start": "2024-10-27T12:00:00+01:00", "end": "2024-10-27T12:30:00+01:00"})
    );
    let days = run(&format!("top {} --window 1d", past.history), "").reports();
    assert_eq!(Vec::from_iter(days.iter().map(|it| &it["transactions"])), [2880, 3000, 2880]);

    let refusal = |flags| run(&format!("top {} {flags}", past.history), "");
    refusal("--during 2023").ends_with(1, &["nothing for 2023", "2024-10-26T00:00:00+02:00"]);
    refusal("--where page=/cart").ends_with(2, &["--where page=/cart", "leave out"]);
    refusal("--window 5m").ends_with(1, &["cuts a pane"]);
    refusal("--exact").ends_with(2, &["holds samples"]);
    refusal("--window 1d --baseline 2").ends_with(2, &["topsets diff"]);
}

#[test]
fn files_that_are_added_one_by_one_do_not_share_priorities() {
    let past = Past::new(1);
    for day in [3, 1, 2] {
        let rows =
            String::from_iter((0..60).map(|it| format!("2024-05-0{day} 12:{it:02},/{day}\n")));
        let line =
            format!("top --items page --time time --size 1 --window 1h --history {}", past.history);
        run(&line, format!("time,page\n{rows}")).success();
    }
    let report = past.ask("");
    assert_eq!(ranking(&report), ["/1=60", "/2=60", "/3=60"]);
    assert_eq!(
        (&report["transactions"], report["gaps"].as_array().unwrap().len()),
        (&180.into(), 2)
    );
}

#[test]
fn a_file_in_any_order_is_stored_whole() {
    let past = Past::filled();
    let (expected, text) = (past.ask(""), fs::read_to_string(&past.input).unwrap());
    let mut lines = Vec::from_iter(text.lines());
    lines[1..].shuffle(&mut StdRng::seed_from_u64(1));
    fs::write(&past.input, lines.join("\n")).unwrap();
    fs::remove_dir_all(&past.history).unwrap();
    run(&past.writing("top"), "").success();
    assert_eq!(answer(past.ask("")), answer(expected));
}

#[test]
fn a_hundred_kills_give_the_answers_of_an_undisturbed_run() {
    let (past, random) = (Past::new(6), &mut StdRng::seed_from_u64(1));
    let answers =
        || run(&format!("top {} --window 6h --size 1-2 -k 100", past.history), "").reports();
    run(&past.writing("watch"), "").success();
    let (expected, text) = (answers(), fs::read_to_string(&past.input).unwrap());
    fs::remove_dir_all(&past.history).unwrap();

    let state = past.folder.path().join("state");
    let line = format!(
        "watch {FLAGS} --window 1h --slide 15m --history {} --state {}",
        past.history,
        state.display()
    );
    for kill in 1..=100 {
        // Each run gets a little more of the input, and is killed while it works on that.
        let before = past.segments();
        let (mut process, end) = (Process::topsets(&line), text.len() * kill / 101);
        process.write(&text[..=text[..end].rfind('\n').unwrap()]);
        // On a slow machine, the random kills alone could all come before the first write.
        if kill % 10 == 0 {
            eventually("a write", || (past.segments() != before).then_some(()));
        }
        std::thread::sleep(Duration::from_micros(random.random_range(0..30_000)));
        assert_eq!(process.end_by(Signal::KILL).signal, Some(9));
    }
    run(&line, &text).success();
    assert_eq!(answers(), expected);
}

#[test]
fn a_top_that_is_stopped_claims_no_time_as_read() {
    let past = Past::new(2);
    let mut top =
        Process::topsets(&format!("{} --listen 0", past.writing("top").replace(&past.input, "")));
    top.write(fs::read(&past.input).unwrap());
    eventually("the records", || top.metric("topsets_records_total").filter(|&it| it > 1000.0));
    top.end_by(Signal::INT).success();
    let report = past.ask("");
    assert_eq!(report["gaps"], json!([report["window"]]));
}

#[test]
fn a_damaged_file_is_a_gap_that_a_backfill_mends() {
    let past = Past::filled();
    let (whole, file) = (past.ask(""), &past.segments()[1]);
    let mut bytes = fs::read(file).unwrap();
    bytes[1000] ^= 1;
    fs::write(file, bytes).unwrap();

    let outcome = run(&format!("top {}", past.history), "");
    let report = outcome.ends_with(0, &[file.to_str().unwrap(), "damaged", "gap"]).report();
    assert_eq!(
        report["gaps"],
        json!([{"start": "2024-10-27T00:00:00+02:00", "end": "2024-10-28T00:00:00+01:00"}])
    );
    assert_eq!(report["transactions"], 2 * 2880);
    assert!(run(&format!("peek {}", past.history), "").success().contains("and 1 damaged"));
    run(&past.writing("top"), "").ends_with(0, &["the history already had"]);
    assert_eq!(past.ask(""), whole);
}

#[test]
fn a_writer_that_does_not_fit_is_refused_and_changes_nothing() {
    let past = Past::filled();
    let (files, line) = (past.segments(), past.writing("watch"));
    run(&format!("{line} --seed 1"), "")
        .ends_with(1, &["this run has --seed 1, but the history has --seed 0"]);
    let first = Process::topsets(&format!("{} --listen 0", line.replace(&past.input, "")));
    eventually("the history's metrics", || first.metric("topsets_history_bytes"));
    run(&line, "").ends_with(1, &["another topsets is writing the history"]);
    drop(first);
    let elsewhere = line.replace(&past.history, past.folder.path().to_str().unwrap());
    run(&elsewhere, "").ends_with(1, &["neither a history nor empty"]);
    run(&format!("top --history {}", past.history), "").ends_with(2, &["--window"]);

    let manifest = Path::new(&past.history).join("topsets-history.json");
    fs::write(&manifest, r#"{"version": 2}"#).unwrap();
    for line in [line, format!("top {}", past.history)] {
        run(&line, "").ends_with(1, &["format version 2", "upgrade topsets"]);
    }
    fs::remove_file(manifest).unwrap();
    run(&format!("top {}", past.history), "").ends_with(1, &["without its topsets-history.json"]);
    assert_eq!(past.segments(), files);
}

#[test]
fn a_full_disk_fails_the_run_but_not_its_reports() {
    let past = Past::new(2);
    // A limit on the size of files fails a write as a full disk does.
    let outcome = shell(&format!("trap '' XFSZ; ulimit -f 2; topsets {}", past.writing("top")), "");
    outcome.ends_with(1, &["cannot write the history", "--history-size", "It lacks 292 panes"]);
    assert!(outcome.stdout.lines().count() > 290 && past.segments().is_empty());
    run(&past.writing("top"), "").success();
    assert_eq!(past.ask("")["transactions"], 8760);
}

#[test]
fn the_limits_hold_and_are_remembered() {
    let past = Past::new(60);
    run(&format!("{} --history-size 1MiB --history-keep 36h", past.writing("top")), "")
        .ends_with(0, &["thins older samples", "older than --history-keep 1d12h"]);
    assert!(past.segments().iter().map(|it| it.metadata().unwrap().len()).sum::<u64>() <= 1 << 20);
    let report = past.ask("");
    assert!(
        report["window"]["start"].as_str().unwrap().starts_with("2024-10-27")
            && report["status"] != "exact"
    );
    run(&past.writing("watch").replace(&past.input, ""), "").success();
    assert!(
        run(&format!("peek {}", past.history), "")
            .success()
            .contains("--history-size 1MiB --history-keep 1d12h")
    );
}

#[test]
fn the_api_answers_about_ranges_of_a_live_history_and_of_explore() {
    let past = Past::filled();
    let expected = past.ask("--during 2024-10-27 --size 1");
    fs::remove_dir_all(&past.history).unwrap();
    let mut live =
        Process::topsets(&format!("{} --listen 0", past.writing("watch").replace(&past.input, "")));
    live.write(fs::read(&past.input).unwrap());
    let stored_until = || live.metric("topsets_history_newest_timestamp_seconds");
    eventually("the last day", || stored_until().filter(|&it| it > 1_730_100_000.0));
    assert_eq!(
        past.ask("--during 2024-10-27 --size 1"),
        expected,
        "another process reads it meanwhile"
    );

    let explorers = [format!("{} {FLAGS} --window 1h", past.input), past.history.clone()];
    let explorers = explorers.map(|source| Process::topsets(&format!("explore {source}")));
    explorers.iter().for_each(|it| _ = it.await_log("the input has been read"));
    for process in explorers.iter().chain([&live]) {
        let ask = |query| get(&process.url(&format!("/api/query?{query}"))).unwrap();
        let answer = |query| serde_json::from_str::<Value>(&ask(query).1).unwrap();
        let day = answer("during=2024-10-27&size=1");
        assert_eq!((ranking(&day), &day["window"]), (ranking(&expected), &expected["window"]));
        let diff = answer(
            "during=2024-10-27T09:00..2024-10-27T12:00&against=2024-10-26T09:00..2024-10-26T11:00&size=1",
        );
        assert_eq!(diff["rose"][0]["items"], json!(["/hour-11"]));
        assert_eq!(answer("during=2024-10-27&split=/cart")["diff"]["old"], "the rest");
        assert_eq!((ask("during=2023").0, ask("during=soon").0, ask("k=1").0), (400, 400, 200));
    }
}

#[test]
fn the_fixture_of_version_1_opens_and_can_be_continued() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/history-v1");
    let expected = fs::read_to_string(fixture.join("reports.jsonl")).unwrap();
    let copy = tempfile::tempdir().unwrap();
    for file in fs::read_dir(fixture.join("history")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    let copy = copy.path().display();
    let found = run(&format!("top {copy} --window 2m -k 3"), "").reports();
    let figures = |it: &Value| {
        (
            ranking(it),
            ["window", "records", "rejected", "transactions", "sample_size"]
                .map(|name| it[name].clone()),
        )
    };
    let expected = crate::support::json_lines(&expected);
    assert_eq!(
        Vec::from_iter(found.iter().map(figures)),
        Vec::from_iter(expected.iter().map(figures))
    );

    let line = format!("top {} --history {copy}", crate::compatibility::SAMPLING);
    run(&line, r#"{"k": 1, "p": "/a", "t": 3600}"#).success();
    assert_eq!(run(&format!("top {copy}"), "").report()["gaps"].as_array().unwrap().len(), 1);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn the_examples_for_duckdb_and_pandas_give_a_recount() {
    let past = Past::filled();
    let manual =
        fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/history.md")).unwrap();
    let example = |language: &str| {
        let after = manual.split(&format!("```{language}\n")).nth(1).unwrap();
        after
            .split("```")
            .next()
            .unwrap()
            .replace("2024-05-01", "2024-10-27")
            .replace("2024-05-02", "2024-10-28")
    };
    let duckdb = format!("import duckdb\nprint(duckdb.sql({:?}).fetchall())", example("sql"));
    let rows = past.ask("--during 2024-10-27T00:00Z..2024-10-28T00:00Z --size 1");
    let cart = rows["itemsets"][1]["frequency"].as_f64().unwrap();
    for script in [duckdb, example("python")] {
        let mut python = std::process::Command::new(crate::support::peers::peer("venv/bin/python"));
        let printed = crate::support::finish(
            python.current_dir(past.folder.path()).args(["-c", &script]),
            "",
        );
        assert!(printed.success().contains(&cart.to_string()[..6]), "{cart}: {}", printed.stdout);
    }
}
