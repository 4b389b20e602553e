//! Probes a topic's brokers in the background, to detect outages, new partitions and lag.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use rdkafka::consumer::{BaseConsumer, Consumer};
use tracing::{info, warn};

use super::offsets::{self, Offsets, StartPosition, TIMEOUT};
use crate::kafka::{KafkaContext, TopicAddress};
use crate::model::PartitionId;
use crate::source::SourceHealth;

const PROBE_EVERY: Duration = Duration::from_secs(1);
/// A response older than this is too stale to confirm that a partition is caught up.
const FRESH_FOR: Duration = Duration::from_millis(2500);
/// Probes must fail for this long to count as an outage, because a single probe can time out behind
/// a large fetch.
const OUTAGE_AFTER: Duration = Duration::from_secs(2);

/// Asks the brokers each second where the topic ends, from a thread of its own.
///
/// A consumer that receives nothing cannot tell a quiet topic from a lost broker, and does not see
/// new partitions. A consumer that is blocked on its output cannot measure its lag.
#[derive(Clone)]
pub struct TopicMonitor(Arc<Mutex<TopicStatus>>);

/// The result of the monitor's latest probe, and the reader's progress.
#[derive(Debug)]
pub struct TopicStatus {
    pub partition_count: PartitionId,
    /// The end offset of each partition.
    pub ends: Offsets,
    /// When a probe last succeeded.
    pub answered_at: Instant,
    /// A description of the current outage, if there is one.
    pub trouble: Option<String>,
    /// The reader's next offset in each partition that is assigned to it.
    pub next: Offsets,
    /// The number of offsets that the reader has consumed.
    pub consumed: u64,
}

impl TopicStatus {
    /// Whether a recent probe confirmed that a partition has no message at or after `offset`.
    pub fn confirms_end(&self, partition: PartitionId, offset: i64) -> bool {
        self.answered_at.elapsed() < FRESH_FOR
            && self.ends.get(&partition).is_some_and(|&end| end <= offset)
    }
}

impl TopicMonitor {
    pub fn start(
        consumer: &Arc<BaseConsumer<KafkaContext>>,
        address: &TopicAddress,
        ends: Offsets,
    ) -> Result<Self> {
        let partition_count = ends.len() as PartitionId;
        let topic_status = TopicStatus {
            partition_count,
            ends,
            answered_at: Instant::now(),
            trouble: None,
            next: Offsets::new(),
            consumed: 0,
        };
        let monitor = Self(Arc::new(Mutex::new(topic_status)));
        let (prober, consumer, address) =
            (monitor.clone(), Arc::downgrade(consumer), address.clone());
        std::thread::Builder::new()
            .name("monitor".into())
            .spawn(move || prober.probe_until_dropped(&consumer, &address))?;
        Ok(monitor)
    }

    pub fn topic_status(&self) -> MutexGuard<'_, TopicStatus> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn health(&self) -> SourceHealth {
        let topic_status = self.topic_status();
        let lag_of = |(partition, next): (_, &i64)| {
            topic_status.ends.get(partition).map_or(0, |end| (end - next).max(0) as u64)
        };
        let lag = topic_status.next.iter().map(lag_of).sum();
        SourceHealth {
            trouble: topic_status.trouble.clone(),
            lag: Some(lag),
            done: topic_status.consumed,
            total: Some(topic_status.consumed + lag),
        }
    }

    fn probe_until_dropped(
        &self,
        consumer: &Weak<BaseConsumer<KafkaContext>>,
        address: &TopicAddress,
    ) {
        loop {
            std::thread::sleep(PROBE_EVERY);
            let Some(consumer) = consumer.upgrade() else { return };
            let probed = probe(&consumer, &address.topic);
            let mut topic_status = self.topic_status();
            match probed {
                Ok(ends) => {
                    if topic_status.trouble.take().is_some() {
                        info!("{address} answers again");
                    }
                    consumer.context().forget_reason();
                    topic_status.partition_count = ends.len() as PartitionId;
                    (topic_status.ends, topic_status.answered_at) = (ends, Instant::now());
                }
                Err(error) if topic_status.answered_at.elapsed() > OUTAGE_AFTER => {
                    let trouble = format!(
                        "{address} does not answer: {}",
                        consumer.context().reason_or(format!("{error:#}"))
                    );
                    if topic_status.trouble.replace(trouble.clone()).is_none() {
                        warn!("{trouble}; retrying");
                    }
                }
                Err(_) => {}
            }
        }
    }
}

/// Fetches the end offset of every partition that the topic currently has.
fn probe(consumer: &BaseConsumer<KafkaContext>, topic: &str) -> Result<Offsets> {
    let metadata = consumer.fetch_metadata(Some(topic), TIMEOUT)?;
    let partitions = metadata.topics().first().context("no metadata")?.partitions().len();
    ensure!(partitions > 0, "the topic is gone");
    offsets::look_up(consumer, topic, 0..partitions as PartitionId, StartPosition::Latest)
}
