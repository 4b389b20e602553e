//! `--season`, which compares a window with the same local time of earlier days or weeks.

use serde_json::Value;

use crate::support::cycle::{FLAGS, visits};
use crate::support::{data, json_lines, run};

/// The rises and falls that a run raises from the day `from` on, and its reports.
fn alerts(line: &str, input: &str, from: &str) -> (Vec<Value>, Vec<Value>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let reports = run(&format!("{line} --alerts {}", file.path().display()), input).reports();
    let mut alerts = json_lines(&std::fs::read_to_string(file).unwrap());
    alerts.retain(|it| it.get("because").is_some() && it["window"]["start"].as_str() >= Some(from));
    (alerts, reports)
}

/// Twelve days with a sale all through the fourth. `/cart` dies at noon on the last.
fn twelve_days(first: &str) -> String {
    let first_day = first.parse::<jiff::civil::Date>().unwrap().day_of_year();
    visits(first, 12, 6, |time, pages| match time.day_of_year() - first_day {
        3 => pages.push("/sale".into()),
        11 if time.hour() >= 12 => pages.retain(|page| page != "/cart"),
        _ => {}
    })
}

#[test]
fn a_daily_cycle_a_change_of_the_clocks_and_an_odd_day_raise_nothing_but_a_dead_page_does() {
    // The clocks change on the ninth day.
    for (first, eighth, noon) in [
        ("2024-03-23", "2024-03-30", "2024-04-03T12:00:00+02:00"),
        ("2024-10-19", "2024-10-26", "2024-10-30T12:00:00+01:00"),
    ] {
        let input = twelve_days(first);
        for windows in [
            "top --window 1h",
            "top --window 2h",
            "watch --window 1h",
            "watch --window 1h --slide 15m",
        ] {
            let line = format!("{windows} {FLAGS} --size 1 --baseline 7");
            let (found, reports) = alerts(&format!("{line} --season 1d"), &input, eighth);
            let [alert] = &found[..] else { panic!("{windows}: {found:#?}") };
            assert_eq!((&alert["kind"], &alert["items"][0]), (&"fell".into(), &"/cart".into()));
            // A sliding window shows it once enough of that lies after noon.
            assert!(
                alert["window"]["start"].as_str() <= Some(noon)
                    && alert["window"]["end"].as_str() > Some(noon)
            );
            assert!(alert["text"].as_str().unwrap().contains(", against the last 7 days at 1"));
            for report in reports.iter().filter(|it| it["baseline"]["compared"] == true) {
                let is_seasonal = report["window"]["start"].as_str() >= Some(eighth);
                assert_eq!(
                    report["baseline"].get("season"),
                    Some(&is_seasonal.then_some("1d").into())
                );
            }
            assert!(alerts(&line, &input, eighth).0.len() > 100, "recent windows alert every hour");
        }
    }
}

#[test]
fn a_backfill_gives_a_new_run_its_seasons_and_a_missing_day_is_left_out() {
    let (folder, input) = (tempfile::tempdir().unwrap(), twelve_days("2024-10-19"));
    let days = |is_wanted: fn(&str) -> bool| {
        let lines = input
            .lines()
            .enumerate()
            .filter(|(at, it)| *at == 0 || is_wanted(it.split(',').nth(1).unwrap()));
        String::from_iter(lines.map(|(_, line)| format!("{line}\n")))
    };
    let flags = format!("{FLAGS} --size 1 --window 1h --history {}", folder.path().display());
    run(
        &format!("top {flags}"),
        days(|time| time < "2024-10-30" && !time.starts_with("2024-10-25")),
    )
    .success();
    let line = format!("watch {flags} --baseline 7 --season 1d");
    let (found, reports) = alerts(&line, &days(|time| time >= "2024-10-30T12"), "");
    assert_eq!(
        reports.iter().find(|it| it["complete"] == true).unwrap()["baseline"]["season"],
        "1d"
    );
    let [alert] = &found[..] else { panic!("{found:#?}") };
    assert!(alert["text"].as_str().unwrap().contains("against 6 of the last 7 days at 12:00"));
}

#[test]
fn seasons_survive_a_restart_under_state_and_do_not_enlarge_its_checkpoints() {
    let input = twelve_days("2024-10-19");
    let before_noon =
        &input[..input[..input.find("2024-10-30T09:30").unwrap()].rfind('\n').unwrap() + 1];
    let checkpoint_size = |season: &str| {
        let folder = tempfile::tempdir().unwrap();
        let line = format!(
            "watch {FLAGS} --size 1 --window 1h --baseline 7 {season} --state {}",
            folder.path().display()
        );
        run(&line, before_noon).success();
        let size = folder.path().join("checkpoint").metadata().unwrap().len();
        (size, alerts(&line, &input, "2024-10-30").0)
    };
    let ((with, found), (without, _)) = (checkpoint_size("--season 1d"), checkpoint_size(""));
    assert_eq!(
        Vec::from_iter(found.iter().map(|it| &it["window"]["start"])),
        ["2024-10-30T12:00:00+01:00"]
    );
    assert!(with <= without, "{with} against {without}");
}

#[test]
fn a_season_that_cannot_work_is_refused_or_explained() {
    for (flags, advice) in [
        ("--window 1h --season 1d", "--baseline 4"),
        ("--window 2d --baseline 4 --season 1d", "of at most 1d"),
        ("--window 7h --baseline 4 --season 1d", "divides 1d"),
        ("--window 1d --slide 1h --revise 2h --baseline 1 --season 1d", "lower --revise"),
        ("--window 100 --baseline 4 --season 1w", "by time"),
        ("--window 1h --baseline 4 --season 1w --history-keep 7d", "at least 35d"),
    ] {
        run(&format!("top {FLAGS} {flags}"), "").ends_with(2, &[advice]);
    }
    let line = format!("top {FLAGS} --window 1h --baseline 4 --season 1w");
    run(&line, visits("2024-05-01", 1, 1, |_, _| {}))
        .ends_with(0, &["--season needs 28d of the past"]);
}

#[test]
#[ignore = "needs the public data"]
fn real_flights_raise_few_alerts_and_the_known_disruptions_are_among_them() {
    let line = format!(
        "watch {} --attributes origin,destination --time date --window 1h --size 1 --baseline 4 --season 1w",
        data("cycles/flights-3m.parquet").display()
    );
    let (found, _) = alerts(&line, "", "2001-01-29");
    assert!(found.len() <= 160, "{}", found.len());
    assert_known_disruptions_in(&found);
}

/// Asserts that five days on which an airport was closed are among the falls in `found`.
pub fn assert_known_disruptions_in(found: &[Value]) {
    for (time, airport) in [
        ("02-28T12", "SEA"),
        ("03-05", "BOS"),
        ("03-05", "LGA"),
        ("04-11", "DEN"),
        ("06-09", "IAH"),
    ] {
        let is_it = |it: &Value| {
            it["kind"] == "fell"
                && it["window"]["start"].as_str().unwrap().contains(time)
                && it["items"][0].as_str().unwrap().ends_with(airport)
        };
        assert!(found.iter().any(is_it), "{airport}");
    }
}
