//! The library gives the reports of the command.

use serde_json::{Value, json};
use topsets::TopSets;

use crate::support::run;

#[test]
fn pushed_baskets_give_the_report_of_the_same_baskets_in_a_file() {
    let awkward =
        [" tea ", "cafe\u{301}", "café", "a,b", "say \"hi\"", "two\nlines", "", "[x]", "a\u{a0}b"];
    let basket = |number: usize| {
        (0..number % 5).map(move |at| awkward[(number / 7 + at * at) % awkward.len()])
    };
    let mut top = TopSets::builder().k(20).sizes(1..=2).epsilon(0.1).seed(3).build().unwrap();
    let mut lines = String::new();
    for number in 0..20_000 {
        top.push(basket(number)).unwrap();
        lines += &format!("{}\n", json!(basket(number).collect::<Vec<_>>()));
    }
    let report: Value = serde_json::from_str(&top.finish().unwrap().to_json()).unwrap();
    assert_eq!(report["sample_size"], report["cap"]);
    assert_eq!(report, run("top -k 20 --size 1-2 --epsilon 0.1 --seed 3", lines).report());
}

#[test]
fn a_bad_basket_is_an_error_and_more_can_be_pushed() {
    let mut top = TopSets::builder().build().unwrap();
    let error = |pushed: Result<(), topsets::Error>| pushed.unwrap_err().to_string();
    assert!(error(top.push((0..4097).map(|item| item.to_string()))).contains("4,096"));
    assert!(error(top.push(["x".repeat(4097)])).contains("4 KiB"));
    assert!(error(top.push(std::iter::repeat_n("tea", 300_000))).contains("1 MiB"));
    (0..4).for_each(|_| top.push(["jam", "tea"]).unwrap());
    let report = top.finish().unwrap();
    assert_eq!((report.rejected, report.itemsets[0].count), (3, 4));
}
