//! `--sample-partitions`, on topics whose keys librdkafka's own partitioners have placed.

use serde_json::{Value, json};

use crate::support::{Process, json_lines, mock_cluster, ranking, run};

pub const BY_SESSION: &str = "--group-by session --items page";

/// Generated events, each with its session.
pub fn keyed_events(count: usize) -> Vec<(String, String)> {
    let events = json_lines(run(&format!("generate --events -n {count}"), "").success());
    events.iter().map(|it| (it["session"].as_str().unwrap().to_owned(), it.to_string())).collect()
}

#[test]
fn the_intervals_of_some_partitions_hold_the_frequencies_of_the_whole_topic() {
    let (_cluster, brokers) = mock_cluster(&[("in", 16)]);
    brokers.produce_keyed("in", "murmur2", keyed_events(60_000));
    let top = format!("top {} {BY_SESSION}", brokers.address("in"));
    let truth = run(&format!("{top} -k 10000 --sample-partitions 16"), "").report();
    assert_eq!((&truth["status"], &truth["partition_share"]), (&json!("exact"), &Value::Null));
    let number = |value: &Value| value.as_f64().unwrap();
    let true_frequency = |row: &Value| {
        let rows = truth["itemsets"].as_array().unwrap();
        number(&rows.iter().find(|it| it["items"] == row["items"]).unwrap()["frequency"])
    };
    let start = |seed| Process::topsets(&format!("{top} --sample-partitions 2 --seed {seed}"));
    let mut sizes = Vec::new();
    for outcome in Vec::from_iter((0..12).map(start)).into_iter().map(Process::finish) {
        let report = outcome.ends_with(0, &["of the 16 of", "raise --sample-partitions"]).report();
        assert_eq!(report["partition_share"], 0.125);
        assert!(["capped", "separated"].contains(&report["status"].as_str().unwrap()));
        assert!(number(&report["records"]) < 9000.0);
        let scaled = number(&report["transactions"]) / number(&truth["transactions"]);
        assert!((0.9..1.1).contains(&scaled), "{scaled}");
        for row in report["itemsets"].as_array().unwrap() {
            let interval = number(&row["lower"])..=number(&row["upper"]);
            assert!(interval.contains(&true_frequency(row)), "{row}");
        }
        sizes.push(report["sample_size"].clone());
    }
    assert!(sizes.iter().any(|size| *size != sizes[0]), "every seed chose the same partitions");
}

#[test]
fn each_standard_partitioner_and_spelling_of_a_key_is_accepted() {
    let event = |user: i64| (user, json!({"session": user, "page": ["a", "b"]}).to_string());
    let events = || (0..600).map(|n| event(n * n * n * 7 - 50));
    let topics = ["murmur2", "consistent", "fnv1a", "json", "long"];
    let (_cluster, brokers) = mock_cluster(&topics.map(|topic| (topic, 7)));
    for topic in &topics[..3] {
        brokers.produce_keyed(topic, topic, events().map(|(key, it)| (key.to_string(), it)));
    }
    brokers.produce_keyed("json", "murmur2", events().map(|(key, it)| (format!("\"{key}\""), it)));
    brokers.produce_keyed("long", "murmur2", events().map(|(key, it)| (key.to_be_bytes(), it)));
    for topic in topics {
        let line = format!("top {} {BY_SESSION} --sample-partitions 3", brokers.address(topic));
        let outcome = run(&line, "");
        let report = outcome.report();
        assert!(!outcome.stderr.contains("may lack events"), "{}", outcome.stderr);
        assert_eq!(ranking(&report), [format!("a+b={}", report["records"])]);
    }
}

#[test]
fn a_topic_that_is_not_partitioned_by_visitor_is_refused_with_the_cause() {
    let topics = ["unkeyed", "by-page", "random", "mixed"];
    let (_cluster, brokers) = mock_cluster(&topics.map(|topic| (topic, 4)));
    let events = keyed_events(2000);
    brokers.produce("unkeyed", 0..4, events.iter().map(|(_, event)| event));
    let by_page = events.iter().map(|(_, it)| (it.rsplit_once("page").unwrap().0, it.clone()));
    brokers.produce_keyed("by-page", "murmur2", by_page);
    brokers.produce_keyed("random", "random", events.clone());
    brokers.produce_keyed("mixed", "murmur2", events[..1000].to_vec());
    brokers.produce_keyed("mixed", "consistent", events[1000..].to_vec());
    let causes = [
        "has no key, which is not its value of --group-by",
        "has the key",
        "no one standard partitioner",
        "no one standard partitioner",
    ];
    for (topic, cause) in topics.into_iter().zip(causes) {
        for command in ["top", "watch --from earliest"] {
            let line =
                format!("{command} {} {BY_SESSION} --sample-partitions 3", brokers.address(topic));
            let outcome = Process::topsets(&line).await_exit();
            outcome.ends_with(1, &["not a sample of its visitors", cause]);
            assert_eq!(outcome.stdout, "");
        }
    }
}

#[test]
fn flags_that_rule_out_a_sample_of_visitors_are_usage_errors() {
    for (flags, phrase) in [
        ("--group-by session", "a single Kafka topic"),
        ("kafka://127.0.0.1:1/a,b --group-by session", "a single Kafka topic"),
        ("kafka://127.0.0.1:1/a", "needs --group-by"),
        ("kafka://127.0.0.1:1/a --group-by site,session", "the one field"),
        ("kafka://127.0.0.1:1/a --group-by session --window 100", "as a time"),
    ] {
        run(&format!("top {flags} --items page --sample-partitions 2"), "").ends_with(2, &[phrase]);
    }
}
