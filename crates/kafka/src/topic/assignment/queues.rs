//! Takes batches from the partitions' queues in turn, and tracks the next offset of each.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;

use rdkafka::error::RDKafkaErrorCode::{AutoOffsetReset, PartitionEOF};
use topsets_core::model::{PartitionId, PartitionStatus};
use topsets_formats::decode::RawBatch;

use crate::topic::offsets::Offsets;
use crate::topic::queue::{FetchEvent, MessageBatch, PartitionQueue};

/// The queues of the assigned partitions, and the batch that was last taken from one.
///
/// Every message before a partition's entry in [`Self::offsets`] has been handed out exactly once.
#[derive(Default)]
pub struct PartitionQueues {
    batch: MessageBatch,
    /// The partition and first offset of `batch`, if it was put back to be handed out again.
    put_back: Option<(PartitionId, i64)>,
    partitions: BTreeMap<PartitionId, PartitionReader>,
    /// In a bounded read, the offset before which to stop in each partition that is not finished.
    stops: Option<Offsets>,
    /// The next turn goes to the first partition with this id or a higher one.
    next_turn: PartitionId,
}

struct PartitionReader {
    queue: PartitionQueue,
    /// The next offset to read.
    next: i64,
    /// Whether the last stable offset was reached and no message has arrived since.
    at_end: bool,
    /// The last high watermark that was known, which a failed fetch must not erase.
    high_watermark: Cell<i64>,
    /// librdkafka's reason, if it has stopped fetching because `next` is gone or the log diverged.
    reset_reason: Option<String>,
}

impl PartitionReader {
    /// The offset after the partition's last message, including those of open transactions. It is 0
    /// until a fetch has been answered.
    fn high_watermark(&self) -> i64 {
        self.high_watermark.update(|known| self.queue.high_watermark().unwrap_or(known));
        self.high_watermark.get()
    }
}

impl PartitionQueues {
    pub(super) fn open(&mut self, id: PartitionId, queue: PartitionQueue, next: i64) {
        let (at_end, high_watermark, reset_reason) = Default::default();
        let partition = PartitionReader { queue, next, at_end, high_watermark, reset_reason };
        self.partitions.insert(id, partition);
    }

    pub(super) fn forget(&mut self, is_gone: impl Fn(PartitionId) -> bool) {
        if is_gone(self.batch.partition()) {
            self.batch.retain(|_| false);
            self.put_back = None;
        }
        self.partitions.retain(|&id, _| !is_gone(id));
    }

    /// Makes the read a bounded one. `stops` must have an offset for every partition.
    pub(super) fn stop_at(&mut self, stops: Offsets) {
        self.stops = Some(stops);
    }

    /// Replaces the batch with the unread messages in a partition's queue. Returns the offsets that
    /// this has passed, and any errors that were queued with the messages.
    pub(super) fn take(&mut self, id: PartitionId) -> (Range<i64>, Vec<FetchEvent>) {
        let partition = self.partitions.get_mut(&id).expect("the partition is assigned");
        let stop = self.stops.as_ref().map_or(i64::MAX, |stops| stops[&id]);
        let (first, mut has_ended, mut errors) = (partition.next, false, Vec::new());
        partition.queue.take(&mut self.batch);
        self.batch.retain(|message| {
            let offset = message.offset();
            match message.event() {
                None if offset >= stop => has_ended = true,
                // A compressed batch or a new assignment can repeat messages that were read before.
                None if offset < partition.next => {}
                None => {
                    (partition.next, partition.at_end) = (offset + 1, false);
                    return true;
                }
                Some((PartitionEOF, _)) => {
                    // The end lies past any transaction markers, which are never delivered.
                    partition.next = partition.next.max(offset);
                    (partition.at_end, has_ended) = (true, true);
                }
                Some((AutoOffsetReset, reason)) => partition.reset_reason = Some(reason),
                Some(error) => errors.push(error),
            }
            false
        });
        if let Some(stops) = self.stops.as_mut().filter(|_| has_ended || partition.next >= stop) {
            stops.remove(&id);
        }
        if self.batch.count() > 0 {
            self.next_turn = id + 1;
        }
        (first..partition.next, errors)
    }

    /// The messages that were taken last.
    pub fn batch(&self) -> &MessageBatch {
        &self.batch
    }

    /// Removes the messages whose key `keep` does not accept from the batch.
    pub fn retain_keys(&mut self, keep: impl Fn(Option<&[u8]>) -> bool) {
        self.batch.retain(|message| keep(message.record().key));
    }

    /// Marks the batch as unread, until [`Self::take_again`] is called.
    pub fn put_back(&mut self) {
        self.put_back = Some((self.batch.partition(), self.batch.ordinal(0) as i64));
    }

    /// Returns whether the batch was put back, and marks it as read.
    pub fn take_again(&mut self) -> bool {
        self.put_back.take().is_some()
    }

    pub fn contains(&self, id: PartitionId) -> bool {
        self.partitions.contains_key(&id)
    }

    /// Whether reading stops at the ends that the partitions had at the start.
    pub fn is_bounded(&self) -> bool {
        self.stops.is_some()
    }

    /// Whether a bounded read needs nothing more from a partition.
    pub fn is_finished(&self, id: PartitionId) -> bool {
        self.stops.as_ref().is_some_and(|stops| !stops.contains_key(&id))
    }

    /// The partitions that are still being read, in the order of their next turns.
    pub fn unfinished(&self) -> impl Iterator<Item = PartitionId> {
        let later = self.partitions.range(self.next_turn..);
        let all = later.chain(self.partitions.range(..self.next_turn));
        all.map(|(&id, _)| id).filter(|&id| !self.is_finished(id))
    }

    pub fn offsets(&self) -> Offsets {
        self.partitions.iter().map(|(&id, it)| (id, it.next)).chain(self.put_back).collect()
    }

    pub fn high_watermarks(&self) -> Offsets {
        self.partitions.iter().map(|(&id, it)| (id, it.high_watermark())).collect()
    }

    /// A partition that librdkafka has stopped fetching, with its next offset and the reason.
    pub(super) fn first_reset(&self) -> Option<(PartitionId, i64, &str)> {
        self.partitions
            .iter()
            .find_map(|(&id, it)| Some((id, it.next, it.reset_reason.as_deref()?)))
    }

    /// Whether each partition is behind, caught up or finished. It is caught up only if
    /// `confirms_end` accepts its next offset, and no open transaction holds messages back.
    pub(super) fn statuses(
        &self,
        confirms_end: impl Fn(PartitionId, i64) -> bool,
    ) -> Vec<(PartitionId, PartitionStatus)> {
        let status = |id, it: &PartitionReader| match it.at_end && it.high_watermark() <= it.next {
            _ if self.put_back.is_some_and(|(waiting, _)| waiting == id) => PartitionStatus::Behind,
            _ if self.is_finished(id) => PartitionStatus::Finished,
            true if confirms_end(id, it.next) => PartitionStatus::CaughtUp,
            _ => PartitionStatus::Behind,
        };
        self.partitions.iter().map(|(&id, partition)| (id, status(id, partition))).collect()
    }
}
