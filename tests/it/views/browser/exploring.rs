//! The page as an analyst uses it on a file: search, lift, rules and the address.

use serde_json::json;

use super::{Browser, ENTER, UP};
use crate::questions::groceries;
use crate::support::data_text;
use crate::views::queries::exploring;

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_can_be_explored_by_keyboard_on_a_phone_and_its_address_shared() {
    let (browser, explore) = (Browser::start(), exploring(&groceries(), "--format words -k 2"));
    let await_rows =
        |texts: &[&str]| browser.await_texts("#rows .items span, #rows .frequency", texts);
    browser.open(&explore.url("/"));
    await_rows(&["bread", "milk", "50.00%", "milk", "tea", "30.00%"]);
    browser.assert_fits(360);

    browser.choose_by_keyboard("#by-lift");
    browser.await_texts("#rows tr:first-child .items span", &["flour", "yeast"]);
    browser.choose_by_keyboard("#by-frequency");
    browser.choose_by_keyboard("#search");
    browser.press(&["F", "l"]);
    browser.await_texts("#matches span", &["flour", "20.00%"]);
    browser.press(&[ENTER]);
    await_rows(&["yeast", "75.00%", "milk", "25.00%"]);
    browser.await_texts("#share", &["In 20.00% of transactions (200 of 1,000), since the start."]);
    browser.await_texts("#rows .estimate", &["5.00", "0.29"]);
    browser.assert_fits(360);

    browser.choose_by_keyboard("#by-rules");
    let strongest = "#rows tr:first-child :is(.items span, .frequency)";
    browser.await_texts(strongest, &["yeast", "flour", "100.00%"]);
    let address = browser.evaluate("location.href");
    assert_eq!(address, explore.url("/?with=flour&rules=true"));
    browser.choose_by_keyboard("#rows tr:first-child a");
    browser.await_texts("#chosen .items span", &["flour", "yeast"]);
    browser.post("/back", json!({}));
    browser.await_texts("#chosen .items span", &["flour"]);

    browser.open("about:blank");
    browser.open(address.as_str().unwrap());
    browser.await_texts(strongest, &["yeast", "flour", "100.00%"]);
    browser.assert_no_errors();
    browser.open(&explore.url("/?rank=lift&size=1"));
    browser.await_texts("#no-rows", &["A single item has no lift; ask for a size of 2 or more."]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn search_finds_words_in_any_spelling_and_builds_an_itemset() {
    let cups = (0..250).map(|cup| json!([format!("CUP {cup:03}")]));
    let nine = Vec::from_iter((1..=9).map(|item| format!("part{item}")));
    let baskets = cups.chain([json!(["GREEN REGENCY TEACUP", "café", "milk"]), json!(nine)]);
    let input = String::from_iter(baskets.map(|basket| format!("{basket}\n")));
    let (browser, explore) = (Browser::start(), exploring(&input, "--format json"));
    browser.open(&explore.url("/"));
    browser.await_texts("#status", &["exact"]);

    browser.type_into("#search", "cup", &[]);
    browser.await_texts("#search-note", &["The first 200 of 251 matches."]);
    browser.press(&[UP, UP]);
    browser.await_texts("[aria-selected=true] .items", &["CUP 198"]);
    browser.type_into("#search", "teacup green", &[ENTER]);
    browser.await_texts("#chosen .items span", &["GREEN REGENCY TEACUP"]);
    browser.type_into("#search", "cafe", &[ENTER]);
    browser.await_texts(
        "#chosen .items span, #rows .items span",
        &["GREEN REGENCY TEACUP", "café", "milk"],
    );

    browser.open(&explore.url(&format!("/?with={}", nine[..8].join("&with="))));
    browser.click("#rows a", "part9");
    browser.await_count("#chosen a", 9);
    browser.await_texts("#share", &["In 0.40% of transactions (1 of 252), since the start."]);
    browser.assert_no_errors();
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn long_items_and_large_lifts_fit_a_phone_and_stay_apart() {
    let url = |shop, page| format!("https://{shop}.example/{}/{page}", "x".repeat(80));
    let pairs = ["a", "b"].map(|shop| format!("{} {}\n", url(shop, 1), url(shop, 2)));
    let input = pairs.concat().repeat(9) + "p q r s\n" + &"other\n".repeat(981);
    let (browser, explore) = (Browser::start(), exploring(&input, "--format words -k 2"));
    browser.open(&explore.url("/"));
    browser.await_count("#rows .items span", 4);
    browser.assert_fits(390);
    let texts = "[...document.querySelectorAll('#rows .items span')].map(it => it.textContent)";
    assert_eq!(browser.evaluate(&format!("new Set({texts}).size")), 4);

    browser.click("#rows a", "");
    browser.await_texts("#chosen .items span", &[&url("a", 1), &url("a", 2)]);
    browser.await_count("#share", 1);
    browser.assert_fits(390);

    browser.open(&explore.url("/?size=4"));
    browser.await_texts("#rows .estimate", &["1B"]);
    browser.click("#by-rules", "");
    let label = "getComputedStyle(document.querySelector('td.frequency'), '::after').content";
    browser.await_value(label, json!("\"confidence\""));
    browser.assert_fits(390);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_controls_follow_the_address_and_rules_keep_to_the_observed_list() {
    let list = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&list, "flour yeast\n").unwrap();
    let flags = format!("--format words --observe {}", list.path().display());
    let (browser, explore) = (Browser::start(), exploring(&groceries(), &flags));
    browser.open(&explore.url("/?rules=true"));
    browser.await_texts("#rows .items span", &["yeast", "flour", "flour", "yeast"]);

    browser.open(&explore.url("/?k=1&size=1-2"));
    let size = "document.querySelector('#size').value";
    browser.await_value(size, json!("1-2"));
    browser.type_into("#size", "P", &[]);
    browser.await_texts("#rows .items span", &["bread", "milk"]);
    browser.post("/back", json!({}));
    browser.await_texts("#rows .items span", &["milk"]);
    assert_eq!(browser.evaluate(size), "1-2");
}

#[test]
#[ignore = "needs chromium, chromedriver and the public data"]
fn a_real_grocery_has_partners_by_lift_and_rules() {
    let explore = exploring(&data_text("as-saved/groceries.csv"), "");
    let browser = Browser::start();
    browser.open(&explore.url("/?with=tropical+fruit&rank=lift&k=200"));
    let row =
        "[...document.querySelectorAll('#rows tr')].find(it => it.cells[1].innerText == 'yogurt')";
    let figures = format!(
        "[...{row}?.querySelectorAll('.verdict, .estimate') ?? []].map(it => it.textContent)"
    );
    browser.await_value(&figures, json!(["certain", "2.00"]));
    browser.await_texts("#rows tr:last-child .verdict", &["may be chance"]);
    browser.click("#by-rules", "");
    browser.await_texts("#ranking-title", &["Rules with it"]);
    browser.await_value("document.querySelectorAll('#rows tr').length > 100", json!(true));
}
