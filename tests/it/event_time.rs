//! Wrong clocks, quiet partitions and standbys, against librdkafka's in-process broker.

use std::collections::BTreeSet;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::scale_out::worker;
use crate::support::{Process, eventually, json_lines, mock_cluster, run};

const FIELDS: &str = "--group-by visit --items page --time time";
const MINUTE: i64 = 60_000;

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

fn view(visit: i64, time: i64, page: &str) -> String {
    json!({ "visit": visit, "time": time, "page": page }).to_string()
}

fn end_of(report: &Value) -> i64 {
    report["window"]["end"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_millisecond()
}

#[test]
fn a_burst_from_a_fast_clock_costs_nothing_in_a_file_or_in_a_backlog() {
    let start = now() / MINUTE * MINUTE - 3000 * MINUTE;
    let events = |ahead: i64| {
        let normal = move |at: i64| (start + at * 100, view(at / 4, start + at * 100, "/"));
        let burst = (0..3000)
            .map(move |at| (start + 230_000, view(-at, start + 230_000 + ahead + at, "/fast")));
        (0..2300).map(normal).chain(burst).chain((2300..9000).map(normal))
    };
    let file = String::from_iter(events(1440 * MINUTE).map(|(_, event)| event + "\n"));

    let outcome = run(&format!("watch {FIELDS} --size 1 --window 5m"), file);
    let finals = outcome.reports().into_iter().filter(|it| it["complete"] == true);
    let accepted = |it: Value| it["records"].as_u64().unwrap() - it["rejected"].as_u64().unwrap();
    assert_eq!(finals.map(accepted).sum::<u64>(), 12_000);

    let (_cluster, brokers) = mock_cluster(&[("clicks", 1)]);
    brokers.produce_at("clicks", events(MINUTE).map(|(arrival, event)| (0, arrival, event)));
    let line = format!(
        "watch {} --from earliest {FIELDS} --size 1 --window 1m",
        brokers.address("clicks")
    );
    let watch = Process::topsets(&line);
    watch.await_report(|it| it["complete"] == true && end_of(it) == start + 14 * MINUTE);
    let finals = watch.reports().into_iter().filter(|it| it["complete"] == true);
    let mut expected = [600; 14];
    expected[4] += 3000;
    assert_eq!(Vec::from_iter(finals.map(accepted)), expected);
}

#[test]
fn a_new_run_on_a_quiet_topic_reports_the_last_window_at_once() {
    let ((_cluster, brokers), last) = (mock_cluster(&[("clicks", 64)]), now() - 1000);
    let visit = |number: i64| {
        let time = last - (150 - number) * 10_000;
        ((number * 37 % 64) as i32, time, view(number, time, "/"))
    };
    brokers.produce_at("clicks", (0..=150).map(visit));
    let flags = format!("{FIELDS} --size 1 --window 5m --slide 1m --from earliest");
    let (watch, started) =
        (Process::topsets(&format!("watch {} {flags}", brokers.address("clicks"))), now());
    watch.await_report(|it| it["complete"] == true && end_of(it) > last - 95_000);
    // It must not have had to watch the stream for the 30 s that quiet partitions are given.
    assert!(now() - started < 25_000);
}

#[test]
fn killed_processes_and_their_standbys_give_the_same_alert_ids() {
    let (_cluster, brokers) = mock_cluster(&[("clicks", 16), ("samples", 1)]);
    let folder = tempfile::tempdir().unwrap();
    let sampling = format!("{FIELDS} --size 1 --window 2s --lateness 500ms");
    let _worker = worker(&brokers, "only", &format!("{sampling} --from earliest"));
    let watch = format!("watch {} --from earliest {sampling}", brokers.address("clicks"));
    let merge = format!("merge {}", brokers.address("samples"));
    let start = |index: usize| {
        let (command, path) = ([&watch, &merge][index / 2], folder.path().join(index.to_string()));
        Process::topsets(&format!(
            "{command} --baseline 2 --state {0} --alerts {0}.jsonl",
            path.display()
        ))
    };
    let mut processes = Vec::from_iter((0..4).map(start));

    // Each window has 200 visits, a tenth of them late. A new page comes every 8 s.
    let first = now() / 2000 * 2000;
    for tick in 0..120 {
        std::thread::sleep(Duration::from_millis((first + tick * 200 - now()).max(0) as u64));
        let visits = (tick * 20..tick * 20 + 20).map(|visit| {
            let time = first + visit * 10 - 200 - if visit % 10 == 0 { visit % 3000 } else { 0 };
            let page =
                if visit % 3 == 0 { "/".to_owned() } else { format!("/{}", (time - first) / 8000) };
            ((visit * visit % 16) as i32, now(), view(visit, time, &page))
        });
        brokers.produce_at("clicks", visits);
        for index in [1, 3].into_iter().filter(|_| tick % 17 == 16) {
            processes.remove(index).end_by(Signal::KILL);
            processes.insert(index, start(index));
        }
    }
    let ids = |index: usize| {
        let alerts = std::fs::read_to_string(folder.path().join(format!("{index}.jsonl"))).unwrap();
        BTreeSet::from_iter(json_lines(&alerts).iter().map(|alert| alert["id"].to_string()))
    };
    for [steady, killed] in [[0, 1], [2, 3]] {
        eventually("the alerts", || (ids(steady).len().min(ids(killed).len()) >= 3).then_some(()));
        eventually("the same alerts", || (ids(steady) == ids(killed)).then_some(()));
    }
}
