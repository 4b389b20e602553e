//! A real Prometheus and Alertmanager, with the files in `deploy/`.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::noida::Noida;
use crate::support::{Process, eventually, finish, free_port, get, run, shop};

const DEPLOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy");

fn fetch(url: &str) -> Option<Value> {
    serde_json::from_str(&get(url)?.1).ok()
}

/// The series that Prometheus has for a query right now.
fn query(prometheus: &str, expression: &str) -> Vec<Value> {
    let escaped: String = expression.bytes().map(|byte| format!("%{byte:02x}")).collect();
    let answer = fetch(&format!("http://{prometheus}/api/v1/query?query={escaped}"));
    answer.and_then(|answer| answer["data"]["result"].as_array().cloned()).unwrap_or_default()
}

fn server(program: &str, folder: &Path, address: &str, flags: &[&str]) -> Process {
    let mut command = Command::new(program);
    Process::start(
        command.current_dir(folder).arg(format!("--web.listen-address={address}")).args(flags),
    )
}

fn shipped(name: &str) -> String {
    fs::read_to_string(format!("{DEPLOY}/{name}")).unwrap()
}

/// Whether a panel's query has data only in a run with `--incidents` and `--history`.
fn needs_incidents(query: &str) -> bool {
    query.contains("topsets_incident_") || query.contains("topsets_history_")
}

/// The addresses of a Prometheus that scrapes one process, and of its Alertmanager.
struct Monitoring {
    prometheus: String,
    alertmanager: String,
    _servers: [Process; 2],
    _folder: tempfile::TempDir,
}

impl Monitoring {
    fn of(watch: &Process) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let [prometheus, alertmanager] = [(); 2].map(|()| format!("127.0.0.1:{}", free_port()));
        let config = (shipped("prometheus/prometheus.yml").replace("5s", "1s"))
            .replace("alertmanager:9093", &alertmanager)
            .replace("topsets:9464", watch.url("").trim_start_matches("http://"));
        fs::write(folder.path().join("prometheus.yml"), config).unwrap();
        for name in ["rules.yml", "alertmanager.yml"] {
            let text = shipped(&format!("prometheus/{name}"));
            let text = text.replace("keep_firing_for: 30s", "keep_firing_for: 1s");
            fs::write(folder.path().join(name), text).unwrap();
        }
        let _servers = [
            server(
                "prometheus-alertmanager",
                folder.path(),
                &alertmanager,
                &[
                    "--config.file=alertmanager.yml",
                    "--storage.path=alerts",
                    "--cluster.listen-address=",
                ],
            ),
            server(
                "prometheus",
                folder.path(),
                &prometheus,
                &[
                    "--config.file=prometheus.yml",
                    "--storage.tsdb.path=series",
                    "--rules.alert.resend-delay=1s",
                ],
            ),
        ];
        Self { prometheus, alertmanager, _servers, _folder: folder }
    }

    /// The alerts with this name that Alertmanager has.
    fn firing(&self, name: &str) -> Option<Vec<Value>> {
        let alerts = fetch(&format!("http://{}/api/v2/alerts", self.alertmanager))?;
        let named = alerts.as_array()?.iter().filter(|alert| alert["labels"]["alertname"] == name);
        Some(named.cloned().collect())
    }

    /// Waits for data in the dashboard's queries that `is_chosen` accepts, and lints the metrics.
    fn check_panels(&self, watch: &Process, is_chosen: impl Fn(&str) -> bool) {
        let dashboard: Value =
            serde_json::from_str(&shipped("grafana/dashboards/topsets.json")).unwrap();
        let panels = dashboard["panels"].as_array().unwrap().iter();
        let targets = panels.flat_map(|panel| panel["targets"].as_array().unwrap());
        let queries = Vec::from_iter(
            targets.map(|it| it["expr"].as_str().unwrap()).filter(|it| is_chosen(it)),
        );
        assert!(queries.len() > 2);
        for expression in queries {
            let expression =
                expression.replace("$instance", ".*").replace("$__rate_interval", "1m");
            eventually(&expression, || query(&self.prometheus, &expression).pop());
        }
        let metrics = get(&watch.url("/metrics")).unwrap().1;
        let linted = finish(Command::new("promtool").args(["check", "metrics"]), metrics);
        assert_eq!((linted.success(), &*linted.stderr), ("", ""));
    }
}

#[test]
#[ignore = "needs Prometheus and Alertmanager"]
fn an_incident_fires_with_its_place_until_it_has_recovered() {
    let history = tempfile::tempdir().unwrap();
    let flags =
        format!("{} {} --history {}", shop::SAMPLING, shop::INCIDENTS, history.path().display());
    let mut watch = Process::topsets(&format!("watch {flags} --mute help --listen 0"));
    let monitoring = Monitoring::of(&watch);
    let only =
        |name| eventually(name, || monitoring.firing(name).filter(|it| it.len() == 1)?.pop());

    // By minute 49, the baseline is almost all of the time in which the page has been dead.
    watch.write(shop::events(0..50));
    watch.await_report(|report| {
        report["window"]["end"] == "2025-01-01T00:49:00Z" && report["final"] == true
    });
    let summary = json!("/pay: 0% of transactions, down from 33.33%");
    let fall = eventually("the fall", || {
        Some(only("TopsetsFall")).filter(|it| it["annotations"]["summary"] == summary)
    });
    assert_eq!(fall["labels"]["where"], "browser=safari");
    monitoring.check_panels(&watch, needs_incidents);

    watch.write(shop::events(50..79));
    eventually("the fall to resolve", || monitoring.firing("TopsetsFall").filter(Vec::is_empty));
    let summary = json!("Traffic fell to 300 transactions in a window, from 600");
    eventually("the volume", || {
        (only("TopsetsVolume")["annotations"]["summary"] == summary).then_some(())
    });
}

#[test]
#[ignore = "needs TOPSETS_PEERS, Prometheus and Alertmanager"]
fn a_planted_trend_fires_and_resolves_in_alertmanager_and_every_panel_has_data() {
    let noida = Noida::with_topics(&[("clicks", 2)]);
    let clicks = noida.brokers.address("clicks");
    let watch = Process::topsets(&format!(
        "watch {clicks} --from earliest --group-by session --items page --time time --window 1m --baseline 1 -k 4 --listen 0"
    ));

    let monitoring = Monitoring::of(&watch);
    let (prometheus, firing) = (&monitoring.prometheus, |name| monitoring.firing(name));

    // A little of the third minute closes the second, in which the trend is.
    run(&format!("generate {clicks} --events -n 260000 --density 2000 --trend-at 120000"), "")
        .success();

    for (name, itemset) in [
        ("TopsetsItemsetEntered", "/flash-sale, /product/umbrella"),
        ("TopsetsItemsetLeft", "/product/kettle, /product/teapot"),
    ] {
        let alert = eventually(name, || firing(name)?.pop());
        assert_eq!(alert["labels"]["itemset"], itemset);
        assert!(alert["annotations"]["summary"].as_str().unwrap().starts_with(itemset));
    }
    let rises = eventually("a rise", || firing("TopsetsRise").filter(|it| !it.is_empty()));
    let [rise] = rises.as_slice() else { panic!("one cause fired several alerts: {rises:?}") };
    assert_eq!(
        rise["annotations"],
        json!({
            "summary": "/flash-sale, /product/umbrella: 25.05% of transactions, up from 0%",
            "description": "4 itemsets rose with /flash-sale, /product/umbrella.",
        })
    );
    assert_eq!(query(prometheus, "topsets_itemset_rank").len(), 4);
    assert_eq!(
        query(prometheus, "topsets_itemset_rank == 1")[0]["metric"]["itemset"],
        "/flash-sale, /product/umbrella"
    );

    monitoring.check_panels(&watch, |query| !needs_incidents(query));

    // The trend goes on through the third minute, whose baseline has it too. That ends the episode.
    let rest = "--start 2025-01-01T00:02:10Z -n 7000 --density 100 --trend-at 0";
    run(&format!("generate {clicks} --events {rest}"), "").success();
    eventually("the rise to resolve", || firing("TopsetsRise").filter(Vec::is_empty));
    assert_eq!(firing("TopsetsItemsetEntered").unwrap().len(), 1);
    assert_eq!(firing("TopsetsFall"), Some(Vec::new()));
}
