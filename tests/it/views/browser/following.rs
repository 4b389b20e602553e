//! The page as it follows a run: what it shows, and that updates do not disturb the reader.

use std::net::TcpListener;

use serde_json::json;

use super::{Browser, ENTER, MARKUP, TAB};
use crate::support::{Process, free_port, shop};
use crate::views::{WATCH, window_of};

fn baskets(items: &[&str], count: usize) -> String {
    format!("{}\n", json!(items)).repeat(count)
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_follows_a_run_and_shows_items_as_text() {
    let (browser, command) = (Browser::start(), format!("{WATCH} --listen {}", free_port()));
    let mut watch = Process::topsets(&command);
    let page = watch.url("/");
    browser.open(&page);
    browser.await_texts("#link, #headline", &["Live", "Waiting for the first record."]);

    watch.write(window_of(["bread", "jam"]));
    browser.await_texts("#rows .items span, #rows .frequency", &["bread", "jam", "100.00%"]);
    watch.write("[\"bread\",\"jam\"]\n[\"bread\",\"jam\"]\n[\"bread\",\"jam\"]\n[\"tea\"]\n");
    browser.await_texts("#status, #rows .frequency", &["pending", "75.00%"]);

    watch.write(window_of([MARKUP, "tea"]).repeat(2));
    browser.await_texts("#rows .items span", &[MARKUP, "tea"]);
    browser.await_texts("#past .outcome", &["Left the top", "Entered at rank 1"]);
    browser.await_texts("#past .items span", &["bread", "jam", MARKUP, "tea"]);
    assert_eq!(browser.evaluate("document.querySelectorAll('main img').length"), 0);
    assert_eq!(browser.evaluate("document.title"), "topsets");
    let fetched = browser.evaluate("performance.getEntriesByType('resource').map(it => it.name)");
    let fetched = fetched.as_array().unwrap();
    assert!(fetched.contains(&json!(format!("{page}page.js"))), "{fetched:?}");
    assert!(fetched.iter().all(|url| url.as_str().unwrap().starts_with(&page)), "{fetched:?}");
    browser.assert_no_errors();

    let long = format!("https://shop.example/{}", "tents/".repeat(20));
    watch.write(window_of([&long, "tea"]).repeat(2));
    browser.await_texts("#rows .items span", &[&format!("{}…", &long[..35]), "tea"]);
    browser.evaluate("document.querySelector('#in-full').click()");
    browser.await_texts("#rows .items span", &[&long, "tea"]);
    browser.await_texts("#changes-note, #delivery", &[]);
    browser.assert_fits(360);

    browser.type_into(".skip", "", &[TAB, ENTER]);
    browser.await_texts("#link", &["Paused"]);
    browser.press(&[ENTER]);
    browser.await_texts("#link", &["Live"]);

    watch.finish().success();
    browser.await_texts("#link", &["Reconnecting"]);
    let mut restarted = Process::topsets(&command);
    restarted.write(window_of(["milk", "oats"]));
    browser.await_texts("#link, #rows .items span, #past li", &["Live", "milk", "oats"]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_leads_with_what_rose_and_fell() {
    // This webhook never answers, so its alerts stay undelivered.
    let webhook = TcpListener::bind("127.0.0.1:0").unwrap();
    let browser = Browser::start();
    let mut watch = Process::topsets(&format!(
        "watch --format json -k 3 --window 2000 --baseline 2 --every 100ms --listen 0 --alerts http://{}/",
        webhook.local_addr().unwrap()
    ));
    browser.open(&watch.url("/"));
    let await_note = |note| browser.await_texts("#causes li, #changes-note", &[note]);
    let usual = baskets(&["bread", "jam"], 1500) + &baskets(&["milk", "oats"], 500);

    watch.write(&usual);
    await_note("The baseline needs 2,000 more records before rises and falls can be found.");
    watch.write(usual.repeat(2));
    await_note(
        "Nothing is rising or falling against the 2 windows before. At this traffic, an itemset in \
         under 0.93% of transactions could vanish unseen.",
    );
    browser.assert_fits(1400);

    let markup = "<img src=x>";
    let risen = baskets(&["bread", "jam"], 1200)
        + &baskets(&["milk", "oats"], 400)
        + &baskets(&[markup, "jam"], 300)
        + &baskets(&[markup, "oats"], 100);
    watch.write(&risen);
    let rise = [markup, "jam", "15% of transactions, up from 0%", "and 1 more with", markup];
    let texts = |entry: &str| {
        [".items span", ".words", ".count", ".cause span"]
            .map(|it| format!("{entry} {it}"))
            .join(",")
    };
    browser.await_texts(&texts("#causes"), &rise);
    browser.await_texts("#causes .when", &["since records 6,000 to 8,000"]);
    browser.await_texts("#changes-note, #causes .arrow", &["▲"]);
    assert_eq!(browser.evaluate("document.querySelectorAll('main img').length"), 0);

    watch.write(window_of(["bread", "jam"]));
    let fall = ["milk", "oats", "0% of transactions, down from 23%"];
    browser.await_texts(&texts("#causes"), &fall);
    browser.await_texts(&texts("#past li:has(.rose)"), &rise);
    browser.await_texts(
        "#causes .arrow, #past li:has(.rose) :is(.outcome, .when)",
        &["▼", "Rose", "records 6,000 to 8,000"],
    );
    let alerts = watch.metric("topsets_webhook_undelivered{webhook=\"1\"}").unwrap();
    browser.await_texts("#delivery", &[&format!("Webhooks have yet to accept {alerts} alerts.")]);
    browser.assert_fits(360);
    browser.assert_no_errors();
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_row_opens_its_chart_and_its_alerts_from_the_sample_that_it_came_from() {
    let browser = Browser::start();
    let mut watch = Process::topsets(&format!("{WATCH} --listen 0"));
    browser.open(&watch.url("/"));
    let odd = [MARKUP, "a&b\tc"];
    watch.write(baskets(&odd, 20) + &baskets(&["bread", "jam"], 1980) + &window_of(odd));
    browser.await_texts("#rows .items span", &[MARKUP, r"a&b\tc"]);
    browser.click("#rows .frequency", "");
    browser.await_texts("#marks span, #own-incidents .outcome", &["▲", "Entered at rank 1"]);
    browser.await_texts("#reading", &["Records 2,000 to 4,000: 100.00%"]);
    browser.type_into("#plot", "", &[super::HOME]);
    browser.await_texts("#reading", &["Records 0 to 2,000: 1.00%"]);
    assert_eq!(browser.evaluate("document.querySelectorAll('main img').length"), 0);
    browser.assert_fits(360);

    browser.click("#clear", "");
    watch.write(baskets(&["new", "pair"], 2) + &baskets(&["one"], 2));
    browser.await_texts("#rows .items span, #rows .frequency", &["new", "pair", "50.00%"]);
    browser.click("#rows a", "");
    browser.await_texts(
        "#share",
        &["In 50.00% of transactions (2 of 4), records 4,000 to 6,000, so far."],
    );
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_paused_page_answers_from_the_sample_that_it_shows() {
    let browser = Browser::start();
    let mut watch = Process::topsets(&format!("{WATCH} --listen 0"));
    browser.open(&watch.url("/"));
    watch.write(baskets(&["bread", "jam"], 10));
    browser.await_texts("#sample", &["10 of 152,254"]);
    browser.click("#pause", "");
    browser.await_texts("#link", &["Paused"]);
    watch.write(baskets(&["tea"], 1990) + &window_of(["milk", "oats"]));
    watch.await_report(|report| report["window"]["end"] == 4000);
    browser.click("#rows a", "bread");
    browser.await_texts(
        "#share",
        &["In 100.00% of transactions (10 of 10), records 0 to 2,000, so far."],
    );
    browser.click("#pause", "");
    browser
        .await_texts("#share", &["In 0.00% of transactions (0 of 2,000), records 2,000 to 4,000."]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn updates_keep_the_focus_and_more_rows_keep_the_place() {
    let browser = Browser::start();
    let mut watch = Process::topsets("watch --format json --size 1 -k 20 --every 100ms --listen 0");
    let (focused, name) = ("document.activeElement.textContent", |item| format!("item {item}"));
    watch.write(String::from_iter((1..=90).map(|item| baskets(&[&name(item)], item))));
    browser.open(&watch.url("/"));
    browser.await_count("#rows tr", 20);
    browser.type_into("#rows tr:nth-child(9) a", "", &[]);
    watch.write(baskets(&["item 82"], 100));
    browser.await_texts("#rows tr:first-child .items span", &["item 82"]);
    assert_eq!(browser.evaluate(focused), "item 82");
    // The row with the focus leaves the table, and the one in its place takes over.
    watch.write(String::from_iter((1..=20).map(|item| baskets(&[&name(item)], 500))));
    browser.await_value(focused, json!("item 20"));

    browser.type_into("#more", "", &[]);
    let scrolled = browser.evaluate("scrollY");
    assert!(scrolled.as_f64() > Some(300.0));
    browser.press(&[ENTER]);
    browser.await_count("#rows tr", 60);
    assert!(browser.evaluate("scrollY").as_f64() >= scrolled.as_f64());
    assert_eq!(browser.evaluate(focused), "Show more rows");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn every_view_says_when_it_is_out_of_date_and_catches_up_after_a_slow_answer() {
    let browser = Browser::start();
    let mut watch = Process::topsets("watch --format json --every 100ms --listen 0");
    watch.write(baskets(&["bread", "jam"], 10));
    browser.open(&watch.url("/?size=1"));
    browser.await_texts("#rows .items span", &["bread", "jam"]);
    // Answers are held back until the test lets them through.
    browser.evaluate(
        "(real => { const gate = new Promise(open => window.release = open); \
         window.fetch = (...all) => gate.then(() => real(...all)) })(fetch)",
    );
    watch.write(baskets(&["tea"], 20));
    browser.await_value(
        "document.querySelector('#link').textContent.endsWith('s behind')",
        json!(true),
    );
    browser.evaluate("release()");
    browser.await_texts("#link, #rows .items span", &["Live", "tea", "bread", "jam"]);
    // A pause in proportion to that answer would be longer than the test waits.
    watch.write(baskets(&["milk"], 30));
    browser.await_texts("#rows tr:first-child .items span", &["milk"]);

    let flags = "--group-by visit --items page --time time --window 1s --lateness 0";
    let mut watch = Process::topsets(&format!("watch {flags} --listen 0"));
    watch.write(shop::events(0..1));
    browser.open(&watch.url("/?size=1&with=/home"));
    browser.await_texts("#status", &["stale"]);
    let headline = browser.evaluate("document.querySelector('#headline').textContent");
    assert!(headline.as_str().unwrap().starts_with("Out of date"), "{headline}");
}
