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
/// An answer older than this no longer shows that the brokers are there.
const FRESH_FOR: Duration = Duration::from_millis(2500);
/// One probe can time out behind a large fetch. Failing for this long is an outage.
const OUTAGE: Duration = Duration::from_secs(2);

/// Asks the brokers each second where the topic ends, from a thread of its own.
///
/// A consumer that receives nothing cannot tell a quiet topic from a lost broker, nor see new
/// partitions; and one that is blocked on its output cannot measure its lag.
#[derive(Clone)]
pub struct TopicMonitor(Arc<Mutex<TopicStatus>>);

/// What the monitor last saw, and how far the reader is.
#[derive(Debug)]
pub struct TopicStatus {
    pub partition_count: PartitionId,
    pub ends: Offsets,
    pub answered_at: Instant,
    pub trouble: Option<String>,
    /// The reader's next offset in each partition that it has.
    pub next: Offsets,
    /// How many offsets the reader has passed.
    pub passed: u64,
}

impl TopicStatus {
    /// Whether the brokers have lately confirmed that a partition holds nothing from `offset` on.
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
            passed: 0,
        };
        let monitor = Self(Arc::new(Mutex::new(topic_status)));
        let (watcher, consumer, address) =
            (monitor.clone(), Arc::downgrade(consumer), address.clone());
        std::thread::Builder::new()
            .name("monitor".into())
            .spawn(move || watcher.watch(&consumer, &address))?;
        Ok(monitor)
    }

    pub fn topic_status(&self) -> MutexGuard<'_, TopicStatus> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn health(&self) -> SourceHealth {
        let topic_status = self.topic_status();
        let behind = |(partition, next): (_, &i64)| {
            topic_status.ends.get(partition).map_or(0, |end| (end - next).max(0) as u64)
        };
        let lag = topic_status.next.iter().map(behind).sum();
        SourceHealth {
            trouble: topic_status.trouble.clone(),
            lag: Some(lag),
            done: topic_status.passed,
            total: Some(topic_status.passed + lag),
        }
    }

    fn watch(&self, consumer: &Weak<BaseConsumer<KafkaContext>>, address: &TopicAddress) {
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
                Err(error) if topic_status.answered_at.elapsed() > OUTAGE => {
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

fn probe(consumer: &BaseConsumer<KafkaContext>, topic: &str) -> Result<Offsets> {
    let metadata = consumer.fetch_metadata(Some(topic), TIMEOUT)?;
    let partitions = metadata.topics().first().context("no metadata")?.partitions().len();
    ensure!(partitions > 0, "the topic is gone");
    offsets::look_up(consumer, topic, 0..partitions as PartitionId, StartPosition::Latest)
}
