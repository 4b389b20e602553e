//! Restricts a reader of one topic to the partitions of a [`PartitionSample`].

use rdkafka::consumer::Consumer;
use topsets_core::model::{PartitionId, partition_number};
use tracing::info;

use super::TopicReader;
use crate::client::TopicMetadata;
use crate::topic::offsets::TIMEOUT;
use crate::topic::partition_sample::PartitionSample;

impl TopicReader {
    /// Makes the reader read only what `sample` needs. Call it before reading starts.
    pub fn restrict_to(&mut self, sample: PartitionSample) {
        self.sample = Some(sample);
        let count = self.partition_count();
        let needed = self.first_partitions.iter().copied().filter(|&id| self.wants(id, count));
        info!(
            "reading the partitions {} of the {count} of {}",
            self.describe(needed),
            self.address
        );
    }

    /// The number of partitions of the first topic, as the monitor last saw it.
    pub fn partition_count(&self) -> i32 {
        self.monitor.topic_status().first_partition_count()
    }

    /// Asks the brokers for that number. Returns `None` if they do not give it.
    pub(in crate::topic) fn fetch_partition_count(&self) -> Option<i32> {
        let client = self.monitor.client.client();
        let metadata = TopicMetadata::fetch(client, &self.names.topic(0), TIMEOUT).ok()?;
        Some(metadata.partition_count).filter(|&count| count > 0)
    }

    /// Removes the messages whose key `keep` does not accept from the batch.
    pub(in crate::topic) fn retain_keys(&mut self, keep: impl Fn(Option<&[u8]>) -> bool) {
        self.messages.retain(|message| keep(message.record().key));
    }

    /// Whether a partition is to be read, while its topic has `count`.
    pub(super) fn wants(&self, id: PartitionId, count: i32) -> bool {
        self.sample.as_ref().is_none_or(|sample| sample.needs(partition_number(id), count))
    }
}
