//! The HTTP routes, the demo, and the live views in a real browser and a real terminal.

mod browser;
mod http;
mod lookups;
mod queries;
mod terminal;

use crate::support::{Process, json_lines, run};
use rustix::process::Signal;
use serde_json::json;

/// One itemset per window of 2,000 records, so that a change of leader is certain.
const WATCH: &str = "watch --format json -k 1 --window 2000 --every 100ms";

/// A whole window of the same two items, as JSON lines.
fn window_of(items: [&str; 2]) -> String {
    format!("{}\n", json!(items)).repeat(2000)
}

#[test]
fn the_piped_demo_ends_by_itself_with_the_planted_alerts() {
    let demo = run("demo", "");
    demo.ends_with(0, &["live page at http://127.0.0.1:", "/metrics", "that is the demo"]);
    demo.ends_with(0, &["Normal traffic", "A flash sale", "The checkout page breaks"]);
    let is_alert = |line: &&str| line.ends_with("(new)") || line.starts_with('✓');
    let alerts = demo.stdout.lines().filter(is_alert);
    let alerts: Vec<_> = alerts.map(|line| line.rsplit_once(": ").unwrap().0).collect();
    let expected =
        ["▲ /flash-sale", "▼ /checkout", "✓ Recovered: /checkout", "✓ Recovered: /flash-sale"];
    assert_eq!(alerts, expected, "{}", demo.stdout);
    assert!(!demo.stdout.contains("Pending") && !demo.stdout.contains("records"));
    assert!(!demo.stdout.contains('\u{1b}'));
}

#[test]
fn the_demo_raises_its_alerts_even_if_the_machine_freezes() {
    let demo = Process::topsets("demo --output json");
    demo.await_report(|_| true);
    demo.signal(Signal::STOP);
    std::thread::sleep(std::time::Duration::from_secs(5));
    demo.signal(Signal::CONT);
    let reports = json_lines(demo.await_exit().success());
    assert!(reports.iter().all(|report| report["records"] == 48_000 && report["rejected"] == 0));
    let first = |list: &str| reports.iter().find_map(|report| report[list].get(0)).unwrap();
    assert_eq!(first("rose")["items"], json!(["/flash-sale"]));
    assert_eq!(first("fell")["items"], json!(["/checkout"]));
}
