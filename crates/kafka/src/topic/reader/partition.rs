//! Tracks the read position in one partition, and separates its messages from its events.

use std::cell::Cell;

use rdkafka::error::RDKafkaErrorCode;

use crate::topic::queue::{MessageBatch, PartitionQueue};

/// One partition's queue, and how far it has been read.
pub struct PartitionReader {
    queue: PartitionQueue,
    /// The next offset to read.
    pub next: i64,
    /// The offset before which to stop.
    pub stop: i64,
    /// Whether the last stable offset was reached and no message has arrived since.
    at_end: bool,
    /// The last high watermark that was known, which a failed fetch must not erase.
    high_watermark: Cell<i64>,
    /// Whether a bounded read has read all that it needs from this partition.
    pub is_finished: bool,
    /// librdkafka's reason, if it has stopped fetching because `next` is gone or the log diverged.
    pub reset_reason: Option<String>,
}

impl PartitionReader {
    pub fn new(queue: PartitionQueue, next: i64) -> Self {
        Self {
            queue,
            next,
            stop: i64::MAX,
            at_end: false,
            high_watermark: Cell::new(0),
            is_finished: false,
            reset_reason: None,
        }
    }

    /// The offset after the partition's last message, including those of open transactions. It is 0
    /// until a fetch has been answered.
    pub fn high_watermark(&self) -> i64 {
        self.high_watermark.update(|known| self.queue.high_watermark().unwrap_or(known));
        self.high_watermark.get()
    }

    /// Whether the fetches show nothing more to read, not even behind an open transaction.
    pub fn is_drained(&self) -> bool {
        self.at_end && self.high_watermark() <= self.next
    }

    /// Replaces `messages` with the unread messages in the queue, and returns any errors that were
    /// queued with them.
    pub fn take(
        &mut self,
        messages: &mut MessageBatch,
        stops_at_end: bool,
    ) -> Vec<(RDKafkaErrorCode, String)> {
        self.queue.take(messages);
        let mut errors = Vec::new();
        messages.retain(|message| {
            let offset = message.offset();
            match message.event() {
                None if offset >= self.stop => self.is_finished = true,
                // A compressed batch or a new assignment can repeat messages that were read before.
                None if offset < self.next => {}
                None => {
                    (self.next, self.at_end) = (offset + 1, false);
                    return true;
                }
                Some((RDKafkaErrorCode::PartitionEOF, _)) => {
                    // The end lies past any transaction markers, which are never delivered.
                    (self.next, self.at_end) = (self.next.max(offset), true);
                    self.is_finished |= stops_at_end;
                }
                Some((RDKafkaErrorCode::AutoOffsetReset, reason)) => {
                    self.reset_reason = Some(reason)
                }
                Some(error) => errors.push(error),
            }
            false
        });
        self.is_finished |= self.next >= self.stop;
        errors
    }
}
