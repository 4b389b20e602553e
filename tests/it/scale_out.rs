//! Workers and their merger, against librdkafka's in-process broker.

use rustix::process::Signal;
use serde_json::json;

use crate::state::by_window;
use crate::support::{Brokers, Process, cycle, eventually, mock_cluster, ranking, run};

pub const SAMPLING: &str = "--group-by session --items page --time time --window 2m --slide 1m --lateness 1m --epsilon 0.1";

pub fn worker(brokers: &Brokers, name: &str, flags: &str) -> Process {
    let (clicks, samples) = (brokers.address("clicks"), brokers.address("samples"));
    Process::topsets(&format!(
        "sample {clicks} --group workers --publish {samples} --name {name} --listen 0 {flags}{}",
        brokers.flags()
    ))
}

#[test]
fn a_merger_learns_the_settings_and_reports_what_one_process_does() {
    let (_cluster, brokers) = mock_cluster(&[("clicks", 4), ("samples", 1)]);
    let merger = Process::topsets(&format!(
        "merge {} -k 4 --baseline 1 --listen 0",
        brokers.address("samples")
    ));
    merger.await_log("waiting for the first worker");
    brokers.produce(
        "clicks",
        0..4,
        run("generate --events -n 24000 --density 60 --trend-at 12000 --trend-share 0.7", "")
            .stdout
            .lines(),
    );
    let worker = worker(&brokers, "only", SAMPLING);
    merger.await_metric("topsets_records_total", 24_000.0);
    eventually("the commit", || {
        (brokers.committed("workers", "clicks", 4) == 24_000).then_some(())
    });
    worker.end_by(Signal::TERM).success();

    let merged = by_window(merger.end_by(Signal::TERM).reports());
    let single = by_window(
        run(&format!("top {} -k 4 --baseline 1 {SAMPLING}", brokers.address("clicks")), "")
            .reports(),
    );
    assert!(merged.len() >= 5, "only {} windows closed", merged.len());
    assert!(merged.values().any(|report| report["rose"][0]["alert"] == true));
    assert!(merged.iter().eq(single.iter().take(merged.len())));
}

#[test]
fn a_merger_answers_further_questions_as_one_process_does() {
    let events = run("generate --events -n 24000 --density 60", "").stdout;
    let (questions, given) = ("--rank lift --rules", "--given /cart");
    for (of_worker, of_merger) in [("", ""), (given, ""), ("", given)] {
        let (_cluster, brokers) = mock_cluster(&[("clicks", 4), ("samples", 1)]);
        brokers.produce("clicks", 0..4, events.lines());
        let _worker = worker(&brokers, "only", &format!("{SAMPLING} {of_worker}"));
        let (clicks, samples) = (brokers.address("clicks"), brokers.address("samples"));
        let merger =
            Process::topsets(&format!("merge {samples} {questions} {of_merger} --listen 0"));
        merger.await_metric("topsets_records_total", 24_000.0);
        let merged = by_window(merger.end_by(Signal::TERM).reports());

        let share = if of_merger.is_empty() { "" } else { "--given-share 1" };
        let flags = format!("{questions} {SAMPLING} {of_worker} {of_merger} {share}");
        let single = by_window(run(&format!("top {clicks} {flags}"), "").reports());
        assert!(merged.len() >= 4 && merged.values().all(|it| it["sample_size"] != 0));
        assert!(merged.iter().eq(single.iter().take(merged.len())), "{flags}");
    }
}

#[test]
fn a_merger_has_the_seasons_and_the_history_that_one_process_has() {
    let (_cluster, brokers) = mock_cluster(&[("clicks", 1), ("samples", 1)]);
    let visits = cycle::visits("2024-10-25", 4, 2, |time, pages| {
        pages.retain(|page| page != "/cart" || (time.day(), time.hour()) != (28, 12));
    });
    let events = Vec::from_iter(visits.lines().skip(1));
    brokers.produce("clicks", 0..1, events.iter().copied());
    let sampling = format!("{} --column-names visit,time,page --window 1h --size 1", cycle::FLAGS);
    let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let [of_merger, of_single] = folders.each_ref().map(|it| it.path().display());
    let seasonal = "--baseline 2 --season 1d --history";

    let _worker = worker(&brokers, "only", &sampling);
    let merger = Process::topsets(&format!(
        "merge {} {seasonal} {of_merger} --listen 0",
        brokers.address("samples")
    ));
    merger.await_metric("topsets_records_total", events.len() as f64);
    let merged = by_window(merger.end_by(Signal::TERM).reports());
    let single =
        run(&format!("top {} {sampling} {seasonal} {of_single}", brokers.address("clicks")), "");
    assert!(merged.iter().eq(by_window(single.reports()).iter().take(merged.len())));
    assert!(
        merged
            .values()
            .any(|it| it["baseline"]["season"] == "1d" && it["fell"][0]["items"][0] == "/cart")
    );
    let ask = |history| run(&format!("top {history} --during ..2024-10-28T14:00"), "").report();
    assert_eq!(ask(of_merger), ask(of_single));
}

#[test]
fn different_settings_are_refused_by_name() {
    let (_cluster, brokers) = mock_cluster(&[("clicks", 1), ("samples", 1), ("other", 1)]);
    let first = worker(&brokers, "first", "--seed 1");
    eventually("the first update", || brokers.payloads("samples").pop());
    worker(&brokers, "second", "--seed 2")
        .await_exit()
        .ends_with(1, &["worker `second` has --seed 2", "worker `first` has --seed 1"]);
    let merge = format!("merge {}", brokers.address("samples"));
    run(&format!("{merge} --seed 1 --size 3"), "")
        .ends_with(1, &["this merger has --size 3", "worker `first` has --size 2"]);
    first.end_by(Signal::TERM).success();

    // A worker can still slip in, if two start on an empty topic at once.
    let merger = Process::topsets(&format!("{merge} --listen 0"));
    crate::kafka::await_readiness(&merger, 200);
    brokers.produce("samples", 0..1, [include_bytes!("../fixtures/v1/sample-message")]);
    merger.await_exit().ends_with(1, &["worker `fixture` has", "worker `first` has"]);
    worker(&brokers, "third", "--window 1000").await_exit().ends_with(2, &["give a time"]);
}

#[test]
fn a_version_1_sample_message_opens_whole_and_twice_is_once() {
    let (_cluster, brokers) = mock_cluster(&[("samples", 1)]);
    brokers.produce("samples", 0..1, [include_bytes!("../fixtures/v1/sample-message"); 2]);
    let merger = Process::topsets(&format!("merge {} --listen 0", brokers.address("samples")));
    merger.await_metric("topsets_records_total", 5.0);
    merger.await_metric("topsets_consumer_lag", 0.0);
    let report = merger.end_by(Signal::TERM).report();
    assert_eq!(ranking(&report), ["a+b=2", "a+c=1", "b+c=1"]);
    assert_eq!(
        (&report["records"], &report["rejected"], &report["window"]["start"]),
        (&json!(5), &json!(1), &json!("1970-01-01T00:01:00Z"))
    );
}
