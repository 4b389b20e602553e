//! Reads single messages again, with a second consumer so that the reader's fetches go on.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use rdkafka::Offset;
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode::{AutoOffsetReset, PartitionEOF};
use topsets_core::model::{PartitionId, partition_number};
use topsets_core::stored::MessageFingerprint;

use crate::client::{KafkaClient, KafkaConsumer, KafkaProperties};
use crate::topic::consumer;
use crate::topic::names::TopicNames;
use crate::topic::offsets::{self, Offsets, StartPosition};
use crate::topic::queue::{MessageBatch, PartitionQueue};

/// What a partition holds at an offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reread {
    /// This message, which has a later offset if compaction has removed the one asked for.
    Message(MessageFingerprint),
    /// Retention or compaction has removed the message.
    Removed,
    /// The log does not reach that far, and ends at this offset.
    EndsAt(i64),
}

/// Looks at given offsets of the source's partitions. It connects when it is first used.
pub struct Rereader {
    names: TopicNames,
    properties: KafkaProperties,
    consumer: Option<Arc<KafkaConsumer>>,
}

impl Rereader {
    pub fn new(names: TopicNames, properties: KafkaProperties) -> Self {
        Self { names, properties, consumer: None }
    }

    /// Runs the consumer's callbacks, so that its errors and its log do not pile up between checks.
    pub fn serve_callbacks(&self) {
        self.consumer.iter().for_each(|consumer| consumer.serve());
    }

    /// The high watermark of each partition, which lies past any open transaction.
    pub fn high_watermarks(&mut self, partitions: Vec<PartitionId>) -> Result<Offsets> {
        offsets::look_up(&*self.consumer()?, &self.names, partitions, StartPosition::Latest)
    }

    /// Reads each partition at its offset. A partition that gives no answer within `timeout` is
    /// left out. The timeout starts again with each answer.
    pub fn read(
        &mut self,
        wanted: &Offsets,
        timeout: Duration,
    ) -> Result<BTreeMap<PartitionId, Reread>> {
        let mut found = BTreeMap::new();
        if wanted.is_empty() {
            return Ok(found);
        }
        let (consumer, names) = (self.consumer()?, &self.names);
        let mut queues = BTreeMap::new();
        for &id in wanted.keys() {
            queues.insert(id, PartitionQueue::detach(&consumer, &names.topic(id), id)?);
        }
        let starts = wanted.iter().map(|(&id, &offset)| (id, Offset::Offset(offset)));
        consumer.assign(&offsets::list(names, starts)?)?;
        let (mut batch, mut answered_at) = (MessageBatch::default(), Instant::now());
        while !queues.is_empty() && answered_at.elapsed() < timeout {
            // Polling runs the callbacks, and paces the loop.
            consumer.poll(Duration::from_millis(1));
            queues.retain(|&id, queue| {
                queue.take(&mut batch);
                let first = batch.messages().iter().find(|message| match message.event() {
                    None => message.offset() >= wanted[&id],
                    Some((code, _)) => matches!(code, PartitionEOF | AutoOffsetReset),
                });
                let Some(first) = first else { return true };
                let message = first.event().is_none().then(|| Reread::Message(first.fingerprint()));
                let answer = message.or_else(|| {
                    let (topic, number) = (names.topic(id), partition_number(id));
                    let (oldest, end) = consumer.fetch_watermarks(&topic, number, timeout).ok()?;
                    let is_at_end = matches!(first.event(), Some((PartitionEOF, _)));
                    match wanted[&id] {
                        offset if end <= offset => Some(Reread::EndsAt(end)),
                        offset if offset < oldest => Some(Reread::Removed),
                        offset if is_at_end && offset < first.offset() => Some(Reread::Removed),
                        // The log has grown past the offset since the fetch.
                        _ => None,
                    }
                });
                found.extend(answer.map(|answer| (id, answer)));
                answered_at = Instant::now();
                false
            });
        }
        consumer.unassign()?;
        Ok(found)
    }

    fn consumer(&mut self) -> Result<Arc<KafkaConsumer>> {
        let consumer = match self.consumer.take() {
            Some(consumer) => consumer,
            None => consumer::create_rereader(self.names.source(), &self.properties)?,
        };
        Ok(Arc::clone(self.consumer.insert(consumer)))
    }
}
