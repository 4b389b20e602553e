//! `--dimensions` and `--by`: values stay with their transactions, and are never ranked.

use std::collections::{BTreeMap, BTreeSet};

use rand::prelude::*;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Process, data, data_text, get, ranking, rows, run};

const FLAGS: &str = "--group-by visit --items page --time time";

/// The items and the values of one transaction.
type Contents = (BTreeSet<String>, BTreeSet<String>);

/// Events over ten minutes as `[visit, time, page, browser]`. Some visits change their browser,
/// and some events lack a browser or a page.
fn events() -> Vec<[String; 4]> {
    let mut random = StdRng::seed_from_u64(1);
    let event = |second: u32| {
        let visit = second / 4 + random.random_range(0..60);
        let browser = match random.random_range(0..20) {
            0 => "",
            1 => "=é",
            _ => ["safari", "Mobile Chrome", "Mobile Chrome", "edge"][visit as usize % 4],
        };
        let page = random.random_range(0..6 + visit % 4);
        let page = if page == 0 { String::new() } else { format!("/{page}") };
        [format!("v{visit}"), (1_700_000_400 + second / 5).to_string(), page, browser.to_owned()]
    };
    (0..3000).map(event).collect()
}

fn as_json(events: &[[String; 4]]) -> String {
    let line = |[visit, time, page, browser]: &[String; 4]| {
        format!("{}\n", json!({"visit": visit, "time": time, "page": page, "browser": browser}))
    };
    events.iter().map(line).collect()
}

/// Joins records of a key, an item and a value into transactions.
fn transactions<'a>(records: impl Iterator<Item = [&'a str; 3]>) -> Vec<Contents> {
    let mut visits = BTreeMap::<_, Contents>::new();
    for [key, item, value] in records.filter(|record| !record[1].is_empty()) {
        let (items, values) = visits.entry(key).or_default();
        items.insert(item.to_owned());
        values.extend((!value.is_empty()).then(|| value.to_owned()));
    }
    visits.into_values().collect()
}

/// Each value's number of transactions and its top `k` pairs, the largest value first.
fn recount(transactions: &[Contents], k: usize) -> Vec<(String, u64, Vec<String>)> {
    let values = BTreeSet::from_iter(transactions.iter().flat_map(|(_, values)| values));
    let segment = |value: &String| {
        let chosen =
            Vec::from_iter(transactions.iter().filter(|(_, values)| values.contains(value)));
        let names = Vec::from_iter(BTreeSet::from_iter(chosen.iter().flat_map(|(items, _)| items)));
        let (mut counts, size) = (vec![0; names.len().pow(2)], chosen.len() as u64);
        for (items, _) in chosen {
            let ids = Vec::from_iter(items.iter().map(|item| names.binary_search(&item).unwrap()));
            for (at, first) in ids.iter().enumerate() {
                ids[at + 1..].iter().for_each(|second| counts[first * names.len() + second] += 1);
            }
        }
        let mut pairs =
            Vec::from_iter(counts.into_iter().enumerate().filter(|&(_, count)| count > 0_u32));
        pairs.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        let row = |(pair, count): &(usize, u32)| {
            format!("{}+{}={count}", names[pair / names.len()], names[pair % names.len()])
        };
        let top = pairs.iter().take(k).map(row);
        (value.clone(), size, top.collect())
    };
    let mut segments: Vec<(String, u64, Vec<String>)> = values.into_iter().map(segment).collect();
    segments.sort_by_key(|segment| std::cmp::Reverse(segment.1));
    segments
}

fn recount_of(events: &[[String; 4]]) -> Vec<(String, u64, Vec<String>)> {
    recount(&transactions(events.iter().map(|it| [&*it[0], &*it[2], &*it[3]])), 10)
}

fn segments(report: &Value) -> Vec<(String, u64, Vec<String>)> {
    let segment = |it: &Value| {
        let value = it["value"].as_str().unwrap().to_owned();
        (value, it["transactions"].as_u64().unwrap(), rows(&it["itemsets"]))
    };
    report["segments"].as_array().unwrap().iter().map(segment).collect()
}

#[test]
fn segments_equal_a_recount_in_json_and_in_a_table() {
    let events = events();
    let csv: String = events.iter().map(|event| event.join(",") + "\n").collect();
    for input in [as_json(&events), format!("visit,time,page,browser\n{csv}")] {
        let report = run(&format!("top {FLAGS} --by browser"), &input).report();
        assert_eq!(segments(&report), recount_of(&events));
        let plain = run(&format!("top {FLAGS}"), &input).report();
        assert_eq!(report["itemsets"], plain["itemsets"]);
    }
}

#[test]
fn the_segments_of_sliding_windows_equal_a_recount() {
    let events = events();
    let line = format!("watch {FLAGS} --by browser --window 3m --slide 1m --batch 20");
    let reports = run(&line, as_json(&events)).reports();
    let finals = Vec::from_iter(reports.iter().filter(|report| report["final"] == true));
    assert_eq!(finals.len(), 12);
    for (minute, report) in (-2..).zip(finals) {
        let at = |minute: i32| (minute.clamp(0, 10) * 300) as usize;
        assert_eq!(segments(report), recount_of(&events[at(minute)..at(minute + 3)]));
    }
}

#[test]
fn values_change_neither_the_sample_nor_the_limit_on_items() {
    let (input, flags) = (as_json(&events()), format!("top {FLAGS} --max-items 4 --epsilon 0.2"));
    let plain = run(&flags, &input).report();
    assert!(plain["status"] != "exact" && plain["rejected"].as_u64() > Some(0));
    assert_eq!(run(&format!("{flags} --dimensions browser,visit,time"), &input).report(), plain);
}

#[test]
fn a_history_keeps_values_for_segments_given_and_split() {
    let (events, folder) = (events(), TempDir::new().unwrap());
    let (history, expected) = (folder.path().display(), recount_of(&events));
    let line = format!("top {FLAGS} --dimensions browser --window 1m --history {history}");
    run(&line, as_json(&events)).success();
    assert_eq!(segments(&run(&format!("top {history} --by browser"), "").report()), expected);

    let (_, size, pairs) = expected.iter().find(|segment| segment.0 == "safari").unwrap();
    for line in ["top {} --given browser=safari", "diff {} --split browser=safari"] {
        let report = run(&line.replace("{}", &history.to_string()), "").report();
        assert_eq!((&report["transactions"], &ranking(&report)), (&json!(size), pairs));
    }
    run(&format!("top {history} --by page"), "")
        .ends_with(2, &["the history has --dimensions browser"]);
}

#[test]
fn segments_that_are_left_out_are_counted_in_every_output() {
    let (input, line) =
        (as_json(&events()), format!("top {FLAGS} --by browser --max-segments 1 -k 1"));
    assert_eq!(run(&line, &input).report()["omitted_segments"], 3);
    let table = run(&format!("{line} -o table"), &input).success().to_owned();
    assert!(
        table.contains("\nbrowser=Mobile Chrome: ") && table.contains("3 smaller segments"),
        "{table}"
    );
    let csv = run(&format!("{line} -o csv"), &input).success().to_owned();
    let last_cells = csv.lines().map(|line| line.rsplit(',').next().unwrap());
    assert_eq!(Vec::from_iter(last_cells), ["segment", "", "Mobile Chrome"]);
}

#[test]
fn the_api_and_the_metrics_take_dimensions() {
    let (events, folder) = (events(), TempDir::new().unwrap());
    let (file, expected) = (folder.path().join("events.jsonl"), recount_of(&events));
    std::fs::write(&file, as_json(&events)).unwrap();
    let line =
        format!("explore {} {FLAGS} --by browser --max-segments 3 --listen 0", file.display());
    let explore = Process::topsets(&line);
    explore.await_metric("topsets_segments_omitted", 1.0);
    let (value, size, pairs) = expected.iter().find(|segment| segment.0 == "safari").unwrap();
    explore.await_metric(
        &format!("topsets_segment_transactions{{segment=\"browser={value}\"}}"),
        *size as f64,
    );

    let ask = |query: &str| {
        let (status, body) = get(&explore.url(&format!("/api/query?{query}"))).unwrap();
        (status, serde_json::from_str::<Value>(&body).unwrap())
    };
    assert_eq!(segments(&ask("by=browser").1), expected[..3]);
    for query in ["given=browser=safari", "split=browser=safari"] {
        assert_eq!(&ranking(&ask(query).1), pairs, "{query}");
    }
    assert_eq!(
        ask("by=page"),
        (400, json!({"error": "page is not a dimension; give one of browser"}))
    );
}

#[test]
fn no_value_rejects_its_record() {
    let values = ["a\0b".to_owned(), "é".repeat(3000)];
    let input = String::from_iter(
        values.iter().map(|it| format!("{}\n", json!({"page": "/a", "tag": it}))),
    );
    let found = segments(&run("top --items page --size 1 --by tag", input).report());
    assert_eq!(
        Vec::from_iter(found.into_iter().map(|it| it.0)),
        ["a\u{fffd}b".to_owned(), "é".repeat(2048)]
    );
}

#[test]
fn a_dimension_that_the_records_lack_is_refused() {
    run(&format!("top {FLAGS} --dimensions browsr"), as_json(&events()))
        .ends_with(1, &["--dimensions browsr", "browser"]);
    run(&format!("top {FLAGS} --by browsr"), "visit,time,page,browser\nv,1700000000,/a,edge\n")
        .ends_with(1, &["browsr", "browser"]);
}

#[test]
#[ignore = "needs the public data"]
fn every_country_of_online_retail_equals_a_recount() {
    let (name, flags) = ("clicks/online_retail.csv.gz", "--group-by InvoiceNo --items StockCode");
    let text = data_text(name);
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let header = reader.headers().unwrap().clone();
    let columns = ["InvoiceNo", "StockCode", "Country"]
        .map(|name| header.iter().position(|it| it == name).unwrap());
    let records = Vec::from_iter(reader.records().map(Result::unwrap));
    let expected =
        recount(&transactions(records.iter().map(|it| columns.map(|at| it[at].trim()))), 10);
    assert_eq!(expected.len(), 38);
    let report = run(&format!("top {} {flags} --by Country", data(name).display()), "").report();
    assert_eq!(segments(&report), expected);
}
