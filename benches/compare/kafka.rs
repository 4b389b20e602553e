//! Measures topsets on backlogs in Apache Kafka: against a bare rdkafka poll loop, as a merger, and
//! on some of the partitions.

use std::time::Instant;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset, TopicPartitionList};
use serde_json::Value;

use crate::measure::{TOPSETS, in_turn, median, seconds};
use crate::support::peers::{ApacheKafka, PARTITIONS, kcat};
use crate::support::{Brokers, Process, eventually, run};
use crate::{Options, inputs, table};

const MESSAGES: usize = 10_000_000;
const ROUNDS: usize = 3;
const BY_SESSION: &str = "--group-by session --items page";

pub fn against_a_bare_loop(_: &Options) -> String {
    let (_kafka, brokers) = broker_with_backlogs(&[]);
    let mut rows = Vec::new();
    for (topic, flags) in [("events", BY_SESSION), ("baskets", "")] {
        let source = format!("{} {flags}", reading(&brokers, topic));
        let mut times = [(); 3].map(|()| Vec::new());
        for round in 0..ROUNDS {
            let sending =
                format!("--group {topic}{round} --publish {}", brokers.address(&sent(topic)));
            times[0].push(bare_loop(&brokers, topic));
            times[1].push(until_read(&format!("watch -k 100 {source}")));
            times[2].push(until_read(&format!("sample {source} {sending}")));
        }
        let times = times.map(median);
        for (name, time) in
            ["bare rdkafka poll loop", "`watch`", "one `sample` worker"].into_iter().zip(times)
        {
            let rate = format!("{:.2}M", MESSAGES as f64 / time / 1e6);
            let ratio = format!("**{:.2}**", times[0] / time);
            rows.push(vec![topic.to_owned(), name.to_owned(), seconds(time), rate, ratio]);
        }
    }
    table("10M messages | reader | time | messages/s | rate relative to the bare loop", 2, rows)
}

/// Has one worker, and then one for each partition, sample the events, and merges what they sent.
pub fn merging(_: &Options) -> String {
    let (_kafka, brokers) = broker_with_backlogs(&["one", "many"]);
    let rows = [("one", 1), ("many", PARTITIONS)].map(|(samples, count)| {
        let line = format!(
            "sample {} {BY_SESSION} --group {samples} --publish {}",
            reading(&brokers, "events"),
            brokers.address(samples)
        );
        let workers: Vec<_> = (0..count).map(|_| Process::topsets(&line)).collect();
        eventually("the workers to finish", || {
            (brokers.committed(samples, "events", PARTITIONS) == MESSAGES as i64).then_some(())
        });
        drop(workers);
        let sizes = kcat(&brokers, &format!("-C -t {samples} -e -q -f %S,"), "");
        let bytes: f64 = sizes.split_terminator(',').map(|size| size.parse::<f64>().unwrap()).sum();
        let merge = format!("merge -k 100 {}", reading(&brokers, samples));
        let time = median((0..ROUNDS).map(|_| until_read(&merge)).collect());
        let (sent, rate) =
            (format!("{:.0} MB", bytes / 1e6), format!("**{:.0}**", bytes / 1e6 / time));
        vec![count.to_string(), sent, seconds(time), rate]
    });
    table("workers | sent for 10M events | time of `merge` | MB/s", 0, rows)
}

/// Reads 4 of 64 partitions and all of them, and checks the intervals of many seeds.
pub fn some_partitions(_: &Options) -> String {
    const SEEDS: usize = 40;
    let kafka = ApacheKafka::with_partitions(&["events"], 64);
    let topic = kafka.plain.address("events") + &kafka.plain.flags();
    run(&format!("generate {topic} --events -n {MESSAGES}"), "").success();
    let top = format!("top {topic} {BY_SESSION} -k 100");
    let commands = ["", "--sample-partitions 4"].map(|it| format!("{TOPSETS} {top} {it}"));
    let runs = in_turn(&commands, ROUNDS);
    let [all_bytes, some_bytes] = commands.map(|command| {
        let before = loopback_bytes();
        in_turn(&[command], 1);
        loopback_bytes() - before
    });

    let rows = |report: Value| report["itemsets"].as_array().unwrap().clone();
    let exact = format!("top {} {BY_SESSION} --exact -k 2000", inputs::events());
    let truth = rows(run(&exact, "").report());
    let holds_truth = |row: &Value| {
        let true_row = truth.iter().find(|it| it["items"] == row["items"]).unwrap();
        (row["lower"].as_f64()..=row["upper"].as_f64()).contains(&true_row["frequency"].as_f64())
    };
    let report = |seed| run(&format!("{top} --sample-partitions 4 --seed {seed}"), "").report();
    let held: Vec<_> =
        (0..SEEDS).flat_map(|seed| rows(report(seed))).map(|it| holds_truth(&it)).collect();

    let megabytes = |bytes: f64| format!("{:.0} MB", bytes / 1e6);
    let all = vec!["all 64".to_owned(), megabytes(all_bytes), runs[0].time(), String::new()];
    let some = vec![
        "4".to_owned(),
        format!("{} (**{:.1}%**)", megabytes(some_bytes), 100.0 * some_bytes / all_bytes),
        format!("{} (**{:.1}** times as fast)", runs[1].time(), runs[0].seconds / runs[1].seconds),
        format!("{} of {}, over {SEEDS} seeds", held.iter().filter(|&&it| it).count(), held.len()),
    ];
    table("partitions | fetched | time | intervals that hold the true frequency", 1, [all, some])
}

/// A broker with the topics `events` and `baskets`, a sample topic for each, and `more`.
fn broker_with_backlogs(more: &[&str]) -> (ApacheKafka, Brokers) {
    let sample_topics = ["events", "baskets"].map(sent);
    let topics = ["events", "baskets", &sample_topics[0], &sample_topics[1]];
    let kafka = ApacheKafka::start(&[&topics, more].concat());
    kcat(&kafka.plain, &format!("-P -t baskets -l {}", inputs::kosarak(MESSAGES)), "");
    kcat(&kafka.plain, &format!("-P -t events -l {}", inputs::events()), "");
    // Each fetch from this broker can wait 40 ms for TCP. With small ones, that is all one measures.
    let mut brokers = kafka.plain.clone();
    brokers.properties.push(("max.partition.fetch.bytes", (8 << 20).to_string()));
    (kafka, brokers)
}

/// The name of the sample topic for `topic`.
fn sent(topic: &str) -> String {
    format!("{topic}-samples")
}

fn reading(brokers: &Brokers, topic: &str) -> String {
    format!("{} --from earliest --listen 0{}", brokers.address(topic), brokers.flags())
}

/// The bytes that have gone over the loopback interface, from all processes.
fn loopback_bytes() -> f64 {
    let count = std::fs::read_to_string("/sys/class/net/lo/statistics/rx_bytes").unwrap();
    count.trim().parse().unwrap()
}

/// The seconds that a consumer takes to poll all messages and do nothing with them.
fn bare_loop(brokers: &Brokers, topic: &str) -> f64 {
    let started = Instant::now();
    let mut config = brokers.config();
    config
        .set("group.id", "bare")
        .set("enable.auto.commit", "false")
        .set("enable.auto.offset.store", "false");
    let consumer: BaseConsumer =
        config.set("fetch.queue.backoff.ms", "10").set("fetch.wait.max.ms", "50").create().unwrap();
    let mut assignment = TopicPartitionList::new();
    (0..PARTITIONS).for_each(|partition| {
        assignment.add_partition_offset(topic, partition, Offset::Beginning).unwrap()
    });
    consumer.assign(&assignment).unwrap();
    consumer.iter().take(MESSAGES).for_each(|message| _ = message.unwrap());
    started.elapsed().as_secs_f64()
}

/// The seconds from starting topsets with the arguments `line` until it has read all records.
fn until_read(line: &str) -> f64 {
    let started = Instant::now();
    let process = Process::topsets(line);
    process.await_metric("topsets_records_total", MESSAGES as f64);
    started.elapsed().as_secs_f64()
}
