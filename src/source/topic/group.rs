//! A reader's part in a consumer group.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use rdkafka::Offset;
use rdkafka::consumer::{CommitMode, Consumer};
use tracing::warn;

use super::offsets::{self, Offsets, StartPosition, TIMEOUT};
use super::reader::TopicReader;
use crate::checkpoint::{commit_metadata, parse_commit_metadata};
use crate::kafka::Rebalance;
use crate::model::PartitionId;
use crate::window::EventTimeProgress;

const LEAVE_PATIENCE: Duration = Duration::from_secs(2);

impl TopicReader {
    /// Asks the group for a share of the partitions.
    pub fn join(&self) -> Result<()> {
        Ok(self.consumer.subscribe(&[&self.address().topic])?)
    }

    /// What the group is waiting for this member to do.
    pub fn take_rebalance(&self) -> Option<Rebalance> {
        self.consumer.context().take_rebalance()
    }

    /// Takes on partitions where the group left off, or at `start`, and returns their marks.
    pub fn accept(
        &mut self,
        partitions: &[PartitionId],
        start: StartPosition,
    ) -> Result<BTreeMap<PartitionId, Option<EventTimeProgress>>> {
        let (mut next, mut event_times) = (Offsets::new(), BTreeMap::new());
        if !partitions.is_empty() {
            let query = offsets::list(
                &self.address().topic,
                partitions.iter().map(|&id| (id, Offset::Invalid)),
            )?;
            for committed in self.consumer.committed_offsets(query, TIMEOUT)?.elements() {
                committed.error()?;
                event_times
                    .insert(committed.partition(), parse_commit_metadata(committed.metadata()));
                if let Offset::Offset(offset) = committed.offset() {
                    next.insert(committed.partition(), offset);
                }
            }
        }
        next.extend(self.look_up(
            partitions.iter().copied().filter(|id| !next.contains_key(id)).collect(),
            start,
        )?);
        self.assign(&next)?;
        Ok(event_times)
    }

    /// Gives up all partitions.
    pub fn release(&mut self) -> Result<()> {
        self.forget_partitions();
        Ok(self.consumer.unassign()?)
    }

    /// Commits how far each partition is read, with its mark so that a successor judges lateness alike.
    ///
    /// It does not wait for the answer: a commit that is lost only means a harmless replay.
    pub fn commit(&self, event_times: &BTreeMap<PartitionId, EventTimeProgress>) -> Result<()> {
        let topic = &self.address().topic;
        let list = offsets::list(
            topic,
            self.offsets().into_iter().map(|(id, next)| (id, Offset::Offset(next))),
        )?;
        for mut element in list.elements() {
            if let Some(event_time) = event_times.get(&element.partition()) {
                element.set_metadata(commit_metadata(*event_time));
            }
        }
        if list.count() > 0
            && let Err(error) = self.consumer.commit(&list, CommitMode::Async)
        {
            warn!("cannot commit offsets, so some records may be read again: {error}");
        }
        Ok(())
    }

    /// Leaves the group, so that it need not wait for this member's session to expire.
    pub fn leave(mut self) -> Result<()> {
        self.consumer.close_queue()?;
        let started = Instant::now();
        while !self.consumer.closed() && started.elapsed() < LEAVE_PATIENCE {
            self.serve(Duration::from_millis(20))?;
            if self.take_rebalance().is_some() {
                self.release()?;
            }
        }
        Ok(())
    }
}
