//! The page in headless Chromium, driven over WebDriver.

mod exploring;
mod following;
mod investigating;

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Process, eventually, free_port, get};

const MARKUP: &str = "<img src=x onerror=document.title=1>";
const TAB: &str = "\u{e004}";
const ENTER: &str = "\u{e007}";
const SHIFT: &str = "\u{e008}";
const HOME: &str = "\u{e011}";
const UP: &str = "\u{e013}";
const RIGHT: &str = "\u{e014}";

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

    fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    #[track_caller]
    fn await_value(&self, expression: &str, expected: Value) {
        let mut last = Value::Null;
        eventually(&format!("{expression} to be {expected}"), || {
            let found = self.evaluate(expression);
            if found != std::mem::replace(&mut last, found.clone()) && found != expected {
                println!("found {found}");
            }
            (found == expected).then_some(())
        });
    }

    /// Waits until the visible elements that match `selector` have just these texts.
    #[track_caller]
    fn await_texts(&self, selector: &str, texts: &[&str]) {
        self.await_value(&format!("{}.map(it => it.textContent)", visible(selector)), json!(texts));
    }

    #[track_caller]
    fn await_count(&self, selector: &str, count: usize) {
        self.await_value(&format!("{}.length", visible(selector)), json!(count));
    }

    /// Clicks the first visible element that matches `selector` and holds `text`, once there is one.
    #[track_caller]
    fn click(&self, selector: &str, text: &str) {
        let found =
            format!("{}.find(it => it.textContent.includes({}))", visible(selector), json!(text));
        self.await_value(&format!("(it => (it?.click(), !!it))({found})"), json!(true));
    }

    /// Types into the element that matches `selector`, and then presses `keys` without waiting.
    fn type_into(&self, selector: &str, text: &str, keys: &[&str]) {
        self.evaluate(&format!(
            "(it => (it.focus(), it.select?.()))(document.querySelector('{selector}'))"
        ));
        let letters = Vec::from_iter(text.chars().map(String::from));
        self.press(&Vec::from_iter(letters.iter().map(String::as_str).chain(keys.iter().copied())));
    }

    /// Presses a `mouse` or a `touch` on the chart, and lifts it elsewhere. Both places are shares
    /// of the chart's width.
    fn drag(&self, pointer: &str, from: f64, to: f64) {
        let plot = "document.querySelector('#plot')";
        let place =
            self.evaluate(&format!("({plot}.scrollIntoView(), {plot}.getBoundingClientRect())"));
        let [x, y, width] = ["x", "y", "width"].map(|it| place[it].as_f64().unwrap());
        let at = |share: f64| json!({ "type": "pointerMove", "x": (x + share * width) as i64, "y": y as i64 + 60 });
        let press = |kind| json!({ "type": kind, "button": 0 });
        let actions =
            [at(from), press("pointerDown"), at((from + to) / 2.0), at(to), press("pointerUp")];
        let parameters = json!({ "pointerType": pointer });
        let source = json!({ "type": "pointer", "id": pointer, "parameters": parameters, "actions": actions });
        self.post("/actions", json!({ "actions": [source] }));
    }

    #[track_caller]
    fn assert_no_errors(&self) {
        assert_eq!(self.post("/se/log", json!({ "type": "browser" })), json!([]));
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

    /// Presses each key in turn. Shift stays down until the end.
    fn press(&self, keys: &[&str]) {
        let stroke = |&key| {
            let kinds = ["keyDown", "keyUp"].into_iter().take(if key == SHIFT { 1 } else { 2 });
            kinds.map(move |kind| json!({ "type": kind, "value": key }))
        };
        let release = json!({ "type": "keyUp", "value": SHIFT });
        let actions = Vec::from_iter(keys.iter().flat_map(stroke).chain([release]));
        self.post(
            "/actions",
            json!({ "actions": [{ "type": "key", "id": "keys", "actions": actions }] }),
        );
    }
}

/// A script for the visible elements that match `selector`.
fn visible(selector: &str) -> String {
    format!(
        "[...document.querySelectorAll({})].filter(it => it.checkVisibility())",
        json!(selector)
    )
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.agent.delete(&self.session).call();
    }
}
