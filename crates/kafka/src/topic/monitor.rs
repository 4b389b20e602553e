//! Probes a source's brokers in the background, to detect outages, new topics and partitions, and lag.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use anyhow::Result;
use rdkafka::consumer::{BaseConsumer, Consumer};
use topsets_core::model::{PartitionId, partition_number, topic_tag};
use topsets_formats::SourceHealth;
use tracing::{info, warn};

use super::listing::TopicListing;
use super::names::TopicNames;
use super::offsets::{self, Offsets, StartPosition};
use crate::client::{KafkaContext, KafkaProperties, TopicAddress};

const PROBE_EVERY: Duration = Duration::from_secs(1);
/// A response older than this is too stale to confirm that a partition is caught up.
const FRESH_FOR: Duration = Duration::from_millis(2500);
/// Probes must fail for this long to count as an outage, because one can fail while a partition
/// moves to another leader.
const OUTAGE_AFTER: Duration = Duration::from_secs(2);

/// Asks the brokers each second where the topic ends, from a thread of its own.
///
/// A consumer that receives nothing cannot tell a quiet topic from a lost broker, and does not see
/// new partitions. A consumer that is blocked on its output cannot measure its lag.
#[derive(Clone)]
pub struct TopicMonitor {
    topic_status: Arc<Mutex<TopicStatus>>,
    /// A client that fetches no messages. A broker answers each connection's requests in order, so
    /// on a slow link a question on the consumer's connection waits for a whole fetch.
    pub client: Arc<BaseConsumer<KafkaContext>>,
}

/// The result of the monitor's latest probe, and the reader's progress.
#[derive(Debug)]
pub struct TopicStatus {
    /// The number of partitions of each topic, by the id of its first. A topic that was given by
    /// name stays here while it is missing, and one that a pattern matched does not.
    pub topics: BTreeMap<PartitionId, i32>,
    /// Why the topics that now match cannot be read as one stream, if that is so.
    pub refusal: Option<String>,
    /// The offset up to which each partition can be read. That is its last stable offset, or under
    /// `read_uncommitted` its high watermark.
    pub ends: Offsets,
    /// The partitions that had no leader or whose topic was missing, and whose ends are therefore out of date.
    pub leaderless: Vec<PartitionId>,
    /// When a probe last got the ends of the other partitions.
    answered_at: Instant,
    /// When a probe last found nothing wrong.
    pub sound_at: Instant,
    /// A description of the current outage, if there is one.
    pub trouble: Option<String>,
    /// Why the reader gets no messages although the brokers answer, if that is so.
    pub reader_trouble: Option<String>,
    /// The reader's next offset in each partition that is assigned to it.
    pub next: Offsets,
    /// The high watermark of each of those partitions, from the reader's fetches.
    pub high_watermarks: Offsets,
    /// The number of offsets that the reader has consumed.
    pub consumed: u64,
}

impl TopicStatus {
    /// Every partition of every topic.
    pub fn partitions(&self) -> impl Iterator<Item = PartitionId> {
        self.topics.iter().flat_map(|(&first, &count)| first..first + PartitionId::from(count))
    }

    /// The number of partitions of the first topic, or 0 if there is none.
    pub fn first_partition_count(&self) -> i32 {
        self.topics.values().next().copied().unwrap_or(0)
    }

    /// Whether the topic of a partition exists.
    pub fn has_topic_of(&self, id: PartitionId) -> bool {
        self.topics.contains_key(&first_of_topic(id))
    }

    pub fn has_partition(&self, id: PartitionId) -> bool {
        self.topics.get(&first_of_topic(id)).is_some_and(|&count| partition_number(id) < count)
    }

    /// Takes over the topics of `listing`, and the ends of their partitions.
    fn update(&mut self, listing: &TopicListing, names: &TopicNames, ends: Offsets) {
        let known = std::mem::take(&mut self.topics);
        self.leaderless = listing.partitions(names, false);
        let mut is_any_readable = listing.topics.is_empty();
        for (topic, metadata) in &listing.topics {
            let first = names.id(topic, 0);
            if metadata.partition_count > 0 {
                self.topics.insert(first, metadata.partition_count);
                is_any_readable = true;
            } else if let Some(&count) = known.get(&first) {
                self.topics.insert(first, count);
                self.leaderless.extend(first..first + PartitionId::from(count));
            }
        }
        self.ends.extend(ends);
        self.ends.retain(|&id, _| self.topics.contains_key(&first_of_topic(id)));
        if is_any_readable {
            self.answered_at = Instant::now();
        }
    }

    /// Whether the brokers answered a recent probe.
    pub fn is_fresh(&self) -> bool {
        self.answered_at.elapsed() < FRESH_FOR
    }

    /// Whether a recent probe confirmed that a partition has nothing to read at or after `offset`.
    pub fn confirms_end(&self, partition: PartitionId, offset: i64) -> bool {
        self.is_fresh()
            && !self.leaderless.contains(&partition)
            && self.ends.get(&partition).is_some_and(|&end| end <= offset)
    }

    /// Whether a partition was last seen to have a message at or after `offset`.
    pub fn has_more(&self, partition: PartitionId, offset: i64) -> bool {
        self.ends.get(&partition).is_some_and(|&end| end > offset)
    }

    /// The assigned partitions that have unread messages of which none can be read yet, each with
    /// its last stable offset. An open transaction begins there.
    pub fn held_partitions(&self) -> Offsets {
        let held = self.next.iter().filter_map(|(id, next)| {
            let (end, high) = (self.ends.get(id)?, self.high_watermarks.get(id)?);
            (end <= next && next < high).then_some((*id, *end))
        });
        held.collect()
    }

    /// Stores what a probe found wrong once that has lasted, and logs its start and its end.
    fn note(&mut self, trouble: Option<String>, address: &TopicAddress) {
        match trouble {
            None => {
                self.sound_at = Instant::now();
                if self.trouble.take().is_some() {
                    info!("{address} answers again");
                }
            }
            Some(trouble) if self.sound_at.elapsed() > OUTAGE_AFTER => {
                if self.trouble.replace(trouble.clone()).is_none() {
                    warn!("{trouble}; retrying");
                }
            }
            Some(_) => {}
        }
    }
}

impl TopicMonitor {
    /// Starts probing, until the monitor and all its clones are dropped.
    pub fn start(
        names: &TopicNames,
        properties: &KafkaProperties,
        listing: &TopicListing,
        ends: Offsets,
    ) -> Result<Self> {
        let fixed = [("group.protocol", "classic"), ("allow.auto.create.topics", "false")];
        let client: Arc<BaseConsumer<KafkaContext>> =
            properties.without("group.id").client(names.selection.address(), &[], &fixed)?;
        let mut topic_status = TopicStatus {
            topics: BTreeMap::new(),
            refusal: None,
            ends: Offsets::new(),
            leaderless: Vec::new(),
            answered_at: Instant::now(),
            sound_at: Instant::now(),
            trouble: None,
            reader_trouble: None,
            next: Offsets::new(),
            high_watermarks: Offsets::new(),
            consumed: 0,
        };
        topic_status.update(listing, names, ends);
        let topic_status = Arc::new(Mutex::new(topic_status));
        let (shared, prober, names) =
            (Arc::downgrade(&topic_status), Arc::clone(&client), names.clone());
        std::thread::Builder::new()
            .name("monitor".into())
            .spawn(move || probe_until_dropped(&shared, &prober, &names))?;
        Ok(Self { topic_status, client })
    }

    pub fn topic_status(&self) -> MutexGuard<'_, TopicStatus> {
        self.topic_status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn health(&self) -> SourceHealth {
        let topic_status = self.topic_status();
        let lag_of = |(partition, next): (_, &i64)| {
            let end = topic_status.ends.get(partition);
            let end = end.max(topic_status.high_watermarks.get(partition));
            end.map_or(0, |end| (end - next).max(0) as u64)
        };
        let lag = topic_status.next.iter().map(lag_of).sum();
        SourceHealth {
            trouble: topic_status.trouble.clone().or_else(|| topic_status.reader_trouble.clone()),
            lag: Some(lag),
            done: topic_status.consumed,
            total: Some(topic_status.consumed + lag),
        }
    }
}

fn probe_until_dropped(
    shared: &Weak<Mutex<TopicStatus>>,
    client: &BaseConsumer<KafkaContext>,
    names: &TopicNames,
) {
    let (address, mut reusable) = (names.selection.address(), None);
    loop {
        // Polling runs the callbacks, which note errors.
        let resting_since = Instant::now();
        while let Some(rest) = PROBE_EVERY.checked_sub(resting_since.elapsed()) {
            client.poll(rest);
        }
        let Some(shared) = shared.upgrade() else { return };
        let probed = probe(client, names, reusable.take());
        while client.poll(Duration::from_millis(1)).is_some() {}
        let mut topic_status = shared.lock().unwrap_or_else(PoisonError::into_inner);
        let trouble = match probed {
            Ok((_, Err(refusal))) => {
                topic_status.refusal = Some(refusal.to_string());
                None
            }
            Ok((listing, Ok(ends))) => {
                client.context().forget_reason();
                topic_status.update(&listing, names, ends);
                reusable.insert(listing).trouble(names)
            }
            Err(error) => {
                let reason = client.context().reason_or(format!("{error:#}"));
                Some(format!("{address} does not answer: {reason}"))
            }
        };
        topic_status.note(trouble, address);
    }
}

/// Fetches the end offset of every partition that has a leader. Asking about any other would only
/// time out. The inner error says why the topics cannot be read as one stream.
fn probe(
    client: &BaseConsumer<KafkaContext>,
    names: &TopicNames,
    previous: Option<TopicListing>,
) -> Result<(TopicListing, Result<Offsets>)> {
    let listing = match previous.filter(|listing| Instant::now() < listing.good_until) {
        Some(listing) => listing,
        None => TopicListing::fetch(client, names)?,
    };
    if let Err(refusal) = listing.register(names) {
        return Ok((listing, Err(refusal)));
    }
    let led = listing.partitions(names, true);
    let ends = offsets::look_up(client, names, led, StartPosition::Latest)?;
    Ok((listing, Ok(ends)))
}

fn first_of_topic(id: PartitionId) -> PartitionId {
    PartitionId::from(topic_tag(id)) << 32
}
