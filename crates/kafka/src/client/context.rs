//! Receives librdkafka's callbacks.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use rdkafka::client::Client;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, DeliveryResult, Producer, ProducerContext};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList};
use topsets_core::util::lock;
use tracing::{info, warn};

/// The words by which librdkafka's log blames a failed commit on a rebalance.
const REBALANCE_WORDS: [&str; 3] = ["rebalance", "generation", "epoch"];
const WARN_EVERY: Duration = Duration::from_secs(60);

/// A consumer or a producer whose callbacks go to a [`KafkaContext`].
pub trait KafkaClient: FromClientConfigAndContext<KafkaContext> + Send + Sync + 'static {
    const IS_CONSUMER: bool;

    /// The part that consumers and producers have in common.
    fn handle(&self) -> &Client<KafkaContext>;

    /// Runs the callbacks that are waiting.
    fn serve(&self);
}

pub type KafkaConsumer = BaseConsumer<KafkaContext>;

impl KafkaClient for KafkaConsumer {
    const IS_CONSUMER: bool = true;

    fn serve(&self) {
        while self.poll(Duration::from_millis(2)).is_some() {}
    }

    fn handle(&self) -> &Client<KafkaContext> {
        self.client()
    }
}

impl KafkaClient for BaseProducer<KafkaContext> {
    const IS_CONSUMER: bool = false;

    fn serve(&self) {
        self.poll(Duration::from_millis(2));
    }

    fn handle(&self) -> &Client<KafkaContext> {
        self.client()
    }
}

/// Stores the errors and rebalances from librdkafka's callbacks until the client's owner reads
/// them.
pub struct KafkaContext {
    state: Mutex<CallbackState>,
    shows_log: bool,
}

#[derive(Debug, Default)]
struct CallbackState {
    /// The latest error that names a cause.
    reason: Option<String>,
    /// Whether that error is about credentials or certificates, which retrying cannot fix.
    is_security_error: bool,
    group: GroupState,
    /// When a failed commit was last logged.
    warned_of_commit_at: Option<Instant>,
    log_lines: u64,
    /// The broker's reason for refusing messages that librdkafka is still retrying.
    refusal: Option<String>,
    deliveries: u64,
    failed_delivery: Option<KafkaError>,
    rebalance: Option<Rebalance>,
}

/// What librdkafka's errors and its debug log for `cgrp` have shown about the consumer's group.
#[derive(Clone, Copy, Debug, Default)]
pub struct GroupState {
    /// Whether the ACLs deny the consumer's group. librdkafka says so only once.
    pub is_denied: bool,
    /// Whether a heartbeat of the consumer protocol has been accepted since the last rebalance.
    pub has_heartbeat: bool,
    /// Whether the group's coordinator does not know the consumer protocol.
    pub lacks_consumer_protocol: bool,
}

/// What a consumer group asks of a member. librdkafka names a partition by its topic and number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rebalance<P = (String, i32)> {
    /// Read these partitions, as well as any that the member still has.
    Assign(Vec<P>),
    /// Give up these partitions. Under the classic protocol, they are all that the member has.
    Revoke(Vec<P>),
}

impl KafkaContext {
    pub(super) fn new(shows_log: bool) -> Self {
        Self { state: Mutex::default(), shows_log }
    }

    /// How many lines of librdkafka's log have been received.
    pub fn log_lines(&self) -> u64 {
        lock(&self.state).log_lines
    }

    pub fn group_state(&self) -> GroupState {
        lock(&self.state).group
    }

    /// The cause of the client's latest error, or `fallback` if none is stored.
    pub fn reason_or(&self, fallback: impl ToString) -> String {
        lock(&self.state).reason.clone().unwrap_or_else(|| fallback.to_string())
    }

    /// Clears the stored cause. Call it when the brokers answer again.
    pub fn forget_reason(&self) {
        lock(&self.state).reason = None;
    }

    /// Takes the error of the first delivery that failed permanently since the last call.
    pub fn take_failed_delivery(&self) -> Option<KafkaError> {
        lock(&self.state).failed_delivery.take()
    }

    /// Takes the rebalance that this member has yet to carry out, if any.
    pub fn take_rebalance(&self) -> Option<Rebalance> {
        lock(&self.state).rebalance.take()
    }

    /// Whether a rebalance is waiting to be taken.
    pub fn has_rebalance(&self) -> bool {
        lock(&self.state).rebalance.is_some()
    }

    /// Whether the latest error is about credentials or certificates.
    pub(super) fn has_security_error(&self) -> bool {
        lock(&self.state).is_security_error
    }

    /// Takes the broker's latest reason for refusing messages, if it gave one since the last call.
    pub(super) fn take_refusal(&self) -> Option<String> {
        lock(&self.state).refusal.take()
    }

    /// How many messages the brokers have acknowledged.
    pub(super) fn deliveries(&self) -> u64 {
        lock(&self.state).deliveries
    }
}

impl ClientContext for KafkaContext {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        if self.shows_log {
            info!("librdkafka {facility}: {message}");
        }
        let mut state = lock(&self.state);
        state.log_lines += 1;
        // librdkafka reports these events only in its log.
        match facility {
            "MSGSET" => {
                if let Some((_, rest)) = message.split_once("encountered error: Broker: ") {
                    state.refusal = rest.split(" (actions").next().map(String::from);
                }
            }
            "HEARTBEAT" if message.contains("ConsumerGroupHeartbeat response received for") => {
                state.group.has_heartbeat = true
            }
            "COORD" if message.contains("ConsumerGroupHeartbeatRequest not supported") => {
                state.group.lacks_consumer_protocol = true
            }
            "COMMITFAIL" if message.contains("Group authorization failed") => {
                state.group.is_denied = true
            }
            // Commits may fail during any rebalance, and that only causes a harmless replay.
            "COMMITFAIL"
                if message.contains("join-state steady")
                    && !REBALANCE_WORDS.iter().any(|it| message.contains(it))
                    && state.warned_of_commit_at.is_none_or(|at| at.elapsed() > WARN_EVERY) =>
            {
                state.warned_of_commit_at = Some(Instant::now());
                warn!("cannot commit offsets, so some records may be read again: {message}");
            }
            _ => {}
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        use RDKafkaErrorCode::{
            AllBrokersDown, Authentication, GroupAuthorizationFailed, PartitionEOF, SSL,
        };
        let code = error.rdkafka_error_code();
        let mut state = lock(&self.state);
        if code == Some(GroupAuthorizationFailed) {
            state.group.is_denied = true;
        } else if code != Some(PartitionEOF)
            && (code != Some(AllBrokersDown) || state.reason.is_none())
        {
            state.reason = Some(reason.to_owned());
            state.is_security_error = matches!(code, Some(Authentication | SSL));
        }
    }
}

impl ProducerContext for KafkaContext {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        let mut state = lock(&self.state);
        match result {
            Ok(_) => (state.deliveries, state.refusal) = (state.deliveries + 1, None),
            Err((error, _)) => _ = state.failed_delivery.get_or_insert_with(|| error.clone()),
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
        let elements = partitions.elements();
        let partitions =
            elements.iter().map(|it| (it.topic().to_owned(), it.partition())).collect();
        let mut state = lock(&self.state);
        state.group.has_heartbeat = false;
        state.rebalance = Some(match kind {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS => Rebalance::Assign(partitions),
            _ => Rebalance::Revoke(partitions),
        });
    }
}
