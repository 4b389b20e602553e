//! The page as an on-call engineer uses it after an alert: incidents, the chart, ranges and values.

use rustix::process::Signal;
use serde_json::json;

use super::{Browser, ENTER, HOME, RIGHT, SHIFT};

use crate::support::shop::{INCIDENTS, SAMPLING, events};
use crate::support::{Process, free_port, mock_cluster};
use crate::views::queries::exploring;

const ADDRESS: &str = "decodeURIComponent(location.search)";

/// Follows the open incident of `/pay`, and checks what the page then says of it.
fn investigate_payments(browser: &Browser) {
    browser.await_count("#causes li", 2);
    browser.click("#causes a", "/pay");
    browser.await_texts("#chosen .items span", &["/pay", "browser=safari"]);
    browser.await_texts("#marks span", &["▼"]);
    let reading = "/: 0.00%, expected 33.33%; 120 visits per 5m, expected 120$/";
    browser.await_value(
        &format!("{reading}.test(document.querySelector('#reading').textContent)"),
        json!(true),
    );
    browser.await_texts(
        "#dimensions :is(.items, .new, .old)",
        &["safari", "▼ 0%", "33%", "chrome", "33%", "33%"],
    );
    browser.await_texts("#rows .items span", &["/home"]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn an_open_incident_leads_to_its_itemset_also_after_a_restart() {
    let (browser, state) = (Browser::start(), tempfile::tempdir().unwrap());
    let flags = format!("{SAMPLING} {INCIDENTS} --size 1 --state {}", state.path().display());
    let command = format!("watch {flags} --listen {}", free_port());
    let mut watch = Process::topsets(&command);
    watch.write(events(0..45));
    browser.open(&watch.url("/"));
    investigate_payments(&browser);

    // An item that is steady has no mark, and one that has vanished can still be found.
    browser.open(&watch.url("/?with=/home"));
    browser.await_count("#frequency-panel", 1);
    browser.await_count("#marks span", 0);
    browser.type_into("#search", "help", &[]);
    browser.await_texts("#matches span", &["/help", "at other times"]);
    browser.assert_no_errors();

    watch.await_metric("topsets_records_total", events(0..45).lines().count() as f64);
    watch.end_by(Signal::TERM).success();
    let restarted = Process::topsets(&command);
    browser.open(&restarted.url("/"));
    let sparkline =
        "document.querySelector('#rows .line')?.getAttribute('d').split('L').length > 30";
    browser.await_value(sparkline, json!(true));
    browser.click("#causes a", "/pay");
    browser.await_texts("#marks span", &["▼"]);
    browser.type_into("#plot", "", &[HOME, RIGHT]);
    browser.await_texts(
        "#reading",
        &["2025-01-01 00:05:00 to 00:10:00 UTC: 33.33%, expected 33.33%; 120 visits per 5m, expected 120"],
    );
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_merger_has_the_same_page() {
    let (_cluster, brokers) = mock_cluster(&[("clicks", 3), ("samples", 1)]);
    brokers.produce("clicks", 0..3, events(0..45).lines());
    let _worker = crate::scale_out::worker(&brokers, "only", SAMPLING);
    let merger =
        Process::topsets(&format!("merge {} {INCIDENTS} --listen 0", brokers.address("samples")));
    let browser = Browser::start();
    browser.open(&merger.url("/"));
    investigate_payments(&browser);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn past_incidents_have_their_own_times_and_ranges_are_ranked_and_compared() {
    let explore = exploring(&events(0..90), &format!("{SAMPLING} {INCIDENTS} --size 1"));
    let browser = Browser::start();
    browser.open(&explore.url("/"));
    browser.await_count("#marks span", 3);
    let hours =
        "[...document.querySelectorAll('#past .when')].map(it => it.textContent.slice(0, 13))";
    browser.await_value(hours, json!(["2025-01-01 01", "2025-01-01 00", "2025-01-01 00"]));
    browser.click("#past a", "Traffic");
    browser.await_texts("#diff-note", &["No itemset differs by more than chance explains."]);
    browser.click("#clear", "");

    // The chart has 18 steps of five minutes.
    browser.await_count("#during-band", 0);
    browser.drag("mouse", 7.5 / 18.0, 8.5 / 18.0);
    browser.await_value(ADDRESS, json!("?during=2025-01-01T00:35..2025-01-01T00:45"));
    browser.await_texts(
        "#rows .items span, #rows .frequency",
        &["/home", "100.00%", "/pay", "26.67%"],
    );
    browser.type_into("#plot", "", &[HOME, RIGHT, SHIFT, RIGHT, RIGHT, ENTER]);
    browser.await_value(
        "document.querySelector('#against').value",
        json!("2025-01-01T00:05..2025-01-01T00:20"),
    );
    browser.await_texts(
        "#differences li:first-child :is(.items, .new, .old)",
        &["/help", "0.00%", "33.33%"],
    );
    browser.click("#dimensions a", "safari");
    browser.await_count("#differences li", 2);

    browser.click("#clear", "");
    browser.type_into("#during", "2025-01-01 00:30..2025-01-01 00:50", &[ENTER]);
    browser.await_texts("#scope", &["2025-01-01 00:30:00 to 00:50:00 UTC"]);
    browser.click("#dimensions li a", "safari");
    browser.await_texts("#differences :is(.items, .new, .old)", &["/pay", "0.00%", "33.33%"]);
    browser.click("#dimensions .by", "");
    browser.await_texts("#segments .items", &["chrome", "/home", "/pay", "safari", "/home"]);
    browser.click("#segments a", "safari");
    browser.await_texts("#rows .items span", &["/home"]);

    browser.click("#clear", "");
    browser.assert_fits(390);
    browser.await_count("#during-band", 0);
    browser.drag("touch", 14.5 / 18.0, 14.5 / 18.0);
    browser.await_texts(
        "#reading",
        &["2025-01-01 01:10:00 to 01:15:00 UTC: 300 visits per 5m, expected 600"],
    );
    browser.drag("touch", 14.5 / 18.0, 15.5 / 18.0);
    browser.await_value(ADDRESS, json!("?during=2025-01-01T01:10..2025-01-01T01:20"));
    browser.assert_no_errors();
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn an_input_that_ended_too_soon_is_not_said_to_be_waited_for() {
    let (browser, explore) =
        (Browser::start(), exploring(&events(0..12), &format!("{SAMPLING} --baseline 4")));
    browser.open(&explore.url("/"));
    browser.await_texts(
        "#changes-note",
        &["The input ended before a window could be compared with its baseline. Lower --baseline or --window."],
    );
}
