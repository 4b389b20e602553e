//! `topsets diff`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use rand::prelude::*;
use serde_json::Value;

use crate::support::{data, data_text, rows, run};

/// Orders on two days. France has one in a hundred, and on the second day jam replaces tea.
fn orders() -> String {
    let mut text = "order,time,country,item\n".to_owned();
    for order in 0..20_000 {
        let (day, country) =
            (1 + order / 10_000, if order % 100 == 0 { "France" } else { "Wales" });
        let items = [
            ("bread", true),
            ("wine", country == "France"),
            (["", "tea", "jam"][day], order % 5 == 1),
        ];
        for (item, _) in items.into_iter().filter(|(_, is_in)| *is_in) {
            writeln!(text, "{order},2024-05-0{day} 12:00,{country},{item}").unwrap();
        }
    }
    text
}

fn changes(report: &Value) -> [Vec<String>; 2] {
    [rows(&report["rose"]), rows(&report["fell"])]
}

#[test]
fn periods_files_and_histories_give_the_same_differences() {
    let folder = tempfile::tempdir().unwrap();
    let [all, history] =
        ["orders.csv", "history"].map(|name| folder.path().join(name).display().to_string());
    std::fs::write(&all, orders()).unwrap();
    let flags = "--group-by order --items item --time time";
    run(&format!("top {all} {flags} --window 1d --history {history}"), "").success();
    let ranges = "--during 2024-05-02 --against 2024-05-01";
    for sources in [format!("{all} {flags}"), history.clone(), format!("{all} {history}")] {
        let report = run(&format!("diff {sources} {ranges} --size 1"), "").report();
        assert_eq!(changes(&report), [["jam=2000"], ["tea=0"]], "{sources}");
        assert_eq!(
            (&report["transactions"], &report["diff"]["old_transactions"]),
            (&10_000.into(), &10_000.into())
        );
        let (rose, fell) = (&report["rose"][0], &report["fell"][0]);
        assert!(rose["ratio_lower"].as_f64() > Some(10.0) && rose["ratio_upper"].is_null());
        assert!(fell["ratio_lower"] == 0.0 && fell["ratio_upper"].as_f64().unwrap() < 0.1);
    }
    let same_day = "--during 2024-05-02T13:00.. --against 2024-05-02..2024-05-02T13:00";
    run(&format!("diff {history} {same_day}"), "").ends_with(2, &["whole panes"]);
    let table = run(&format!("diff {history} {ranges} -o table"), "");
    assert!(table.success().contains("new  2024-05-02: 10,000 orders"), "{}", table.stdout);
    assert!(
        table
            .stdout
            .lines()
            .any(|it| it.starts_with("▲  20.00%  2,000") && it.ends_with("∞  bread, jam"))
    );
    let csv = run(&format!("diff {history} {ranges} --size 1 -o csv"), "");
    assert!(csv.success().lines().nth(2).unwrap().starts_with("fell,tea,0,0.0,2000,0.2,0.0,0.0,"));
}

#[test]
fn a_small_cohort_has_a_sample_of_its_own() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, orders()).unwrap();
    let line = format!(
        "diff {} --group-by order --items item --size 1 --epsilon 0.1",
        file.path().display()
    );
    // The conditions of --where on the same field must not widen the cohort.
    let report = run(
        &format!("{line} --split country=France --where country=France --where country=Wales"),
        "",
    )
    .report();
    assert_eq!(
        (&report["sample_size"], &changes(&report)[0]),
        (&200.into(), &vec!["wine=200".to_owned()])
    );
    assert_eq!(
        changes(&run(&format!("{line} --split country!=Wales"), "").report()),
        changes(&report)
    );
    run(&format!("{line} --split country=france"), "")
        .ends_with(1, &["no orders in country=france"]);
}

#[test]
fn a_history_is_split_by_an_attribute() {
    let folder = tempfile::tempdir().unwrap();
    let history = folder.path().display();
    let line = format!(
        "top --group-by order --items item --attributes country --time time --window 1d --history {history}"
    );
    run(&line, orders()).success();
    let report = run(&format!("diff {history} --split country=France --size 1"), "").report();
    assert_eq!(
        (&report["transactions"], &changes(&report)[0]),
        (&200.into(), &vec!["wine=200".to_owned()])
    );
    run(&format!("diff {history} --split shop=7"), "").ends_with(2, &["--dimensions"]);
}

#[test]
fn a_diff_needs_two_sides() {
    for (flags, advice) in [
        ("", "say what to compare"),
        ("-", "say what to compare"),
        ("- - --split a=b", "divides one SOURCE"),
        ("- --against 2024", "give the new one with --during"),
        ("- --items a --split a=b", "save it to a file"),
    ] {
        run(&format!("diff {flags}"), "").ends_with(2, &[advice]);
    }
}

#[test]
#[ignore = "needs the public data"]
fn online_retail_equals_a_recount_and_random_halves_do_not_differ() {
    let (path, text) =
        (data("clicks/online_retail.csv.gz"), data_text("clicks/online_retail.csv.gz"));
    let records = Vec::from_iter(
        csv::Reader::from_reader(text.as_bytes()).into_records().map(Result::unwrap),
    );
    let invoices = |is_wanted: &dyn Fn(&csv::StringRecord) -> bool| {
        let mut invoices = BTreeMap::<_, BTreeSet<_>>::new();
        records
            .iter()
            .filter(|it| is_wanted(it))
            .for_each(|it| _ = invoices.entry(&it[0]).or_default().insert(it[1].trim()));
        Vec::from_iter(invoices.into_values())
    };
    let flags = "--group-by InvoiceNo --items StockCode --time InvoiceDate --size 1-2 -k 50";
    for (choice, new, old) in [
        (
            "--during 2011-10 --against 2011-04",
            invoices(&|it| it[4].starts_with("2011-10")),
            invoices(&|it| it[4].starts_with("2011-04")),
        ),
        (
            "--split Country=France",
            invoices(&|it| &it[6] == "France"),
            invoices(&|it| &it[6] != "France"),
        ),
    ] {
        let report = run(&format!("diff {} {flags} {choice}", path.display()), "").report();
        assert_eq!(
            (&report["sample_size"], &report["baseline"]["sample_size"]),
            (&new.len().into(), &old.len().into())
        );
        assert_eq!(report["rose"].as_array().unwrap().len(), 50);
        for row in ["rose", "fell"].iter().flat_map(|kind| report[kind].as_array().unwrap()) {
            let items = BTreeSet::from_iter(
                row["items"].as_array().unwrap().iter().filter_map(Value::as_str),
            );
            let [count, before] =
                [&new, &old].map(|side| side.iter().filter(|it| it.is_superset(&items)).count());
            assert_eq!(
                (&row["count"], &row["baseline_count"]),
                (&count.into(), &before.into()),
                "{items:?}"
            );
        }
    }
    for seed in 0..3 {
        let (random, mut halves) = (&mut StdRng::seed_from_u64(seed), BTreeMap::new());
        let mut text = "invoice,item,half\n".to_owned();
        for record in &records {
            let half: bool = *halves.entry(&record[0]).or_insert_with(|| random.random());
            writeln!(text, "{},{},{half}", &record[0], &record[1]).unwrap();
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let line = format!(
            "diff {} --group-by invoice --items item --size 1-2 --split half=true",
            file.path().display()
        );
        assert_eq!(changes(&run(&line, "").report()), [[""; 0]; 2]);
    }
}
