//! Changes the partitions that a reader reads.

use anyhow::Result;
use rdkafka::consumer::Consumer;
use rdkafka::{Offset, TopicPartitionList};
use topsets_core::model::PartitionId;
use topsets_core::stored::Positions;
use topsets_formats::decode::RawBatch;

use super::TopicReader;
use super::partition::PartitionReader;
use crate::topic::offsets;
use crate::topic::queue::PartitionQueue;

impl TopicReader {
    /// Replaces the assignment with these partitions, each starting at the given position.
    pub fn assign(&mut self, positions: &Positions) -> Result<()> {
        self.forget_partitions(|_| true);
        let list = self.open_partitions(positions)?;
        Ok(self.consumer.assign(&list)?)
    }

    /// Gives up all partitions.
    pub fn unassign(&mut self) -> Result<()> {
        self.forget_partitions(|_| true);
        Ok(self.consumer.unassign()?)
    }

    /// Adds partitions, each starting at the given position, and leaves the others as they are.
    pub(in crate::topic) fn assign_more(&mut self, positions: &Positions) -> Result<()> {
        let list = self.open_partitions(positions)?;
        Ok(self.consumer.incremental_assign(&list)?)
    }

    /// Gives up some partitions, and leaves the others as they are.
    pub(in crate::topic) fn unassign_some(&mut self, ids: &[PartitionId]) -> Result<()> {
        let held = ids.iter().filter(|id| self.partitions.contains_key(id));
        let list = offsets::list(&self.names, held.map(|&id| (id, Offset::Invalid)))?;
        self.forget_partitions(|id| ids.contains(&id));
        Ok(self.consumer.incremental_unassign(&list)?)
    }

    /// Prepares to read partitions, and returns the list that the consumer must be assigned.
    fn open_partitions(&mut self, positions: &Positions) -> Result<TopicPartitionList> {
        let offsets = positions.iter().map(|(&id, position)| (id, position.next));
        for (id, next) in offsets.clone() {
            let queue = PartitionQueue::detach(&self.consumer, &self.names.topic(id), id)?;
            self.partitions.insert(id, PartitionReader::new(queue, next));
        }
        self.identity.guard(positions);
        self.left.remove(positions);
        self.monitor.topic_status().next.extend(offsets.clone());
        Ok(offsets::list(&self.names, offsets.map(|(id, next)| (id, Offset::Offset(next))))?)
    }

    fn forget_partitions(&mut self, is_gone: impl Fn(PartitionId) -> bool) {
        if is_gone(self.messages.partition()) {
            self.messages.retain(|_| false);
            self.put_back = None;
        }
        self.partitions.retain(|&id, _| !is_gone(id));
        self.stalls.forget(&is_gone);
        self.identity.forget(&is_gone);
        let mut topic_status = self.monitor.topic_status();
        topic_status.next.retain(|&id, _| !is_gone(id));
        topic_status.high_watermarks.retain(|&id, _| !is_gone(id));
    }
}
