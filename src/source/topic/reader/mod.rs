//! Fetches batches of messages from the partitions of a topic, one partition at a time.
//!
//! Start at [`TopicReader::fetch`]. `partition` tracks the offset of one partition, `faults`
//! handles errors and changes to the topic, `stalls` notices a partition that cannot be read, and
//! `open_transactions` one that a Kafka transaction holds back for too long.

mod faults;
mod open_transactions;
mod partition;
mod stalls;

use std::collections::BTreeMap;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail, ensure};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Offset, TopicPartitionList};

use super::consumer::{self, GroupMembership};
use super::monitor::TopicMonitor;
use super::offsets::{self, Offsets, StartPosition};
use super::queue::{MessageBatch, PartitionQueue};
use crate::decode::RawBatch;
use crate::kafka::{KafkaContext, KafkaProperties, TopicAddress, TopicMetadata, find_topic};
use crate::model::{PartitionId, PartitionStatus};
use crate::source::{HealthProbe, OffsetGap};
use open_transactions::OpenTransactions;
use partition::PartitionReader;
use stalls::StallDetector;

pub(super) use stalls::BOUNDED_READ_TIMEOUT;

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
    /// Keeps the consumer open until the process exits, because closing it can wait for its brokers
    /// for ever.
    leaked: ManuallyDrop<Arc<BaseConsumer<KafkaContext>>>,
    /// The reader's place in a consumer group, if it is to join one.
    pub(super) membership: Option<GroupMembership>,
    address: TopicAddress,
    monitor: TopicMonitor,
    stalls: StallDetector,
    open_transactions: OpenTransactions,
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
        let membership = group.map(|group| GroupMembership::new(group, properties));
        let consumer = consumer::create(address, properties, membership.as_ref())?;
        let leaked = ManuallyDrop::new(Arc::clone(&consumer));
        let serve_callbacks = || while consumer.poll(Duration::from_millis(2)).is_some() {};
        let partition_count = find_topic(consumer.client(), address, serve_callbacks)?;
        let all: Vec<_> = (0..partition_count).collect();
        let ends = look_up_patiently(&consumer, &address.topic, &all, StartPosition::Latest)
            .with_context(|| format!("cannot find where {address} ends"))?;
        Ok(Self {
            messages: MessageBatch::new(&address.topic),
            put_back: None,
            partitions: BTreeMap::new(),
            monitor: TopicMonitor::start(address, properties, ends)?,
            stalls: StallDetector::new(properties),
            open_transactions: OpenTransactions::new(properties.longest_transaction()),
            consumer,
            leaked,
            membership,
            address: address.clone(),
            scope: ReadScope::Assigned,
            last_partition: -1,
            idle_fetches: 0,
            served_at: Instant::now(),
            last_logged_error: String::new(),
        })
    }

    /// Disconnects in the background. A reader that is only dropped stays connected.
    pub fn close(self) {
        let consumer = {
            let reader = self;
            ManuallyDrop::into_inner(reader.leaked)
        };
        std::thread::spawn(move || drop(consumer));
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

    /// Reads every partition from `start` up to its present last stable offset.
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

    /// Whether the reader is in a group that adds and removes single partitions.
    pub(super) fn is_incremental(&self) -> bool {
        self.membership.as_ref().is_some_and(|membership| membership.is_incremental)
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

    /// Whether each assigned partition is behind, caught up or finished. One that an open
    /// transaction holds back is behind, because its events are yet to come.
    pub fn partition_statuses(&self) -> Vec<(PartitionId, PartitionStatus)> {
        let topic_status = self.monitor.topic_status();
        let status = |id, partition: &PartitionReader| match partition {
            _ if self.put_back.is_some_and(|(waiting, _)| waiting == id) => PartitionStatus::Behind,
            PartitionReader { is_finished: true, .. } => PartitionStatus::Finished,
            _ if partition.is_drained() && topic_status.confirms_end(id, partition.next) => {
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
        look_up_patiently(&self.consumer, &self.address.topic, &partitions, start).with_context(
            || {
                let hint = if let StartPosition::At(_) = start {
                    "; a time in --from needs Kafka 0.10.1 or later"
                } else {
                    ""
                };
                format!("cannot find where to start in {}{hint}", self.address)
            },
        )
    }

    /// Replaces the assignment with these partitions, each starting at the given offset.
    pub fn assign(&mut self, offsets: &Offsets) -> Result<()> {
        self.forget_partitions(|_| true);
        let list = self.open_partitions(offsets)?;
        Ok(self.consumer.assign(&list)?)
    }

    /// Gives up all partitions.
    pub fn unassign(&mut self) -> Result<()> {
        self.forget_partitions(|_| true);
        Ok(self.consumer.unassign()?)
    }

    /// Adds partitions, each starting at the given offset, and leaves the others as they are.
    pub(super) fn assign_more(&mut self, offsets: &Offsets) -> Result<()> {
        let list = self.open_partitions(offsets)?;
        Ok(self.consumer.incremental_assign(&list)?)
    }

    /// Gives up some partitions, and leaves the others as they are.
    pub(super) fn unassign_some(&mut self, ids: &[PartitionId]) -> Result<()> {
        let held = ids.iter().filter(|id| self.partitions.contains_key(id));
        let list = offsets::list(&self.address.topic, held.map(|&id| (id, Offset::Invalid)))?;
        self.forget_partitions(|id| ids.contains(&id));
        Ok(self.consumer.incremental_unassign(&list)?)
    }

    /// Prepares to read partitions, and returns the list that the consumer must be assigned.
    fn open_partitions(&mut self, offsets: &Offsets) -> Result<TopicPartitionList> {
        let topic = &self.address.topic;
        for (&id, &next) in offsets {
            let queue = PartitionQueue::detach(&self.consumer, topic, id)?;
            self.partitions.insert(id, PartitionReader::new(queue, next));
        }
        self.monitor.topic_status().next.extend(offsets);
        Ok(offsets::list(topic, offsets.iter().map(|(&id, &next)| (id, Offset::Offset(next))))?)
    }

    fn forget_partitions(&mut self, is_gone: impl Fn(PartitionId) -> bool) {
        if is_gone(self.messages.partition()) {
            self.messages.retain(|_| false);
            self.put_back = None;
        }
        self.partitions.retain(|&id, _| !is_gone(id));
        self.stalls.forget(&is_gone);
        let mut topic_status = self.monitor.topic_status();
        topic_status.next.retain(|&id, _| !is_gone(id));
        topic_status.high_watermarks.retain(|&id, _| !is_gone(id));
    }

    /// Fetches the waiting messages of the next partition that has any, skipping those `paused`.
    pub fn fetch(&mut self, paused: &[PartitionId]) -> Result<Fetched> {
        if self.put_back.take().is_some() {
            return self.serve_callbacks(Duration::ZERO).map(|()| Fetched::Messages);
        }
        if self.served_at.elapsed() > Duration::from_millis(50) {
            self.serve_callbacks(Duration::ZERO)?;
            self.react_to_topic_status()?;
            self.note_high_watermarks();
            self.report_trouble()?;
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

    /// Passes the high watermarks on to the lag and to the check for open transactions. A bounded
    /// read waits for no transaction, so it needs neither.
    fn note_high_watermarks(&mut self) {
        if self.stops_at_ends() {
            return;
        }
        let highs = self.partitions.iter().map(|(&id, it)| (id, it.high_watermark())).collect();
        let mut topic_status = self.monitor.topic_status();
        topic_status.high_watermarks = highs;
        if topic_status.is_fresh() {
            self.open_transactions.note(topic_status.held_partitions(), Instant::now());
        }
    }

    /// Fills the batch from one partition, and returns whether it holds any message.
    fn fill_batch(&mut self, id: PartitionId) -> Result<bool> {
        let is_bounded = self.stops_at_ends();
        let Some(partition) = self.partitions.get_mut(&id) else { return Ok(false) };
        let before = partition.next;
        let errors = partition.take(&mut self.messages, is_bounded);
        let mut topic_status = self.monitor.topic_status();
        let is_behind = !partition.is_finished && topic_status.has_more(id, partition.next);
        if partition.next != before {
            topic_status.consumed += (partition.next - before) as u64;
            topic_status.next.insert(id, partition.next);
            self.stalls.note_progress(id, is_behind);
        } else if is_behind {
            self.stalls.note_wait(id, before, errors.last());
        } else {
            self.stalls.note_progress(id, false);
        }
        drop(topic_status);
        for (code, reason) in errors {
            self.handle_error(code, format!("partition {id}: {reason}"))?;
        }
        Ok(self.messages.count() > 0)
    }

    /// Runs the consumer's callbacks, and keeps it in its group.
    pub(super) fn serve_callbacks(&mut self, wait: Duration) -> Result<()> {
        self.served_at = Instant::now();
        let consumer = Arc::clone(&self.consumer);
        // A poll that takes a line of the log returns nothing, though more may be waiting.
        let next_event = || loop {
            let log_lines = consumer.context().log_lines();
            let event = consumer.poll(wait);
            if event.is_some() || consumer.context().log_lines() == log_lines || !wait.is_zero() {
                return event;
            }
        };
        while let Some(event) = next_event() {
            match event {
                Ok(_) => bail!(
                    "a message of {} bypassed its partition's queue; please report this bug",
                    self.address
                ),
                Err(error @ KafkaError::MessageConsumptionFatal(_)) => {
                    self.check_group()?;
                    let reason = consumer.client().fatal_error().map(|(_, reason)| reason);
                    bail!("cannot read {}: {}", self.address, reason.unwrap_or(error.to_string()))
                }
                Err(error) => {
                    let code = error.rdkafka_error_code().unwrap_or(RDKafkaErrorCode::Unknown);
                    self.handle_error(code, consumer.context().reason_or(error))?;
                }
            }
        }
        self.check_group()
    }
}

/// Retries for a few seconds, because a partition that was just created has no leader yet.
fn look_up_patiently(
    consumer: &BaseConsumer<KafkaContext>,
    topic: &str,
    partitions: &[PartitionId],
    start: StartPosition,
) -> Result<Offsets> {
    let started = Instant::now();
    loop {
        match offsets::look_up(consumer, topic, partitions.iter().copied(), start) {
            Ok(offsets) => return Ok(offsets),
            Err(_) if started.elapsed() < Duration::from_secs(3) => {
                std::thread::sleep(Duration::from_millis(100))
            }
            Err(error) => {
                let metadata =
                    TopicMetadata::fetch(consumer.client(), topic, Duration::from_secs(1));
                return Err(metadata
                    .ok()
                    .and_then(|it| it.fault())
                    .map_or(error, anyhow::Error::msg));
            }
        }
    }
}
