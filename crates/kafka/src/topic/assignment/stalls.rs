//! Notices a partition that has unread messages but delivers none, although its broker answers.
//!
//! librdkafka retries every failed fetch for ever, and reports only some of the errors.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rdkafka::error::RDKafkaErrorCode;
use topsets_core::model::PartitionId;
use tracing::{info, warn};

use crate::client::{KafkaProperties, TopicAddress};
use crate::topic::monitor::BOUNDED_READ_TIMEOUT;
use crate::topic::names::TopicNames;
use crate::topic::queue::FetchEvent;

/// How long fetches must keep failing before that counts as a stall.
const FAILING_FOR: Duration = Duration::from_secs(2);
/// librdkafka's default for `socket.timeout.ms`.
const SOCKET_TIMEOUT_MS: u64 = 60_000;

/// Tracks the partitions for which the reader is waiting.
pub struct StallDetector {
    waits: BTreeMap<PartitionId, PartitionWait>,
    /// How long a partition may deliver nothing without an error. On a slow link, one fetch can
    /// take as long as librdkafka waits for it.
    timeout: Duration,
    /// When messages last came from a partition that had still more. Such a backlog can fill
    /// the network link, so the silence of other partitions is timed only from then.
    backlog_read_at: Instant,
    has_warned: bool,
}

struct PartitionWait {
    since: Instant,
    failing_since: Option<Instant>,
    stall: Option<PartitionStall>,
}

/// Why a partition cannot be read.
struct PartitionStall {
    /// The partition, the cause, and what the user can do.
    description: String,
    /// Whether a bounded read should fail rather than wait any longer.
    is_fatal: bool,
}

impl StallDetector {
    pub fn new(properties: &KafkaProperties) -> Self {
        let timeout = properties.get("socket.timeout.ms").and_then(|it| it.parse().ok());
        Self {
            waits: BTreeMap::new(),
            timeout: Duration::from_millis(timeout.unwrap_or(SOCKET_TIMEOUT_MS)) + FAILING_FOR,
            backlog_read_at: Instant::now(),
            has_warned: false,
        }
    }

    /// Notes that a partition has delivered messages, or has none to deliver.
    pub fn note_progress(&mut self, id: PartitionId, has_more: bool) {
        self.waits.remove(&id);
        if has_more {
            self.backlog_read_at = Instant::now();
        }
    }

    /// Notes that a partition delivered no message, although it has one at `offset` or later.
    pub fn note_wait(
        &mut self,
        names: &TopicNames,
        id: PartitionId,
        offset: i64,
        error: Option<&FetchEvent>,
    ) {
        let now = Instant::now();
        let new = PartitionWait { since: now, failing_since: None, stall: None };
        let wait = self.waits.entry(id).or_insert(new);
        let place = || format!("partition {} is stuck at offset {offset}", names.label(id));
        if let Some((code, reason)) = error {
            let lasted = now - *wait.failing_since.get_or_insert(now);
            if lasted >= FAILING_FOR {
                let advice = advice_if_permanent(*code);
                let is_fatal = advice.is_some() || lasted >= BOUNDED_READ_TIMEOUT;
                let advice = advice.unwrap_or("see the broker's log");
                let description = format!("{}: {reason}; {advice}", place());
                wait.stall = Some(PartitionStall { description, is_fatal });
            }
        } else if now - wait.since.max(self.backlog_read_at) > self.timeout {
            let stall = wait.stall.get_or_insert_with(|| PartitionStall {
                description: format!(
                    "{}: no fetch has brought a message for {} s; -X debug=fetch shows why, and on \
                     a very slow link, lower -X fetch.max.bytes or raise -X socket.timeout.ms",
                    place(),
                    self.timeout.as_secs()
                ),
                is_fatal: true,
            });
            stall.is_fatal = true;
        }
    }

    /// Forgets the partitions that the reader has given up.
    pub fn forget(&mut self, is_gone: impl Fn(PartitionId) -> bool) {
        self.waits.retain(|&id, _| !is_gone(id));
    }

    /// Describes the stall of the lowest partition that has one, and logs its start and its end.
    /// Fails if the read is bounded and further waiting would not help.
    pub fn trouble(&mut self, address: &TopicAddress, is_bounded: bool) -> Result<Option<String>> {
        let stall = self.waits.values().find_map(|wait| wait.stall.as_ref());
        let trouble = stall.map(|stall| format!("cannot read {address}: {}", stall.description));
        let gives_up = is_bounded && stall.is_some_and(|stall| stall.is_fatal);
        match (std::mem::replace(&mut self.has_warned, trouble.is_some()), &trouble) {
            (_, Some(trouble)) if gives_up => bail!("{trouble}"),
            (false, Some(trouble)) => warn!("{trouble}; retrying"),
            (true, None) => info!("no partition of {address} is stuck any more"),
            _ => {}
        }
        Ok(trouble)
    }
}

/// What to do about a fetch error that lasts until someone acts.
fn advice_if_permanent(code: RDKafkaErrorCode) -> Option<&'static str> {
    match code {
        // This is librdkafka's name for CORRUPT_MESSAGE.
        RDKafkaErrorCode::InvalidMessage => Some(
            "the broker's log is damaged, so make another replica the leader, or delete the records up to the damage",
        ),
        RDKafkaErrorCode::UnsupportedCompressionType => Some(
            "the broker will not send this codec in the protocol version in use, so remove any -X api.version.request, or change the topic's compression.type",
        ),
        RDKafkaErrorCode::MessageSizeTooLarge => {
            Some("raise -X max.partition.fetch.bytes and -X receive.message.max.bytes")
        }
        _ => None,
    }
}
