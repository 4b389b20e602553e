//! `--timezone`, `--window 1w` and `--during`.

use serde_json::Value;

use crate::support::cycle::{FLAGS, visits};
use crate::support::{ranking, run};

/// Each complete report as `start transactions`.
fn windows(line: &str, input: &str) -> Vec<String> {
    let reports = run(&format!("{line} {FLAGS} --size 1 --strict"), input).reports();
    let describe =
        |it: &Value| format!("{} {}", it["window"]["start"].as_str().unwrap(), it["transactions"]);
    reports.iter().filter(|it| it["complete"] == true).map(describe).collect()
}

#[test]
fn days_of_23_and_25_hours_lose_nothing() {
    let [spring, autumn] = ["2024-03-30", "2024-10-26"].map(|first| visits(first, 3, 1, |_, _| {}));
    for command in ["top", "watch"] {
        assert_eq!(
            windows(&format!("{command} --window 1d"), &spring),
            [
                "2024-03-30T00:00:00+01:00 1440",
                "2024-03-31T00:00:00+01:00 1380",
                "2024-04-01T00:00:00+02:00 1440"
            ]
        );
        assert_eq!(
            windows(&format!("{command} --window 1d"), &autumn)[1],
            "2024-10-27T00:00:00+02:00 1500"
        );
        let hours = windows(&format!("{command} --window 1h"), &autumn);
        assert_eq!(hours[26..28], ["2024-10-27T02:00:00+02:00 60", "2024-10-27T02:00:00+01:00 60"]);
        assert!(hours.len() == 73 && hours.iter().all(|it| it.ends_with(" 60")));
    }
}

#[test]
fn a_time_that_the_clocks_skipped_makes_no_later_record_late() {
    let minutes =
        (0..240).map(|it| format!("v{it},2024-03-31 {:02}:{:02}:30,/a\n", it / 60, it % 60));
    let input = format!("visit,time,page\n{}", String::from_iter(minutes));
    assert_eq!(windows("watch --window 1h", &input)[2], "2024-03-31T03:00:00+02:00 120");
}

#[test]
fn a_week_starts_on_monday_and_seven_days_on_thursday() {
    let input = visits("2024-10-20", 9, 1, |_, _| {});
    assert_eq!(windows("top --window 1w", &input)[1], "2024-10-21T00:00:00+02:00 10140");
    assert_eq!(windows("top --window 7d", &input)[1], "2024-10-24T00:00:00+02:00 7260");
}

#[test]
fn hours_start_at_whole_local_hours() {
    let line = "top --items p --time t --window 1h --size 1 --timezone Asia/Kolkata";
    let report = run(line, "t,p\n2024-05-01T12:00:00Z,a\n").report();
    assert_eq!(report["window"]["start"], "2024-05-01T17:00:00+05:30");
    run("top --timezone Berlin", "").ends_with(2, &["IANA name"]);
}

#[test]
fn during_counts_only_the_records_of_its_range() {
    let (folder, input) = (tempfile::tempdir().unwrap(), visits("2024-10-26", 3, 1, |_, _| {}));
    let day = input.lines().filter(|line| line.contains("2024-10-27") || line.starts_with("visit"));
    let expected =
        run(&format!("top {FLAGS}"), String::from_iter(day.map(|it| format!("{it}\n")))).report();
    let file = folder.path().join("visits.csv");
    std::fs::write(&file, &input).unwrap();
    for flags in [
        "top --during 2024-10-27",
        "top --exact --during 2024-10-27..2024-10-28",
        "watch --during 2024-10-26T22:00Z..2024-10-28T00:00",
    ] {
        let report = run(&format!("{flags} {} {FLAGS}", file.display()), "").report();
        assert_eq!(
            (ranking(&report), &report["records"]),
            (ranking(&expected), &expected["records"]),
            "{flags}"
        );
    }
    let filtered =
        run(&format!("top {FLAGS} --where time>=2024-10-27 --where time<2024-10-28"), &input);
    assert_eq!(ranking(&filtered.report()), ranking(&expected));

    let second_time = "--during 2024-10-27T02:00+01:00..2024-10-27T03:00+01:00";
    assert_eq!(
        windows(&format!("watch --window 1h {second_time}"), &input),
        ["2024-10-27T02:00:00+01:00 60"]
    );

    run(&format!("top {FLAGS} --during 2023"), &input)
        .ends_with(0, &["no record has a time within --during"]);
    run("top --during 2024-10", "a b\n").ends_with(2, &["name its field with --time"]);
    run(&format!("top {FLAGS} --during yesterday"), "")
        .ends_with(2, &["--during: `yesterday`", "A..B"]);
}
