//! A Kafka producer that keeps messages in order and blocks during an outage.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer as _};
use tracing::{info, warn};

use super::address::TopicAddress;
use super::context::{KafkaClient, KafkaContext};
use super::metadata::{TopicMetadata, find_topic};
use super::properties::KafkaProperties;

/// How long the brokers may acknowledge nothing before delivery counts as stalled.
const STALL_AFTER: Duration = Duration::from_secs(3);
const WARN_EVERY: Duration = Duration::from_secs(30);
/// How often the callbacks of a producer that has nothing to send are run.
const SERVE_EVERY: Duration = Duration::from_secs(1);
const AUTO_CREATE: &str = "allow.auto.create.topics";

/// Asks about a missing topic in the way that makes a broker create it, if the broker's settings
/// and the user's allow that.
fn ask_to_create(address: &TopicAddress, properties: &KafkaProperties) -> Result<()> {
    let client: Arc<BaseProducer<KafkaContext>> =
        properties.client(address, &[(AUTO_CREATE, "true")], &[])?;
    TopicMetadata::await_answer(&*client, address).map(drop)
}

/// The error for a message over the limit of the client or the topic. The producer can still be
/// used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct MessageTooLarge(String);

/// Writes to one topic, in order, and waits out any outage rather than drop a message.
pub struct Producer {
    client: Arc<BaseProducer<KafkaContext>>,
    address: TopicAddress,
    on_stall: Box<dyn Fn(Option<String>) + Send>,
}

impl Producer {
    /// Connects, and fails within seconds if the topic cannot be written. `on_stall` is called with
    /// the reason when deliveries stall, and with `None` when they resume.
    pub fn connect(
        address: &TopicAddress,
        properties: &KafkaProperties,
        on_stall: impl Fn(Option<String>) + Send + 'static,
    ) -> Result<Self> {
        let defaults = [("linger.ms", "0"), ("queue.buffering.max.kbytes", "16384")];
        // Only librdkafka's debug log for `msg` says why a broker refuses messages.
        let debug = properties.debug_with("msg");
        let fixed = [
            ("message.timeout.ms", "0"),
            // One request at a time keeps retries in order, even on brokers without idempotence.
            ("max.in.flight.requests.per.connection", "1"),
            (AUTO_CREATE, "false"),
            ("debug", &debug),
        ];
        let client: Arc<BaseProducer<KafkaContext>> =
            properties.client(address, &defaults, &fixed)?;
        let found = TopicMetadata::await_answer(&*client, address)?;
        if found.partition_count == 0 {
            if !found.is_denied {
                ask_to_create(address, properties)?;
            }
            find_topic(&*client, address)?;
            warn!(
                "{} had no topic `{}`, and has created it with its default settings; check the name",
                address.brokers, address.topic
            );
        }
        // librdkafka queues its errors and log lines without limit until it is polled. An outage
        // adds to them even while nothing is sent, so this thread polls an idle producer.
        let idle = Arc::downgrade(&client);
        std::thread::Builder::new().name("producer".into()).spawn(move || {
            while idle.upgrade().map(|client| client.serve()).is_some() {
                std::thread::sleep(SERVE_EVERY);
            }
        })?;
        Ok(Self { client, address: address.clone(), on_stall: Box::new(on_stall) })
    }

    /// Queues a message. Messages with the same key stay in order.
    pub fn send(&self, key: &[u8], payload: &[u8]) -> Result<()> {
        self.queue(BaseRecord::to(&self.address.topic).key(key).payload(payload))
    }

    /// Queues a message for the topic's first partition.
    pub fn send_to_first_partition(&self, payload: &[u8]) -> Result<()> {
        self.queue(BaseRecord::to(&self.address.topic).partition(0).payload(payload))
    }

    /// Waits until the brokers have acknowledged every message.
    pub fn flush(&self) -> Result<()> {
        let context = self.client.context();
        let (mut deliveries, mut checked_at) = (context.deliveries(), Instant::now());
        let mut warned_at = None;
        while self.client.in_flight_count() > 0 {
            // rdkafka's poll always takes its whole timeout, so a short one keeps latency low.
            self.client.poll(Duration::from_millis(if warned_at.is_none() { 1 } else { 100 }));
            if context.deliveries() != deliveries {
                (deliveries, checked_at) = (context.deliveries(), Instant::now());
            } else if checked_at.elapsed() > STALL_AFTER {
                let trouble =
                    format!("{} is not taking messages: {}", self.address, self.stall_cause());
                if warned_at.is_none_or(|at: Instant| at.elapsed() > WARN_EVERY) {
                    warn!("{trouble}; waiting, so that none is lost");
                    warned_at = Some(Instant::now());
                }
                (self.on_stall)(Some(trouble));
                checked_at = Instant::now();
            }
        }
        if warned_at.is_some() {
            info!("{} is taking messages again", self.address);
            context.forget_reason();
            (self.on_stall)(None);
        }
        context.take_failed_delivery().map_or(Ok(()), |error| Err(self.delivery_error(&error)))
    }

    /// Why nothing has been acknowledged lately.
    fn stall_cause(&self) -> String {
        let context = self.client.context();
        match context.take_refusal() {
            Some(refusal) if refusal.contains("in-sync replicas") => format!(
                "the broker answers \"{refusal}\"; bring a replica back, or lower the topic's min.insync.replicas"
            ),
            Some(refusal) => format!("the broker answers \"{refusal}\"; see the broker's log"),
            None => {
                let (client, topic) = (&*self.client, &self.address.topic);
                let metadata = TopicMetadata::fetch(client, topic, Duration::from_millis(500));
                let fault = metadata.ok().and_then(|it| it.fault());
                fault.unwrap_or_else(|| context.reason_or("no answer"))
            }
        }
    }

    fn queue(&self, record: BaseRecord<'_, [u8], [u8]>) -> Result<()> {
        use {KafkaError::MessageProduction, RDKafkaErrorCode::QueueFull};
        let mut sent = self.client.send(record);
        if let Err((MessageProduction(QueueFull), record)) = sent {
            self.flush()?;
            sent = self.client.send(record);
        }
        match sent {
            Ok(()) => Ok(()),
            // The queue is empty now, so waiting would never make room.
            Err((MessageProduction(QueueFull), _)) => bail!(MessageTooLarge(format!(
                "a message for {} is larger than the producer's whole queue; raise -X \
                 queue.buffering.max.kbytes",
                self.address
            ))),
            Err((error, _)) => Err(self.delivery_error(&error)),
        }
    }

    fn delivery_error(&self, error: &KafkaError) -> anyhow::Error {
        let refusal = format!("{} refused a message: {error}", self.address);
        match error.rdkafka_error_code() {
            Some(
                RDKafkaErrorCode::MessageSizeTooLarge | RDKafkaErrorCode::MessageBatchTooLarge,
            ) => {
                let advice = "raise the topic's max.message.bytes and -X message.max.bytes";
                MessageTooLarge(format!("{refusal}; {advice}")).into()
            }
            _ => anyhow!("{refusal}; check that the topic exists and may be written"),
        }
    }
}
