//! Translates between a [`PartitionId`] and the topic and partition number that Kafka knows.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use anyhow::{Result, ensure};
use topsets_core::model::{PartitionId, partition_id, partition_number, topic_tag};
use topsets_core::util::lock;

use crate::client::{TopicAddress, TopicSelection};

/// The most names that are kept. Those of the topics that were deleted longest ago go first.
const MAX_NAMES: usize = 20_000;

/// Each topic's name by the hash in its partition ids, and when the topic was last seen.
type NamesByTag = BTreeMap<u32, (Arc<str>, Instant)>;

/// The names of the topics that a reader has seen. Clones share them.
#[derive(Clone, Debug)]
pub struct TopicNames {
    /// The topics that the reader is to read.
    pub selection: Arc<TopicSelection>,
    by_tag: Arc<Mutex<NamesByTag>>,
}

impl TopicNames {
    pub fn new(selection: TopicSelection) -> Self {
        Self { selection: Arc::new(selection), by_tag: Arc::default() }
    }

    /// The address of all the selected topics.
    pub fn source(&self) -> &TopicAddress {
        self.selection.address()
    }

    /// Notes that a topic exists. Fails if its partitions would have the ids of another's.
    pub fn register(&self, topic: &str) -> Result<()> {
        let (mut by_tag, now) = (lock(&self.by_tag), Instant::now());
        let (name, seen_at) =
            by_tag.entry(topic_tag(self.id(topic, 0))).or_insert_with(|| (topic.into(), now));
        ensure!(
            **name == *topic,
            "the topics `{name}` and `{topic}` of {} have names with the same hash, so their \
             partitions cannot be told apart; leave one of them out",
            self.source().brokers
        );
        *seen_at = now;
        if by_tag.len() > MAX_NAMES
            && let Some((&stalest, _)) = by_tag.iter().min_by_key(|(_, (_, seen_at))| *seen_at)
        {
            by_tag.remove(&stalest);
        }
        Ok(())
    }

    /// The name that is hashed into a topic's partition ids. It is empty if only one topic is read.
    pub fn name_in_ids<'a>(&self, topic: &'a str) -> &'a str {
        if self.selection.is_single() { "" } else { topic }
    }

    pub fn id(&self, topic: &str, number: i32) -> PartitionId {
        partition_id(self.name_in_ids(topic), number)
    }

    /// The topic of a partition. It is empty if the topic was deleted before this process began.
    pub fn topic(&self, id: PartitionId) -> Arc<str> {
        lock(&self.by_tag).get(&topic_tag(id)).map(|(name, _)| Arc::clone(name)).unwrap_or_default()
    }

    /// A partition's number, followed by its topic if there may be several: `3` or `3 of web`.
    pub fn label(&self, id: PartitionId) -> String {
        match self.name_in_ids(&self.topic(id)) {
            "" => partition_number(id).to_string(),
            topic => format!("{} of {topic}", partition_number(id)),
        }
    }

    /// The labels of some partitions, as a list in brackets.
    pub fn labels(&self, partitions: impl IntoIterator<Item = PartitionId>) -> String {
        let labels: Vec<_> = partitions.into_iter().map(|id| self.label(id)).collect();
        format!("[{}]", labels.join(", "))
    }

    pub fn address(&self, id: PartitionId) -> String {
        format!("kafka://{}/{}", self.source().brokers, self.topic(id))
    }

    /// A partition in full: `partition 3 of kafka://host:9092/web`.
    pub fn place(&self, id: PartitionId) -> String {
        format!("partition {} of {}", partition_number(id), self.address(id))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn two_names_with_one_hash_are_refused() {
        let mut seen = HashMap::new();
        let (first, second) = (0..)
            .map(|n| format!("t{n}"))
            .find_map(|name| Some((seen.insert(partition_id(&name, 0), name.clone())?, name)))
            .unwrap();
        let names = TopicNames::new(TopicSelection::parse(["kafka://a:1/^t"]).unwrap());
        names.register(&first).unwrap();
        assert!(names.register(&second).unwrap_err().to_string().contains("the same hash"));
        assert_eq!(names.label(names.id(&first, 3)), format!("3 of {first}"));
    }
}
