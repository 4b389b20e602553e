//! Outputs that block or fill, clients that hold connections, and the limit on memory.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;
use std::sync::{Arc, Mutex};

use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit};
use serde_json::Value;

use crate::support::{
    Process, eventually, finish, free_port, get, json_lines, run, serve, shell, topsets,
};

/// Windows of 1,000 records whose leader changes every time, which raises two alerts.
const FLIPPING: &str = "watch --format words -k 1 --window 1000";

fn flips(windows: std::ops::Range<usize>) -> String {
    windows.map(|window| format!("a{window} b\n").repeat(1000)).collect()
}

#[test]
fn a_standard_output_that_nobody_reads_fails_the_probe_and_is_logged() {
    let port = free_port();
    let mut command = topsets(&format!("{FLIPPING} --listen {port}"));
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let writer =
        std::thread::spawn(move || input.write_all(flips(0..400).as_bytes()).map(|()| input));
    let probe = |status| {
        let url = format!("http://127.0.0.1:{port}/readyz");
        eventually("the probe", || get(&url).filter(|it| it.0 == status && it.1 != "starting\n")).1
    };
    assert!(probe(503).starts_with("nothing reads standard output"));
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(log.any(|line| line.unwrap().contains("nothing reads standard output")));

    let mut output = child.stdout.take().unwrap();
    let reader = std::thread::spawn(move || std::io::read_to_string(&mut output).unwrap());
    probe(200);
    drop(writer.join());
    assert!(child.wait().unwrap().success());
    let reports = json_lines(&reader.join().unwrap());
    assert_eq!(reports.iter().filter(|report| report["complete"] == true).count(), 400);
}

#[test]
fn a_file_of_alerts_that_takes_no_more_keeps_whole_lines_and_loses_none() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut watch =
        Process::topsets(&format!("{FLIPPING} --listen 0 --alerts {}", file.path().display()));
    let pid = Pid::from_raw(watch.id() as i32);
    let limit = |current| prlimit(pid, Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
    let alerts = || std::fs::read_to_string(&file).unwrap();
    limit(Some(2000));
    watch.write(flips(0..10));
    watch.await_log("File too large");
    watch.await_report(|report| report["window"]["end"] == 10_000 && report["complete"] == true);
    assert_eq!(get(&watch.url("/readyz")).unwrap().0, 503);
    eventually("whole lines", || alerts().ends_with('\n').then_some(()));

    limit(None);
    watch.await_log("is being written again");
    watch.finish().success();
    assert_eq!(json_lines(&alerts()).len(), 18);

    run(&format!("{FLIPPING} --alerts /dev/full"), flips(0..3))
        .ends_with(1, &["No space", "lacks 4 alerts"]);
    let limited = format!("ulimit -f 1; topsets generate -n 1000 > {}", file.path().display());
    shell(&limited, "").ends_with(1, &["File too large"]);
}

#[test]
fn a_stop_during_a_long_ranking_names_the_ranking() {
    let is_held =
        |row: u64, item: u64| xxhash_rust::xxh3::xxh3_64(&(row << 8 | item).to_le_bytes()) & 1 == 0;
    let basket = |row| {
        String::from_iter((0..200).filter(|&it| is_held(row, it)).map(|it| format!("{it} "))) + "\n"
    };
    let input = String::from_iter((0..2000).map(basket));
    std::thread::scope(|threads| {
        for (command, status) in [("watch", 0), ("top", 1)] {
            let input = &input;
            threads.spawn(move || {
                let mut run =
                    Process::topsets(&format!("{command} --format words --size 8 --window 2000"));
                run.write(input);
                run.await_log("reading stdin");
                std::thread::sleep(std::time::Duration::from_secs(2));
                run.end_by(Signal::TERM).ends_with(status, &["the ranking takes too long"]);
            });
        }
    });
}

#[test]
fn idle_clients_do_not_hold_up_the_probes_and_only_those_need_no_secret() {
    let watch = Process::topsets("watch --listen 0 --listen-auth s3:cret");
    let address = watch.url("").replace("http://", "");
    let connect = |head: &str| {
        let mut stream = TcpStream::connect(&address).unwrap();
        // An idle client would be disconnected only after 10 s.
        stream.set_read_timeout(Some(std::time::Duration::from_secs(8))).unwrap();
        stream.write_all(head.as_bytes()).map(|()| stream).unwrap()
    };
    let status = |path: &str, credentials: &str| {
        let mut line = [0; 12];
        connect(&format!("GET {path} HTTP/1.1\r\nHost: a\r\nAuthorization: {credentials}\r\n\r\n"))
            .read_exact(&mut line)
            .unwrap();
        String::from_utf8_lossy(&line[9..]).into_owned()
    };
    let heads = ["", "GET /", "GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n"];
    let _idle = Vec::from_iter(heads.iter().cycle().take(600).map(|head| connect(head)));
    assert_eq!(status("/healthz", "none"), "200");
    assert_ne!(status("/readyz", "none"), "401");
    for path in ["/", "/metrics", "/page.js", "/api/page"] {
        // The Base64 is of `ann:s3:cret`, `s3:cret` and `ann:cret`.
        let right = ["Bearer s3:cret", "Basic YW5uOnMzOmNyZXQ=", "Basic czM6Y3JldA=="];
        assert_eq!(right.map(|it| status(path, it)), ["200"; 3], "{path}");
        let wrong = ["none", "Bearer s3", "Basic YW5uOmNyZXQ="];
        assert_eq!(wrong.map(|it| status(path, it)), ["401"; 3], "{path}");
    }
}

/// The most resident memory that a process has had, in MiB.
fn peak_of(process: &Process) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.id())).ok()?;
    let kibibytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<u64>().ok()? >> 10)
}

#[test]
fn items_that_seldom_repeat_stay_within_the_limit_and_the_plan() {
    let basket = |row: u64| {
        String::from_iter((0..40).map(|it| format!("i{:08} ", (row * 40 + it) * 7919 % 99_999_989)))
            + "\n"
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, String::from_iter((0..40_000).map(basket))).unwrap();
    let shape = "--basket-items 40 --item-bytes 9 --distinct-items 1600000";
    let plan: Value =
        serde_json::from_str(run(&format!("plan --epsilon 0.0195 {shape}"), "").success()).unwrap();
    let planned = plan["memory_bytes"].as_u64().unwrap() >> 20;
    for (command, limit, status) in
        [("top", 60, 1), ("watch", 60, 1), ("top", planned, 0), ("watch", planned, 0)]
    {
        let flags = format!("--format words --epsilon 0.0195 --max-memory {limit}MiB");
        let process = Process::topsets(&format!("{command} {} {flags}", file.path().display()));
        let peak = std::iter::from_fn(|| peak_of(&process)).last().unwrap();
        process.await_exit().ends_with(status, &["outgrown --max-memory"][..status as usize]);
        assert!(
            peak <= limit + 80 && (status == 1 || peak > limit / 3),
            "{command}: {peak} of {limit}"
        );
    }

    let week = "top --group-by visit --items page --time time --window 7d --slide 1h --size 1";
    run(week, r#"{"visit": 1, "page": "/", "time": 1700000000}"#)
        .ends_with(0, &["if there is enough traffic"]);
}

#[test]
fn no_part_of_a_csv_line_starts_a_formula_after_a_semicolon() {
    let outcome = run("top --format json --size 1 -o csv", r#"["x;=1+1", "y; @a", "a;b"]"#);
    let pieces = Vec::from_iter(outcome.success().split(';').skip(1).map(|piece| &piece[..1]));
    assert_eq!(pieces, ["b"], "{}", outcome.stdout);
}

#[test]
fn a_webhook_uses_only_the_proxy_for_its_scheme_and_a_refused_payload_is_named() {
    let asked = Arc::new(Mutex::new(0));
    let count = Arc::clone(&asked);
    let proxy = serve(None, move |_| {
        *count.lock().unwrap() += 1;
        (403, String::new())
    });
    let webhook =
        serve(None, |request| (if request.path == "/" { 200 } else { 400 }, String::new()));
    let post = |path: &str, variables: &[(&str, &str)]| {
        let mut command = topsets(&format!("{FLIPPING} --alerts {webhook}{path}"));
        finish(command.env_clear().envs(variables.iter().copied()), flips(0..2))
    };
    post("/", &[("HTTPS_PROXY", &proxy)]).success();
    post("/", &[("HTTP_PROXY", &proxy), ("NO_PROXY", "a.example, 127.0.0.1")]).success();
    assert_eq!(*asked.lock().unwrap(), 0);
    post("/", &[("HTTP_PROXY", &proxy)]).ends_with(1, &[]);
    assert!(*asked.lock().unwrap() > 0);
    post("/picky", &[]).ends_with(1, &["400 Bad Request; it may not take this JSON"]);
}
