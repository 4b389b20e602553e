//! Fetches batches of messages from the partitions of some topics, one partition at a time.
//!
//! Start at [`TopicReader::fetch`]. `assignment` sets the partitions to read, `bounded` where to
//! stop, and `partition` tracks the offset of one. `faults` handles errors, and `changes` the
//! partitions that come and go, which `left` remembers. `stalls` notices a partition that cannot be
//! read, and `open_transactions` one that a Kafka transaction holds back for too long. `sampled`
//! leaves out the partitions that `--sample-partitions` does not need.

mod assignment;
mod bounded;
mod changes;
mod faults;
mod left;
mod open_transactions;
mod partition;
mod sampled;
mod stalls;

use std::collections::{BTreeMap, BTreeSet};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use topsets_core::model::{PartitionId, PartitionStatus};
use topsets_core::stored::Positions;
use topsets_formats::decode::RawBatch;
use topsets_formats::{HealthProbe, OffsetGap};

use super::consumer::{self, GroupMembership};
use super::identity::IdentityGuard;
use super::listing::TopicListing;
use super::monitor::TopicMonitor;
use super::names::TopicNames;
use super::offsets::{self, Offsets, StartPosition};
use super::partition_sample::PartitionSample;
use super::queue::MessageBatch;
use crate::client::{KafkaContext, KafkaProperties, TopicAddress, TopicSelection};
use left::LeftPartitions;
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

/// Reads some or all partitions of the selected topics, a batch from each in turn.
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
    pub(super) names: TopicNames,
    pub(super) monitor: TopicMonitor,
    pub(super) identity: IdentityGuard,
    pub(super) left: LeftPartitions,
    /// The partitions that there were when the reader connected.
    pub(super) first_partitions: BTreeSet<PartitionId>,
    /// The visitors to read, if they are not all.
    pub(super) sample: Option<PartitionSample>,
    /// Since when a topic has lacked a partition that is assigned.
    missing_since: Option<Instant>,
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
    /// All partitions, including the partitions and topics that are added later.
    WholeTopic,
    /// The partitions and offsets that were there at the start.
    UpToEnds,
}

impl TopicReader {
    /// Connects, with no partition assigned. Fails within seconds if the topic cannot be read.
    pub fn connect(
        selection: impl Into<TopicSelection>,
        properties: &KafkaProperties,
        group: Option<&str>,
    ) -> Result<Self> {
        let names = TopicNames::new(selection.into());
        let address = names.selection.address();
        let membership = group.map(|group| GroupMembership::new(group, properties));
        let consumer = consumer::create(address, properties, membership.as_ref())?;
        let leaked = ManuallyDrop::new(Arc::clone(&consumer));
        let listing = TopicListing::first(&consumer, &names)?;
        let all = listing.partitions(&names, true);
        let ends = look_up_patiently(&consumer, &names, &all, StartPosition::Latest)
            .with_context(|| format!("cannot find where {address} ends"))?;
        Ok(Self {
            messages: MessageBatch::default(),
            put_back: None,
            partitions: BTreeMap::new(),
            monitor: TopicMonitor::start(&names, properties, &listing, ends)?,
            identity: IdentityGuard::start(&names, properties)?,
            left: LeftPartitions::default(),
            first_partitions: all.into_iter().collect(),
            sample: None,
            missing_since: None,
            stalls: StallDetector::new(properties),
            open_transactions: OpenTransactions::new(properties.longest_transaction()),
            consumer,
            leaked,
            membership,
            address: address.clone(),
            names,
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

    /// Reads every partition for ever, from its `saved` position or else from `start`. Fails,
    /// before anything is read, if a partition is not the log in which its position was saved.
    pub fn tail(mut self, start: StartPosition, saved: Option<Positions>) -> Result<Self> {
        // A partition with no saved offset was added after the checkpoint, so read all of it.
        let start = if saved.is_some() { StartPosition::Earliest } else { start };
        let saved = saved.unwrap_or_default();
        self.verify(&saved)?;
        let all = &self.first_partitions;
        let (mut positions, deleted): (Positions, _) =
            saved.into_iter().partition(|(id, _)| all.contains(id));
        let count = self.partition_count();
        let is_unread = |id: &_| !positions.contains_key(id) && self.wants(*id, count);
        let unread = all.iter().copied().filter(is_unread).collect();
        positions.extend(offsets::unproven(self.look_up(unread, start)?));
        self.left.add(deleted);
        self.assign(&positions)?;
        Ok(Self { scope: ReadScope::WholeTopic, ..self })
    }

    /// The address of the topics.
    pub fn address(&self) -> &TopicAddress {
        &self.address
    }

    /// How many partitions each topic has, by the name that their ids are made from.
    pub fn topics(&self) -> BTreeMap<String, i32> {
        let name = |first| self.names.name_in_ids(&self.names.topic(first)).to_owned();
        let topic_status = self.monitor.topic_status();
        topic_status.topics.iter().map(|(&first, &count)| (name(first), count)).collect()
    }

    /// Lists partitions for the log, by their numbers and, if there may be several, their topics.
    pub fn describe(&self, partitions: impl IntoIterator<Item = PartitionId>) -> String {
        let labels: Vec<_> = partitions.into_iter().map(|id| self.names.label(id)).collect();
        format!("[{}]", labels.join(", "))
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

    /// The position in each assigned partition.
    pub fn positions(&self) -> Positions {
        self.identity.positions(self.offsets())
    }

    /// The positions to store, which include those in deleted topics.
    pub fn positions_to_store(&self) -> Positions {
        self.left.iter().chain(self.positions()).collect()
    }

    /// Fails if what has been read turns out to come from more than one log. It asks the brokers
    /// unless they are down, and waits only briefly.
    pub fn check_identity(&self) -> Result<()> {
        let is_fresh = self.monitor.topic_status().is_fresh();
        Ok(if is_fresh { self.identity.check_now() } else { self.identity.verdict() }?)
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
        let existing = self.partitions.iter().filter(|&(&id, _)| topic_status.has_topic_of(id));
        // If no topic is left, the windows close by the clock, as for a stream that has gone quiet.
        let of_deleted = match self.partitions.is_empty() {
            true => PartitionStatus::CaughtUp,
            false => PartitionStatus::Deleted,
        };
        let deleted = self.left.iter().filter(|_| self.scope == ReadScope::WholeTopic);
        let statuses = existing.map(|(&id, partition)| (id, status(id, partition)));
        statuses.chain(deleted.map(|(id, _)| (id, of_deleted))).collect()
    }

    /// A live view of the connection and the lag.
    pub fn health_probe(&self) -> HealthProbe {
        let monitor = self.monitor.clone();
        Arc::new(move || monitor.health())
    }

    /// Looks up the offset of `start` in each of `partitions`.
    pub fn look_up(&self, partitions: Vec<PartitionId>, start: StartPosition) -> Result<Offsets> {
        look_up_patiently(&self.consumer, &self.names, &partitions, start).with_context(|| {
            let hint = if let StartPosition::At(_) = start {
                "; a time in --from needs Kafka 0.10.1 or later"
            } else {
                ""
            };
            format!("cannot find where to start in {}{hint}", self.address)
        })
    }

    /// Fetches the waiting messages of the next partition that has any, skipping those `paused`.
    pub fn fetch(&mut self, paused: &[PartitionId]) -> Result<Fetched> {
        if self.put_back.take().is_some() {
            return self.serve_callbacks(Duration::ZERO).map(|()| Fetched::Messages);
        }
        if self.served_at.elapsed() > Duration::from_millis(50) {
            self.serve_callbacks(Duration::ZERO)?;
            self.identity.verdict()?;
            self.check_outage()?;
            self.follow_topics()?;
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
        if let Some(message) = self.messages.last() {
            self.identity.note(id, message.proof());
        }
        let mut topic_status = self.monitor.topic_status();
        let is_behind = !partition.is_finished && topic_status.has_more(id, partition.next);
        if partition.next != before {
            topic_status.consumed += (partition.next - before) as u64;
            topic_status.next.insert(id, partition.next);
            self.stalls.note_progress(id, is_behind);
        } else if is_behind {
            self.stalls.note_wait(&self.names, id, before, errors.last());
        } else {
            self.stalls.note_progress(id, false);
        }
        drop(topic_status);
        for (code, reason) in errors {
            self.handle_error(code, format!("partition {}: {reason}", self.names.label(id)))?;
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
    names: &TopicNames,
    partitions: &[PartitionId],
    start: StartPosition,
) -> Result<Offsets> {
    let started = Instant::now();
    loop {
        match offsets::look_up(consumer, names, partitions.iter().copied(), start) {
            Ok(offsets) => return Ok(offsets),
            Err(_) if started.elapsed() < Duration::from_secs(3) => {
                std::thread::sleep(Duration::from_millis(100))
            }
            Err(error) => {
                let listing = TopicListing::fetch(consumer, names).ok();
                let trouble = listing.and_then(|listing| listing.trouble(names));
                return Err(trouble.map_or(error, anyhow::Error::msg));
            }
        }
    }
}
