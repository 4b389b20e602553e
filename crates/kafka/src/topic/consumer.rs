//! Creates a reader's consumer, runs its callbacks and decides which of its errors end the run.

use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use topsets_core::model::PartitionId;
use topsets_core::stored::Positions;
use topsets_core::util::printable;
use tracing::warn;

use super::listing::TopicListing;
use super::names::TopicNames;
use super::offsets::{self, Offsets, StartPosition};
use crate::client::{KafkaConsumer, KafkaProperties, TopicAddress, TopicSelection};

/// Consumer properties that the user may override.
const DEFAULTS: [(&str, &str); 5] = [
    // Assigning partitions requires a group id, even for a reader that never joins or commits.
    ("group.id", "topsets-tail"),
    // By default a full queue pauses fetching for a second, and is empty long before that ends.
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

/// Creates a consumer for reading single messages again. It fetches little at a time, and also sees
/// the messages of open and aborted transactions.
pub fn create_rereader(
    address: &TopicAddress,
    properties: &KafkaProperties,
) -> Result<Arc<KafkaConsumer>> {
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

/// The librdkafka consumer that fetches a reader's messages.
pub struct TopicConsumer {
    /// Only `close` drops it, because closing a consumer can wait for its brokers for ever.
    client: ManuallyDrop<Arc<KafkaConsumer>>,
    names: TopicNames,
    /// The group that the consumer is to join, in a form that is safe to print.
    group: Option<String>,
    is_incremental: bool,
    served_at: Instant,
    /// The last error that was logged, so that a repeated error is logged only once.
    last_logged_error: String,
}

impl TopicConsumer {
    pub fn new(
        selection: TopicSelection,
        properties: &KafkaProperties,
        group: Option<&str>,
    ) -> Result<Self> {
        let protocol = group.and(properties.get("group.protocol"));
        let is_incremental = protocol.is_some_and(|it| it.eq_ignore_ascii_case("consumer"));
        let (address, debug) = (selection.address(), properties.debug_with("cgrp"));
        let (mut defaults, mut fixed) = (DEFAULTS.to_vec(), FIXED.to_vec());
        fixed.extend(group.map(|group| ("group.id", group)));
        if is_incremental {
            // Only librdkafka's debug log shows that a member has joined but got no partition, or
            // that the broker does not know the protocol.
            fixed.push(("debug", &debug));
        } else {
            // Only the classic protocol takes these. Under the other, the broker sets them.
            let (session, beat) =
                if address.is_event_hubs() { ("30000", "3000") } else { ("10000", "1000") };
            defaults.extend([("session.timeout.ms", session), ("heartbeat.interval.ms", beat)]);
            fixed.push(("group.protocol", "classic"));
            fixed.push(("partition.assignment.strategy", "range,roundrobin"));
        }
        Ok(Self {
            client: ManuallyDrop::new(properties.client(address, &defaults, &fixed)?),
            names: TopicNames::new(selection),
            group: group.map(|group| printable(group).into_owned()),
            is_incremental,
            served_at: Instant::now(),
            last_logged_error: String::new(),
        })
    }

    /// Disconnects in the background.
    pub fn close(self) {
        let client = ManuallyDrop::into_inner(self.client);
        std::thread::spawn(move || drop(client));
    }

    pub fn client(&self) -> &Arc<KafkaConsumer> {
        &self.client
    }

    pub fn names(&self) -> &TopicNames {
        &self.names
    }

    pub fn group(&self) -> Option<&str> {
        self.group.as_deref()
    }

    /// Whether its group uses Kafka 4's consumer protocol, which moves single partitions.
    pub fn is_incremental(&self) -> bool {
        self.is_incremental
    }

    /// When the callbacks were last run.
    pub fn served_at(&self) -> Instant {
        self.served_at
    }

    /// Looks up the offset of `start` in each of `partitions`. It retries for a few seconds,
    /// because a partition that was just created has no leader yet.
    pub fn look_up(&self, partitions: &[PartitionId], start: StartPosition) -> Result<Offsets> {
        let started = Instant::now();
        loop {
            match offsets::look_up(&self.client, &self.names, partitions.iter().copied(), start) {
                Ok(offsets) => return Ok(offsets),
                Err(_) if started.elapsed() < Duration::from_secs(3) => {
                    std::thread::sleep(Duration::from_millis(100))
                }
                Err(error) => {
                    let listing = TopicListing::fetch(&self.client, &self.names).ok();
                    let trouble = listing.and_then(|listing| listing.trouble(&self.names));
                    return Err(trouble.map_or(error, anyhow::Error::msg));
                }
            }
        }
    }

    /// The positions from which to read `partitions` in order to begin at `start`.
    pub fn find_starts(
        &self,
        partitions: &[PartitionId],
        start: StartPosition,
    ) -> Result<Positions> {
        self.look_up(partitions, start).map(offsets::unread_positions).map_err(|error| {
            let code = error.downcast_ref().and_then(KafkaError::rdkafka_error_code);
            let hint = match (start, code) {
                (
                    StartPosition::At(_),
                    Some(
                        RDKafkaErrorCode::UnsupportedFeature | RDKafkaErrorCode::UnsupportedVersion,
                    ),
                ) => "; a time in --from needs Kafka 0.10.1 or later",
                (StartPosition::At(_), _) => "; try again, or give --from earliest or latest",
                _ => "",
            };
            error.context(format!("cannot find where to start in {}{hint}", self.names.source()))
        })
    }

    /// Runs the consumer's callbacks, and keeps it in its group.
    pub fn serve_callbacks(&mut self, wait: Duration) -> Result<()> {
        self.served_at = Instant::now();
        let client = Arc::clone(&self.client);
        // A poll returns nothing when it has handled a line of librdkafka's log, even if events are
        // waiting behind that line.
        let next_event = || loop {
            let log_lines = client.context().log_lines();
            let event = client.poll(wait);
            if event.is_some() || client.context().log_lines() == log_lines || !wait.is_zero() {
                return event;
            }
        };
        while let Some(event) = next_event() {
            let address = self.names.source();
            match event {
                Ok(_) => bail!(
                    "a message of {address} bypassed its partition's queue; please report this bug"
                ),
                Err(error @ KafkaError::MessageConsumptionFatal(_)) => {
                    self.check_group()?;
                    let reason = client.client().fatal_error().map(|(_, reason)| reason);
                    bail!("cannot read {address}: {}", reason.unwrap_or(error.to_string()))
                }
                Err(error) => {
                    let code = error.rdkafka_error_code().unwrap_or(RDKafkaErrorCode::Unknown);
                    self.handle_error(code, client.context().reason_or(error))?;
                }
            }
        }
        self.check_group()
    }

    /// Fails on an error that retrying cannot fix, and logs the others. Connection errors are
    /// ignored here, because the monitor reports outages.
    pub fn handle_error(&mut self, code: RDKafkaErrorCode, reason: String) -> Result<()> {
        use RDKafkaErrorCode::*;
        let address = self.names.source();
        match code {
            AllBrokersDown | BrokerTransportFailure | Resolve | OperationTimedOut => {}
            // A reader that joins no group needs no rights on one. `check_group` covers a member.
            GroupAuthorizationFailed => {}
            TopicAuthorizationFailed => {
                bail!("cannot read {address}: {reason}; allow Read in the topic's ACLs")
            }
            // librdkafka would skip these messages.
            BadCompression | BadMessage | NotImplemented => bail!(
                "cannot read {address}: {reason}; the messages are damaged or in an unknown format, \
                 so delete the records up to them, or start after them with --from"
            ),
            _ if reason == self.last_logged_error => {}
            _ => {
                warn!("{address}: {reason}");
                self.last_logged_error = reason;
            }
        }
        Ok(())
    }

    /// Fails if the consumer is to join a group, and never can.
    fn check_group(&self) -> Result<()> {
        let Some(group) = &self.group else { return Ok(()) };
        let (brokers, state) = (&self.names.source().brokers, self.client.context().group_state());
        let fatal = self.client.client().fatal_error().map(|(code, _)| code);
        if state.is_denied || fatal == Some(RDKafkaErrorCode::GroupAuthorizationFailed) {
            bail!(
                "{brokers} denies access to the group `{group}`; allow Read on it in the ACLs, or \
                 give another --group"
            );
        }
        if state.lacks_consumer_protocol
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
