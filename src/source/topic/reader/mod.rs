//! Fetches batches of messages from the partitions of a topic, one partition at a time.
//!
//! Start at [`TopicReader::fetch`]. `partition` tracks the offset of one partition, and `faults`
//! handles errors and changes to the topic.

mod faults;
mod partition;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail, ensure};
use rdkafka::Offset;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use super::monitor::TopicMonitor;
use super::offsets::{self, Offsets, StartPosition};
use super::queue::{MessageBatch, PartitionQueue};
use crate::decode::RawBatch;
use crate::kafka::{KafkaContext, KafkaProperties, TopicAddress};
use crate::model::{PartitionId, PartitionStatus};
use crate::source::{HealthProbe, OffsetGap};
use partition::PartitionReader;

/// How long a read that stops at the topic's ends waits for unreachable brokers or an unreachable
/// schema registry.
pub(super) const BOUNDED_READ_TIMEOUT: Duration = Duration::from_secs(30);

/// Consumer properties that the user may override.
const DEFAULTS: [(&str, &str); 7] = [
    // Assigning partitions requires a group id, though a tail never joins the group or commits.
    ("group.id", "topsets-tail"),
    // librdkafka's default, a whole second, starves a consumer that empties its queue sooner.
    ("fetch.queue.backoff.ms", "2"),
    ("fetch.wait.max.ms", "50"),
    // These bound each partition's queue.
    ("queued.min.messages", "20000"),
    ("queued.max.messages.kbytes", "8192"),
    ("session.timeout.ms", "10000"),
    ("heartbeat.interval.ms", "1000"),
];

/// Consumer properties that the user cannot override.
const FIXED: [(&str, &str); 6] = [
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    ("enable.partition.eof", "true"),
    ("allow.auto.create.topics", "false"),
    // A silent reset would hide offsets lost to retention.
    ("auto.offset.reset", "error"),
    ("partition.assignment.strategy", "range,roundrobin"),
];

/// The result of one fetch.
#[derive(Clone, Copy, Debug)]
pub enum Fetched {
    /// [`TopicReader::batch`] holds messages.
    Messages,
    /// Retention removed offsets before they were read.
    Gap(OffsetGap),
    /// No messages are available yet.
    Nothing,
    /// Every partition has reached the end that it had at the start.
    End,
}

/// Reads some or all partitions of a topic, a batch from each in turn.
pub struct TopicReader {
    messages: MessageBatch,
    /// The partition and first offset of `messages`, if the batch was put back to be fetched again.
    put_back: Option<(PartitionId, i64)>,
    partitions: BTreeMap<PartitionId, PartitionReader>,
    pub(super) consumer: Arc<BaseConsumer<KafkaContext>>,
    address: TopicAddress,
    monitor: TopicMonitor,
    scope: ReadScope,
    /// The partition that was read last. The next fetch starts with the one after it.
    last_partition: PartitionId,
    /// How many fetches in a row found nothing.
    idle_fetches: u64,
    /// When the consumer's callbacks were last run.
    served_at: Instant,
    /// The last error that was logged, so that a repeated error is logged only once.
    last_logged_error: String,
}

/// The part of the topic that a reader reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum ReadScope {
    /// The partitions that the caller or the consumer group assigns.
    Assigned,
    /// All partitions, including those that are added later.
    WholeTopic,
    /// The partitions and offsets that were there at the start.
    UpToEnds,
}

impl TopicReader {
    /// Connects, with no partition assigned. Fails within seconds if the topic cannot be read.
    pub fn connect(
        address: &TopicAddress,
        properties: &KafkaProperties,
        group: Option<&str>,
    ) -> Result<Self> {
        let fixed: Vec<_> =
            FIXED.into_iter().chain(group.map(|group| ("group.id", group))).collect();
        let consumer: Arc<BaseConsumer<KafkaContext>> =
            Arc::new(properties.client(address, &DEFAULTS, &fixed)?);
        // Closing a consumer can wait for its brokers for ever, so leak it until the process exits.
        std::mem::forget(Arc::clone(&consumer));
        let serve_callbacks = || while consumer.poll(Duration::ZERO).is_some() {};
        let partition_count =
            KafkaContext::find_topic(consumer.client(), address, serve_callbacks)?;
        let ends = with_retries(|| {
            offsets::look_up(&consumer, &address.topic, 0..partition_count, StartPosition::Latest)
        })
        .with_context(|| format!("cannot find where {address} ends"))?;
        Ok(Self {
            messages: MessageBatch::new(&address.topic),
            put_back: None,
            partitions: BTreeMap::new(),
            monitor: TopicMonitor::start(&consumer, address, ends)?,
            consumer,
            address: address.clone(),
            scope: ReadScope::Assigned,
            last_partition: -1,
            idle_fetches: 0,
            served_at: Instant::now(),
            last_logged_error: String::new(),
        })
    }

    /// Reads every partition for ever, from its `saved` offset or else from `start`.
    pub fn tail(mut self, start: StartPosition, saved: Option<Offsets>) -> Result<Self> {
        let all = 0..self.partition_count();
        // A partition with no saved offset was added after the checkpoint, so read all of it.
        let start = if saved.is_some() { StartPosition::Earliest } else { start };
        let mut offsets = saved.unwrap_or_default();
        ensure!(
            offsets.keys().all(|partition| all.contains(partition)),
            "{} has fewer partitions than --state has offsets for, so it is a different topic; give an empty --state",
            self.address
        );
        offsets.extend(
            self.look_up(
                all.filter(|partition| !offsets.contains_key(partition)).collect(),
                start,
            )?,
        );
        self.assign(&offsets)?;
        Ok(Self { scope: ReadScope::WholeTopic, ..self })
    }

    /// Reads every partition from `start` up to where it ends now.
    pub fn until_end_offsets(self, start: StartPosition) -> Result<Self> {
        let ends = self.monitor.topic_status().ends.clone();
        let mut reader = self.tail(start, None)?;
        for (id, partition) in &mut reader.partitions {
            partition.stop = ends.get(id).copied().unwrap_or(0);
        }
        Ok(Self { scope: ReadScope::UpToEnds, ..reader })
    }

    /// The address of the topic.
    pub fn address(&self) -> &TopicAddress {
        &self.address
    }

    /// How many partitions the topic has.
    pub fn partition_count(&self) -> PartitionId {
        self.monitor.topic_status().partition_count
    }

    /// Whether reading stops at the ends seen at the start.
    pub fn stops_at_ends(&self) -> bool {
        self.scope == ReadScope::UpToEnds
    }

    /// The messages of the last fetch.
    pub fn batch(&self) -> &impl RawBatch {
        &self.messages
    }

    /// Marks the batch as unread, so that the next fetch returns it again.
    pub(super) fn put_back(&mut self) {
        self.put_back = Some((self.messages.partition(), self.messages.ordinal(0) as i64));
    }

    /// The next offset of each assigned partition.
    pub fn offsets(&self) -> Offsets {
        let mut offsets: Offsets = self.partitions.iter().map(|(&id, p)| (id, p.next)).collect();
        offsets.extend(self.put_back);
        offsets
    }

    /// Whether each assigned partition is behind, caught up or finished.
    pub fn partition_statuses(&self) -> Vec<(PartitionId, PartitionStatus)> {
        let topic_status = self.monitor.topic_status();
        let status = |id, partition: &PartitionReader| match partition {
            _ if self.put_back.is_some_and(|(waiting, _)| waiting == id) => PartitionStatus::Behind,
            PartitionReader { is_finished: true, .. } => PartitionStatus::Finished,
            PartitionReader { at_end: true, next, .. } if topic_status.confirms_end(id, *next) => {
                PartitionStatus::CaughtUp
            }
            _ => PartitionStatus::Behind,
        };
        self.partitions.iter().map(|(&id, partition)| (id, status(id, partition))).collect()
    }

    /// A live view of the connection and the lag.
    pub fn health_probe(&self) -> HealthProbe {
        let monitor = self.monitor.clone();
        Arc::new(move || monitor.health())
    }

    /// Looks up the offset of `start` in each of `partitions`.
    pub fn look_up(&self, partitions: Vec<PartitionId>, start: StartPosition) -> Result<Offsets> {
        with_retries(|| {
            offsets::look_up(&self.consumer, &self.address.topic, partitions.clone(), start)
        })
        .with_context(|| {
            let hint = if let StartPosition::At(_) = start {
                "; a time in --from needs Kafka 0.10.1 or later"
            } else {
                ""
            };
            format!("cannot find where to start in {}{hint}", self.address)
        })
    }

    /// Replaces the assignment with these partitions, each starting at the given offset.
    pub fn assign(&mut self, offsets: &Offsets) -> Result<()> {
        self.forget_partitions();
        let topic = &self.address.topic;
        for (&id, &next) in offsets {
            let queue = PartitionQueue::detach(&self.consumer, topic, id)?;
            self.partitions.insert(id, PartitionReader::new(queue, next));
        }
        self.consumer.assign(&offsets::list(
            topic,
            offsets.iter().map(|(&id, &next)| (id, Offset::Offset(next))),
        )?)?;
        self.monitor.topic_status().next = offsets.clone();
        Ok(())
    }

    pub(super) fn forget_partitions(&mut self) {
        self.messages.retain(|_| false);
        self.put_back = None;
        self.partitions.clear();
        self.monitor.topic_status().next.clear();
    }

    /// Fetches the waiting messages of the next partition that has any, skipping those `paused`.
    pub fn fetch(&mut self, paused: &[PartitionId]) -> Result<Fetched> {
        if self.put_back.take().is_some() {
            return self.serve_callbacks(Duration::ZERO).map(|()| Fetched::Messages);
        }
        if self.served_at.elapsed() > Duration::from_millis(50) {
            self.serve_callbacks(Duration::ZERO)?;
            self.react_to_topic_status()?;
            if let Some(gap) = self.skip_lost_offsets()? {
                return Ok(Fetched::Gap(gap));
            }
        }
        let (later, earlier) = (
            self.partitions.range(self.last_partition + 1..),
            self.partitions.range(..=self.last_partition),
        );
        let readable = later
            .chain(earlier)
            .filter(|(id, partition)| !partition.is_finished && !paused.contains(id));
        for id in readable.map(|(&id, _)| id).collect::<Vec<_>>() {
            if self.fill_batch(id)? {
                (self.last_partition, self.idle_fetches) = (id, 0);
                return Ok(Fetched::Messages);
            }
        }
        if self.stops_at_ends() && self.partitions.values().all(|partition| partition.is_finished) {
            return Ok(Fetched::End);
        }
        self.idle_fetches += 1;
        std::thread::sleep(Duration::from_micros((250 * self.idle_fetches).min(10_000)));
        Ok(Fetched::Nothing)
    }

    /// Fills the batch from one partition, and returns whether it holds any message.
    fn fill_batch(&mut self, id: PartitionId) -> Result<bool> {
        let is_bounded = self.stops_at_ends();
        let Some(partition) = self.partitions.get_mut(&id) else { return Ok(false) };
        let before = partition.next;
        let errors = partition.take(&mut self.messages, is_bounded);
        if partition.next != before {
            let mut topic_status = self.monitor.topic_status();
            topic_status.consumed += (partition.next - before) as u64;
            topic_status.next.insert(id, partition.next);
        }
        for (code, reason) in errors {
            self.handle_error(code, format!("partition {id}: {reason}"))?;
        }
        Ok(self.messages.count() > 0)
    }

    /// Runs the consumer's callbacks, and keeps it in its group.
    pub(super) fn serve_callbacks(&mut self, wait: Duration) -> Result<()> {
        self.served_at = Instant::now();
        let consumer = Arc::clone(&self.consumer);
        while let Some(event) = consumer.poll(wait) {
            match event {
                Ok(_) => bail!(
                    "a message of {} bypassed its partition's queue; please report this bug",
                    self.address
                ),
                Err(error @ KafkaError::MessageConsumptionFatal(_)) => {
                    bail!("cannot read {}: {error}", self.address)
                }
                Err(error) => {
                    let code = error.rdkafka_error_code().unwrap_or(RDKafkaErrorCode::Unknown);
                    self.handle_error(code, consumer.context().reason_or(error))?;
                }
            }
        }
        Ok(())
    }
}

/// Retries for a few seconds, because a partition that was just created has no leader yet.
fn with_retries<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let started = Instant::now();
    loop {
        match attempt() {
            Err(_) if started.elapsed() < Duration::from_secs(3) => {
                std::thread::sleep(Duration::from_millis(100))
            }
            outcome => return outcome,
        }
    }
}
