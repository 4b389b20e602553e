//! An in-process Kafka broker, and clients that write to and read from any test broker.

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, DefaultProducerContext, Producer};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use serde_json::Value;

use super::{PATIENCE, eventually};

/// An in-process broker with these topics and their numbers of partitions.
pub fn mock_cluster(
    topics: &[(&str, i32)],
) -> (MockCluster<'static, DefaultProducerContext>, Brokers) {
    let cluster = MockCluster::new(1).unwrap();
    topics
        .iter()
        .for_each(|&(topic, partitions)| cluster.create_topic(topic, partitions, 1).unwrap());
    let brokers = Brokers { servers: cluster.bootstrap_servers(), properties: Vec::new() };
    (cluster, brokers)
}

/// A cluster, as the tests' own clients reach it.
#[derive(Clone)]
pub struct Brokers {
    pub servers: String,
    /// What every client of it needs.
    pub properties: Vec<(&'static str, String)>,
}

impl Brokers {
    pub fn address(&self, topic: &str) -> String {
        format!("kafka://{}/{topic}", self.servers)
    }

    /// The properties as `-X` flags.
    pub fn flags(&self) -> String {
        self.properties.iter().map(|(key, value)| format!(" -X {key}={value}")).collect()
    }

    pub fn config(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.servers);
        config.extend(self.properties.iter().map(|(key, value)| (key.to_string(), value.clone())));
        config
    }

    /// Writes payloads round the partitions in `partitions`, in turn.
    pub fn produce(
        &self,
        topic: &str,
        partitions: std::ops::Range<i32>,
        payloads: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) {
        let producer: BaseProducer =
            self.config().set("queue.buffering.max.messages", "0").create().unwrap();
        for (payload, partition) in payloads.into_iter().zip(partitions.cycle()) {
            let record =
                BaseRecord::<(), _>::to(topic).partition(partition).payload(payload.as_ref());
            producer.send(record).map_err(|(error, _)| error).unwrap();
        }
        flush(&producer);
    }

    /// Writes payloads to these partitions, with these timestamps.
    pub fn produce_at(&self, topic: &str, messages: impl IntoIterator<Item = (i32, i64, String)>) {
        let producer: BaseProducer =
            self.config().set("queue.buffering.max.messages", "0").create().unwrap();
        for (partition, timestamp, payload) in messages {
            let record = BaseRecord::<(), _>::to(topic).partition(partition).timestamp(timestamp);
            producer.send(record.payload(&payload)).map_err(|(error, _)| error).unwrap();
            producer.poll(std::time::Duration::ZERO);
        }
        flush(&producer);
    }

    /// Writes keys and payloads where one of librdkafka's partitioners puts them.
    pub fn produce_keyed(
        &self,
        topic: &str,
        partitioner: &str,
        messages: impl IntoIterator<Item = (impl AsRef<[u8]>, String)>,
    ) {
        let mut config = self.config();
        config.set("queue.buffering.max.messages", "0").set("partitioner", partitioner);
        let producer: BaseProducer = config.create().unwrap();
        for (key, payload) in messages {
            let record = BaseRecord::to(topic).key(key.as_ref()).payload(&payload);
            producer.send(record).map_err(|(error, _)| error).unwrap();
        }
        flush(&producer);
    }

    /// The payloads now in a topic's first partition.
    pub fn payloads(&self, topic: &str) -> Vec<Vec<u8>> {
        let consumer: BaseConsumer = self
            .config()
            .set("group.id", "test")
            .set("enable.partition.eof", "true")
            .set("enable.auto.commit", "false")
            .set("fetch.wait.max.ms", "10")
            .create()
            .unwrap();
        let mut assignment = TopicPartitionList::new();
        assignment.add_partition_offset(topic, 0, Offset::Beginning).unwrap();
        consumer.assign(&assignment).unwrap();
        let mut payloads = Vec::new();
        loop {
            match consumer.poll(PATIENCE).expect("the partition's end never came") {
                Ok(message) => payloads.push(message.payload().unwrap_or_default().to_vec()),
                Err(KafkaError::PartitionEOF(_)) => return payloads,
                Err(error) => eprintln!("reading {topic}: {error}"),
            }
        }
    }

    /// The same, as JSON.
    pub fn json(&self, topic: &str) -> Vec<Value> {
        self.payloads(topic)
            .iter()
            .map(|payload| serde_json::from_slice(payload).unwrap())
            .collect()
    }

    /// Commits an offset of a topic's first partition for a group that has no members.
    pub fn commit(&self, group: &str, topic: &str, offset: i64, metadata: &str) {
        let consumer: BaseConsumer = self.config().set("group.id", group).create().unwrap();
        let mut list = TopicPartitionList::new();
        let mut element = list.add_partition(topic, 0);
        element.set_offset(Offset::Offset(offset)).unwrap();
        element.set_metadata(metadata);
        eventually("the commit", || consumer.commit(&list, CommitMode::Sync).ok());
    }

    /// The sum of the offsets that a group has committed in a topic.
    pub fn committed(&self, group: &str, topic: &str, partitions: i32) -> i64 {
        let consumer: BaseConsumer = self.config().set("group.id", group).create().unwrap();
        let mut list = TopicPartitionList::new();
        list.add_partition_range(topic, 0, partitions - 1);
        let committed = eventually("committed offsets", || {
            consumer.committed_offsets(list.clone(), PATIENCE).ok()
        });
        committed
            .elements()
            .iter()
            .filter_map(|element| element.offset().to_raw())
            .map(|offset| offset.max(0))
            .sum()
    }
}

/// Waits for all deliveries, without the 100 ms steps of `Producer::flush`.
pub fn flush(producer: &BaseProducer) {
    eventually("deliveries", || {
        producer.poll(std::time::Duration::from_millis(20));
        (producer.in_flight_count() == 0).then_some(())
    });
}
