//! Fetches batches of messages from some topics, and between batches checks that all is well.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use topsets_core::model::{PartitionId, PartitionStatus};
use topsets_core::stored::Positions;
use topsets_core::util::Millis;
use topsets_formats::decode::RawBatch;
use topsets_formats::{HealthProbe, OffsetGap};

use super::assignment::Assignment;
use super::consumer::TopicConsumer;
use super::discovery::PartitionDiscovery;
use super::group::{GroupMember, GroupMembership};
use super::offsets::StartPosition;
use super::open_transactions::OpenTransactions;
use super::partition_sample::PartitionSample;
use crate::client::{KafkaProperties, TopicAddress, TopicSelection};

/// How often the consumer's callbacks are run, and the topics and brokers are checked.
const CHECK_EVERY: Duration = Duration::from_millis(50);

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
    assignment: Assignment,
    discovery: PartitionDiscovery,
    membership: GroupMembership,
    open_transactions: OpenTransactions,
    /// How many fetches in a row found nothing.
    idle_fetches: u64,
}

impl TopicReader {
    /// Connects, with no partition assigned. Fails within seconds if the topic cannot be read.
    pub fn connect(
        selection: impl Into<TopicSelection>,
        properties: &KafkaProperties,
        group: Option<&str>,
    ) -> Result<Self> {
        let membership = GroupMembership::new(group.is_some());
        let consumer = TopicConsumer::new(selection.into(), properties, group)?;
        let assignment = Assignment::new(consumer, properties)?;
        let discovery = PartitionDiscovery::new(&assignment);
        let open_transactions = OpenTransactions::new(properties.longest_transaction());
        Ok(Self { assignment, discovery, membership, open_transactions, idle_fetches: 0 })
    }

    /// Disconnects in the background. A reader that is only dropped stays connected.
    pub fn close(self) {
        self.assignment.into_consumer().close();
    }

    /// Makes the reader read only what `sample` needs. Call it before reading starts.
    pub fn restrict_to(&mut self, sample: PartitionSample) {
        self.discovery.restrict_to(sample, &self.assignment);
    }

    /// Reads every partition for ever, from its `saved` position or else from `start`. Fails,
    /// before anything is read, if a partition is not the log in which its position was saved.
    pub fn tail(mut self, start: StartPosition, saved: Option<Positions>) -> Result<Self> {
        // A partition with no saved offset was added after the checkpoint, so read all of it.
        let start = if saved.is_some() { StartPosition::Earliest } else { start };
        self.discovery.start(&mut self.assignment, start, saved.unwrap_or_default())?;
        Ok(self)
    }

    /// Reads every partition from `start` up to its present last stable offset.
    pub fn until_end_offsets(self, start: StartPosition) -> Result<Self> {
        let ends = self.assignment.monitor().topic_status().ends().clone();
        let mut reader = self.tail(start, None)?;
        reader.assignment.stop_at(&ends);
        Ok(reader)
    }

    /// Reads every partition from its first message with a timestamp in `range`, and stops at its
    /// first with a later one. It does not stop there if that would leave nothing to read, as in a
    /// topic that was loaded long after its events.
    pub fn during(self, range: Range<Millis>) -> Result<Self> {
        let mut ends = self.assignment.monitor().topic_status().ends().clone();
        let mut reader = self.tail(StartPosition::At(range.start.max(0)), None)?;
        if range.end < Millis::MAX {
            let starts = reader.assignment.queues().offsets();
            let ids = Vec::from_iter(starts.keys().copied());
            let stops =
                reader.assignment.consumer().look_up(&ids, StartPosition::At(range.end.max(0)))?;
            if stops != starts {
                ends.iter_mut().for_each(|(id, end)| {
                    *end = stops.get(id).map_or(*end, |&stop| stop.min(*end))
                });
            }
        }
        reader.assignment.stop_at(&ends);
        Ok(reader)
    }

    /// Asks the group that was given to [`Self::connect`] for a share of the partitions.
    pub fn join(&mut self) -> Result<()> {
        self.membership.subscribe(&self.assignment)?;
        self.report_trouble()
    }

    /// The reader as a member of the group that it has joined.
    pub fn member(&mut self) -> GroupMember<'_> {
        self.membership.with(&mut self.assignment, &self.discovery)
    }

    /// Fails unless the partitions are still the logs in which `positions` were taken. Those of
    /// deleted topics are skipped.
    pub fn verify(&self, positions: &Positions) -> Result<()> {
        self.assignment.verify_existing(positions)
    }

    pub fn address(&self) -> &TopicAddress {
        self.assignment.names().source()
    }

    /// How many partitions each topic has, by the name that their ids are made from.
    pub fn topics(&self) -> BTreeMap<String, i32> {
        let names = self.assignment.names();
        let topics = self.assignment.monitor().topics().into_iter();
        topics.map(|(topic, count)| (names.name_in_ids(&topic).to_owned(), count)).collect()
    }

    pub fn partition_count(&self) -> i32 {
        self.assignment.monitor().partition_count()
    }

    /// Lists partitions for the log, by their numbers and, if there may be several, their topics.
    pub fn describe(&self, partitions: impl IntoIterator<Item = PartitionId>) -> String {
        self.assignment.names().labels(partitions)
    }

    /// The messages of the last fetch.
    pub fn batch(&self) -> &impl RawBatch {
        self.assignment.queues().batch()
    }

    /// The position in each assigned partition.
    pub fn positions(&self) -> Positions {
        self.assignment.positions()
    }

    pub(crate) fn assignment(&self) -> &Assignment {
        &self.assignment
    }

    pub(crate) fn assignment_mut(&mut self) -> &mut Assignment {
        &mut self.assignment
    }

    pub(super) fn sample(&self) -> Option<&PartitionSample> {
        self.discovery.sample()
    }

    /// The status of each assigned partition, and of those that were deleted while being read.
    pub(super) fn partition_statuses(&self) -> Vec<(PartitionId, PartitionStatus)> {
        // If no topic is left, the windows close by the clock, as for a stream that has gone quiet.
        let is_any_left = self.assignment.queues().unfinished().next().is_some();
        let status = if is_any_left { PartitionStatus::Deleted } else { PartitionStatus::CaughtUp };
        let deleted = self.assignment.former().iter().filter(|_| self.discovery.is_assigning());
        self.assignment.statuses().into_iter().chain(deleted.map(|(id, _)| (id, status))).collect()
    }

    /// A live view of the connection and the lag.
    pub(crate) fn health_probe(&self) -> HealthProbe {
        let monitor = self.assignment.monitor().clone();
        Arc::new(move || monitor.topic_status().health())
    }

    /// Fetches the waiting messages of the next partition that has any, skipping those `paused`.
    pub fn fetch(&mut self, paused: &[PartitionId]) -> Result<Fetched> {
        if self.assignment.queues_mut().take_again() {
            return self.assignment.serve_callbacks(Duration::ZERO).map(|()| Fetched::Messages);
        }
        if self.assignment.consumer().served_at().elapsed() > CHECK_EVERY
            && let Some(gap) = self.check()?
        {
            return Ok(Fetched::Gap(gap));
        }
        if self.assignment.fill_batch(paused)? {
            self.idle_fetches = 0;
            return Ok(Fetched::Messages);
        }
        let queues = self.assignment.queues();
        if queues.is_bounded() && queues.unfinished().next().is_none() {
            return Ok(Fetched::End);
        }
        self.idle_fetches += 1;
        std::thread::sleep(Duration::from_micros((250 * self.idle_fetches).min(10_000)));
        Ok(Fetched::Nothing)
    }

    /// Reacts to all that has happened besides messages. Returns any offsets that were lost.
    fn check(&mut self) -> Result<Option<OffsetGap>> {
        let assignment = &mut self.assignment;
        assignment.serve_callbacks(Duration::ZERO)?;
        assignment.check_identity(false)?;
        let (queues, monitor) = (assignment.queues(), assignment.monitor());
        // A bounded read gives up in a long outage, and does not wait for open transactions.
        let is_bounded = queues.is_bounded();
        if is_bounded {
            monitor.topic_status().check_outage(|id| !queues.is_finished(id))?;
        }
        self.discovery.follow(assignment)?;
        self.membership.update_subscription(assignment)?;
        if !is_bounded {
            let highs = assignment.queues().high_watermarks();
            let held = assignment.monitor().topic_status().note_high_watermarks(highs);
            held.into_iter().for_each(|held| self.open_transactions.note(held, Instant::now()));
        }
        self.report_trouble()?;
        // Skipping reassigns partitions, which librdkafka would take as the answer to a rebalance.
        if self.membership.is_rebalancing(&self.assignment) {
            return Ok(None);
        }
        self.assignment.skip_lost_offsets()
    }

    /// Tells the health probe why nothing is being read, if the monitor cannot see the cause.
    fn report_trouble(&mut self) -> Result<()> {
        let stall = self.assignment.stall()?;
        let outside_group = self.membership.trouble(self.assignment.consumer());
        let held = self.open_transactions.trouble(self.assignment.names(), Instant::now());
        let trouble = outside_group.or(stall).or(held);
        self.assignment.monitor().topic_status().note_reader_trouble(trouble);
        Ok(())
    }
}
