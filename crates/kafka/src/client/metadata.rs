//! Asks the brokers about a topic, and checks at start-up that it can be reached.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rdkafka::error::{KafkaResult, RDKafkaErrorCode};
use rdkafka::metadata::MetadataTopic;

use super::address::TopicAddress;
use super::context::KafkaClient;

/// How long to wait for the brokers to answer at start-up.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(7);
/// How long to wait for a missing topic, which may be in the middle of being created.
const TOPIC_TIMEOUT: Duration = Duration::from_secs(3);

/// What the brokers say about a topic.
#[derive(Clone, Debug, Default)]
pub struct TopicMetadata {
    /// The number of partitions, which is 0 if the topic is missing or hidden.
    pub partition_count: i32,
    /// The partitions that can be neither read nor written, because no broker leads them.
    pub leaderless: Vec<i32>,
    /// Whether the ACLs hide the topic.
    pub is_denied: bool,
}

impl TopicMetadata {
    /// Asks once.
    pub fn fetch(client: &impl KafkaClient, topic: &str, timeout: Duration) -> KafkaResult<Self> {
        let answer = client.handle().fetch_metadata(Some(topic), timeout)?;
        Ok(answer.topics().first().map(Self::of).unwrap_or_default())
    }

    /// Asks once about every topic that the ACLs show.
    pub fn fetch_all(
        client: &impl KafkaClient,
        timeout: Duration,
    ) -> KafkaResult<BTreeMap<String, Self>> {
        let answer = client.handle().fetch_metadata(None, timeout)?;
        let is_deleted = |topic: &MetadataTopic| {
            topic.error().map(Into::into) == Some(RDKafkaErrorCode::UnknownTopicOrPartition)
        };
        let topics = answer.topics().iter().filter(|topic| !is_deleted(topic));
        Ok(topics.map(|topic| (topic.name().to_owned(), Self::of(topic))).collect())
    }

    fn of(topic: &MetadataTopic) -> Self {
        let error = topic.error().map(RDKafkaErrorCode::from);
        let partitions = if error.is_none() { topic.partitions() } else { &[] };
        let mut leaderless: Vec<_> =
            partitions.iter().filter(|it| it.leader() < 0).map(|it| it.id()).collect();
        leaderless.sort_unstable();
        Self {
            partition_count: partitions.len() as i32,
            leaderless,
            is_denied: error == Some(RDKafkaErrorCode::TopicAuthorizationFailed),
        }
    }

    /// Asks until the brokers answer, for a few seconds.
    pub(super) fn await_answer(client: &impl KafkaClient, address: &TopicAddress) -> Result<Self> {
        Self::retry(client, &address.brokers, |wait| Self::fetch(client, &address.topic, wait))
    }

    /// Asks about every topic until the brokers answer, for a few seconds.
    pub fn await_all(client: &impl KafkaClient, brokers: &str) -> Result<BTreeMap<String, Self>> {
        Self::retry(client, brokers, |timeout| Self::fetch_all(client, timeout))
    }

    fn retry<T>(
        client: &impl KafkaClient,
        brokers: &str,
        ask: impl Fn(Duration) -> KafkaResult<T>,
    ) -> Result<T> {
        let context = client.handle().context();
        let started = Instant::now();
        loop {
            let answer = ask(Duration::from_millis(1500));
            client.serve();
            match answer {
                Ok(metadata) => return Ok(metadata),
                Err(error) if context.has_security_error() => bail!(
                    "cannot connect to Kafka at {brokers}: {}; check the -X security settings",
                    context.reason_or(error)
                ),
                Err(error) if started.elapsed() > CONNECT_TIMEOUT => bail!(
                    "cannot reach Kafka at {brokers}: {}; check the address, and -X security.protocol if the broker uses TLS or SASL",
                    context.reason_or(error)
                ),
                Err(_) => {}
            }
        }
    }

    /// What keeps the topic, or a part of it, from being used, and what to do about it.
    pub fn fault(&self) -> Option<String> {
        let subject = match &self.leaderless[..] {
            _ if self.is_denied => return Some("access is denied; check the topic's ACLs".into()),
            _ if self.partition_count == 0 => {
                return Some("the topic is gone; create it again".into());
            }
            [] => return None,
            [only] => format!("partition {only} has"),
            [first, others @ ..] => format!("partition {first} and {} more have", others.len()),
        };
        Some(format!("{subject} no leader; bring back a broker that holds an in-sync replica"))
    }
}

/// Waits until the topic is found, and returns its number of partitions.
pub fn find_topic(client: &impl KafkaClient, address: &TopicAddress) -> Result<i32> {
    let (started, TopicAddress { brokers, topic }) = (Instant::now(), address);
    loop {
        match TopicMetadata::await_answer(client, address)? {
            TopicMetadata { partition_count: count @ 1.., .. } => return Ok(count),
            TopicMetadata { is_denied: true, .. } => bail!(
                "{brokers} denies access to the topic `{topic}`; check the name, and allow Read on \
                 an input or Write on an output in its ACLs"
            ),
            _ if started.elapsed() > TOPIC_TIMEOUT => {
                bail!("{brokers} has no topic `{topic}`; check the name, or create the topic")
            }
            _ => std::thread::sleep(Duration::from_millis(100)),
        }
    }
}
