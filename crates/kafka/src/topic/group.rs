//! Consumer group membership for a [`TopicReader`]: joining, rebalancing, committing and leaving.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use rdkafka::Offset;
use rdkafka::consumer::{CommitMode, Consumer};
use topsets_core::model::PartitionId;
use topsets_core::stored::{CommitMetadata, PartitionPosition, Positions};
use topsets_core::window::EventTimeProgress;
use tracing::warn;

use super::consumer::GroupMembership;
use super::offsets::{self, StartPosition, TIMEOUT};
use super::reader::TopicReader;
use crate::client::Rebalance;

/// How long a member waits for its consumer to close when it leaves the group.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);

impl TopicReader {
    /// Asks the group for a share of the partitions.
    pub fn join(&mut self) -> Result<()> {
        self.membership.iter_mut().for_each(|it| it.subscription = Some(Vec::new()));
        self.update_subscription()?;
        self.report_trouble()
    }

    /// Asks for the topics that are selected now, if the reader has joined a group. It names them
    /// all, because a pattern in the subscription would also match the run's own outputs.
    pub(super) fn update_subscription(&mut self) -> Result<()> {
        let Some(subscription) = self.membership.as_mut().and_then(|it| it.subscription.as_mut())
        else {
            return Ok(());
        };
        let name = |&first| self.names.topic(first).to_string();
        let topics: Vec<_> = self.monitor.topic_status().topics.keys().map(name).collect();
        // librdkafka refuses an empty list, and the group takes deleted topics away by itself.
        if topics != *subscription && !topics.is_empty() {
            self.consumer.subscribe(&topics.iter().map(String::as_str).collect::<Vec<_>>())?;
        }
        *subscription = topics;
        Ok(())
    }

    /// The ids of the partitions of a rebalance.
    pub fn ids(&self, partitions: &[(String, i32)]) -> Vec<PartitionId> {
        partitions.iter().map(|(topic, number)| self.names.id(topic, *number)).collect()
    }

    /// Takes the rebalance that the group is waiting for this member to carry out, if any.
    pub fn take_rebalance(&mut self) -> Option<Rebalance> {
        let rebalance = self.consumer.context().take_rebalance()?;
        self.membership.iter_mut().for_each(GroupMembership::start_waiting);
        Some(rebalance)
    }

    /// Starts reading `partitions` at the group's committed offsets, or at `start` where there are
    /// none. A partition that is newer than the reader starts at its oldest message. Returns the
    /// event-time progress that was committed with each offset.
    ///
    /// The error is a `ChangedLog` if a partition is not the log that the group has read.
    pub fn accept(
        &mut self,
        partitions: &[PartitionId],
        start: StartPosition,
    ) -> Result<BTreeMap<PartitionId, Option<EventTimeProgress>>> {
        let mut partitions = partitions.to_vec();
        partitions.retain(|&id| self.monitor.topic_status().has_topic_of(id));
        let (mut next, mut event_times) = (Positions::new(), BTreeMap::new());
        if !partitions.is_empty() {
            let query =
                offsets::list(&self.names, partitions.iter().map(|&id| (id, Offset::Invalid)))?;
            for committed in self.consumer.committed_offsets(query, TIMEOUT)?.elements() {
                committed.error()?;
                let id = self.names.id(committed.topic(), committed.partition());
                let CommitMetadata { event_time, last, confirmed } =
                    CommitMetadata::from_text(committed.metadata());
                event_times.insert(id, event_time);
                if let Offset::Offset(offset) = committed.offset() {
                    next.insert(id, PartitionPosition { next: offset, last, confirmed });
                }
            }
        }
        self.identity.verify(&next)?;
        // Kafka deletes a group's offsets together with their topic.
        partitions.retain(|id| !next.contains_key(id));
        self.verify(&self.left.in_topics_of(&partitions))?;
        let (old, new) = partitions.iter().partition(|id| self.first_partitions.contains(id));
        next.extend(offsets::unproven(self.look_up(old, start)?));
        next.extend(offsets::unproven(self.look_up(new, StartPosition::Earliest)?));
        if self.is_incremental() { self.assign_more(&next) } else { self.assign(&next) }?;
        self.membership.iter_mut().for_each(GroupMembership::stop_waiting);
        self.consumer.context().forget_reason();
        Ok(event_times)
    }

    /// Gives up the partitions that the group has revoked.
    pub fn release(&mut self, partitions: &[PartitionId]) -> Result<()> {
        self.membership.iter_mut().for_each(GroupMembership::note_release);
        let mut released = self.positions();
        released.retain(|id, _| partitions.contains(id));
        self.left.add(released);
        if self.is_incremental() { self.unassign_some(partitions) } else { self.unassign() }
    }

    /// Commits each partition's offset together with its event-time progress, so that the
    /// partition's next owner treats the same records as late, and with the proofs of its log.
    ///
    /// This does not wait for the response, because a lost commit only causes a harmless replay.
    pub fn commit(&self, event_times: &BTreeMap<PartitionId, EventTimeProgress>) -> Result<()> {
        let mut positions = self.positions();
        positions.retain(|&id, _| self.monitor.topic_status().has_topic_of(id));
        let offsets = positions.iter().map(|(&id, it)| (id, Offset::Offset(it.next)));
        let list = offsets::list(&self.names, offsets)?;
        for (mut element, (id, position)) in list.elements().into_iter().zip(positions) {
            let PartitionPosition { last, confirmed, .. } = position;
            let event_time = event_times.get(&id).copied();
            element.set_metadata(CommitMetadata { event_time, last, confirmed }.into_text());
        }
        if list.count() > 0
            && let Err(error) = self.consumer.commit(&list, CommitMode::Async)
        {
            warn!("cannot commit offsets, so some records may be read again: {error}");
        }
        Ok(())
    }

    /// Leaves the group, so that the others need not wait for this member's session to expire.
    pub fn leave(mut self) -> Result<()> {
        self.consumer.close_queue()?;
        let started = Instant::now();
        while !self.consumer.closed() && started.elapsed() < LEAVE_TIMEOUT {
            self.serve_callbacks(Duration::from_millis(20))?;
            if self.take_rebalance().is_some() {
                // A consumer that is closing takes this as its answer under either protocol.
                self.unassign()?;
            }
        }
        Ok(())
    }
}
