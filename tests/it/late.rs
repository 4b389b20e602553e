//! Late records: revisions, what reports, warnings and metrics say of them, and kills.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::prelude::*;
use rdkafka::producer::{BaseProducer, BaseRecord};
use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Process, flush, get, json_lines, mock_cluster, ranking, run};

const FLAGS: &str =
    "--group-by visit --items page --time time --window 5m --slide 1m --size 1 -k 30";
const MINUTE: i64 = 60_000;
/// 2025-01-01T00:00:00Z.
const START: i64 = 1_735_689_600_000;

struct PageView {
    visit: i64,
    time: i64,
    page: String,
    arrival: i64,
}

impl PageView {
    fn line(&self) -> String {
        let Self { visit, time, page, .. } = self;
        format!("{{\"visit\":{visit},\"time\":{time},\"page\":\"{page}\"}}\n")
    }
}

/// Visits in the order of their arrival. Three in ten are uploaded 30 s to 10 minutes late, and a
/// sale starts after 25 minutes.
fn page_views(visits: i64, minutes: i64) -> Vec<PageView> {
    let mut random = StdRng::seed_from_u64(1);
    let mut views = Vec::new();
    for visit in 0..visits {
        let mut time = START + random.random_range(0..minutes * MINUTE);
        let is_late = random.random_ratio(3, 10);
        let delay = if is_late { random.random_range(MINUTE / 2..10 * MINUTE) } else { 0 };
        for _ in 0..4 {
            let is_sale = time > START + 25 * MINUTE && random.random_ratio(1, 10);
            let page = if is_sale { "sale".into() } else { random.random_range(0..20).to_string() };
            views.push(PageView { visit, time, page, arrival: time + delay });
            time += random.random_range(0..20_000);
        }
    }
    views.sort_by_key(|view| view.arrival);
    views
}

fn lines(views: &[PageView]) -> String {
    views.iter().map(PageView::line).collect()
}

fn end_of(report: &Value) -> i64 {
    report["window"]["end"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_millisecond()
}

/// The complete report with the highest revision on each window, by the window's end.
fn last_revisions(mut reports: Vec<Value>) -> BTreeMap<i64, Value> {
    reports.retain(|report| report["complete"] == true);
    reports.sort_by_key(|report| report["revision"].as_u64());
    reports.into_iter().map(|report| (end_of(&report), report)).collect()
}

/// The rows of the window that ends at `end`, counted without topsets.
fn recount(views: &[PageView], end: i64) -> Vec<String> {
    let mut visits = BTreeMap::<_, BTreeSet<_>>::new();
    for view in views.iter().filter(|view| (end - 5 * MINUTE..end).contains(&view.time)) {
        visits.entry(&view.page).or_default().insert(view.visit);
    }
    let mut rows: Vec<_> = visits.into_iter().collect();
    rows.sort_by_key(|(_, visits)| std::cmp::Reverse(visits.len()));
    rows.iter().map(|(page, visits)| format!("{page}={}", visits.len())).collect()
}

#[test]
fn with_revise_every_window_ends_equal_to_a_recount() {
    let views = page_views(3000, 20);
    for (command, most_reports) in [("watch", 11), ("top", 2)] {
        let outcome = run(&format!("{command} {FLAGS} --revise 10m"), lines(&views));
        assert!(!outcome.stderr.contains("late"), "{}", outcome.stderr);
        let reports = outcome.reports();
        let on_one = |it: &&Value| end_of(it) == START + 10 * MINUTE && it["final"] == true;
        assert_eq!(reports.iter().filter(on_one).count(), most_reports);
        let last = last_revisions(reports);
        assert_eq!(last.len(), 25);
        for (end, report) in last {
            assert_eq!(ranking(&report), recount(&views, end));
        }
    }
    let csv = run(&format!("top {FLAGS} --revise 10m --output csv"), lines(&views));
    let (header, rows) = csv.success().split_once('\n').unwrap();
    assert!(header.ends_with(",report,revision") && rows.contains(",10\n"), "{header}");
}

#[test]
fn without_revise_the_loss_is_stated_with_the_setting_that_avoids_it() {
    let input = lines(&page_views(3000, 20));
    let watch = run(&format!("watch {FLAGS}"), &input);
    watch.ends_with(0, &["--revise 10m would have kept 99%"]);
    let report = &last_revisions(watch.reports())[&(START + 18 * MINUTE)];
    assert!((0.24..0.34).contains(&report["late_share"].as_f64().unwrap()), "{report}");

    let table = run(&format!("top {FLAGS} --lateness 5s --output table"), &input);
    let window = table.success().split("to 2025-01-01T00:18:00Z").nth(1).unwrap();
    let sentence = window.lines().find(|line| line.ends_with('.')).unwrap();
    assert!(sentence.contains("came too late") && !sentence.contains("in full"), "{sentence}");
}

#[test]
fn a_finished_input_has_no_late_rows_unless_its_windows_outgrow_the_memory() {
    let mut views = page_views(3000, 20);
    views.shuffle(&mut StdRng::seed_from_u64(1));
    let last = last_revisions(run(&format!("top {FLAGS}"), lines(&views)).reports());
    assert_eq!(last.len(), 25);
    last.iter().for_each(|(&end, report)| assert_eq!(ranking(report), recount(&views, end)));

    // These are more windows than can be open at once.
    let rows = |seconds: Vec<i64>| {
        seconds.iter().map(|it| format!("{},a\n", START + it * 1000)).collect::<String>()
    };
    let top = "top --time 1 --items 2 --size 1 --window 1s --output csv";
    let sorted = run(top, rows((0..60_000).collect()));
    assert_eq!((sorted.success().lines().count(), sorted.stderr.contains("late")), (60_001, false));
    run(top, rows((0..60_000).chain([0]).collect())).ends_with(0, &["closed to make room"]);
}

#[test]
fn metrics_give_the_delays_and_a_revision_does_not_replace_a_newer_window() {
    let mut views = page_views(3000, 20);
    views.retain(|view| view.arrival < START + 15 * MINUTE + 40_000);
    let mut watch = Process::topsets(&format!("watch {FLAGS} --revise 10m --listen 0"));
    watch.write(lines(&views));
    watch.await_metric("topsets_records_total", views.len() as f64);
    watch.await_report(|it| end_of(it) == START + 14 * MINUTE && it["revision"] == 1);
    let shown: Value = serde_json::from_str(&get(&watch.url("/api/report")).unwrap().1).unwrap();
    assert!(end_of(&shown) >= START + 15 * MINUTE, "{shown}");

    let metric = |name: &str| watch.metric(&format!("topsets_{name}")).unwrap();
    assert_eq!(metric("late_share"), shown["late_share"].as_f64().unwrap());
    assert_eq!(metric("left_out_total"), 0.0);
    assert_eq!(metric("event_delay_seconds_bucket{le=\"600\"}"), views.len() as f64);
    let delayed = views.iter().filter(|view| view.arrival - view.time > 2 * MINUTE).count() as f64;
    let measured = views.len() as f64 - metric("event_delay_seconds_bucket{le=\"120\"}");
    assert!((measured / delayed - 1.0).abs() < 0.05, "{measured} against {delayed}");
    assert!(metric("late_total") > measured);
}

#[test]
fn full_samples_with_many_late_records_fit_into_the_memory_that_plan_gives() {
    let flags = "--group-by visit --items page --time time --window 2m --slide 1m --revise 10m \
                 --epsilon 0.1";
    let plan = &json_lines(run(&format!("plan {flags}"), "").success())[0];
    // These are the baskets that `plan` assumes, of ten items of eight bytes.
    let basket: Vec<_> = (0..10).map(|item| format!("/page/{item:02}")).collect();
    let visits = (0..60_000).map(|visit| {
        let delay = if visit % 20 < 9 { 90_000 } else { 0 };
        let time = START + visit * 15 - delay;
        format!("{{\"visit\":{visit},\"time\":{time},\"page\":{basket:?}}}\n")
    });
    let line = format!("top {flags} -k 1 --max-memory {}", plan["memory_bytes"]);
    let last = last_revisions(run(&line, visits.collect::<String>()).reports());
    let report = &last[&(START + 10 * MINUTE)];
    assert_eq!((&report["sample_size"], &report["records"]), (&plan["cap"], &8000.into()));
}

#[test]
fn the_flags_for_late_data_need_windows_by_event_time() {
    run("watch --revise 1m", "").ends_with(2, &["--revise needs a --window by time"]);
    run("watch --window 100 --idle-timeout 1m", "").ends_with(2, &["--idle-timeout needs"]);
    run("watch --window 1m --revise 1m", "").ends_with(2, &["--revise needs --time"]);
}

#[test]
#[ignore = "takes a minute"]
fn two_hundred_kills_change_no_last_revision_and_no_alert() {
    const KILLS: usize = 200;
    let (_cluster, brokers) = mock_cluster(&[("clicks", 64)]);
    let producer: BaseProducer = brokers.config().create().unwrap();
    let (folder, mut random) = (tempfile::tempdir().unwrap(), StdRng::seed_from_u64(2));
    let line = |name: &str| {
        let (topic, path) = (brokers.address("clicks"), folder.path().join(name));
        format!(
            "watch {topic} --from earliest {FLAGS} --baseline 2 --revise 10m --listen 0 \
             --alerts {0}.jsonl --state {0} --checkpoint-every 20ms",
            path.display()
        )
    };
    let mut views = page_views(40_000, 50);
    views.retain(|view| view.arrival < START + 50 * MINUTE);
    let mut seen = Vec::new();
    for part in views.chunks(views.len().div_ceil(KILLS)) {
        let watch = Process::topsets(&line("killed"));
        for view in part {
            let (payload, partition) = (view.line(), (view.visit % 64) as i32);
            let record = BaseRecord::<(), _>::to("clicks").partition(partition).payload(&payload);
            producer.send(record).map_err(|(error, _)| error).unwrap();
        }
        flush(&producer);
        // Most kills wait for the start-up, which can take long on a busy machine.
        if random.random_ratio(3, 4) {
            watch.await_log("reading kafka://");
        }
        std::thread::sleep(Duration::from_millis(random.random_range(0..250)));
        seen.extend(json_lines(&watch.end_by(Signal::KILL).stdout));
    }
    // By minute 50, every partition is past the last revisions of these windows.
    let horizon = START + 33 * MINUTE;
    let settled = |watch: Process, mut reports: Vec<Value>, name: &str| {
        watch.await_metric("topsets_consumer_lag", 0.0);
        // Messages that arrive much faster than their times pass can leave a partition's progress
        // waiting after a jump, until the partition has been caught up for a while.
        let is_past = |report: &Value| end_of(report) > horizon + 10 * MINUTE;
        if !reports.iter().any(is_past) {
            watch.await_report(is_past);
        }
        reports.extend(watch.end_by(Signal::TERM).reports());
        reports.retain(|report| end_of(report) <= horizon);
        let alerts = std::fs::read_to_string(folder.path().join(format!("{name}.jsonl"))).unwrap();
        let alerts = json_lines(&alerts).into_iter().filter(|alert| end_of(alert) <= horizon);
        (last_revisions(reports), alerts.map(|alert| alert.to_string()).collect::<BTreeSet<_>>())
    };
    assert!(seen.len() > 100, "only {} reports came between the kills", seen.len());
    let killed = settled(Process::topsets(&line("killed")), seen, "killed");
    // A run that waited for the records would close windows by the clock if the machine is slow,
    // because these partitions have few visitors.
    let undisturbed = Process::topsets(&line("undisturbed"));
    assert_eq!(killed, settled(undisturbed, Vec::new(), "undisturbed"));
    let (reports, alerts) = killed;
    assert!(alerts.iter().any(|alert| alert.contains("rose") && alert.contains("sale")));
    assert_eq!(reports.len(), 33);
    for (end, report) in reports {
        assert_eq!(ranking(&report), recount(&views, end), "{}", report["window"]);
    }
}
