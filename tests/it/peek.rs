//! `topsets peek` shows how an input is read, and its commands work.

use serde_json::json;

use crate::support::{Process, eventually, mock_cluster, ranking, run, shell};

fn commands(preview: &str) -> Vec<&str> {
    preview.lines().filter(|line| line.starts_with("  topsets ")).collect()
}

#[test]
fn a_file_is_described_and_its_commands_rank_it() {
    let rows = (0..60)
        .map(|n| format!("{},2024-05-01 10:00,/p{}?ref={n},\u{1b}[2J\n", 100 + n / 3, n % 3));
    let file = tempfile::Builder::new().prefix("it's here").tempfile().unwrap();
    std::fs::write(&file, "Visit No,seen,url,note\n".to_owned() + &rows.collect::<String>())
        .unwrap();
    let peeked = shell(&format!("topsets peek \"{}\"", file.path().display()), "");
    let preview = peeked.success();
    for phrase in [
        "Format: comma-separated, with a header, items in column url",
        "  Visit No  integer    100%        20  100 | 101 | 102",
        "Read from the first 60 records: 20 transactions",
        "  /p0?ref=0, /p1?ref=1, /p2?ref=2",
    ] {
        assert!(preview.contains(phrase) && !preview.contains('\u{1b}'), "{phrase}: {preview}");
    }
    assert_eq!(commands(preview).len(), 3, "{preview}");
    for command in commands(preview) {
        assert_eq!(ranking(&shell(command, "").report())[0], "/p0+/p1=20", "{command}");
    }
}

#[test]
fn a_topic_is_described_without_its_password() {
    let (_cluster, brokers) = mock_cluster(&[("clicks", 1), ("empty", 1)]);
    let event = |n: u64| json!({"session": format!("s{}", n / 2), "page": {"url": format!("/{}", n % 2)}, "at": 1_700_000_000 + n});
    brokers.produce("clicks", 0..1, (0..40).map(|n| event(n).to_string()));
    let peeked = run(&format!("peek {}", brokers.address("clicks")), "");
    let [top, watch] = commands(peeked.success())[..] else { panic!("{}", peeked.stdout) };
    assert_eq!(ranking(&shell(top, "").report()), ["/0+/1=20"]);
    assert!(
        watch.ends_with("--group-by session --items page.url --time at --window 30m --slide 5m --baseline 4 --season 1w --incidents --state topsets-state"),
        "{watch}"
    );

    let flags =
        "--group-by session --items page.url -X sasl.password=hunter2 -Xssl.key.password=hunter2";
    let secret = run(&format!("peek {} {flags}", brokers.address("clicks")), "");
    assert!(
        secret.success().contains("  /0, /1\n") && !secret.stdout.contains("hunter2"),
        "{}",
        secret.stdout
    );
    run(&format!("peek {}", brokers.address("empty")), "").ends_with(1, &["no records"]);
}

#[test]
fn a_pipe_that_stays_open_is_described_from_what_it_has_sent() {
    let mut peek = Process::topsets("peek --items i");
    peek.write("{\"i\":[\"a\",\"b\"]}\n{\"i\":[\"a\"]}\n{\"i\":{}}\n");
    let has_rejection = || peek.stdout().contains("Rejected: 1 record. The first is stdin, line 3");
    eventually("the preview", || has_rejection().then_some(()));
}
