//! How a reader follows the partitions and topics that come and go, and resumes those it has left.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use topsets_core::model::{PartitionId, topic_tag};
use topsets_core::stored::Positions;
use topsets_core::util::counted;
use tracing::{info, warn};

use super::{ReadScope, TopicReader};
use crate::topic::identity::ChangedLog;
use crate::topic::offsets::{self, StartPosition};

/// How long a topic must lack a partition before it counts as another topic. A broker's metadata
/// can be behind for a moment after partitions are added.
const MISSING_FOR: Duration = Duration::from_secs(5);

impl TopicReader {
    /// Fails unless the partitions are still the logs in which `positions` were taken. Those of
    /// deleted topics are passed over.
    pub fn verify(&self, positions: &Positions) -> Result<()> {
        let topic_status = self.monitor.topic_status();
        let mut existing = positions.clone();
        existing.retain(|&id, _| topic_status.has_topic_of(id));
        if let Some((&id, it)) = existing.iter().find(|&(&id, _)| !topic_status.has_partition(id)) {
            bail!(ChangedLog::missing(&self.names, id, it.next));
        }
        drop(topic_status);
        self.identity.verify(&existing).map(drop)
    }

    /// Reacts to the topics and partitions that the monitor has seen appear or disappear.
    pub(super) fn follow_topics(&mut self) -> Result<()> {
        let topic_status = self.monitor.topic_status();
        if let Some(refusal) = &topic_status.refusal {
            bail!("cannot read {}: {refusal}", self.address);
        }
        let unfinished = self.partitions.iter().filter(|(_, it)| !it.is_finished);
        let (missing, deleted): (Vec<_>, Vec<_>) = unfinished
            .map(|(&id, _)| id)
            .filter(|&id| !topic_status.has_partition(id))
            .partition(|&id| topic_status.has_topic_of(id));
        let count = topic_status.first_partition_count();
        let is_added = |id: &_| !self.partitions.contains_key(id) && self.wants(*id, count);
        let added: Vec<_> = topic_status.partitions().filter(is_added).collect();
        // A look-up that cannot succeed would hold up the other partitions until it times out.
        let can_look_up =
            topic_status.is_fresh() && !topic_status.leaderless.iter().any(|id| added.contains(id));
        drop(topic_status);
        self.check_missing(&missing)?;
        match (self.scope, deleted.first()) {
            (ReadScope::UpToEnds, Some(&id)) => bail!(
                "{} was deleted before it was read to its end; run again",
                self.names.address(id)
            ),
            (ReadScope::WholeTopic, Some(_)) => self.leave_deleted(&deleted),
            (ReadScope::WholeTopic, None) if can_look_up && !added.is_empty() => self.add(added),
            (ReadScope::Assigned, _) => self.update_subscription(),
            _ => Ok(()),
        }
    }

    /// Fails once the topics have lacked some assigned partitions for long enough.
    fn check_missing(&mut self, missing: &[PartitionId]) -> Result<(), ChangedLog> {
        let Some(&id) = missing.first() else {
            self.missing_since = None;
            return Ok(());
        };
        if self.missing_since.get_or_insert_with(Instant::now).elapsed() < MISSING_FOR {
            return Ok(());
        }
        Err(ChangedLog::missing(&self.names, id, self.partitions[&id].next))
    }

    fn leave_deleted(&mut self, deleted: &[PartitionId]) -> Result<()> {
        for topic in deleted.iter().map(|&id| self.names.address(id)).collect::<BTreeSet<_>>() {
            warn!("{topic} was deleted; continuing without it and any messages that were unread");
        }
        let (gone, kept) = self.positions().into_iter().partition(|(id, _)| deleted.contains(id));
        self.left.add(gone);
        self.assign(&kept)
    }

    /// Reads new partitions from their start, and those that are back from where they were left.
    /// While the brokers do not answer, it leaves them for a later call.
    fn add(&mut self, added: Vec<PartitionId>) -> Result<()> {
        let returned = self.left.in_topics_of(&added);
        if let Err(error) = self.verify(&returned) {
            return if error.is::<ChangedLog>() { Err(error) } else { Ok(()) };
        }
        let new = added.into_iter().filter(|id| !returned.contains_key(id));
        let Ok(starts) =
            offsets::look_up(&self.monitor.client, &self.names, new, StartPosition::Earliest)
        else {
            return Ok(());
        };
        let ids: Vec<_> = starts.keys().copied().collect();
        for of_topic in ids.chunk_by(|&a, &b| topic_tag(a) == topic_tag(b)) {
            let count = counted(of_topic.len() as u64, "new partition");
            info!("{} has {count}; reading from the start", self.names.address(of_topic[0]));
        }
        self.reassign(offsets::unproven(starts).chain(returned).collect())
    }
}
