//! Looks up the offsets at which to start or stop reading a topic's partitions.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context as _, Result};
use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaResult;
use rdkafka::{Offset, TopicPartitionList};
use topsets_core::model::{PartitionId, partition_number};
use topsets_core::stored::{PartitionPosition, Positions};
use topsets_core::util::Millis;

use super::names::TopicNames;
use crate::client::KafkaConsumer;

pub type Offsets = BTreeMap<PartitionId, i64>;

/// The timeout of one request for offsets or metadata.
pub const TIMEOUT: Duration = Duration::from_secs(3);

/// The timeout of a search by time, for which a broker with tiered storage may take 30 s.
const SEARCH_TIMEOUT: Duration = Duration::from_secs(40);

/// Where to start reading a partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StartPosition {
    /// At its oldest message.
    Earliest,
    /// After its newest message, or at the start of its oldest open transaction.
    Latest,
    /// At the first message with this timestamp or a later one.
    At(Millis),
}

/// Asks the brokers where `start` is in each of `partitions`.
pub fn look_up(
    consumer: &KafkaConsumer,
    names: &TopicNames,
    partitions: impl IntoIterator<Item = PartitionId>,
    start: StartPosition,
) -> Result<Offsets> {
    let time = match start {
        StartPosition::Earliest => Offset::Beginning,
        StartPosition::Latest => Offset::End,
        StartPosition::At(time) => Offset::Offset(time),
    };
    let partitions: Vec<_> = partitions.into_iter().collect();
    let query = list(names, partitions.iter().map(|&id| (id, time)))?;
    if query.count() == 0 {
        return Ok(Offsets::new());
    }
    // A partition with no message at or after the time starts at its end. The ends are asked for
    // first, or the messages that arrive between the two answers would be skipped.
    let ends = match start {
        StartPosition::At(_) => look_up(consumer, names, partitions, StartPosition::Latest)?,
        _ => Offsets::new(),
    };
    let mut offsets = Offsets::new();
    let timeout = if ends.is_empty() { TIMEOUT } else { SEARCH_TIMEOUT };
    for answer in consumer.offsets_for_times(query, timeout)?.elements() {
        let partition = names.id(answer.topic(), answer.partition());
        answer.error().with_context(|| format!("partition {}", names.label(partition)))?;
        let offset = match (answer.offset(), ends.get(&partition)) {
            (Offset::Offset(offset), _) | (_, Some(&offset)) => offset,
            _ => consumer.fetch_watermarks(answer.topic(), answer.partition(), TIMEOUT)?.1,
        };
        offsets.insert(partition, offset);
    }
    Ok(offsets)
}

/// The positions at `offsets`, which have no fingerprints because nothing has been read there.
pub fn unread_positions(offsets: Offsets) -> Positions {
    offsets.into_iter().map(|(id, next)| (id, PartitionPosition::at(next))).collect()
}

/// Builds the partition list that librdkafka takes from pairs of partition and offset.
pub fn list(
    names: &TopicNames,
    offsets: impl IntoIterator<Item = (PartitionId, Offset)>,
) -> KafkaResult<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    offsets.into_iter().try_for_each(|(id, offset)| {
        list.add_partition_offset(&names.topic(id), partition_number(id), offset)
    })?;
    Ok(list)
}
