//! `--incidents`: its messages, filters and outputs, and that nothing changes them but the traffic.

use std::collections::BTreeSet;
use std::fs;
use std::sync::{Arc, Mutex};
use std::time::{Duration, UNIX_EPOCH};

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;
use topsets::TopSets;

use crate::scale_out::worker;
use crate::seasons::assert_known_disruptions_in;
use crate::support::shop::{INCIDENTS, SAMPLING, events};
use crate::support::{Process, data, eventually, json_lines, mock_cluster, run, serve};

/// The alerts of a command.
fn alerts_of(line: &str, input: &str) -> Vec<Value> {
    let file = tempfile::NamedTempFile::new().unwrap();
    run(&format!("{line} --alerts {}", file.path().display()), input).success();
    json_lines(&fs::read_to_string(file).unwrap())
}

fn alerts(flags: &str) -> Vec<Value> {
    alerts_of(&format!("watch {SAMPLING} {INCIDENTS} {flags}"), &events(0..95))
}

/// Each alert's kind and first item.
fn summary(alerts: &[Value]) -> String {
    let words = |it: &Value| {
        format!("{} {}", it["kind"].as_str().unwrap(), it["items"][0].as_str().unwrap_or("*"))
    };
    Vec::from_iter(alerts.iter().map(words)).join(", ")
}

const STORY: &str = "fell /help, fell /pay, worse /help, worse /pay, recovered /help, recovered /pay, volume *, recovered *";

#[test]
fn messages_say_what_where_since_when_and_against_what() {
    let alerts = alerts("--external-url https://top.example/shop/");
    assert_eq!(summary(&alerts), STORY);
    let [_, fell, _, _, _, recovered, volume, _] = &alerts[..] else { unreachable!() };
    assert_eq!(
        fell["text"],
        "▼ /pay: 6.7% of visits with browser=safari (8 of 120), down from 33% (160 of 480)\n\
         Where: browser=safari\n\
         Against: the 4 windows before it began\n\
         First seen: 2025-01-01T00:29:00Z to 2025-01-01T00:34:00Z\n\
         https://top.example/shop/?with=%2Fpay&given=browser%3Dsafari"
    );
    assert_eq!((&fell["where"], &fell["count"]), (&json!(["browser=safari"]), &json!(8)));
    assert_eq!(
        (&recovered["incident"], &recovered["reason"]),
        (&fell["incident"], &json!("back_to_normal"))
    );
    let figures = ["direction", "transactions", "expected", "where"].map(|name| &volume[name]);
    assert_eq!(json!(figures), json!(["fell", 420, 600, []]));
}

#[test]
fn filters_keep_the_messages_of_an_incident_together() {
    for (flags, expected) in [
        ("--mute help --alert-on fell,recovered", "fell /pay, recovered /pay"),
        ("--alert-on volume,worse", "volume *"),
        ("--mute browser= --alert-on fell,recovered", "fell /help, recovered /help"),
        ("--alert-on worse", "worse /help, worse /pay"),
        ("--alert-min-frequency 0.5", "volume *, recovered *"),
    ] {
        assert_eq!(summary(&alerts(flags)), expected, "{flags}");
    }
}

#[test]
fn the_alerts_of_one_window_reach_a_webhook_as_one_message() {
    let posts = Arc::new(Mutex::new(Vec::<Value>::new()));
    let received = Arc::clone(&posts);
    let url = serve(None, move |request| {
        received.lock().unwrap().push(serde_json::from_slice(&request.body).unwrap());
        (200, String::new())
    });
    let (all, posts) = (alerts(&format!("--alerts {url}")), posts.lock().unwrap());
    let windows = BTreeSet::from_iter(all.iter().map(|it| it["window"].to_string()));
    assert!(posts.len() == windows.len() && posts.len() < all.len());
    let unbundled = posts
        .iter()
        .flat_map(|post| post["alerts"].as_array().cloned().unwrap_or(vec![post.clone()]));
    assert_eq!(Vec::from_iter(unbundled), all);
    let texts = |messages: &[Value]| {
        Vec::from_iter(messages.iter().map(|it| it["text"].as_str().unwrap())).join("\n\n")
    };
    assert_eq!(texts(&posts), texts(&all));
}

#[test]
fn the_table_and_csv_show_incidents_and_falls() {
    let output = |format| {
        run(&format!("top {SAMPLING} {INCIDENTS} -o {format}"), events(0..60)).success().to_owned()
    };
    let table = output("table");
    for line in [
        "At this traffic, an item in under 2.8% of visits could vanish unseen.",
        "▼ /help: 0% of visits (0 of 600), down from 33% (800 of 2,400) (open since 2025-01-01T00:32:00Z)",
        "✓ Recovered: /help: ",
    ] {
        assert!(table.contains(line), "{line}: {table}");
    }
    let csv = output("changes-csv");
    let rows =
        Vec::from_iter(csv::Reader::from_reader(csv.as_bytes()).into_records().map(Result::unwrap));
    let in_safari = rows.iter().filter(|row| &row[15] == "browser=safari");
    let figures = Vec::from_iter(in_safari.map(|row| [0, 1, 2, 4, 11, 13].map(|at| &row[at])));
    assert_eq!(figures[0], ["fell", "/pay", "8", "160", "120", "fell"]);
    assert_eq!((figures.len(), figures[20][5]), (21, "recovered"));
}

#[test]
fn a_season_does_not_make_a_long_incident_normal() {
    let visit = |number: u64| {
        let (time, is_dead) = (number * 10, (3 * 8640 + 1000..5 * 8640 + 4000).contains(&number));
        format!(
            "{},{}\n",
            1_735_689_600 + time,
            if number.is_multiple_of(3) && !is_dead { "/pay" } else { "/home" }
        )
    };
    let input = "time,page\n".to_owned() + &String::from_iter((0..9 * 8640).map(visit));
    let line = "watch --items page --time time --size 1 --window 1h --baseline 3 --season 1d --incidents --mute home";
    let alerts = alerts_of(&format!("{line} --hold 7d --alert-on fell,rose,recovered"), &input);
    assert_eq!(summary(&alerts), "fell /pay, recovered /pay");
    assert_eq!(alerts[1]["window"]["start"], "2025-01-06T11:00:00Z");

    // While the seasons catch up, neither an accepted level nor its end opens another incident.
    let alerts = alerts_of(&format!("{line} --alert-on fell,rose,recovered"), &input);
    assert_eq!(
        (summary(&alerts).as_str(), &alerts[1]["reason"]),
        ("fell /pay, recovered /pay", &json!("new_normal"))
    );
}

#[test]
fn a_rise_says_where_without_incidents_too() {
    let row = |n: u32| match n % 10 {
        0 if n >= 2000 => "{\"path\":\"/wp-login\",\"client\":\"192.0.2.7\"}\n".to_owned(),
        page => format!("{{\"path\":\"/{}\",\"client\":\"c{}\"}}\n", page % 3, n % 97),
    };
    let line =
        "top --items path --dimensions client --size 1 --window 1000 --baseline 2 --alert-on rose";
    let [alert] = &alerts_of(line, &String::from_iter((0..3000).map(row)))[..] else { panic!() };
    assert!(alert["text"].as_str().unwrap().contains("\nWhere: client=192.0.2.7\n"), "{alert}");
}

#[test]
fn kills_change_no_alert_and_an_open_incident_is_exported_after_each() {
    let (folder, input) = (TempDir::new().unwrap(), events(0..95));
    let (file, alerts_file) = (folder.path().join("events.jsonl"), folder.path().join("alerts"));
    let flags = format!(
        "{SAMPLING} {INCIDENTS} --state {0}/state --alerts {0}/alerts",
        folder.path().display()
    );
    for (minute, open) in [(36, 2.0), (47, 2.0), (65, 0.0), (78, 0.0)] {
        let mut watch = Process::topsets(&format!("watch {flags} --listen 0"));
        watch.write(events(0..minute));
        let end = format!("2025-01-01T{:02}:{:02}:00Z", (minute - 1) / 60, (minute - 1) % 60);
        watch.await_report(|report| report["final"] == true && report["window"]["end"] == end);
        watch.await_metric("topsets_episodes{kind=\"fell\"}", open);
        watch.end_by(Signal::KILL);
    }
    fs::write(&file, input).unwrap();
    run(&format!("watch {} {flags}", file.display()), "").success();
    let (mut found, mut ids) =
        (json_lines(&fs::read_to_string(alerts_file).unwrap()), BTreeSet::new());
    found.retain(|alert| ids.insert(alert["id"].to_string()));
    assert_eq!(found, alerts(""));
}

#[test]
fn a_checkpoint_of_version_3_resumes_its_open_incidents() {
    let (state, fixture) =
        (TempDir::new().unwrap(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v3"));
    fs::copy(format!("{fixture}/checkpoint"), state.path().join("checkpoint")).unwrap();
    let resumed = alerts(&format!("--state {}", state.path().display()));
    let story = |alerts: &[Value]| {
        Vec::from_iter(alerts.iter().map(|it| json!([it["incident"], it["kind"], it["window"]])))
    };
    assert_eq!(story(&resumed), story(&alerts("")[2..]));
}

#[test]
fn a_merger_has_the_same_incidents() {
    let (_cluster, brokers) = mock_cluster(&[("clicks", 3), ("samples", 1)]);
    let (input, file) = (events(0..90), tempfile::NamedTempFile::new().unwrap());
    brokers.produce("clicks", 0..3, input.lines());
    let _worker = worker(&brokers, "only", SAMPLING);
    let line = format!(
        "merge {} {INCIDENTS} --alerts {}",
        brokers.address("samples"),
        file.path().display()
    );
    let _merger = Process::topsets(&line);
    let read = || Some(json_lines(&fs::read_to_string(&file).unwrap())).filter(|it| it.len() >= 8);
    let texts = |alerts: &[Value]| {
        Vec::from_iter(alerts.iter().map(|it| json!([it["incident"], it["text"]])))
    };
    assert_eq!(texts(&eventually("the alerts", read)), texts(&alerts("")));
}

#[test]
fn the_library_has_the_same_incidents() {
    let minute = Duration::from_secs(60);
    let settings = TopSets::builder().keyed().window(5 * minute, minute).baseline(4);
    let (mut top, mut reports) =
        (settings.incidents().dimension("browser").build().unwrap(), Vec::new());
    for event in json_lines(&events(0..95)) {
        let time = UNIX_EPOCH + Duration::from_millis(event["time"].as_u64().unwrap());
        let [page, browser] = ["page", "browser"].map(|name| event[name].as_str().unwrap());
        let key = event["visit"].to_string();
        reports.extend(top.with("browser", browser).push_at(time, Some(&key), [page]).unwrap());
    }
    reports.extend(top.finish_windows().unwrap());
    let all = reports.iter().flat_map(|it| it.ended_incidents().iter().chain(it.incidents()));
    let found = Vec::from_iter(all.filter_map(|it| Some(json!([it.id, it.alert?, it.location]))));
    assert_eq!(
        found,
        Vec::from_iter(alerts("").iter().map(|it| json!([
            it["incident"],
            it["kind"],
            it["where"]
        ])))
    );
}

#[test]
fn flags_that_need_others_say_so() {
    for (flags, code, phrase) in [
        ("--window 5m --incidents", 2, "--incidents needs a --baseline"),
        ("--window 5m --baseline 4 --hold 1h", 2, "it needs --incidents"),
        ("--external-url top.example", 2, "such as https://topsets.example.com"),
        ("--window 5m --baseline 4 --alert-on volume", 0, "no such alert without --incidents"),
    ] {
        run(&format!("top {flags}"), "a b\n").ends_with(code, &[phrase]);
    }
}

#[test]
#[ignore = "needs the public data"]
fn real_flights_have_few_incidents_of_volume_and_the_known_disruptions() {
    let flags = "--attributes origin,destination --time date --window 1h --size 1 --baseline 4 --season 1w --incidents";
    let found =
        alerts_of(&format!("watch {} {flags}", data("cycles/flights-3m.parquet").display()), "");
    assert!(found.iter().filter(|it| it["kind"] == "volume").count() <= 20);
    assert_known_disruptions_in(&found);
}
