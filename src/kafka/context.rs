//! Receives librdkafka's callbacks, and checks at start-up that a topic can be reached.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rdkafka::client::Client;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{DeliveryResult, ProducerContext};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList};

use super::address::TopicAddress;
use crate::model::PartitionId;

/// How long to wait for the brokers to answer at start-up.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(7);
/// How long to wait for a missing topic, which may be in the middle of being created.
const TOPIC_TIMEOUT: Duration = Duration::from_secs(3);

/// Stores the errors and rebalances from librdkafka's callbacks until the client's owner reads
/// them.
#[derive(Debug, Default)]
pub struct KafkaContext(Mutex<CallbackState>);

#[derive(Debug, Default)]
struct CallbackState {
    /// The latest error that names a cause.
    reason: Option<String>,
    /// Whether that error is about credentials or certificates, which retrying cannot fix.
    is_security_error: bool,
    failed_delivery: Option<KafkaError>,
    rebalance: Option<Rebalance>,
}

/// What a consumer group asks of a member.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rebalance {
    /// Read these partitions.
    Assign(Vec<PartitionId>),
    /// Give up all partitions.
    Revoke,
}

impl KafkaContext {
    /// The cause of the client's latest error, or `fallback` if none is stored.
    pub fn reason_or(&self, fallback: impl ToString) -> String {
        self.state().reason.clone().unwrap_or_else(|| fallback.to_string())
    }

    /// Clears the stored cause. Call it when the brokers answer again.
    pub fn forget_reason(&self) {
        self.state().reason = None;
    }

    /// Takes the error of the first delivery that failed permanently since the last call.
    pub fn take_failed_delivery(&self) -> Option<KafkaError> {
        self.state().failed_delivery.take()
    }

    /// Takes the rebalance that this member has yet to carry out, if any.
    pub fn take_rebalance(&self) -> Option<Rebalance> {
        self.state().rebalance.take()
    }

    /// Waits until the topic is found, and returns its number of partitions. `serve_callbacks` must
    /// run the client's callbacks.
    pub fn find_topic(
        client: &Client<Self>,
        address: &TopicAddress,
        serve_callbacks: impl Fn(),
    ) -> Result<PartitionId> {
        let (started, TopicAddress { brokers, topic }) = (Instant::now(), address);
        loop {
            let answer = client.fetch_metadata(Some(topic), Duration::from_millis(1500));
            serve_callbacks();
            let found = answer.map(|metadata| {
                metadata.topics().first().map(|topic| {
                    (topic.error().map(RDKafkaErrorCode::from), topic.partitions().len())
                })
            });
            match found {
                Ok(Some((None, partitions @ 1..))) => return Ok(partitions as PartitionId),
                Ok(Some((Some(denied @ RDKafkaErrorCode::TopicAuthorizationFailed), _))) => {
                    bail!(
                        "{brokers} denies access to the topic `{topic}`: {denied}; check its ACLs"
                    )
                }
                Ok(_) if started.elapsed() > TOPIC_TIMEOUT => {
                    bail!("{brokers} has no topic `{topic}`; check the name, or create the topic")
                }
                Ok(_) => std::thread::sleep(Duration::from_millis(100)),
                Err(error) if client.context().state().is_security_error => {
                    bail!(
                        "cannot connect to Kafka at {brokers}: {}; check the -X security settings",
                        client.context().reason_or(error)
                    )
                }
                Err(error) if started.elapsed() > CONNECT_TIMEOUT => bail!(
                    "cannot reach Kafka at {brokers}: {}; check the address, and -X security.protocol if the broker uses TLS or SASL",
                    client.context().reason_or(error)
                ),
                Err(_) => {}
            }
        }
    }

    fn state(&self) -> MutexGuard<'_, CallbackState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ClientContext for KafkaContext {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::info!("librdkafka {facility}: {message}");
    }

    fn error(&self, error: KafkaError, reason: &str) {
        use RDKafkaErrorCode::{AllBrokersDown, Authentication, PartitionEOF, SSL};
        let code = error.rdkafka_error_code();
        let mut state = self.state();
        if code != Some(PartitionEOF) && (code != Some(AllBrokersDown) || state.reason.is_none()) {
            state.reason = Some(reason.to_owned());
            state.is_security_error = matches!(code, Some(Authentication | SSL));
        }
    }
}

impl ProducerContext for KafkaContext {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            self.state().failed_delivery.get_or_insert_with(|| error.clone());
        }
    }
}

impl ConsumerContext for KafkaContext {
    /// Only records the request, because the worker must deliver its samples and commit before it
    /// carries out the rebalance.
    fn rebalance(
        &self,
        _: &BaseConsumer<Self>,
        kind: RDKafkaRespErr,
        partitions: &mut TopicPartitionList,
    ) {
        self.state().rebalance = Some(match kind {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS => Rebalance::Assign(
                partitions.elements().iter().map(|element| element.partition()).collect(),
            ),
            _ => Rebalance::Revoke,
        });
    }
}
