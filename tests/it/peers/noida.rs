//! noida-db, a Kafka-compatible server that has timestamps, transactions and the admin calls.

use std::process::Command;
use std::time::Duration;

use futures::executor::block_on;
use rand::prelude::*;
use rdkafka::admin::{AdminClient, AdminOptions, NewPartitions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Offset, TopicPartitionList};
use rustix::process::Signal;
use serde_json::json;
use tempfile::TempDir;

use crate::kafka::await_readiness;
use crate::support::peers::{kcat, peer};
use crate::support::{
    Brokers, Process, data_text, eventually, expected, flush, free_port, get, json_lines, ranking,
    rows, run,
};

const TIMEOUT: Duration = Duration::from_secs(30);

pub struct Noida {
    server: Option<Process>,
    port: u16,
    data: TempDir,
    pub brokers: Brokers,
}

impl Noida {
    pub fn with_topics(topics: &[(&str, i32)]) -> Self {
        let port = free_port();
        let brokers = Brokers { servers: format!("127.0.0.1:{port}"), properties: Vec::new() };
        let mut noida = Self { server: None, port, data: tempfile::tempdir().unwrap(), brokers };
        noida.start();
        topics.iter().for_each(|&(name, partitions)| noida.add_topic(name, partitions));
        noida
    }

    fn start(&mut self) {
        let mut command = Command::new(peer("python/noida_db/noida-db"));
        command.args([
            "start",
            "--only",
            "kafka",
            "--host",
            "127.0.0.1",
            "--kafka-port",
            &self.port.to_string(),
            "--data-dir",
        ]);
        self.server = Some(Process::start(command.arg(self.data.path())));
        eventually("noida to listen", || std::net::TcpStream::connect(&self.brokers.servers).ok());
    }

    fn stop(&mut self) {
        self.server.take().unwrap().end_by(Signal::TERM);
    }

    fn admin(&self) -> AdminClient<DefaultClientContext> {
        self.brokers.config().create().unwrap()
    }

    fn create(&self, topic: &NewTopic<'_>) {
        block_on(self.admin().create_topics([topic], &AdminOptions::new()))
            .unwrap()
            .remove(0)
            .unwrap();
    }

    pub fn add_topic(&self, name: &str, partitions: i32) {
        // Retention would otherwise remove messages with old timestamps at any moment.
        let topic = NewTopic::new(name, partitions, TopicReplication::Fixed(1));
        self.create(&topic.set("retention.ms", "-1"));
    }

    /// Raises a topic's number of partitions to `count`.
    pub fn add_partitions(&self, name: &str, count: usize) {
        let more = NewPartitions::new(name, count);
        let answers = block_on(self.admin().create_partitions([&more], &AdminOptions::new()));
        answers.unwrap().remove(0).unwrap();
    }

    pub fn delete_topic(&self, name: &str) {
        let answers = block_on(self.admin().delete_topics(&[name], &AdminOptions::new()));
        answers.unwrap().remove(0).unwrap();
    }

    /// Deletes the messages before `offset` in a topic's first partition.
    pub fn delete_records(&self, topic: &str, offset: i64) {
        let mut deleted = TopicPartitionList::new();
        deleted.add_partition_offset(topic, 0, Offset::Offset(offset)).unwrap();
        block_on(self.admin().delete_records(&deleted, &AdminOptions::new())).unwrap();
    }

    pub fn top(&self, topic: &str, flags: &str) -> serde_json::Value {
        run(&format!("top {} {flags}", self.brokers.address(topic)), "").report()
    }

    pub fn watch(&self, topic: &str, flags: &str) -> Process {
        Process::topsets(&format!(
            "watch {} --from earliest --listen 0 {flags}",
            self.brokers.address(topic)
        ))
    }
}

#[test]
#[ignore = "needs TOPSETS_PEERS and TOPSETS_DATA"]
fn kosarak_goes_in_and_reports_come_out_through_kcat() {
    let noida = Noida::with_topics(&[("clicks", 3), ("reports", 1)]);
    kcat(&noida.brokers, "-P -t clicks -z zstd", &data_text("fimi/kosarak_first100k.dat.gz"));
    let truth = rows(&expected("kosarak_first100k")["top"]["2"]);
    assert_eq!(ranking(&noida.top("clicks", "-k 100")), truth);

    let watch =
        noida.watch("clicks", &format!("-k 3 --publish {}", noida.brokers.address("reports")));
    watch.await_metric("topsets_records_total", 100_000.0);
    let printed = watch.end_by(Signal::INT).reports();
    let published = json_lines(&kcat(&noida.brokers, "-C -t reports -e -q", ""));
    assert_eq!(published, printed);
    assert_eq!(
        (&published[0]["status"], &published[0]["final"]),
        (&json!("separated"), &json!(false))
    );
    assert_eq!(ranking(published.last().unwrap()), truth[..3]);
}

#[test]
#[ignore = "needs TOPSETS_PEERS and TOPSETS_DATA"]
fn events_shuffled_over_four_partitions_give_their_exact_answers() {
    for (name, mut events) in crate::data::json_events() {
        let noida = Noida::with_topics(&[("events", 4)]);
        events.shuffle(&mut StdRng::seed_from_u64(2));
        noida.brokers.produce("events", 0..4, &events);
        let report = noida.top("events", "-k 100 --group-by visit.id --items item");
        assert_eq!(
            (ranking(&report), &report["transactions"]),
            (rows(&expected(name)["top"]["2"]), &expected(name)["transactions"])
        );
    }
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn kafka_timestamps_make_windows_and_starting_points() {
    let noida = Noida::with_topics(&[("in", 3)]);
    let producer: BaseProducer = noida.brokers.config().create().unwrap();
    // One partition after the other, and a third that stays empty.
    for (partition, second) in
        (0..2).flat_map(|partition| (0..3000).map(move |second| (partition, second)))
    {
        let record = BaseRecord::<(), _>::to("in")
            .partition(partition)
            .payload("a b")
            .timestamp(1_735_689_600_000 + second * 1000);
        producer.send(record).map_err(|(error, _)| error).unwrap();
    }
    flush(&producer);
    assert_eq!(noida.top("in", "--from 2025-01-01T00:40:00Z")["records"], 1200);
    assert_eq!(noida.top("in", "--from 15m")["records"], 0);
    assert_eq!(noida.top("in", "--during 2025-01-01T00:10..2025-01-01T00:20")["records"], 1200);

    let watch = noida.watch("in", "--window 10s --lateness 0");
    watch.await_report(|report| {
        report["window"]["end"] == "2025-01-01T00:50:00Z" && report["complete"] == true
    });
    let windows = crate::state::by_window(watch.end_by(Signal::TERM).reports());
    assert_eq!(windows.values().map(ranking).collect::<Vec<_>>(), vec![["a+b=20"]; 300]);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn a_range_becomes_offsets_unless_the_topic_was_loaded_later() {
    const START: i64 = 1_735_689_600_000;
    let noida = Noida::with_topics(&[("live", 1), ("loaded", 1)]);
    let producer: BaseProducer = noida.brokers.config().create().unwrap();
    for (topic, delay) in [("live", 0), ("loaded", 30 * 86_400_000)] {
        for minute in 0..600 {
            // A bad record fails the run if it is read. Those of `live` lie outside the range.
            let is_bad = topic == "live" && !(100..400).contains(&minute);
            let time = START + minute * 60_000;
            let payload =
                if is_bad { "{}".to_owned() } else { format!(r#"{{"t": {time}, "p": "a"}}"#) };
            let record = BaseRecord::<(), _>::to(topic).payload(&payload).timestamp(time + delay);
            producer.send(record).map_err(|(error, _)| error).unwrap();
        }
        flush(&producer);
        let flags =
            "--items p --time t --size 1 --strict --during 2025-01-01T02:00..2025-01-01T05:00";
        assert_eq!(noida.top(topic, flags)["records"], 180, "{topic}");
    }
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn aborted_transactions_are_not_counted_and_markers_are_no_lag() {
    let noida = Noida::with_topics(&[("in", 1)]);
    let producer: BaseProducer =
        noida.brokers.config().set("transactional.id", "test").create().unwrap();
    producer.init_transactions(TIMEOUT).unwrap();
    for (payload, commits) in [("a b", true), ("x y", false), ("a b", true), ("x y", false)] {
        producer.begin_transaction().unwrap();
        (0..5).for_each(|_| {
            producer
                .send(BaseRecord::<(), _>::to("in").payload(payload))
                .map_err(|(error, _)| error)
                .unwrap()
        });
        flush(&producer);
        if commits {
            producer.commit_transaction(TIMEOUT)
        } else {
            producer.abort_transaction(TIMEOUT)
        }
        .unwrap();
    }
    let report = noida.top("in", "");
    assert_eq!((ranking(&report), &report["missed"]), (vec!["a+b=10".to_owned()], &json!(0)));
    let watch = noida.watch("in", "");
    watch.await_metric("topsets_records_total", 10.0);
    watch.await_metric("topsets_consumer_lag", 0.0);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn holes_left_by_compaction_are_no_gap() {
    let noida = Noida::with_topics(&[]);
    let compacted =
        NewTopic::new("in", 1, TopicReplication::Fixed(1)).set("cleanup.policy", "compact");
    noida.create(
        &compacted
            .set("min.cleanable.dirty.ratio", "0.01")
            .set("segment.ms", "100")
            .set("min.compaction.lag.ms", "0"),
    );
    // Compaction will remove the message by which this state knows the topic.
    let state = tempfile::tempdir().unwrap();
    let flags = format!("--state {}", state.path().display());
    kcat(&noida.brokers, "-P -t in -K :", "key0:c d\n");
    let before = noida.watch("in", &flags);
    before.await_metric("topsets_records_total", 1.0);
    before.end_by(Signal::TERM).success();
    let left = eventually("compaction", || {
        kcat(
            &noida.brokers,
            "-P -t in -K :",
            &(0..50).map(|n| format!("key{}:a b\n", n % 5)).collect::<String>(),
        );
        let offsets: Vec<u64> = kcat(&noida.brokers, "-C -t in -e -q -f %o,", "")
            .split_terminator(',')
            .map(|o| o.parse().unwrap())
            .collect();
        (*offsets.first()? > 0).then_some(offsets.len())
    });
    let report = noida.top("in", "");
    assert!((5..=left as u64).contains(&report["records"].as_u64().unwrap()), "{report}");
    assert_eq!((&report["status"], &report["missed"]), (&json!("exact"), &json!(0)));
    let after = noida.watch("in", &flags);
    after.await_metric("topsets_consumer_lag", 0.0);
    assert!(ranking(&after.end_by(Signal::TERM).report()).contains(&"c+d=1".to_owned()));
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn a_run_outlives_new_partitions_a_restart_and_deleted_records() {
    let (mut noida, state) = (Noida::with_topics(&[("in", 1)]), tempfile::tempdir().unwrap());
    let flags = format!("--state {}", state.path().display());
    noida.brokers.produce("in", 0..1, ["a b"; 10]);
    let watch = noida.watch("in", &flags);
    watch.await_metric("topsets_records_total", 10.0);

    noida.add_partitions("in", 3);
    noida.brokers.produce("in", 0..3, ["a b"; 30]);
    watch.await_metric("topsets_records_total", 40.0);

    noida.stop();
    assert!(await_readiness(&watch, 503).contains("does not answer"));
    assert_eq!(get(&watch.url("/healthz")).unwrap().0, 200);
    noida.start();
    noida.brokers.produce("in", 0..3, ["a b"; 30]);
    watch.await_metric("topsets_records_total", 70.0);
    await_readiness(&watch, 200);
    watch.end_by(Signal::TERM).success();

    noida.brokers.produce("in", 0..3, ["a b"; 30]);
    let mut deleted = TopicPartitionList::new();
    deleted.add_partition_offset("in", 1, Offset::Offset(27)).unwrap();
    deleted.add_partition_offset("in", 2, Offset::Offset(21)).unwrap();
    block_on(noida.admin().delete_records(&deleted, &AdminOptions::new())).unwrap();
    let watch = noida.watch("in", &flags);
    watch.await_metric("topsets_records_total", 22.0);
    let report = watch.end_by(Signal::TERM).report();
    assert_eq!((ranking(&report), &report["missed"]), (vec!["a+b=92".to_owned()], &json!(8)));
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn an_output_that_is_down_holds_the_input_back_and_drops_no_report() {
    let (input, mut output) = (Noida::with_topics(&[("in", 1)]), Noida::with_topics(&[("out", 1)]));
    let watch =
        input.watch("in", &format!("--window 50 --publish {}", output.brokers.address("out")));
    await_readiness(&watch, 200);
    output.stop();
    input.brokers.produce("in", 0..1, vec!["a b"; 20_000]);
    assert!(await_readiness(&watch, 503).contains("not taking messages"));
    eventually("the lag to show", || {
        watch.metric("topsets_consumer_lag").filter(|&lag| lag > 10_000.0)
    });

    output.start();
    watch.await_report(|report| report["window"]["end"] == 20_000 && report["final"] == true);
    await_readiness(&watch, 200);
    watch.end_by(Signal::TERM).success();
    let windows = crate::state::by_window(output.brokers.json("out"));
    assert_eq!(windows.values().map(ranking).collect::<Vec<_>>(), vec![["a+b=50"]; 400]);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn shutdown_ends_with_the_broker_gone_and_says_what_was_not_delivered() {
    let mut noida = Noida::with_topics(&[("in", 1), ("out", 1)]);
    noida.brokers.produce("in", 0..1, ["a b"; 3]);
    let [reading, publishing] =
        [String::new(), format!("--publish {}", noida.brokers.address("out"))]
            .map(|flags| noida.watch("in", &flags));
    for watch in [&reading, &publishing] {
        watch.await_metric("topsets_records_total", 3.0);
    }
    noida.stop();
    assert_eq!(ranking(&reading.end_by(Signal::TERM).report()), ["a+b=3"]);
    let outcome = publishing.end_by(Signal::TERM);
    outcome.ends_with(1, &["before the last report was delivered"]);
    assert_eq!(ranking(&json_lines(&outcome.stdout)[0]), ["a+b=3"]);
}

#[test]
#[ignore = "needs TOPSETS_PEERS"]
fn a_worker_says_that_the_broker_lacks_the_consumer_protocol() {
    let noida = Noida::with_topics(&[("clicks", 1), ("samples", 1)]);
    crate::scale_out::worker(&noida.brokers, "new", "-X group.protocol=consumer")
        .await_exit()
        .ends_with(1, &["does not offer group.protocol=consumer"]);
}
