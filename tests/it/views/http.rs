//! The HTTP routes and their streams of server-sent events.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use rdkafka::mocking::MockCluster;
use serde_json::{Value, json};

use super::{WATCH, window_of};
use crate::support::{Process, eventually, get};

fn listening() -> Process {
    Process::topsets(&format!("{WATCH} --listen 0"))
}

/// A request whose response is read only as far as a test asks.
struct Client {
    head: String,
    body: BufReader<TcpStream>,
}

impl Client {
    fn request(server: &Process, method: &str, path: &str) -> Self {
        let mut stream = TcpStream::connect(&server.url("")["http://".len()..]).unwrap();
        stream.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        // Version 1.0 spares the test from decoding chunks.
        write!(stream, "{method} {path} HTTP/1.0\r\n\r\n").unwrap();
        let (mut head, mut body) = (String::new(), BufReader::new(stream));
        while body.read_line(&mut head).unwrap() > "\r\n".len() {}
        Self { head, body }
    }

    fn status(&self) -> &str {
        self.head.split(' ').nth(1).unwrap()
    }

    fn events(self) -> impl Iterator<Item = Value> {
        let lines = self.body.lines().map(Result::unwrap);
        lines.filter_map(|line| Some(serde_json::from_str(line.strip_prefix("data: ")?).unwrap()))
    }
}

#[test]
fn the_latest_report_is_the_one_last_printed() {
    let mut watch = listening();
    let (status, body) = get(&watch.url("/api/report")).unwrap();
    assert_eq!((status, &*body), (503, r#"{"error":"no report has been published yet"}"#));

    watch.write(window_of(["a", "b"]));
    let printed = watch.await_report(|report| report["complete"] == true);
    let (status, body) = get(&watch.url("/api/report")).unwrap();
    assert_eq!((status, serde_json::from_str::<Value>(&body).unwrap()), (200, printed));
}

#[test]
fn a_stream_carries_every_report_to_the_last() {
    let mut watch = listening();
    let stream = Client::request(&watch, "GET", "/api/reports");
    assert!(stream.head.contains("text/event-stream"));
    for leader in ["a", "b", "c", "d"] {
        watch.write(window_of([leader, "z"]));
    }
    let printed = watch.finish().reports();
    assert!(printed.len() >= 4);
    assert_eq!(stream.events().collect::<Vec<_>>(), printed);
}

#[test]
fn a_late_client_gets_the_history_and_the_alerts() {
    let mut watch = listening();
    watch.write(window_of(["a", "b"]) + &window_of(["c", "d"]) + &window_of(["c", "d"]));
    watch.await_report(|report| report["window"]["end"] == 6000 && report["complete"] == true);
    let view_model = Client::request(&watch, "GET", "/api/page").events().next().unwrap();
    assert_eq!(view_model["ranking"]["rows"][0]["trend"], json!([null, 1.0, 1.0]));
    assert_eq!(view_model["incidents"][1]["items"][0]["text"], "c");
}

#[test]
fn streams_that_nobody_reads_hold_up_neither_scrapes_nor_the_run() {
    let mut watch = listening();
    let clients: Vec<_> =
        (0..300).map(|_| Client::request(&watch, "GET", "/api/reports")).collect();
    let with = |status| clients.iter().filter(|client| client.status() == status).count();
    assert_eq!((with("200"), with("503")), (64, 236));

    watch.write(window_of(["a", "b"]).repeat(50));
    watch.await_metric("topsets_records_total", 100_000.0);
    drop(clients);
    eventually("a place to come free", || {
        (Client::request(&watch, "GET", "/api/reports").status() == "200").then_some(())
    });
    watch.finish().success();
}

#[test]
fn every_route_is_read_only_and_the_page_may_load_nothing_from_elsewhere() {
    let watch = listening();
    for path in ["/", "/page.js", "/api/report", "/api/reports", "/api/query", "/metrics"] {
        for method in ["POST", "PUT", "DELETE"] {
            assert_eq!(Client::request(&watch, method, path).status(), "405", "{method} {path}");
        }
    }
    let page = Client::request(&watch, "GET", "/");
    assert!(page.head.contains("content-security-policy: default-src 'none'"), "{}", page.head);
}

#[test]
fn a_worker_says_that_it_has_no_ranking() {
    let cluster = MockCluster::new(1).unwrap();
    cluster.create_topic("in", 1, 1).unwrap();
    cluster.create_topic("out", 1, 1).unwrap();
    let broker = cluster.bootstrap_servers();
    let worker = Process::topsets(&format!(
        "sample kafka://{broker}/in --group g --publish kafka://{broker}/out --listen 0"
    ));
    for path in ["/api/report", "/api/reports", "/api/query"] {
        let (status, body) = get(&worker.url(path)).unwrap();
        assert!(status == 404 && body.contains("topsets merge"), "{status}: {body}");
    }
    let view_model = Client::request(&worker, "GET", "/api/page").events().next().unwrap();
    assert_eq!(view_model["is_worker"], true);
}
