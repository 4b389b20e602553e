//! What a restart from `--state` may change, what it shows at once, and what must not block it.

use std::ops::Range;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Process, eventually, get, mock_cluster, ranking, run};

const BY_MINUTE: &str = "--items p --time t --window 1m";

/// An event with these items in each of `seconds`.
fn events(seconds: Range<u32>, items: [&str; 2]) -> String {
    seconds.map(|second| json!({"t": 6000 + second, "p": items}).to_string() + "\n").collect()
}

#[test]
fn late_records_never_end_a_watch_and_some_bad_ones_after_a_restart_do_not() {
    let state = tempfile::tempdir().unwrap();
    let watch = |input: String| {
        run(&format!("watch {BY_MINUTE} --state {}", state.path().display()), input)
    };
    watch(events(600..1600, ["a", "b"])).success();
    watch(events(0..300, ["a", "b"]).repeat(20)).ends_with(0, &["6,000 late"]);
    let untimed = |count| events(1600..1601, ["a", "b"]) + &"{\"p\":[1,2]}\n".repeat(count);
    watch(untimed(300)).ends_with(0, &["300 missing_field"]);
    watch(events(1601..1602, ["a", "b"]) + &untimed(9000)).ends_with(1, &["--max-rejected"]);

    let unsorted = events(0..700, ["a", "b"]) + &events(0..300, ["a", "b"]).repeat(3);
    run(&format!("watch {BY_MINUTE}"), &unsorted).ends_with(0, &["900 late"]);
    run(&format!("top {BY_MINUTE} --lateness 5s"), &unsorted).ends_with(1, &["--max-rejected"]);
}

#[test]
fn the_query_and_the_lateness_may_change_and_the_change_raises_no_alert() {
    let (state, baskets) = (tempfile::tempdir().unwrap(), "a b\na b\na b\nc d\ne\n".repeat(800));
    let watch = |flags: &str, input: &str| {
        run(&format!("watch --state {} {flags}", state.path().display()), input)
    };
    assert_eq!(ranking(&watch("-k 1", &baskets).report()), ["a+b=2400"]);
    let outcome = watch("-k 1 --contains c", "c d\n");
    let report = outcome.ends_with(0, &["has changed"]).report();
    assert_eq!(
        (ranking(&report), &report["left"], &report["entered"]),
        (vec!["c+d=801".into()], &json!([]), &json!([]))
    );
    assert_eq!(ranking(&watch("-k 2", "a b\n").report()), ["a+b=2401", "c+d=801"]);
    watch("-k 2 --size 3", "").ends_with(1, &["--size 3"]);

    let state = tempfile::tempdir().unwrap();
    let watch = |lateness: &str, input: String| {
        run(
            &format!("watch {BY_MINUTE} --lateness {lateness} --state {}", state.path().display()),
            input,
        )
    };
    watch("1s", events(0..30, ["a", "b"])).success();
    let reports = watch("1m", events(70..90, ["a", "b"]) + &events(30..40, ["a", "b"])).reports();
    assert_eq!(ranking(reports.iter().find(|it| it["final"] == true).unwrap()), ["a+b=40"]);
}

#[test]
fn the_last_report_and_its_alerts_are_shown_again_with_their_true_times() {
    let state = tempfile::tempdir().unwrap();
    let line = format!("watch -k 1 --window 1000 --listen 0 --state {}", state.path().display());
    let series = [
        "topsets_itemset_frequency{itemset=\"c, d\"}",
        "topsets_itemset_change_timestamp_seconds{itemset=\"c, d\",kind=\"entered\"}",
        "topsets_last_report_timestamp_seconds",
        "topsets_last_record_timestamp_seconds",
    ];
    let shown = |watch: &Process| {
        let values = series.map(|name| eventually(name, || watch.metric(name)));
        (values, get(&watch.url("/api/report")).unwrap())
    };
    let mut watch = Process::topsets(&line);
    watch.write("a b\n".repeat(1000) + &"c d\n".repeat(1000));
    watch.await_metric("topsets_changes_total{kind=\"entered\"}", 1.0);
    watch.await_metric("topsets_records_total", 2000.0);
    let (values, report) = shown(&watch);
    watch.end_by(Signal::TERM).success();

    let watch = Process::topsets(&line);
    let (restored_values, restored_report) = shown(&watch);
    assert!(values.iter().zip(restored_values).all(|(old, new)| (old - new).abs() < 0.002));
    assert_eq!((restored_report, watch.metric("topsets_reports_total")), (report, Some(0.0)));
}

#[test]
fn a_ranking_expires_when_records_stop_and_returns_with_them() {
    let mut watch = Process::topsets("watch --window 300ms --listen 0");
    let frequency = "topsets_itemset_frequency{itemset=\"a, b\"}";
    watch.write("a b\n");
    watch.await_report(|report| report["complete"] == true);
    watch.await_metric("topsets_ranking_expired", 1.0);
    assert_eq!((watch.metric(frequency), watch.metric("topsets_settled")), (None, Some(0.0)));
    eventually("the ranking", || {
        watch.write("a b\n");
        watch.metric(frequency)
    });
}

#[test]
fn a_report_too_large_for_its_topic_is_shortened_there_and_says_so() {
    let (_cluster, brokers) = mock_cluster(&[("out", 1)]);
    let line =
        format!("top -k 500 --publish {} -X message.max.bytes=20000", brokers.address("out"));
    let outcome = run(&line, run("generate -n 3000", "").stdout);
    let whole = outcome.ends_with(0, &["too large for the topic", "Lower -k"]).report();
    let sent: Value = serde_json::from_slice(&brokers.payloads("out")[0]).unwrap();
    let kept = ranking(&sent).len();
    assert!(kept >= 50 && ranking(&sent) == ranking(&whole)[..kept], "{kept}");
    assert_eq!((&sent["omitted_rows"], &sent["id"]), (&json!(500 - kept), &whole["id"]));
}
