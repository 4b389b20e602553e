//! Chooses the partitions to read, and follows the partitions and topics that come and go.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use topsets_core::model::{PartitionId, partition_number, topic_tag};
use topsets_core::stored::Positions;
use topsets_core::util::counted;
use tracing::{info, warn};

use super::assignment::Assignment;
use super::identity::ChangedLog;
use super::offsets::{self, StartPosition};
use super::partition_sample::PartitionSample;

/// A topic that has lacked an assigned partition for this long must have been created anew. A
/// shorter absence may only be a broker whose metadata is behind.
const MISSING_FOR: Duration = Duration::from_secs(5);

/// Keeps an [`Assignment`] in step with the partitions that exist.
#[derive(Default)]
pub struct PartitionDiscovery {
    /// The partitions that there were when the reader connected.
    initial: BTreeSet<PartitionId>,
    /// The visitors to read, if they are not all.
    sample: Option<PartitionSample>,
    /// Whether this chooses the partitions. Otherwise the caller or a consumer group does.
    is_assigning: bool,
    /// Since when a topic has lacked a partition that is assigned.
    missing_since: Option<Instant>,
}

impl PartitionDiscovery {
    pub fn new(assignment: &Assignment) -> Self {
        let initial = assignment.monitor().topic_status().partitions().collect();
        Self { initial, ..Self::default() }
    }

    /// Leaves out the partitions that `sample` does not need. Call it before reading starts.
    pub fn restrict_to(&mut self, sample: PartitionSample, assignment: &Assignment) {
        self.sample = Some(sample);
        let (names, count) = (assignment.names(), assignment.monitor().partition_count());
        let needed = names.labels(self.initial.iter().copied().filter(|&id| self.wants(id, count)));
        info!("reading the partitions {needed} of the {count} of {}", names.source());
    }

    pub fn sample(&self) -> Option<&PartitionSample> {
        self.sample.as_ref()
    }

    /// Whether a partition existed when the reader connected.
    pub fn is_initial(&self, id: PartitionId) -> bool {
        self.initial.contains(&id)
    }

    pub fn is_assigning(&self) -> bool {
        self.is_assigning
    }

    /// Assigns every wanted partition, at its `saved` position or else at `start`.
    pub fn start(
        &mut self,
        assignment: &mut Assignment,
        start: StartPosition,
        saved: Positions,
    ) -> Result<()> {
        assignment.verify_existing(&saved)?;
        let (mut positions, deleted): (Positions, _) =
            saved.into_iter().partition(|&(id, _)| self.is_initial(id));
        let count = assignment.monitor().partition_count();
        let is_unread = |id: &_| !positions.contains_key(id) && self.wants(*id, count);
        let unread: Vec<_> = self.initial.iter().copied().filter(is_unread).collect();
        positions.extend(assignment.consumer().find_starts(&unread, start)?);
        assignment.remember(deleted);
        self.is_assigning = true;
        assignment.assign(&positions)
    }

    /// Reacts to the topics and partitions that the monitor has seen appear or disappear.
    pub fn follow(&mut self, assignment: &mut Assignment) -> Result<()> {
        let (queues, names) = (assignment.queues(), assignment.names());
        let topic_status = assignment.monitor().topic_status();
        if let Some(refusal) = topic_status.refusal() {
            bail!("cannot read {}: {refusal}", names.source());
        }
        let absent = queues.unfinished().filter(|&id| !topic_status.has_partition(id));
        let (missing, deleted): (BTreeSet<_>, _) =
            absent.partition(|&id| topic_status.has_topic_of(id));
        let count = topic_status.first_partition_count();
        let is_added = |&id: &_| !queues.contains(id) && self.wants(id, count);
        let added: Vec<_> = topic_status.partitions().filter(is_added).collect();
        // A look-up that cannot succeed would hold up the other partitions until it times out.
        let can_add = !added.is_empty() && topic_status.can_reach(|id| added.contains(&id));
        drop(topic_status);
        if let Some(&id) = missing.first() {
            let lasted = self.missing_since.get_or_insert_with(Instant::now).elapsed();
            ensure!(lasted < MISSING_FOR, ChangedLog::missing(names, id, queues.offsets()[&id]));
        } else {
            self.missing_since = None;
        }
        match deleted.first() {
            Some(&id) if queues.is_bounded() => {
                bail!("{} was deleted before it was read to its end; run again", names.address(id))
            }
            _ if queues.is_bounded() || !self.is_assigning => Ok(()),
            Some(_) => leave_deleted(assignment, &deleted),
            None if can_add => add(assignment, added),
            None => Ok(()),
        }
    }

    /// Whether a partition is to be read, while its topic has `count` partitions.
    fn wants(&self, id: PartitionId, count: i32) -> bool {
        self.sample.as_ref().is_none_or(|sample| sample.needs(partition_number(id), count))
    }
}

fn leave_deleted(assignment: &mut Assignment, deleted: &BTreeSet<PartitionId>) -> Result<()> {
    for topic in BTreeSet::from_iter(deleted.iter().map(|&id| assignment.names().address(id))) {
        warn!("{topic} was deleted; continuing without it and any messages that were unread");
    }
    let (gone, kept) = assignment.positions().into_iter().partition(|(id, _)| deleted.contains(id));
    assignment.remember(gone);
    assignment.assign(&kept)
}

/// Reads new partitions from their start, and those that were read before from their last position.
/// While the brokers do not answer, it leaves them for a later call.
fn add(assignment: &mut Assignment, added: Vec<PartitionId>) -> Result<()> {
    let returned = assignment.former().in_topics_of(&added);
    if let Err(error) = assignment.verify_existing(&returned) {
        return if error.is::<ChangedLog>() { Err(error) } else { Ok(()) };
    }
    let new = added.into_iter().filter(|id| !returned.contains_key(id));
    let Ok(starts) = assignment.monitor().fetch_oldest(new) else { return Ok(()) };
    let ids: Vec<_> = starts.keys().copied().collect();
    for of_topic in ids.chunk_by(|&a, &b| topic_tag(a) == topic_tag(b)) {
        let count = counted(of_topic.len() as u64, "new partition");
        info!("{} has {count}; reading from the start", assignment.names().address(of_topic[0]));
    }
    assignment.reassign(offsets::unread_positions(starts).into_iter().chain(returned).collect())
}
