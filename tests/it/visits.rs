//! `--session-gap`: visits equal a recount, whatever the order, the source and the restarts.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::prelude::*;
use rustix::process::Signal;
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use crate::support::{Process, json_lines, mock_cluster, ranking, run};

const FLAGS: &str = "--group-by user --items page --time time --session-gap 10m --size 1 -k 30";
const MINUTE: i64 = 60_000;
/// 2025-01-01T00:00:00Z.
const START: i64 = 1_735_689_600_000;

/// A time, a user and a page.
type Hit = (i64, u32, u32);

/// Hits in the order of time. The silences of a user are often near the gap, or just as long.
fn hits(users: u32, each: usize) -> Vec<Hit> {
    let (mut random, mut hits) = (StdRng::seed_from_u64(3), Vec::new());
    for user in 0..users {
        let mut time = START + random.random_range(0..600 * MINUTE);
        for _ in 0..each {
            hits.push((time, user, random.random_range(0..20)));
            time += [1000, 4 * MINUTE, 10 * MINUTE, 10 * MINUTE + 1, 25 * MINUTE]
                [random.random_range(0..5)];
        }
    }
    hits.sort_unstable();
    hits
}

fn line(&(time, user, page): &Hit) -> String {
    format!("{{\"user\":{user},\"time\":{time},\"page\":\"p{page}\"}}\n")
}

fn file_of(hits: &[Hit]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, hits.iter().map(line).collect::<String>()).unwrap();
    file
}

/// The number of visits with a hit in `times`, and how many of them see each page in that range.
fn recount(hits: &[Hit], times: std::ops::Range<i64>) -> (u64, BTreeSet<String>) {
    let (mut sorted, mut latest, mut seen) = (hits.to_vec(), BTreeMap::new(), BTreeSet::new());
    sorted.sort_unstable();
    for (time, user, page) in sorted {
        let (start, last) = latest.entry(user).or_insert((time, time));
        (*start, *last) = (if time - *last > 10 * MINUTE { time } else { *start }, time);
        seen.extend(times.contains(&time).then_some((user, *start, page)));
    }
    let visits = BTreeSet::from_iter(seen.iter().map(|&(user, start, _)| (user, start)));
    let count = |page| format!("p{page}={}", seen.iter().filter(|it| it.2 == page).count());
    (visits.len() as u64, (0..20).map(count).filter(|row| !row.ends_with("=0")).collect())
}

fn figures(report: &Value) -> (u64, BTreeSet<String>) {
    (report["transactions"].as_u64().unwrap(), ranking(report).into_iter().collect())
}

fn window_of(report: &Value) -> std::ops::Range<i64> {
    let time =
        |key: &str| report["window"][key].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    time("start").as_millisecond()..time("end").as_millisecond()
}

#[test]
fn a_file_in_any_order_equals_a_recount() {
    let sorted = hits(500, 30);
    let (mut shuffled, expected) = (sorted.clone(), recount(&sorted, 0..i64::MAX));
    shuffled.shuffle(&mut StdRng::seed_from_u64(1));
    let reversed = Vec::from_iter(sorted.iter().rev().copied());
    let mut sampled = Vec::new();
    for hits in [&sorted, &shuffled, &reversed] {
        let file = file_of(hits);
        let top = |flags: &str| run(&format!("top {} {FLAGS} {flags}", file.path().display()), "");
        for flags in ["", "--exact --epsilon 0.2", "--dead-letter /dev/null"] {
            assert_eq!(figures(&top(flags).report()), expected, "{flags}");
        }
        for report in top("--window 2h").reports() {
            assert_eq!(figures(&report), recount(hits, window_of(&report)));
        }
        sampled.push(ranking(&top("--epsilon 0.1").report()));
    }
    assert_eq!(sampled[0], sampled[1], "the sample depends on the order");
    let file = file_of(&sorted);
    assert!(!run(&format!("top {} {FLAGS}", file.path().display()), "").stderr.contains("listing"));
}

#[test]
fn a_record_that_is_filtered_out_prolongs_no_visit() {
    let mut hits = hits(200, 30);
    let rows = hits.iter().map(|(time, user, page)| format!("{user},{time},p{page}\n"));
    let texts =
        [hits.iter().map(line).collect(), format!("user,time,page\n{}", rows.collect::<String>())];
    hits.retain(|&(.., page)| page != 7);
    let kept: String = hits.iter().map(line).collect();
    for text in texts {
        let top = |flags| run(&format!("top {FLAGS} --where page!=p7 {flags}"), &text).report();
        assert_eq!(figures(&top("")), recount(&hits, 0..i64::MAX));
        let without = run(&format!("top {FLAGS} --epsilon 0.1"), &kept).report();
        assert_eq!(ranking(&top("--epsilon 0.1")), ranking(&without));
    }
}

#[test]
fn forgetting_old_visits_changes_no_count_and_bounds_the_memory() {
    let hits = hits(150_000, 4);
    let file = file_of(&hits);
    let line = format!("top {} {FLAGS} --epsilon 0.2 --max-memory 14MiB", file.path().display());
    let outcome = run(&format!("{line} --window 1d"), "");
    assert!(!outcome.ends_with(0, &[]).stderr.contains("listing"), "{}", outcome.stderr);
    let whole = run(&format!("top {} {FLAGS} --epsilon 0.003", file.path().display()), "");
    assert_eq!(figures(&whole.report()), recount(&hits, 0..i64::MAX));
    run(&line.replace("10m", "1d").replace("14MiB", "4MiB"), "")
        .ends_with(1, &["visits of --session-gap"]);
}

#[test]
fn a_pipe_that_is_out_of_order_is_not_ranked_in_silence() {
    let mut hits = hits(100, 30);
    hits.shuffle(&mut StdRng::seed_from_u64(1));
    let text: String = hits.iter().map(line).collect();
    run(&format!("top {FLAGS}"), &text).ends_with(1, &["out of order", "name its files"]);
    run(&format!("watch {FLAGS}"), &text).ends_with(0, &["warning: up to", "out of order"]);
}

#[test]
fn a_topic_equals_a_recount_even_if_its_partitions_share_the_users() {
    let (_cluster, brokers) = mock_cluster(&[("clicks", 4)]);
    let hits = hits(200, 30);
    brokers.produce("clicks", 0..4, hits.iter().map(line));
    let report = run(&format!("top {} {FLAGS}", brokers.address("clicks")), "").report();
    assert_eq!(figures(&report), recount(&hits, 0..i64::MAX));
    let worker = format!("sample {0} {FLAGS} --group g --publish {0}2", brokers.address("clicks"));
    run(&worker, "").ends_with(2, &["workers cannot use --session-gap"]);
}

#[test]
fn kills_cut_no_visit_in_the_reports_or_in_the_history() {
    let (hits, folder) = (hits(2000, 30), TempDir::new().unwrap());
    let line_of = format!(
        "watch {FLAGS} --window 1h  --state {0}/state --history {0}/history --checkpoint-every 10ms",
        folder.path().display()
    );
    let mut reports = Vec::new();
    for part in 1..=8 {
        // The pipe starts again from the beginning, and what was checkpointed is skipped.
        let mut watch = Process::topsets(&format!("{line_of} --idle-timeout 1h"));
        watch.write(hits[..hits.len() * part / 9].iter().map(line).collect::<String>());
        std::thread::sleep(Duration::from_millis(300));
        reports.extend(json_lines(&watch.end_by(Signal::KILL).stdout));
    }
    assert!(!reports.is_empty());
    let last = run(&line_of, hits.iter().map(line).collect::<String>());
    reports.extend(last.ends_with(0, &["skipping the"]).reports());
    reports.retain(|report| report["complete"] == true);
    assert!(reports.len() > 15);
    for report in &reports {
        assert_eq!(figures(report), recount(&hits, window_of(report)), "{}", report["window"]);
    }
    let past = run(&format!("top {}/history", folder.path().display()), "").report();
    assert_eq!(past["transactions"], recount(&hits, 0..i64::MAX).0);
}

#[test]
fn the_flag_is_checked_planned_and_suggested() {
    run("top --items page --time time --session-gap 30m", "").ends_with(2, &["--group-by"]);
    run("top --group-by user --session-gap 30m", "").ends_with(2, &["needs --time"]);
    let plan = run("plan --group-by user --session-gap 30m --active-keys 1000000", "").report();
    assert!((28e6..64e6).contains(&plan["visit_bytes"].as_f64().unwrap()), "{plan}");
    let preview = run(&format!("peek {}/tests/cases/access.log", env!("CARGO_MANIFEST_DIR")), "");
    assert!(preview.success().contains("--time time --session-gap 30m"), "{}", preview.stdout);
}
