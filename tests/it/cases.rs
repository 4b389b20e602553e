//! Each file of `tests/cases` is read rightly, or stops with advice that leads to the right answer.

use serde_json::Value;

use crate::support::{Outcome, first_offer, json_lines, ranking, shell};

const CASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases");

fn top(file: &str, flags: &str) -> Outcome {
    shell(&format!("topsets top '{CASES}/{file}' {flags}"), "")
}

/// The cases of the folder and of its subfolder, with the paths of their files from the first.
fn cases() -> Vec<Value> {
    let of_folder = |folder: &str| {
        let mut cases =
            json_lines(&std::fs::read_to_string(format!("{CASES}/{folder}/cases.jsonl")).unwrap());
        cases.iter_mut().for_each(|it| {
            it["file"] = format!("{folder}/{}", it["file"].as_str().unwrap()).into()
        });
        cases
    };
    [".", "logs-and-exports"].into_iter().flat_map(of_folder).collect()
}

#[test]
fn every_case_has_its_outcome() {
    assert!(cases().len() > 80);
    for case in cases() {
        let text = |key: &str| case[key].as_str().unwrap_or_default();
        let outcome = top(text("file"), text("flags"));
        let context = format!("{case}: {}", outcome.stderr);
        if outcome.code == Some(0) {
            let (report, row) = (outcome.report(), &outcome.report()["itemsets"][0]);
            let found = [&row["items"], &row["count"], &report["transactions"]];
            assert_eq!(found, ["top", "count", "transactions"].map(|key| &case[key]), "{context}");
            let warning = outcome.stderr.lines().find(|line| line.starts_with("warning:"));
            assert!(warning.unwrap_or_default().contains(text("warn")), "{context}");
        } else {
            assert!(case["stop"].is_string() && outcome.stderr.contains(text("stop")), "{context}");
        }
    }
}

#[test]
fn the_first_offer_of_a_refusal_gives_the_right_answer() {
    for (file, flags, expected) in [
        ("long.csv", "", "jam+tea=15"),
        ("long.parquet", "", "jam+tea=15"),
        ("long.xlsx", "", "jam+tea=15"),
        ("order_export.csv", "", "jam+tea=15"),
        ("events_noheader.tsv", "", "/jam+/tea=15"),
        ("attributes.csv", "", "cap=f+kind=p=12"),
        ("id_qty_item.csv", "", "101+102=15"),
        ("titles.tsv", "", "jam+tea=15"),
        ("names_commas.csv", "--items product", "jam, large+tea, large=15"),
        ("blank_fill.csv", "", "jam+tea=15"),
        ("crosstab_teaqty.csv", "", "jam+tea=15"),
        ("list_grouped.csv", "--group-by customer --items items", "jam+tea=17"),
        ("py_tuple.csv", "", "jam+tea=15"),
        ("angle_tags.csv", "", "jam+tea=15"),
        ("json_objs_cell.csv", "", "jam+tea=15"),
        ("colons.dat", "", "101+102=15"),
        ("mysql_escape.csv", "", "12\" pan+tea=15"),
        ("access.log", "", "/jam+/tea=15"),
        ("iis.log", "", "/jam+/tea=15"),
        ("ga4.jsonl", "", "/jam+/tea=15"),
        ("posthog.jsonl", "", "/jam+/tea=15"),
        ("map_items.jsonl", "", "jam+tea=15"),
        ("wrapped.json", "", "jam+tea=15"),
        ("logs-and-exports/alb.log", "", "/jam+/tea=10"),
        ("logs-and-exports/haproxy.log", "", "/jam+/tea=17"),
        ("logs-and-exports/envoy.log", "", "/jam+/tea=16"),
        ("logs-and-exports/forwarded_last.log", "", "/jam+/tea=15"),
        ("logs-and-exports/docker_wrapped.log", "", "/jam+/tea=8"),
        ("logs-and-exports/compose_json.log", "", "/jam+/tea=11"),
        ("logs-and-exports/router_logfmt.log", "", "/jam+/tea=13"),
        ("logs-and-exports/r_rownames.txt", "", "jam+tea=22"),
        ("logs-and-exports/lines_in_cell.csv", "", "green tea+plum jam=15"),
    ] {
        let offer = first_offer(&top(file, flags));
        let report = top(file, &format!("{flags} {offer}")).report();
        assert_eq!(ranking(&report)[0], expected, "{file} with {offer}");
    }
}

#[test]
fn an_unsorted_file_has_no_late_rows() {
    let flags = "--group-by order_id --items product --time date --window 7d";
    let reports = top("unsorted_times.csv", flags).reports();
    let figures =
        |key: &str| Vec::from_iter(reports.iter().map(|report| report[key].as_u64().unwrap()));
    assert_eq!((figures("transactions"), figures("rejected")), (vec![14, 26], vec![0, 0]));
}
