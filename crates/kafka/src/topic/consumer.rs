//! Creates the consumer of a reader, and tracks its place in a consumer group.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rdkafka::client::Client;
use rdkafka::consumer::BaseConsumer;
use rdkafka::error::RDKafkaErrorCode;
use topsets_core::util::printable;
use tracing::warn;

use crate::client::{KafkaContext, KafkaProperties, TopicAddress};

/// A rebalance that takes longer than this is a fault. An ordinary one can last a whole session.
const SLOW_REBALANCE: Duration = Duration::from_secs(15);

/// Consumer properties that the user may override.
const DEFAULTS: [(&str, &str); 5] = [
    // Assigning partitions requires a group id, though a tail never joins the group or commits.
    ("group.id", "topsets-tail"),
    // librdkafka's default, a whole second, starves a consumer that empties its queue sooner.
    ("fetch.queue.backoff.ms", "2"),
    ("fetch.wait.max.ms", "50"),
    // These bound each partition's queue.
    ("queued.min.messages", "20000"),
    ("queued.max.messages.kbytes", "8192"),
];

/// Consumer properties that the user cannot override.
const FIXED: [(&str, &str); 5] = [
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    ("enable.partition.eof", "true"),
    ("allow.auto.create.topics", "false"),
    // A silent reset would hide offsets lost to retention.
    ("auto.offset.reset", "error"),
];

/// Creates a consumer, which will join a group only if it has a `membership`.
pub fn create(
    address: &TopicAddress,
    properties: &KafkaProperties,
    membership: Option<&GroupMembership>,
) -> Result<Arc<BaseConsumer<KafkaContext>>> {
    let debug = properties.debug_with("cgrp");
    let (mut defaults, mut fixed) = (DEFAULTS.to_vec(), FIXED.to_vec());
    fixed.extend(membership.map(|membership| ("group.id", membership.group.as_str())));
    if membership.is_some_and(|membership| membership.is_incremental) {
        // Only this log shows that a member has joined but got no partition, or that the broker
        // does not know the protocol.
        fixed.push(("debug", &debug));
    } else {
        // Under the consumer protocol these belong to the broker, and librdkafka refuses them.
        let (session, heartbeat) =
            if address.is_event_hubs() { ("30000", "3000") } else { ("10000", "1000") };
        defaults.extend([("session.timeout.ms", session), ("heartbeat.interval.ms", heartbeat)]);
        fixed.push(("group.protocol", "classic"));
        fixed.push(("partition.assignment.strategy", "range,roundrobin"));
    }
    properties.client(address, &defaults, &fixed)
}

/// Creates a consumer for reading single messages again. It fetches little at a time, and sees the
/// whole log, whatever has become of its transactions.
pub fn create_rereader(
    address: &TopicAddress,
    properties: &KafkaProperties,
) -> Result<Arc<BaseConsumer<KafkaContext>>> {
    let own = [
        ("group.protocol", "classic"),
        ("isolation.level", "read_uncommitted"),
        ("max.partition.fetch.bytes", "16384"),
        ("queued.min.messages", "1"),
        ("fetch.wait.max.ms", "10"),
        ("fetch.queue.backoff.ms", "20"),
        ("fetch.error.backoff.ms", "100"),
    ];
    properties.client(address, &DEFAULTS, &[&FIXED[..], &own].concat())
}

/// A reader's place in a consumer group.
pub struct GroupMembership {
    group: String,
    /// Whether the group uses Kafka 4's consumer protocol, which adds and removes single
    /// partitions.
    pub is_incremental: bool,
    /// Since when the member has been waiting for an assignment, if it is.
    waiting_since: Option<Instant>,
    /// Whether the group is waiting for the member to carry out a rebalance.
    owes_answer: bool,
    /// The topics that the member has asked for, once it has.
    pub subscription: Option<Vec<String>>,
    has_joined: bool,
    has_warned: bool,
}

impl GroupMembership {
    pub fn new(group: &str, properties: &KafkaProperties) -> Self {
        let protocol = properties.get("group.protocol");
        Self {
            group: group.to_owned(),
            is_incremental: protocol.is_some_and(|it| it.eq_ignore_ascii_case("consumer")),
            waiting_since: Some(Instant::now()),
            owes_answer: false,
            subscription: None,
            has_joined: false,
            has_warned: false,
        }
    }

    /// Notes that a rebalance has begun.
    pub fn start_waiting(&mut self) {
        self.waiting_since.get_or_insert_with(Instant::now);
        self.owes_answer = true;
    }

    /// Notes that the member has given up partitions, and waits to learn its new share.
    pub fn note_release(&mut self) {
        self.owes_answer = false;
    }

    /// Notes that the member has its share, which may be empty.
    pub fn stop_waiting(&mut self) {
        (self.waiting_since, self.owes_answer) = (None, false);
        (self.has_joined, self.has_warned) = (true, false);
    }

    /// Whether a rebalance is under way.
    pub fn is_waiting(&self) -> bool {
        self.waiting_since.is_some()
    }

    /// Says so if the member has never had a share, or has long been without one. A long wait is
    /// also logged, once.
    pub fn trouble(&mut self, address: &TopicAddress, context: &KafkaContext) -> Option<String> {
        if !self.owes_answer && context.has_heartbeat() {
            self.stop_waiting();
        }
        let is_slow = self.waiting_since?.elapsed() > SLOW_REBALANCE;
        let waiting =
            format!("waiting for the group `{}` to share out {address}", printable(&self.group));
        if !is_slow {
            return (!self.has_joined).then_some(waiting);
        }
        let cause = context.reason_or("its coordinator or another member does not answer");
        let trouble = format!("{waiting}: {cause}");
        if !std::mem::replace(&mut self.has_warned, true) {
            warn!("{trouble}; retrying");
        }
        Some(trouble)
    }

    /// Fails if the member can never join its group.
    pub fn check(&self, address: &TopicAddress, client: &Client<KafkaContext>) -> Result<()> {
        let (brokers, group) = (&address.brokers, printable(&self.group));
        let fatal = client.fatal_error().map(|(code, _)| code);
        if client.context().is_group_denied()
            || fatal == Some(RDKafkaErrorCode::GroupAuthorizationFailed)
        {
            bail!(
                "{brokers} denies access to the group `{group}`; allow Read on it in the ACLs, or \
                 give another --group"
            );
        }
        if client.context().lacks_consumer_protocol()
            || (self.is_incremental && fatal == Some(RDKafkaErrorCode::UnsupportedVersion))
        {
            bail!(
                "{brokers} does not offer group.protocol=consumer, which needs Kafka 4.0 or later; \
                 leave the property out"
            );
        }
        Ok(())
    }
}
