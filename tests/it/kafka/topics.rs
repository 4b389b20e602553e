//! Several topics, or those that match a pattern, as one stream.

use rustix::process::Signal;
use serde_json::json;

use crate::state::by_window;
use crate::support::{Process, eventually, mock_cluster, ranking, run};

const RECORDS: &str = "topsets_records_total";

#[test]
fn topics_with_their_own_layouts_are_one_stream_however_they_are_named() {
    let topics = [("web", 2), ("app", 2), ("other", 1), ("__consumer_offsets", 1), ("out", 1)];
    let (_cluster, brokers) = mock_cluster(&topics);
    brokers.produce("web", 0..2, ["a,b"; 4]);
    brokers.produce("app", 0..2, [r#"["a", "b", "c"]"#; 2]);
    for topic in ["other", "__consumer_offsets", "out"] {
        brokers.produce(topic, 0..1, ["x y"]);
    }
    let at = |topics| brokers.address(topics);
    let sources = [
        at("web,app"),
        at("^(web|app)$"),
        format!("{} {}", at("web"), at("^a")),
        at("app,web,app"),
    ];
    for top in sources.map(|source| Process::topsets(&format!("top {source}"))) {
        assert_eq!(ranking(&top.finish().report()), ["a+b=6", "a+c=2", "b+c=2"]);
    }
    let all = run(&format!("top {} --publish {}", at("^.*"), at("out")), "");
    all.ends_with(0, &["leaves out `out`", "matches 3 topics: app, other, web"]);
    assert_eq!(ranking(&all.report()), ["a+b=6", "a+c=2", "b+c=2", "x+y=1"]);
}

#[test]
fn a_source_that_could_be_misread_is_refused() {
    let (_cluster, brokers) = mock_cluster(&[("web", 2), ("app", 2)]);
    let at = |topics| brokers.address(topics);
    for (line, code, phrase) in [
        (format!("top {}", at("clicks-*")), 2, "^clicks-.*"),
        (format!("top {}", at("web,^a")), 2, "an address to itself"),
        (format!("top {}", at("^(web")), 2, "not a regular expression"),
        (
            format!("top {} {}", at("web"), at("app").replace("127.0.0.1", "localhost")),
            2,
            "same brokers",
        ),
        (format!("top {} -", at("web")), 2, "one kind of SOURCE"),
        (format!("top --publish {}", at("web,app")), 2, "--publish: give a single topic"),
        (format!("merge {}", at("^s")), 2, "SAMPLES: give a single topic"),
        (format!("top {} --alerts {}", at("web,app"), at("app")), 2, "being read"),
        (format!("watch {}", at("^none")), 1, "no topic that matches `^none`"),
    ] {
        run(&line, "").ends_with(code, &[phrase]);
    }
    brokers.produce("app", 1..2, [r#"{"p": ["a", "b"]}"#, "{"]);
    run(&format!("top {} --items p --strict", at("web,app")), "")
        .ends_with(1, &["app, partition 1, offset 1"]);
}

#[test]
fn a_topic_that_matches_later_is_read_from_its_start_and_a_kill_loses_nothing() {
    let ((cluster, brokers), state) = (mock_cluster(&[("c.web", 2)]), tempfile::tempdir().unwrap());
    let line = format!(
        r"watch {} --listen 0 --checkpoint-every 50ms --state {}",
        brokers.address(r"^c\."),
        state.path().display()
    );
    brokers.produce("c.web", 0..2, ["old news"; 2]);
    let watch = Process::topsets(&line);
    eventually("a checkpoint", || state.path().join("checkpoint").exists().then_some(()));
    cluster.create_topic("c.app", 2, 1).unwrap();
    brokers.produce("c.app", 0..2, ["a b"; 4]);
    brokers.produce("c.web", 0..2, ["a b"; 2]);
    watch.await_metric(RECORDS, 6.0);
    watch.end_by(Signal::KILL);

    cluster.create_topic("c.tv", 1, 1).unwrap();
    ["c.web", "c.app", "c.tv"].iter().for_each(|it| brokers.produce(it, 0..1, ["a b"]));
    let watch = Process::topsets(&line);
    watch.await_metric("topsets_consumer_lag", 0.0);
    let report = watch.end_by(Signal::TERM).report();
    assert_eq!((ranking(&report), &report["records"]), (vec!["a+b=9".to_owned()], &json!(9)));
}

#[test]
fn workers_on_a_pattern_report_what_one_process_does_for_the_events_in_a_file() {
    let (cluster, brokers) = mock_cluster(&[("in-web", 2), ("in-app", 1), ("in-samples", 1)]);
    let sampling = crate::scale_out::SAMPLING;
    let events = run("generate --events -n 9000 --density 20", "").stdout;
    // Most visits have events in both topics.
    brokers.produce("in-web", 0..2, events.lines().step_by(2));
    brokers.produce("in-app", 0..1, events.lines().skip(1).step_by(2));
    let (source, samples) = (brokers.address("^in-"), brokers.address("in-samples"));
    let worker = Process::topsets(&format!(
        "sample {source} --group g --publish {samples} {sampling} -X group.protocol=consumer"
    ));
    let merger = Process::topsets(&format!("merge {samples} -k 4 --listen 0"));
    merger.await_metric(RECORDS, 9000.0);
    worker.await_log("0 of in-app");

    let merged = by_window(merger.reports());
    let single = by_window(run(&format!("top -k 4 {sampling}"), &events).reports());
    assert!(merged.len() >= 3, "only {} windows closed", merged.len());
    assert!(merged.values().map(ranking).eq(single.values().take(merged.len()).map(ranking)));

    cluster.create_topic("in-tv", 1, 1).unwrap();
    brokers.produce("in-tv", 0..1, events.lines().last());
    merger.await_metric(RECORDS, 9001.0);
    eventually("the commit", || (brokers.committed("g", "in-tv", 1) == 1).then_some(()));
}
