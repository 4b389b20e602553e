//! Compares topsets with a bare rdkafka poll loop on a backlog in Apache Kafka.

use std::time::Instant;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset, TopicPartitionList};

use crate::measure::{median, seconds};
use crate::support::peers::{ApacheKafka, PARTITIONS, kcat};
use crate::support::{Brokers, Process};
use crate::{Options, inputs, table};

const MESSAGES: usize = 10_000_000;
const ROUNDS: usize = 3;
const TOPICS: [(&str, &str); 2] = [("baskets", ""), ("events", "--group-by session --items page")];

pub fn against_a_bare_loop(_: &Options) -> String {
    let samples_of = |topic: &str, round: usize| format!("{topic}-samples{round}");
    let names = TOPICS.into_iter().flat_map(|(topic, _)| {
        (0..ROUNDS).map(move |round| samples_of(topic, round)).chain([topic.to_owned()])
    });
    let names: Vec<_> = names.collect();
    let kafka = ApacheKafka::start(&Vec::from_iter(names.iter().map(String::as_str)));
    let brokers = &kafka.plain;
    kcat(brokers, &format!("-P -t baskets -l {}", inputs::kosarak(MESSAGES)), "");
    kcat(brokers, &format!("-P -t events -c {MESSAGES} -l {}", inputs::events()), "");
    let reading = |topic: &str| {
        format!("{} --from earliest --listen 0{}", brokers.address(topic), brokers.flags())
    };
    let mut rows = Vec::new();
    for (topic, flags) in TOPICS {
        let source = format!("{} {flags}", reading(topic));
        let mut times = [(); 4].map(|()| Vec::new());
        for samples in (0..ROUNDS).map(|round| samples_of(topic, round)) {
            let sending = format!("--group {samples} --publish {}", brokers.address(&samples));
            times[0].push(bare_loop(brokers, topic));
            times[1].push(until_read(&format!("watch -k 100 {source}")));
            times[2].push(until_read(&format!("sample {source} {sending}")));
            times[3].push(until_read(&format!("merge -k 100 {}", reading(&samples))));
        }
        let sizes = kcat(brokers, &format!("-C -t {} -e -q -f %S,", samples_of(topic, 0)), "");
        let sent: f64 = sizes.split_terminator(',').map(|size| size.parse::<f64>().unwrap()).sum();
        let merger = format!("`merge` of the {:.0} MB that the worker sent", sent / 1e6);
        let readers = ["bare rdkafka poll loop", "`watch`", "one `sample` worker", &merger];
        let times = times.map(median);
        for (name, time) in readers.into_iter().zip(times) {
            let rate = format!("{:.2}M", MESSAGES as f64 / time / 1e6);
            let ratio = format!("**{:.2}**", times[0] / time);
            rows.push(vec![topic.to_owned(), name.to_owned(), seconds(time), rate, ratio]);
        }
    }
    table("10M messages | reader | time | messages/s | rate relative to the bare loop", 2, rows)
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
