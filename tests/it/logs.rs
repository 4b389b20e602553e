//! Logs of all known kinds, from files, pipes and topics.

use crate::support::{Process, mock_cluster, ranking, run, shell};

fn request(client: usize, path: &str) -> String {
    format!(
        r#"192.0.2.{client} - - [13/May/2024:09:07:00 +0200] "GET {path} HTTP/1.1" 200 5 "-" "A \"B\"""#
    )
}

/// A row with the default fields of IIS.
fn iis_row(client: usize, path: &str) -> String {
    format!("2024-05-13 07:07:00 10.0.0.1 GET {path} - 443 - 192.0.2.{client} A+B - 200 0 0 15")
}

fn visits(row: fn(usize, &str) -> String) -> Vec<String> {
    (0..20).flat_map(|client| ["/tea", "/jam"].map(|path| row(client, path))).collect()
}

#[test]
fn the_end_of_a_log_is_read_from_a_pipe_or_a_topic() {
    let (_cluster, brokers) = mock_cluster(&[("nginx", 1), ("iis", 1)]);
    for (topic, rows, flags) in [
        ("nginx", visits(request), "--group-by client --items path --time time"),
        ("iis", visits(iis_row), "--group-by c-ip --items cs-uri-stem --time date,time"),
    ] {
        brokers.produce(topic, 0..1, rows.iter().map(String::as_str));
        let from_topic = run(&format!("top {} {flags} --window 1m", brokers.address(topic)), "");
        // Detection sees only the first line of this pipe.
        let mut watch = Process::topsets(&format!("watch {flags} --window 1m"));
        watch.write(format!("{}\n", rows[0]));
        watch.await_log(" log");
        watch.write(rows[1..].join("\n"));
        for report in [from_topic.report(), watch.finish().report()] {
            assert_eq!(ranking(&report), ["/jam+/tea=20"], "{topic}");
            assert!(report["window"].to_string().contains("2024-05-13T07:07:00"), "{report}");
        }
    }
}

#[test]
fn a_w3c_log_may_change_its_fields() {
    let part = |fields: &str, first: usize, row: fn(usize, &str) -> String| {
        let rows =
            (first..first + 9000).flat_map(|client| ["/tea", "/jam"].map(|it| row(client, it)));
        format!("#Software: S\r\n#Fields: {fields}\r\n{}\r\n", Vec::from_iter(rows).join("\r\n"))
    };
    let log = part("c-ip cs-uri-stem sc-status", 0, |client, path| format!("c{client} {path} 200"))
        + &part("cs-uri-stem s-port c-ip", 9000, |client, path| format!("{path} 80 c{client}"))
        + "/cut off\r\n"
        + &part("c-ip cs-uri-stem sc-status", 18_000, |client, path| format!("c{client} {path} -"));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, log).unwrap();
    for flags in ["--threads 1", "--threads 3", "--exact --epsilon 0.1"] {
        let outcome = run(
            &format!("top {} --group-by c-ip --items cs-uri-stem {flags}", file.path().display()),
            "",
        );
        let report = outcome.ends_with(0, &["line 36005"]).report();
        assert_eq!(
            (ranking(&report), &report["rejected"]),
            (vec!["/jam+/tea=27000".into()], &1.into())
        );
    }
}

#[test]
fn an_access_log_is_still_divided_into_words_for_flags_that_give_numbers() {
    let report =
        run("top --group-by 1 --items 6", visits(request).join("\n").replace(r#"\""#, "")).report();
    assert_eq!(ranking(&report), ["GET /jam HTTP/1.1+GET /tea HTTP/1.1=20"]);
}

#[test]
fn known_logs_give_the_same_fields_bare_after_a_prefix_and_inside_a_string() {
    let logs = [
        r#"h2 2024-05-13T07:07:00.1Z app/a/1 IP:PORT 10.0.0.1:80 0.0 0.1 0.0 200 200 5 9 "GET https://s.example:443PATH?a=1 HTTP/2.0" "A" - -"#,
        r#"2024-05-13T07:07:00.1Z lb IP:PORT - -1 -1 -1 200 0 0 0 "GET http://s.example:80PATH HTTP/1.1" "A" - -"#,
        r#"IP:PORT [13/May/2024:07:07:00.120] in~ app/s1 0/0/1/4/+5 200 +9 - - ---- 5/4/0/1/0 0/0 {h|x} "GET PATH HTTP/1.1""#,
        r#"[2024-05-13T07:07:00.120Z] "GET PATH HTTP/1.1" 200 - 0 9 4 3 "IP, 10.0.0.9" "A" "r" "h" "10.0.0.1:80""#,
        r#"[2024-05-13T07:07:00.120Z] "GET PATH HTTP/1.1" 200 - via_upstream - "-" 0 9 4 3 "-" "A" "r" "h" "10.0.0.1:80" inbound|80|| 127.0.0.6:5 10.0.0.1:80 IP:PORT - default"#,
        r#"79a5 bucket [13/May/2024:07:07:00 +0000] IP - 3E57 REST.GET.OBJECT k "GET PATH HTTP/1.1" 200 - 9 9 7 6 "-" "A" -"#,
        r#"IP:PORT - - [13/May/2024:07:07:00.120 +0000] "GET PATH HTTP/1.1" 200 9 "-" "A" rt=0.1 cache="HIT""#,
        r#"s.example IP 2024-05-13T07:07:00+00:00 0.1 "GET PATH HTTP/1.1" 200"#,
        r#"time=2024-05-13T07:07:00Z msg="a \"b\" c=d" client=IP path="PATH" status=200"#,
        r#"{"time":"2024-05-13T07:07:00Z","client":"IP","path":"PATH","status":200}"#,
    ];
    let prefixes = [
        "",
        "2024-05-13T07:07:01.123456789Z stdout F ",
        "web-1  | 2024-05-13T07:07:01.1Z ",
        "May  3 07:07:01 lb1 web[88]: ",
        "<134>1 2024-05-13T07:07:01Z lb1 web 88 - - ",
        "[pod/web-7d/nginx] ",
        "Docker",
    ];
    for (log, prefix) in logs.into_iter().flat_map(|log| prefixes.map(|prefix| (log, prefix))) {
        let lines = (0..40).map(|number| {
            let line = log
                .replace("IP", &format!("192.0.2.{}", number / 2))
                .replace("PORT", &format!("40{number:03}"));
            let line = line.replace("PATH", ["/tea", "/jam"][number % 2]) + "\n";
            match prefix {
                "Docker" => format!("{}\n", serde_json::json!({"log": line, "stream": "stdout"})),
                _ => format!("{prefix}{line}"),
            }
        });
        let flags = "top --group-by @client --items @path --time @time --where @status=200 --window 1m --strict";
        let outcome = run(
            &flags.replace('@', if prefix == "Docker" { "log." } else { "" }),
            lines.collect::<String>(),
        );
        assert_eq!(outcome.code, Some(0), "{prefix}{log}: {}", outcome.stderr);
        assert_eq!(ranking(&outcome.report()), ["/jam+/tea=20"], "{prefix}{log}");
        assert_eq!(outcome.report()["window"]["start"], "2024-05-13T07:07:00Z");
    }
}

#[test]
fn a_pattern_names_the_fields_of_any_log() {
    let log = visits(|client, path| format!("GET {path}?x=1;192.0.2.{client}:4{};end", path.len()))
        .join("\n")
        + "\nstarting up\n";
    let top = |pattern: &str| {
        run(&format!("top --pattern {pattern} --group-by client --items path"), &log)
    };
    let outcome = top("^(?<request>[^;]+);(?<client>[^;]+)");
    assert_eq!(
        ranking(&outcome.ends_with(0, &["line 41", "`starting up`"]).report()),
        ["/jam+/tea=20"]
    );
    top("^POST(?<path>.*)").ends_with(1, &["none of its first lines", "--pattern"]);
    top("^GET(.*)").ends_with(2, &["name each field"]);
}

#[test]
fn pairs_are_items_unless_they_are_a_log() {
    let report = run("top", "cap=flat kind=poor\n".repeat(30)).report();
    assert_eq!(ranking(&report), ["cap=flat+kind=poor=30"]);
}

#[test]
fn the_address_of_a_proxy_gets_a_warning() {
    let behind =
        |client, path: &str| format!(r#"{} "198.51.100.{client}""#, request(client % 2, path));
    let log = visits(behind).join("\n");
    run("top --group-by client --items path", &log)
        .ends_with(0, &["warning:", "--group-by forwarded"]);
    assert_eq!(
        ranking(&run("top --group-by forwarded --items path", &log).report()),
        ["/jam+/tea=20"]
    );
}

#[test]
fn an_unknown_log_is_not_read_as_baskets() {
    let log = visits(|client, path| {
        format!("[pid: 7|app: 0] 192.0.2.{client} [Sun Mar 13 22:49:12 2016] GET {path} => done")
    })
    .join("\n");
    let refusal = run("top", &log);
    let (_, advice) =
        refusal.ends_with(1, &["unknown format"]).stderr.split_once("as in ").unwrap();
    let mended = shell(&format!("topsets top {}", advice.split(". If").next().unwrap()), log);
    assert_eq!(ranking(&mended.report()), ["/jam+/tea=20"]);
}

#[test]
fn a_key_with_a_port_gets_a_warning_whose_flag_works() {
    let as_json = |client, path: &str| {
        format!(r#"{{"peer":"[2001:db8::{client}]:4{}","path":"{path}"}}"#, path.as_bytes()[1])
    };
    let as_row = |client, path: &str| format!("192.0.2.{client}:4{},{path}", path.as_bytes()[1]);
    for log in [visits(as_json).join("\n"), format!("peer,path\n{}", visits(as_row).join("\n"))] {
        run("top --group-by peer --items path", &log).ends_with(0, &["--group-by peer.ip"]);
        assert_eq!(
            ranking(&run("top --group-by peer.ip --items path", &log).report()),
            ["/jam+/tea=20"]
        );
    }
}

#[test]
fn peek_joins_the_date_and_the_time_of_a_w3c_log() {
    let preview = run("peek", visits(iis_row).join("\n"));
    assert!(preview.success().contains("--time date,time --session-gap 30m"), "{}", preview.stdout);
}

#[test]
fn a_live_log_may_begin_with_other_lines() {
    let mut watch = Process::topsets("watch --format log --group-by client --items path");
    watch.write("starting worker processes\n");
    watch.await_log("as a log");
    watch.write(visits(request).join("\n"));
    assert_eq!(ranking(watch.finish().reports().last().unwrap()), ["/jam+/tea=20"]);
}
