//! `--alert-on`, `--mute` and `--alert-min-frequency`.

use serde_json::Value;

use crate::support::{Process, eventually, get, json_lines, run};

const FLAGS: &str = "--window 2000 --baseline 2 --size 1-2 -k 50";

/// Two windows of normal baskets, and one in which `bot` and `rare` have appeared and `pay` has
/// gone.
fn baskets() -> String {
    let basket = |row: usize| match (row % 100, row >= 4000) {
        (0..20, false) => "cart pay\n",
        (0..20, true) => "cart\n",
        (20..40, true) => "bot\n",
        (40..42, true) => "rare\n",
        _ => "home\n",
    };
    (0..6000).map(basket).collect()
}

/// The rises and falls that `flags` let through, and the run's reports.
fn alerts(flags: &str) -> (Vec<Value>, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let outcome =
        run(&format!("top {FLAGS} --alerts {} {flags}", file.path().display()), baskets());
    let mut alerts = json_lines(&std::fs::read_to_string(file).unwrap());
    alerts.retain(|alert| alert.get("because").is_some());
    (alerts, outcome.success().to_owned())
}

#[test]
fn filters_choose_alerts_and_change_neither_their_ids_nor_the_reports() {
    let (all, reports) = alerts("");
    for (flags, expected) in [
        ("", "rose bot, rose rare, fell pay"),
        ("--alert-on fell,left", "fell pay"),
        ("--mute ^bo --mute ay$", "rose rare"),
        ("--mute cart", "rose bot, rose rare, fell pay"),
        ("--alert-min-frequency 0.05", "rose bot, fell pay"),
    ] {
        let (found, filtered_reports) = alerts(flags);
        let text = |it: &Value| it.as_str().unwrap().to_owned();
        let named =
            found.iter().map(|it| format!("{} {}", text(&it["kind"]), text(&it["items"][0])));
        assert_eq!(
            (Vec::from_iter(named).join(", "), &filtered_reports),
            (expected.into(), &reports),
            "{flags}"
        );
        assert!(found.iter().all(|it| {
            all.iter().any(|other| (&other["id"], &other["cause"]) == (&it["id"], &it["cause"]))
        }));
    }
    let related = |flags| alerts(flags).0[2]["related"].as_array().unwrap().len();
    assert_eq!((related(""), related("--mute cart")), (1, 0));
    run("top --alert-on fell", "a b\n").ends_with(0, &["without a --baseline"]);
}

#[test]
fn a_muted_episode_is_not_exported() {
    let mut watch = Process::topsets(&format!("watch {FLAGS} --mute bot --listen 0"));
    watch.write(baskets() + "home\n");
    let episodes = episode_metrics(&watch);
    assert!(episodes.contains("rare") && !episodes.contains("bot"), "{episodes}");
}

#[test]
fn an_episode_in_a_muted_place_is_not_exported_even_after_a_restart() {
    let visit = |row: usize| {
        let (browser, page) = match (row % 100, row >= 4000) {
            (0..20, true) => ("crawler", "bot"),
            (20..40, true) => (["safari", "chrome"][row % 2], "sale"),
            _ => (["safari", "chrome"][row % 2], "home"),
        };
        format!("{}\n", serde_json::json!({ "page": page, "browser": browser }))
    };
    let state = tempfile::tempdir().unwrap();
    let line = format!(
        "watch {FLAGS} --items page --dimensions browser --mute =crawler --listen 0 --state {}",
        state.path().display()
    );
    for rows in [0..6001, 0..6002] {
        let mut watch = Process::topsets(&line);
        watch.write(String::from_iter(rows.map(visit)));
        let episodes = episode_metrics(&watch);
        assert!(episodes.contains("sale") && !episodes.contains("bot"), "{episodes}");
        watch.end_by(rustix::process::Signal::TERM).success();
    }
}

/// Waits for an episode, and returns the lines of all.
fn episode_metrics(watch: &Process) -> String {
    let metrics = || {
        Some(get(&watch.url("/metrics"))?.1).filter(|it| it.contains("topsets_episode_frequency{"))
    };
    eventually("the episodes", metrics)
        .lines()
        .filter(|it| it.starts_with("topsets_episode_"))
        .collect()
}
