//! Asks the brokers which of the selected topics exist, and which partitions they have.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail, ensure};
use topsets_core::model::PartitionId;
use topsets_core::util::counted;
use tracing::info;

use super::names::TopicNames;
use super::offsets::TIMEOUT;
use crate::client::{KafkaConsumer, MAX_TOPICS, TopicAddress, TopicMetadata, find_topic};

/// Matching a pattern takes the metadata of the whole cluster. That is cached for this long per
/// partition in it, so that a large cluster is asked less often.
const REUSE_PER_PARTITION: Duration = Duration::from_millis(1);
const LONGEST_REUSE: Duration = Duration::from_secs(30);
/// The most topics that the log lists by name.
const MAX_SHOWN: usize = 10;

/// What the brokers say about the selected topics.
#[derive(Clone, Debug)]
pub struct TopicListing {
    /// Every named topic, even if it is missing, and every topic that a pattern matches.
    pub topics: BTreeMap<String, TopicMetadata>,
    /// Until when the brokers need not be asked again.
    pub good_until: Instant,
}

impl TopicListing {
    /// Asks once.
    pub fn fetch(client: &KafkaConsumer, names: &TopicNames) -> Result<Self> {
        let selection = &names.selection;
        let (mut topics, mut good_until) = (BTreeMap::new(), Instant::now());
        if selection.has_pattern() {
            topics = TopicMetadata::fetch_all(client, TIMEOUT)?;
            let partitions: u32 = topics.values().map(|it| it.partition_count as u32).sum();
            good_until += (REUSE_PER_PARTITION * partitions).min(LONGEST_REUSE);
            topics.retain(|name, _| selection.matches(name));
        }
        for name in selection.names() {
            topics.insert(name.clone(), TopicMetadata::fetch(client, name, TIMEOUT)?);
        }
        Ok(Self { topics, good_until })
    }

    /// The listing at the start of a run. Fails within seconds if the brokers cannot be reached, a
    /// named topic is missing, or a pattern matches nothing.
    pub fn first(client: &KafkaConsumer, names: &TopicNames) -> Result<Self> {
        let selection = &names.selection;
        let (address, mut topics) = (selection.address(), BTreeMap::new());
        if selection.has_pattern() {
            topics = TopicMetadata::await_all(client, &address.brokers)?;
            topics.retain(|name, it| selection.matches(name) && it.partition_count > 0);
            if let Some(pattern) = selection.unmatched_pattern(topics.keys()) {
                bail!(
                    "{} has no topic that matches `{pattern}`, other than internal topics and \
                     this run's outputs; check the pattern and the ACLs, or create a topic",
                    address.brokers
                );
            }
        }
        for name in selection.names() {
            let named = TopicAddress { brokers: address.brokers.clone(), topic: name.clone() };
            let partition_count = find_topic(client, &named)?;
            topics.insert(name.clone(), TopicMetadata { partition_count, ..Default::default() });
        }
        let listing = Self { topics, good_until: Instant::now() };
        listing.register(names).with_context(|| format!("cannot read {address}"))?;
        if selection.has_pattern() {
            let shown: Vec<_> = listing.topics.keys().take(MAX_SHOWN).map(String::as_str).collect();
            let more = if listing.topics.len() > MAX_SHOWN { ", …" } else { "" };
            let count = counted(listing.topics.len() as u64, "topic");
            info!("{address} matches {count}: {}{more}", shown.join(", "));
        }
        Ok(listing)
    }

    /// Makes the topics known to `names`. Fails if they cannot be read as one stream.
    pub fn register(&self, names: &TopicNames) -> Result<()> {
        ensure!(
            self.topics.len() <= MAX_TOPICS,
            "{} topics are selected, and at most {MAX_TOPICS} can be read; narrow the pattern",
            self.topics.len()
        );
        self.topics.keys().try_for_each(|topic| names.register(topic))
    }

    /// The partitions that have a leader if `are_led` is set, and otherwise those that have none.
    pub fn partitions(&self, names: &TopicNames, are_led: bool) -> Vec<PartitionId> {
        let of_topics = self.topics.iter().flat_map(|(topic, metadata)| {
            let numbers = (0..metadata.partition_count)
                .filter(move |number| metadata.leaderless.contains(number) != are_led);
            numbers.map(|number| names.id(topic, number))
        });
        of_topics.collect()
    }

    /// What keeps a topic, or a part of one, from being read.
    pub fn trouble(&self, names: &TopicNames) -> Option<String> {
        self.topics.iter().find_map(|(topic, metadata)| {
            let fault = metadata.fault()?;
            Some(format!("cannot read {}: {fault}", names.address(names.id(topic, 0))))
        })
    }
}
