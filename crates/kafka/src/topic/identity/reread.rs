//! Reads single messages again, with a consumer that leaves the reader's own fetches alone.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use rdkafka::Offset;
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode::{AutoOffsetReset, PartitionEOF};
use topsets_core::model::{PartitionId, partition_number};
use topsets_core::stored::MessageProof;

use crate::client::{KafkaConsumer, KafkaProperties};
use crate::topic::consumer;
use crate::topic::names::TopicNames;
use crate::topic::offsets::{self, Offsets, StartPosition};
use crate::topic::queue::{MessageBatch, PartitionQueue};

/// What a partition holds at an offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reread {
    /// This message, which has a later offset if compaction has removed the one asked for.
    Message(MessageProof),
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

    /// Runs the consumer's callbacks, so that its errors and its log do not pile up while it rests.
    pub fn serve_callbacks(&self) {
        if let Some(consumer) = &self.consumer {
            while consumer.poll(Duration::from_millis(1)).is_some() {}
        }
    }

    /// The high watermark of each partition, which lies past any open transaction.
    pub fn high_watermarks(&mut self, partitions: Vec<PartitionId>) -> Result<Offsets> {
        offsets::look_up(&*self.consumer()?, &self.names, partitions, StartPosition::Latest)
    }

    /// Reads each partition at its offset. A partition that gives no answer within `patience` is
    /// left out. The patience starts again with each answer.
    pub fn read(
        &mut self,
        wanted: &Offsets,
        patience: Duration,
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
        let (mut messages, mut answered_at) = (MessageBatch::default(), Instant::now());
        while !queues.is_empty() && answered_at.elapsed() < patience {
            // Polling runs the callbacks, and paces the loop.
            consumer.poll(Duration::from_millis(1));
            queues.retain(|&id, queue| {
                queue.take(&mut messages);
                let (mut first, mut has_passed) = (None, false);
                messages.retain(|message| {
                    first = first.or_else(|| match message.event() {
                        None if message.offset() >= wanted[&id] => {
                            Some(Some(message.fingerprint()))
                        }
                        Some((code @ (PartitionEOF | AutoOffsetReset), _)) => {
                            has_passed = code == PartitionEOF && message.offset() > wanted[&id];
                            Some(None)
                        }
                        _ => None,
                    });
                    false
                });
                let Some(proof) = first else { return true };
                let answer = proof.map(Reread::Message).or_else(|| {
                    let (topic, number) = (names.topic(id), partition_number(id));
                    let (oldest, end) = consumer.fetch_watermarks(&topic, number, patience).ok()?;
                    match wanted[&id] {
                        offset if end <= offset => Some(Reread::EndsAt(end)),
                        offset if offset < oldest || has_passed => Some(Reread::Removed),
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
