//! The partitions that a reader reads, and its position in each.
//!
//! Start at [`Assignment`]. `queues` takes batches from the partitions, `stalls` notices one that
//! cannot be read, and `former` remembers the positions in those that are no longer assigned.

mod former;
mod queues;
mod stalls;

use std::time::Duration;

use anyhow::{Context as _, Result, bail, ensure};
use rdkafka::Offset;
use rdkafka::consumer::Consumer;
use topsets_core::model::{PartitionId, PartitionStatus};
use topsets_core::stored::{PartitionPosition, Positions};
use topsets_core::util::counted;
use topsets_formats::OffsetGap;
use tracing::warn;

use super::consumer::TopicConsumer;
use super::identity::{ChangedLog, IdentityGuard};
use super::listing::TopicListing;
use super::monitor::TopicMonitor;
use super::names::TopicNames;
use super::offsets::{self, Offsets, StartPosition};
use super::open_transactions::warn_of_held_messages;
use super::queue::PartitionQueue;
use crate::client::KafkaProperties;
use former::FormerPartitions;
use queues::PartitionQueues;
use stalls::StallDetector;

/// How librdkafka words `LOG_TRUNCATION`, which it reports as the cause of an offset reset.
const LOG_TRUNCATION: &str = "log truncation detected";

/// A consumer and the partitions that are assigned to it.
///
/// The queues, the consumer, the monitor and the identity guard always have the same partitions,
/// and `former` has none of them.
pub struct Assignment {
    queues: PartitionQueues,
    consumer: TopicConsumer,
    monitor: TopicMonitor,
    identity: IdentityGuard,
    stalls: StallDetector,
    former: FormerPartitions,
}

impl Assignment {
    /// Starts with no partitions. Fails within seconds if the topics cannot be read.
    pub fn new(consumer: TopicConsumer, properties: &KafkaProperties) -> Result<Self> {
        let (client, names) = (consumer.client(), consumer.names());
        let listing = TopicListing::first(client, names)?;
        let ends = consumer.look_up(&listing.partitions(names, true), StartPosition::Latest);
        let ends = ends.with_context(|| format!("cannot find where {} ends", names.source()))?;
        Ok(Self {
            queues: PartitionQueues::default(),
            monitor: TopicMonitor::start(names, properties, &listing, ends)?,
            identity: IdentityGuard::start(names, properties)?,
            stalls: StallDetector::new(properties),
            former: FormerPartitions::default(),
            consumer,
        })
    }

    pub fn queues(&self) -> &PartitionQueues {
        &self.queues
    }

    pub fn queues_mut(&mut self) -> &mut PartitionQueues {
        &mut self.queues
    }

    pub fn consumer(&self) -> &TopicConsumer {
        &self.consumer
    }

    pub fn into_consumer(self) -> TopicConsumer {
        self.consumer
    }

    pub fn monitor(&self) -> &TopicMonitor {
        &self.monitor
    }

    pub fn names(&self) -> &TopicNames {
        self.consumer.names()
    }

    pub fn former(&self) -> &FormerPartitions {
        &self.former
    }

    pub fn serve_callbacks(&mut self, wait: Duration) -> Result<()> {
        self.consumer.serve_callbacks(wait)
    }

    /// Reads each of these partitions from its position. They replace the assigned ones, except in
    /// a group whose protocol adds and removes single partitions.
    pub fn assign(&mut self, positions: &Positions) -> Result<()> {
        let is_incremental = self.consumer.is_incremental();
        self.forget(|_| !is_incremental);
        let (client, names) = (self.consumer.client(), self.consumer.names());
        let offsets = positions.iter().map(|(&id, position)| (id, position.next));
        for (id, next) in offsets.clone() {
            self.queues.open(id, PartitionQueue::detach(client, &names.topic(id), id)?, next);
            self.monitor.topic_status().note_read(id, next..next);
        }
        self.identity.guard(positions);
        self.former.remove(positions);
        let list = offsets::list(names, offsets.map(|(id, next)| (id, Offset::Offset(next))))?;
        Ok(if is_incremental { client.incremental_assign(&list) } else { client.assign(&list) }?)
    }

    /// Gives up all partitions.
    pub fn unassign(&mut self) -> Result<()> {
        self.forget(|_| true);
        Ok(self.consumer.client().unassign()?)
    }

    /// Gives up these partitions. As with `assign`, the others stay only in an incremental group.
    pub fn revoke(&mut self, ids: &[PartitionId]) -> Result<()> {
        if !self.consumer.is_incremental() {
            return self.unassign();
        }
        let held = ids.iter().filter(|&&id| self.queues.contains(id));
        let list = offsets::list(self.names(), held.map(|&id| (id, Offset::Invalid)))?;
        self.forget(|id| ids.contains(&id));
        Ok(self.consumer.client().incremental_unassign(&list)?)
    }

    /// Moves or adds the partitions in `changed`, and goes on reading the others.
    pub fn reassign(&mut self, changed: Positions) -> Result<()> {
        if self.consumer.is_incremental() {
            self.revoke(&Vec::from_iter(changed.keys().copied()))?;
            return self.assign(&changed);
        }
        self.assign(&self.positions().into_iter().chain(changed).collect())
    }

    /// Keeps the last positions in partitions that are being given up, or no longer exist.
    pub fn remember(&mut self, positions: Positions) {
        self.former.add(positions);
    }

    fn forget(&mut self, is_gone: impl Fn(PartitionId) -> bool) {
        self.queues.forget(&is_gone);
        self.stalls.forget(&is_gone);
        self.identity.forget(&is_gone);
        self.monitor.topic_status().forget(&is_gone);
    }

    /// Makes each assigned partition stop before its offset in `ends`.
    pub fn stop_at(&mut self, ends: &Offsets) {
        let ids = self.queues.unfinished();
        let stops = ids.map(|id| (id, ends.get(&id).copied().unwrap_or(0))).collect();
        warn_of_held_messages(&self.consumer, &self.identity, &stops);
        self.queues.stop_at(stops);
    }

    /// Fills the batch from the next partition that has messages, and returns whether one had any.
    pub fn fill_batch(&mut self, paused: &[PartitionId]) -> Result<bool> {
        for id in Vec::from_iter(self.queues.unfinished().filter(|id| !paused.contains(id))) {
            let (read, errors) = self.queues.take(id);
            let last = self.queues.batch().messages().last();
            last.inspect(|message| self.identity.note(id, message.fingerprint()));
            let has_more = self.monitor.topic_status().note_read(id, read.clone());
            match has_more && !self.queues.is_finished(id) {
                true if read.is_empty() => {
                    self.stalls.note_wait(self.consumer.names(), id, read.start, errors.last())
                }
                is_behind => self.stalls.note_progress(id, is_behind),
            }
            for (code, reason) in errors {
                let reason = format!("partition {}: {reason}", self.names().label(id));
                self.consumer.handle_error(code, reason)?;
            }
            if last.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Describes a partition that is stuck. Fails a bounded read that should not wait for it.
    pub fn stall(&mut self) -> Result<Option<String>> {
        self.stalls.trouble(self.consumer.names().source(), self.queues.is_bounded())
    }

    /// The position in each assigned partition.
    pub fn positions(&self) -> Positions {
        self.identity.positions(self.queues.offsets())
    }

    /// The status of each assigned partition whose topic exists.
    pub fn statuses(&self) -> Vec<(PartitionId, PartitionStatus)> {
        let topic_status = self.monitor.topic_status();
        let mut statuses = self.queues.statuses(|id, next| topic_status.confirms_end(id, next));
        statuses.retain(|&(id, _)| topic_status.has_topic_of(id));
        statuses
    }

    /// Fails if a partition has turned out to be another log than the one that was read before. If
    /// `may_ask` is set and the brokers are up, the latest messages are checked first.
    pub fn check_identity(&self, may_ask: bool) -> Result<()> {
        let asks = may_ask && self.monitor.topic_status().is_fresh();
        Ok(if asks { self.identity.check_now() } else { self.identity.ensure_unchanged() }?)
    }

    /// Fails unless the partitions are still the logs in which `positions` were taken.
    pub fn verify(&self, positions: &Positions) -> Result<()> {
        self.identity.verify(positions).map(drop)
    }

    /// Like `verify`, but skips deleted topics, and fails at once if a topic lacks a partition.
    pub fn verify_existing(&self, positions: &Positions) -> Result<()> {
        let topic_status = self.monitor.topic_status();
        let mut existing = positions.clone();
        existing.retain(|&id, _| topic_status.has_topic_of(id));
        if let Some((&id, it)) = existing.iter().find(|&(&id, _)| !topic_status.has_partition(id)) {
            bail!(ChangedLog::missing(self.names(), id, it.next));
        }
        drop(topic_status);
        self.verify(&existing)
    }

    /// Finds a partition whose next offset was removed, and moves it to its oldest remaining
    /// offset. Returns the offsets that were skipped. Fails if the log has been replaced.
    pub fn skip_lost_offsets(&mut self) -> Result<Option<OffsetGap>> {
        let Some((id, next, reason)) = self.queues.first_reset() else { return Ok(None) };
        let Some((oldest, end)) = self.monitor.fetch_watermarks(id) else { return Ok(None) };
        let names = self.names();
        ensure!(next <= end, ChangedLog::shorter(names, id, end, next));
        // Retention is not the cause if `next` is still in the log. The log was then truncated and
        // has grown again, which is harmless only if the last message that was read is still there.
        let position = self.identity.positions([(id, next)].into());
        if oldest < next {
            match self.identity.verify(&position) {
                Ok(intact) if intact.is_empty() && reason.contains(LOG_TRUNCATION) => {
                    bail!(ChangedLog::diverged(names, id, next, reason))
                }
                Ok(_) => {}
                Err(error) if error.is::<ChangedLog>() => return Err(error),
                Err(_) => return Ok(None),
            }
        }
        let records = (oldest - next).max(0) as u64;
        if records > 0 {
            let (lost, place) = (counted(records, "offset"), names.place(id));
            warn!(
                "retention removed {lost} of {place} before they were read; resuming at offset {oldest}"
            );
        }
        // Any other partition that is out of range reports the error again after this.
        let position = PartitionPosition { next: oldest.max(next), ..position[&id] };
        self.reassign([(id, position)].into())?;
        Ok((records > 0).then_some(OffsetGap { partition: id, first: next as u64, records }))
    }
}
