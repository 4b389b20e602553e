//! Access logs and W3C logs, from files, pipes and topics.

use crate::support::{Process, mock_cluster, ranking, run};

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
