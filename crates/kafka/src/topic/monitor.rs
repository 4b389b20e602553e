//! Probes a source's brokers in the background, to detect outages, new topics and partitions, and lag.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rdkafka::consumer::Consumer;
use topsets_core::model::{PartitionId, partition_number, topic_tag};
use topsets_core::util::lock;
use topsets_formats::SourceHealth;
use tracing::{info, warn};

use super::listing::TopicListing;
use super::names::TopicNames;
use super::offsets::{self, Offsets, StartPosition, TIMEOUT};
use crate::client::{KafkaConsumer, KafkaProperties, TopicAddress, TopicMetadata};

/// How long a bounded read waits for failing brokers or an unreachable schema registry.
pub const BOUNDED_READ_TIMEOUT: Duration = Duration::from_secs(30);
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
    names: TopicNames,
    /// A client that fetches no messages. A broker answers each connection's requests in order, so
    /// on a slow link a request on the consumer's connection waits for a whole fetch.
    client: Arc<KafkaConsumer>,
}

/// The result of the monitor's latest probe, and the reader's progress.
#[derive(Debug)]
pub struct TopicStatus {
    /// The number of partitions of each topic, by the id of its first partition. A missing topic
    /// stays here if it was given by name, and is removed if only a pattern matched it.
    topics: BTreeMap<PartitionId, i32>,
    /// Why the topics that now match cannot be read as one stream, if that is so.
    refusal: Option<String>,
    /// The offset up to which each partition can be read. That is its last stable offset, or under
    /// `read_uncommitted` its high watermark.
    ends: Offsets,
    /// The partitions that had no leader or whose topic was missing. Their ends are out of date.
    leaderless: Vec<PartitionId>,
    /// When a probe last got the ends of the other partitions.
    answered_at: Instant,
    /// When a probe last found nothing wrong.
    healthy_at: Instant,
    /// A description of the current outage, if there is one.
    trouble: Option<String>,
    /// Why the reader gets no messages although the brokers answer, if that is so.
    reader_trouble: Option<String>,
    /// The reader's next offset in each partition that is assigned to it.
    next: Offsets,
    /// The high watermark of each of those partitions, from the reader's fetches.
    high_watermarks: Offsets,
    /// The number of offsets that the reader has consumed.
    consumed: u64,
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

    /// Whether the brokers answer, and every partition that `is_needed` has a leader.
    pub fn can_reach(&self, is_needed: impl Fn(PartitionId) -> bool) -> bool {
        self.is_fresh() && !self.leaderless.iter().any(|&id| is_needed(id))
    }

    /// Fails if partitions that a bounded read still needs have been unreachable for too long.
    pub fn check_outage(&self, is_needed: impl Fn(PartitionId) -> bool) -> Result<()> {
        let Some(trouble) = &self.trouble else { return Ok(()) };
        let may_wait =
            self.can_reach(is_needed) || self.healthy_at.elapsed() < BOUNDED_READ_TIMEOUT;
        ensure!(may_wait, "{trouble}; run again when it is back");
        Ok(())
    }

    pub fn refusal(&self) -> Option<&str> {
        self.refusal.as_deref()
    }

    pub fn ends(&self) -> &Offsets {
        &self.ends
    }

    /// Notes that the reader has passed these offsets. Returns whether the partition has more.
    pub fn note_read(&mut self, id: PartitionId, offsets: Range<i64>) -> bool {
        self.consumed += (offsets.end - offsets.start) as u64;
        self.next.insert(id, offsets.end);
        self.ends.get(&id).is_some_and(|&end| end > offsets.end)
    }

    /// Notes the high watermarks of the reader's partitions. Returns the last stable offset of each
    /// whose unread messages are all behind an open transaction, unless the probes are out of date.
    pub fn note_high_watermarks(&mut self, high_watermarks: Offsets) -> Option<Offsets> {
        self.high_watermarks = high_watermarks;
        let held = self.next.iter().filter_map(|(id, next)| {
            let (end, high) = (self.ends.get(id)?, self.high_watermarks.get(id)?);
            (end <= next && next < high).then_some((*id, *end))
        });
        self.is_fresh().then(|| held.collect())
    }

    pub fn note_reader_trouble(&mut self, trouble: Option<String>) {
        self.reader_trouble = trouble;
    }

    /// Forgets the reader's progress in the partitions that it has given up.
    pub fn forget(&mut self, is_gone: impl Fn(PartitionId) -> bool) {
        self.next.retain(|&id, _| !is_gone(id));
        self.high_watermarks.retain(|&id, _| !is_gone(id));
    }

    pub fn health(&self) -> SourceHealth {
        let lag_of = |(id, next): (_, &i64)| {
            let end = self.ends.get(id).max(self.high_watermarks.get(id));
            end.map_or(0, |end| (end - next).max(0) as u64)
        };
        let (done, lag) = (self.consumed, self.next.iter().map(lag_of).sum());
        let trouble = self.trouble.clone().or_else(|| self.reader_trouble.clone());
        SourceHealth { trouble, lag: Some(lag), done, total: Some(done + lag) }
    }

    /// Notes what a probe found wrong. Once that lasts it is an outage, which is logged.
    fn note(&mut self, trouble: Option<String>, address: &TopicAddress) {
        match trouble {
            None => {
                self.healthy_at = Instant::now();
                if self.trouble.take().is_some() {
                    info!("{address} answers again");
                }
            }
            Some(trouble) if self.healthy_at.elapsed() > OUTAGE_AFTER => {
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
        let client: Arc<KafkaConsumer> =
            properties.without("group.id").client(names.source(), &[], &fixed)?;
        let mut topic_status = TopicStatus {
            topics: BTreeMap::new(),
            refusal: None,
            ends: Offsets::new(),
            leaderless: Vec::new(),
            answered_at: Instant::now(),
            healthy_at: Instant::now(),
            trouble: None,
            reader_trouble: None,
            next: Offsets::new(),
            high_watermarks: Offsets::new(),
            consumed: 0,
        };
        topic_status.update(listing, names, ends);
        let topic_status = Arc::new(Mutex::new(topic_status));
        let monitor = Self { topic_status, names: names.clone(), client: Arc::clone(&client) };
        let (shared, names) = (Arc::downgrade(&monitor.topic_status), names.clone());
        std::thread::Builder::new()
            .name("monitor".into())
            .spawn(move || probe_until_dropped(&shared, &client, &names))?;
        Ok(monitor)
    }

    pub fn topic_status(&self) -> MutexGuard<'_, TopicStatus> {
        lock(&self.topic_status)
    }

    /// The name of each topic, and its number of partitions.
    pub fn topics(&self) -> Vec<(String, i32)> {
        let named = |(&first, &count): (_, _)| (self.names.topic(first).to_string(), count);
        self.topic_status().topics.iter().map(named).collect()
    }

    /// The number of partitions of the first topic, as the last probe saw it.
    pub fn partition_count(&self) -> i32 {
        self.topic_status().first_partition_count()
    }

    /// Asks the brokers for that number. Returns `None` if they do not give it.
    pub fn fetch_partition_count(&self) -> Option<i32> {
        let metadata = TopicMetadata::fetch(&*self.client, &self.names.topic(0), TIMEOUT);
        Some(metadata.ok()?.partition_count).filter(|&count| count > 0)
    }

    /// Asks the brokers for the oldest offset of each of `partitions`.
    pub fn fetch_oldest(&self, partitions: impl Iterator<Item = PartitionId>) -> Result<Offsets> {
        offsets::look_up(&self.client, &self.names, partitions, StartPosition::Earliest)
    }

    /// Asks the brokers for a partition's oldest offset and its end.
    pub fn fetch_watermarks(&self, id: PartitionId) -> Option<(i64, i64)> {
        self.client.fetch_watermarks(&self.names.topic(id), partition_number(id), TIMEOUT).ok()
    }
}

fn probe_until_dropped(
    shared: &Weak<Mutex<TopicStatus>>,
    client: &KafkaConsumer,
    names: &TopicNames,
) {
    let (address, mut reusable) = (names.source(), None);
    loop {
        // Polling runs the callbacks, which note errors.
        let idle_since = Instant::now();
        while let Some(rest) = PROBE_EVERY.checked_sub(idle_since.elapsed()) {
            client.poll(rest);
        }
        let Some(shared) = shared.upgrade() else { return };
        let probed = probe(client, names, reusable.take());
        while client.poll(Duration::from_millis(1)).is_some() {}
        let mut topic_status = lock(&shared);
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
    client: &KafkaConsumer,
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

/// The id of the first partition of a partition's topic, which stands for that topic.
pub fn first_of_topic(id: PartitionId) -> PartitionId {
    PartitionId::from(topic_tag(id)) << 32
}
