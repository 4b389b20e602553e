//! The page in headless Chromium, driven over WebDriver.

use std::net::TcpListener;
use std::process::Command;

use serde_json::{Value, json};

use super::queries::exploring;
use super::{WATCH, window_of};
use crate::questions::groceries;
use crate::support::{Process, eventually, free_port, get};

const MARKUP: &str = "<img src=x onerror=document.title=1>";
const TAB: &str = "\u{e004}";
const ENTER: &str = "\u{e007}";

struct Browser {
    session: String,
    agent: ureq::Agent,
    _driver: Process,
}

impl Browser {
    fn start() -> Self {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let mut places = std::env::split_paths(&path).map(|folder| folder.join("chromium"));
        let binary = places.find(|place| place.is_file()).expect("chromium is not on the PATH");
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
        ];
        // Chromium refuses to start its sandbox as root.
        flags.extend(rustix::process::geteuid().is_root().then_some("--no-sandbox"));

        let port = free_port();
        let driver = Process::start(Command::new("chromedriver").arg(format!("--port={port}")));
        let base = format!("http://127.0.0.1:{port}");
        eventually("chromedriver", || get(&format!("{base}/status")));
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = config.build().new_agent();
        let mut browser = Self { session: format!("{base}/session"), agent, _driver: driver };
        let options = json!({ "goog:chromeOptions": { "binary": binary, "args": flags } });
        let created = browser.post("", json!({ "capabilities": { "alwaysMatch": options } }));
        browser.session += &format!("/{}", created["sessionId"].as_str().unwrap());
        browser
    }

    #[track_caller]
    fn post(&self, command: &str, body: Value) -> Value {
        let request = self.agent.post(format!("{}{command}", self.session));
        let mut response = request.content_type("application/json").send(body.to_string()).unwrap();
        let text = response.body_mut().read_to_string().unwrap();
        assert!(response.status().is_success(), "{command}: {text}");
        serde_json::from_str::<Value>(&text).unwrap()["value"].take()
    }

    #[track_caller]
    fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// Waits until the visible elements that match `selector` have just these texts.
    #[track_caller]
    fn await_texts(&self, selector: &str, texts: &[&str]) {
        let shown = format!(
            "[...document.querySelectorAll('{selector}')]\
             .filter(it => it.checkVisibility()).map(it => it.textContent)"
        );
        eventually(&format!("{selector} to show {texts:?}"), || {
            (self.evaluate(&shown) == json!(texts)).then_some(())
        });
    }

    /// Switches to a screen of this width, and checks that the page needs no sideways scrolling.
    #[track_caller]
    fn assert_fits(&self, width: u32) {
        let screen =
            json!({ "width": width, "height": 740, "deviceScaleFactor": 1, "mobile": true });
        self.post(
            "/goog/cdp/execute",
            json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": screen }),
        );
        assert_eq!(self.evaluate("document.documentElement.scrollWidth"), width);
    }

    /// Presses Tab until the focus is on the element that matches `selector`, and then Enter.
    #[track_caller]
    fn choose_by_keyboard(&self, selector: &str) {
        eventually(&format!("the focus to reach {selector}"), || {
            self.press(&[TAB]);
            (self.evaluate(&format!("document.activeElement.matches('{selector}')")) == true)
                .then_some(())
        });
        self.press(&[ENTER]);
    }

    fn press(&self, keys: &[&str]) {
        let stroke = |key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key }));
        let actions: Vec<_> = keys.iter().flat_map(stroke).collect();
        self.post(
            "/actions",
            json!({ "actions": [{ "type": "key", "id": "keys", "actions": actions }] }),
        );
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.agent.delete(&self.session).call();
    }
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_follows_a_run_and_shows_items_as_text() {
    let (browser, command) = (Browser::start(), format!("{WATCH} --listen {}", free_port()));
    let mut watch = Process::topsets(&command);
    let page = watch.url("/");
    browser.post("/url", json!({ "url": page }));
    browser.await_texts("#link, #headline", &["Live", "Waiting for the first record."]);

    watch.write(window_of(["bread", "jam"]));
    browser.await_texts("#rows .items span, #rows .frequency", &["bread", "jam", "100.00%"]);
    watch.write("[\"bread\",\"jam\"]\n[\"bread\",\"jam\"]\n[\"bread\",\"jam\"]\n[\"tea\"]\n");
    browser.await_texts("#status, #rows .frequency", &["pending", "75.00%"]);

    watch.write(window_of([MARKUP, "tea"]).repeat(2));
    browser.await_texts("#rows .items span", &[MARKUP, "tea"]);
    browser.await_texts("#alerts .kind", &["▼ Left the top", "▲ Entered at rank 1"]);
    browser.await_texts("#alerts .items span", &["bread", "jam", MARKUP, "tea"]);
    assert_eq!(browser.evaluate("document.querySelectorAll('main img').length"), 0);
    assert_eq!(browser.evaluate("document.title"), "topsets");
    let fetched = browser.evaluate("performance.getEntriesByType('resource').map(it => it.name)");
    let fetched = fetched.as_array().unwrap();
    assert!(fetched.contains(&json!(format!("{page}page.js"))), "{fetched:?}");
    assert!(fetched.iter().all(|url| url.as_str().unwrap().starts_with(&page)), "{fetched:?}");
    assert_eq!(browser.post("/se/log", json!({ "type": "browser" })), json!([]));

    let long = format!("https://shop.example/{}", "tents/".repeat(20));
    watch.write(window_of([&long, "tea"]).repeat(2));
    browser.await_texts("#rows .items span", &[&format!("{}…", &long[..35]), "tea"]);
    browser.evaluate("document.querySelector('#in-full').click()");
    browser.await_texts("#rows .items span", &[&long, "tea"]);
    browser.await_texts("#changes, #delivery", &[]);
    browser.assert_fits(360);

    browser.press(&[TAB, TAB, ENTER]);
    browser.await_texts("#link", &["Paused"]);
    browser.press(&[ENTER]);
    browser.await_texts("#link", &["Live"]);

    watch.finish().success();
    browser.await_texts("#link", &["Reconnecting"]);
    let mut restarted = Process::topsets(&command);
    restarted.write(window_of(["milk", "oats"]));
    browser.await_texts("#link, #rows .items span, #alerts li", &["Live", "milk", "oats"]);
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
    browser.post("/url", json!({ "url": watch.url("/") }));
    let await_note = |note| browser.await_texts("#causes li, #changes-note", &[note]);
    let ranking_top = || browser.evaluate("document.querySelector('#ranking').offsetTop");
    let baskets = |items: &[&str], count| format!("{}\n", json!(items)).repeat(count);
    let usual = baskets(&["bread", "jam"], 1500) + &baskets(&["milk", "oats"], 500);

    watch.write(&usual);
    await_note("The baseline needs 2,000 more records before rises and falls can be found.");
    watch.write(usual.repeat(2));
    await_note(
        "Nothing is rising or falling against the 2 windows before. At this traffic, an itemset in \
         under 0.93% of transactions could vanish unseen.",
    );
    browser.assert_fits(1400);
    let quiet_top = ranking_top();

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
    browser.await_texts(&texts("#alerts li:has(.rose)"), &rise);
    browser.await_texts("#changes-note, #causes .arrow", &["▲"]);
    assert_eq!(browser.evaluate("document.querySelectorAll('main img').length"), 0);
    assert_eq!(ranking_top(), quiet_top);

    watch.write(window_of(["bread", "jam"]));
    let fall = ["milk", "oats", "0% of transactions, down from 23%"];
    browser.await_texts(&texts("#causes"), &fall);
    browser.await_texts(&texts("#alerts li:has(.fell)"), &fall);
    browser.await_texts("#alerts .rose, #alerts .fell, #causes .arrow", &["▼", "▼ Fell", "▲ Rose"]);
    let alerts = browser.evaluate("document.querySelectorAll('#alerts li').length");
    browser.await_texts("#delivery", &[&format!("Webhooks have yet to accept {alerts} alerts.")]);
    browser.assert_fits(360);
    assert_eq!(browser.post("/se/log", json!({ "type": "browser" })), json!([]));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_can_be_explored_by_keyboard_on_a_phone_and_its_address_shared() {
    let (browser, explore) = (Browser::start(), exploring(&groceries(), "--format words -k 2"));
    let await_rows =
        |texts: &[&str]| browser.await_texts("#rows .items span, #rows .frequency", texts);
    browser.post("/url", json!({ "url": explore.url("/") }));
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
    browser.await_texts("#share", &["In 20.00% of the transactions."]);
    browser.await_texts("#rows .estimate", &["5.00", "0.29"]);
    browser.assert_fits(360);

    browser.choose_by_keyboard("#by-rules");
    let strongest = "#rows tr:first-child :is(.items span, .frequency)";
    browser.await_texts(strongest, &["yeast", "flour", "100.00%"]);
    let address = browser.evaluate("location.href");
    assert_eq!(address, explore.url("/?rules=true&with=flour"));
    browser.choose_by_keyboard("#rows tr:first-child a");
    browser.await_texts("#chosen-items .items span", &["flour", "yeast"]);
    browser.post("/back", json!({}));
    browser.await_texts("#chosen-items .items span", &["flour"]);

    browser.post("/url", json!({ "url": "about:blank" }));
    browser.post("/url", json!({ "url": address }));
    browser.await_texts(strongest, &["yeast", "flour", "100.00%"]);
    assert_eq!(browser.post("/se/log", json!({ "type": "browser" })), json!([]));
    browser.post("/url", json!({ "url": explore.url("/?rank=lift&size=1") }));
    browser.await_texts("#no-rows", &["A single item has no lift; ask for a size of 2 or more."]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_row_opens_its_history_and_its_alerts() {
    let browser = Browser::start();
    let mut watch = Process::topsets(&format!("{WATCH} --listen 0"));
    browser.post("/url", json!({ "url": watch.url("/") }));
    let rare = format!("{}\n", json!([MARKUP, "a&b\tc"])).repeat(20);
    watch.write(rare + &"[\"bread\",\"jam\"]\n".repeat(1980) + &window_of([MARKUP, "a&b\tc"]));
    browser.await_texts("#rows .items span", &[MARKUP, r"a&b\tc"]);
    browser.evaluate("document.querySelector('#rows .frequency').click()");
    browser.await_texts("#points li, #own-alerts .kind", &["", "▲", "▲ Entered at rank 1"]);
    assert_eq!(
        browser.evaluate("[...document.querySelectorAll('#points li')].map(it => it.title)"),
        json!(["Records 0 to 2,000: 1.00%", "Records 2,000 to 4,000: 100.00%"])
    );
    assert_eq!(browser.evaluate("document.querySelectorAll('main img').length"), 0);
    browser.assert_fits(360);
}
