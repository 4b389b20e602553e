//! On a backlog in Apache Kafka, against the least that a consumer can do.

use std::time::Instant;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset, TopicPartitionList};

use crate::measure::{median, seconds};
use crate::support::peers::{ApacheKafka, PARTITIONS, kcat};
use crate::support::{Brokers, Process};
use crate::{Options, inputs, table};

const MESSAGES: usize = 10_000_000;

pub fn against_a_bare_loop(_: &Options) -> String {
    let kafka = ApacheKafka::start(&["baskets", "events", "samples0", "samples1"]);
    let brokers = &kafka.plain;
    kcat(brokers, &format!("-P -t baskets -l {}", inputs::kosarak(MESSAGES)), "");
    kcat(brokers, &format!("-P -t events -c {MESSAGES} -l {}", inputs::events()), "");
    let mut rows = Vec::new();
    for (index, (topic, flags)) in
        [("baskets", ""), ("events", "--group-by session --items page")].into_iter().enumerate()
    {
        let source = format!(
            "{} --from earliest --listen 0 {flags}{}",
            brokers.address(topic),
            brokers.flags()
        );
        let samples = format!("samples{index}");
        let mut times = [(); 3].map(|()| Vec::new());
        for round in 0..3 {
            times[0].push(bare_loop(brokers, topic));
            times[1].push(until_read(&format!("watch -k 100 {source}")));
            times[2].push(until_read(&format!(
                "sample {source} --group {topic}{round} --publish {}",
                brokers.address(&samples)
            )));
        }
        let sizes = kcat(brokers, &format!("-C -t {samples} -e -q -f %S,"), "");
        let sent =
            sizes.split_terminator(',').map(|size| size.parse::<f64>().unwrap()).sum::<f64>() / 3.0;
        let worker = format!("one `sample` worker, sending on {:.0} MB", sent / 1e6);
        let times = times.map(median);
        for (name, time) in ["bare rdkafka poll loop", "`watch`", &worker].into_iter().zip(times) {
            let (rate, ratio) = (
                format!("{:.2}M", MESSAGES as f64 / time / 1e6),
                format!("**{:.2}**", times[0] / time),
            );
            rows.push(vec![topic.to_owned(), name.to_owned(), seconds(time), rate, ratio]);
        }
    }
    table("10M messages | reader | time | messages/s | × the bare loop (goal: ≥ 0.9)", 2, rows)
}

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

fn until_read(line: &str) -> f64 {
    let started = Instant::now();
    let process = Process::topsets(line);
    process.await_metric("topsets_records_total", MESSAGES as f64);
    started.elapsed().as_secs_f64()
}
