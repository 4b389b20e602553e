//! Real data against its exact answers.

use rand::prelude::*;
use serde_json::{Value, json};

use crate::support::{data, data_text, expected, finish, ranking, rows, run, topsets};

fn top_of(file: &str, flags: &str) -> Value {
    finish(topsets(&format!("top -k 100 {flags}")).arg(data(file)), "").report()
}

#[track_caller]
fn assert_exact(file: &str, flags: &str, name: &str) {
    let expected = expected(name);
    for size in ["1", "2", "3", "1-4"] {
        let report = top_of(file, &format!("--size {size} {flags}"));
        assert_eq!(ranking(&report), rows(&expected["top"][size]), "{file} at size {size}");
        assert_eq!(
            (&report["status"], &report["transactions"]),
            (&json!("exact"), &expected["transactions"]),
            "{file}"
        );
    }
}

#[test]
#[ignore = "needs TOPSETS_DATA"]
fn basket_files_give_their_exact_answers() {
    for name in [
        "chess",
        "mushroom",
        "connect",
        "retail",
        "kosarak_first100k",
        "accidents_first10k",
        "pumsb_first2k",
    ] {
        // Single items need the smallest sample, which is still more than any of these has rows.
        assert_exact(&format!("fimi/{name}.dat.gz"), "", name);
    }
    assert_exact("clicks/bms_webview1.dat.gz", "", "bms_webview1");
}

#[test]
#[ignore = "needs TOPSETS_DATA"]
fn files_as_people_saved_them_give_their_exact_answers() {
    for (file, flags, name) in [
        ("clicks/epub_sessions.csv", "--group-by 1 --items 2", "epub"),
        ("clicks/online_retail.csv.gz", "--group-by InvoiceNo --items StockCode", "online_retail"),
        ("as-saved/groceries.csv", "", "groceries"),
        (
            "as-saved/Groceries_dataset.csv",
            "--group-by transaction_number,date --items items",
            "groceries_by_member_and_date",
        ),
        ("as-saved/Market_Basket_Optimisation.csv", "", "market_basket"),
        (
            "as-saved/BreadBasket_DMS.csv",
            "--group-by Transaction --items Item --exclude NONE",
            "bread_basket",
        ),
        ("as-saved/BMS_WebView_1.txt.gz", "--group-by 1 --items 2", "bms_webview1"),
    ] {
        assert_exact(file, flags, name);
    }
    // These copies spell a few rare items differently, such as `potted plants` for `pot plants`.
    for file in ["as-saved/groceries - groceries.csv", "as-saved/grocery_basket_int.csv.gz"] {
        for size in ["1", "2", "3", "1-4"] {
            let respelled =
                |row: &String| row.to_lowercase().replace("potted plants", "pot plants");
            let found = ranking(&top_of(file, &format!("--size {size}")));
            let truth = rows(&expected("groceries")["top"][size]);
            assert!(
                found.iter().map(respelled).eq(truth.iter().map(respelled)),
                "{file} at size {size}"
            );
        }
    }
    let lists = top_of("as-saved/bread basket_str.csv", "--items items");
    assert_eq!((&lists["transactions"], &*ranking(&lists)[0]), (&json!(9465), "bread+coffee=852"));
    let spmf = top_of("as-saved/BMS1_spmf.txt.gz", "");
    assert_eq!(
        (&spmf["transactions"], ranking(&spmf)),
        (&json!(59_601), rows(&expected("bms_webview1")["top"]["2"]))
    );
    let named = top_of("as-saved/contextPasquierWithNames.txt", "");
    assert_eq!((&named["transactions"], &*ranking(&named)[0]), (&json!(5), "bread+orange=4"));
    assert_eq!(top_of("clicks/otto_20_sessions.jsonl", "--items events[].aid")["transactions"], 20);
}

#[test]
#[ignore = "needs TOPSETS_DATA"]
fn tables_without_their_flags_are_refused_with_flags_that_fit() {
    for (file, hint) in [
        ("clicks/epub_sessions.csv", "--group-by 1 --items 2"),
        ("clicks/online_retail.csv.gz", "--group-by InvoiceNo --items StockCode"),
        ("clicks/otto_20_sessions.jsonl", "--items 'events[].aid'"),
        ("as-saved/Groceries_dataset.csv", "--items items"),
        ("as-saved/BreadBasket_DMS.csv", "--group-by Transaction --items Item"),
        ("as-saved/bread basket_str.csv", "--items items"),
        ("as-saved/BMS_WebView_1.txt.gz", "--group-by 1 --items 2"),
    ] {
        finish(topsets("top").arg(data(file)), "").ends_with(1, &[hint]);
    }
}

/// The long-form data sets as JSON events, each with the name of its expected answer.
pub fn json_events() -> [(&'static str, Vec<String>); 2] {
    let events = |file: &str, delimiter: u8, has_headers: bool| {
        let text = data_text(file);
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(has_headers)
            .from_reader(text.as_bytes());
        let event =
            |row: csv::StringRecord| json!({"visit": {"id": &row[0]}, "item": &row[1]}).to_string();
        reader.records().map(|row| event(row.unwrap())).collect()
    };
    [
        ("epub", events("clicks/epub_sessions.csv", b';', false)),
        ("online_retail", events("clicks/online_retail.csv.gz", b',', true)),
    ]
}

#[test]
#[ignore = "needs TOPSETS_DATA"]
fn json_events_give_their_exact_answers_in_any_order() {
    for (name, mut events) in json_events() {
        for _ in 0..2 {
            let report =
                run("top -k 100 --group-by visit.id --items item", events.join("\n")).report();
            assert_eq!(ranking(&report), rows(&expected(name)["top"]["2"]), "{name}");
            events.shuffle(&mut StdRng::seed_from_u64(1));
        }
    }
}
