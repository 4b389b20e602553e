//! Membership of a consumer group: subscribing, rebalancing, committing and leaving.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use rdkafka::Offset;
use rdkafka::consumer::{CommitMode, Consumer};
use topsets_core::model::PartitionId;
use topsets_core::stored::{CommitMetadata, PartitionPosition, Positions};
use topsets_core::window::EventTimeProgress;
use tracing::warn;

use super::assignment::Assignment;
use super::consumer::TopicConsumer;
use super::discovery::PartitionDiscovery;
use super::offsets::{self, StartPosition, TIMEOUT};
use crate::client::Rebalance;

/// A rebalance that takes longer is reported. An ordinary one can last a whole session timeout.
const SLOW_REBALANCE: Duration = Duration::from_secs(15);
/// How long a member waits for its consumer to close when it leaves the group.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);

/// A reader's state in a consumer group. One that is in no group never subscribes or waits.
#[derive(Default)]
pub struct GroupMembership {
    /// The topics that the member has asked for, once it has joined.
    subscription: Option<Vec<String>>,
    /// Since when the member has been waiting for an assignment, if it is.
    waiting_since: Option<Instant>,
    /// Whether the group is waiting for the member to carry out a rebalance.
    owes_answer: bool,
    has_been_assigned: bool,
    has_warned: bool,
}

/// Carries out what a consumer group asks of a reader.
pub struct GroupMember<'a> {
    membership: &'a mut GroupMembership,
    assignment: &'a mut Assignment,
    discovery: &'a PartitionDiscovery,
}

impl GroupMembership {
    pub fn new(is_member: bool) -> Self {
        Self { waiting_since: is_member.then(Instant::now), ..Self::default() }
    }

    pub fn with<'a>(
        &'a mut self,
        assignment: &'a mut Assignment,
        discovery: &'a PartitionDiscovery,
    ) -> GroupMember<'a> {
        GroupMember { membership: self, assignment, discovery }
    }

    pub fn subscribe(&mut self, assignment: &Assignment) -> Result<()> {
        self.subscription = Some(Vec::new());
        self.update_subscription(assignment)
    }

    /// Asks for the topics that are selected now, if the reader has subscribed. It names them all,
    /// because a pattern in the subscription would also match the run's own outputs.
    pub fn update_subscription(&mut self, assignment: &Assignment) -> Result<()> {
        let Some(subscription) = &mut self.subscription else { return Ok(()) };
        let topics = Vec::from_iter(assignment.monitor().topics().into_iter().map(|(it, _)| it));
        // librdkafka refuses an empty list, and the group takes deleted topics away by itself.
        if topics != *subscription && !topics.is_empty() {
            let names: Vec<_> = topics.iter().map(String::as_str).collect();
            assignment.consumer().client().subscribe(&names)?;
        }
        *subscription = topics;
        Ok(())
    }

    pub fn is_rebalancing(&self, assignment: &Assignment) -> bool {
        self.waiting_since.is_some() || assignment.consumer().client().context().has_rebalance()
    }

    /// Describes the wait of a member that has never had an assignment, or has long been without
    /// one. A long wait is also logged, once.
    pub fn trouble(&mut self, consumer: &TopicConsumer) -> Option<String> {
        let context = consumer.client().context();
        // Under the consumer protocol, a member that gets no partitions sees only its heartbeats.
        if !self.owes_answer && context.group_state().has_heartbeat {
            self.stop_waiting();
        }
        let is_slow = self.waiting_since?.elapsed() > SLOW_REBALANCE;
        let (group, address) = (consumer.group()?, consumer.names().source());
        let waiting = format!("waiting for the group `{group}` to share out {address}");
        if !is_slow {
            return (!self.has_been_assigned).then_some(waiting);
        }
        let cause = context.reason_or("its coordinator or another member does not answer");
        let trouble = format!("{waiting}: {cause}");
        if !std::mem::replace(&mut self.has_warned, true) {
            warn!("{trouble}; retrying");
        }
        Some(trouble)
    }

    /// Notes that the member has its assignment, which may be empty.
    fn stop_waiting(&mut self) {
        (self.waiting_since, self.owes_answer) = (None, false);
        (self.has_been_assigned, self.has_warned) = (true, false);
    }
}

impl GroupMember<'_> {
    /// Takes the rebalance that the group is waiting for this member to carry out, if any.
    pub fn take_rebalance(&mut self) -> Option<Rebalance<PartitionId>> {
        let rebalance = self.assignment.consumer().client().context().take_rebalance()?;
        self.membership.waiting_since.get_or_insert_with(Instant::now);
        self.membership.owes_answer = true;
        let id = |(topic, number): &(String, i32)| self.assignment.names().id(topic, *number);
        Some(match rebalance {
            Rebalance::Assign(partitions) => Rebalance::Assign(partitions.iter().map(id).collect()),
            Rebalance::Revoke(partitions) => Rebalance::Revoke(partitions.iter().map(id).collect()),
        })
    }

    /// Starts reading `partitions` at the group's committed offsets, or at `start` where there are
    /// none. A partition that is newer than the reader starts at its oldest message. Returns the
    /// event-time progress that was committed with each offset.
    ///
    /// The error is a `ChangedLog` if a partition is not the log that the group has read.
    pub fn accept(
        self,
        partitions: &[PartitionId],
        start: StartPosition,
    ) -> Result<BTreeMap<PartitionId, Option<EventTimeProgress>>> {
        let Self { membership, assignment, discovery } = self;
        let (consumer, names) = (assignment.consumer(), assignment.names());
        let mut partitions = partitions.to_vec();
        partitions.retain(|&id| assignment.monitor().topic_status().has_topic_of(id));
        let (mut next, mut event_times) = (Positions::new(), BTreeMap::new());
        if !partitions.is_empty() {
            let query = offsets::list(names, partitions.iter().map(|&id| (id, Offset::Invalid)))?;
            for committed in consumer.client().committed_offsets(query, TIMEOUT)?.elements() {
                committed.error()?;
                let id = names.id(committed.topic(), committed.partition());
                let CommitMetadata { event_time, last, confirmed } =
                    CommitMetadata::from_text(committed.metadata());
                event_times.insert(id, event_time);
                if let Offset::Offset(offset) = committed.offset() {
                    next.insert(id, PartitionPosition { next: offset, last, confirmed });
                }
            }
        }
        assignment.verify(&next)?;
        // A topic that was deleted and created anew has no committed offsets, so only this member's
        // own earlier positions can reveal that.
        partitions.retain(|id| !next.contains_key(id));
        assignment.verify_existing(&assignment.former().in_topics_of(&partitions))?;
        let (old, new): (Vec<_>, _) = partitions.iter().partition(|&&id| discovery.is_initial(id));
        next.extend(consumer.find_starts(&old, start)?);
        next.extend(consumer.find_starts(&new, StartPosition::Earliest)?);
        assignment.assign(&next)?;
        membership.stop_waiting();
        assignment.consumer().client().context().forget_reason();
        Ok(event_times)
    }

    /// Gives up the partitions that the group has revoked.
    pub fn release(self, partitions: &[PartitionId]) -> Result<()> {
        self.membership.owes_answer = false;
        let mut released = self.assignment.positions();
        released.retain(|id, _| partitions.contains(id));
        self.assignment.remember(released);
        self.assignment.revoke(partitions)
    }

    /// Commits each partition's offset. With it go the fingerprints of its log, and its event-time
    /// progress, so that the partition's next owner treats the same records as late.
    ///
    /// This does not wait for the response, because a lost commit only causes a harmless replay.
    pub fn commit(self, event_times: &BTreeMap<PartitionId, EventTimeProgress>) -> Result<()> {
        let mut positions = self.assignment.positions();
        positions.retain(|&id, _| self.assignment.monitor().topic_status().has_topic_of(id));
        let offsets = positions.iter().map(|(&id, it)| (id, Offset::Offset(it.next)));
        let list = offsets::list(self.assignment.names(), offsets)?;
        for (mut element, (id, position)) in list.elements().into_iter().zip(positions) {
            let PartitionPosition { last, confirmed, .. } = position;
            let event_time = event_times.get(&id).copied();
            element.set_metadata(CommitMetadata { event_time, last, confirmed }.into_text());
        }
        if list.count() > 0
            && let Err(error) = self.assignment.consumer().client().commit(&list, CommitMode::Async)
        {
            warn!("cannot commit offsets, so some records may be read again: {error}");
        }
        Ok(())
    }

    /// Leaves the group, so that the others need not wait for this member's session to expire.
    pub fn leave(mut self) -> Result<()> {
        self.assignment.consumer().client().close_queue()?;
        let started = Instant::now();
        while !self.assignment.consumer().client().closed() && started.elapsed() < LEAVE_TIMEOUT {
            self.assignment.serve_callbacks(Duration::from_millis(20))?;
            if self.take_rebalance().is_some() {
                // While the consumer closes, giving up everything answers any rebalance.
                self.assignment.unassign()?;
            }
        }
        Ok(())
    }
}
