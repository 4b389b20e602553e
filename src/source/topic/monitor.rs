use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use rdkafka::consumer::{BaseConsumer, Consumer};
use tracing::{info, warn};

use super::offsets::{self, Offsets, Start, TIMEOUT};
use crate::kafka::{Address, Context};
use crate::sample::PartitionId;
use crate::source::Health;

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
pub struct Monitor(Arc<Mutex<Sighting>>);

/// What the monitor last saw, and how far the reader is.
#[derive(Debug)]
pub struct Sighting {
    pub partition_count: PartitionId,
    pub ends: Offsets,
    pub answered_at: Instant,
    pub trouble: Option<String>,
    /// The reader's next offset in each partition that it has.
    pub next: Offsets,
    /// How many offsets the reader has passed.
    pub passed: u64,
}

impl Sighting {
    /// Whether the brokers have lately confirmed that a partition holds nothing from `offset` on.
    pub fn confirms_end(&self, partition: PartitionId, offset: i64) -> bool {
        self.answered_at.elapsed() < FRESH_FOR
            && self.ends.get(&partition).is_some_and(|&end| end <= offset)
    }
}

impl Monitor {
    pub fn start(
        consumer: &Arc<BaseConsumer<Context>>,
        address: &Address,
        ends: Offsets,
    ) -> Result<Self> {
        let partition_count = ends.len() as PartitionId;
        let sighting = Sighting {
            partition_count,
            ends,
            answered_at: Instant::now(),
            trouble: None,
            next: Offsets::new(),
            passed: 0,
        };
        let monitor = Self(Arc::new(Mutex::new(sighting)));
        let (watcher, consumer, address) =
            (monitor.clone(), Arc::downgrade(consumer), address.clone());
        std::thread::Builder::new()
            .name("monitor".into())
            .spawn(move || watcher.watch(&consumer, &address))?;
        Ok(monitor)
    }

    pub fn sighting(&self) -> MutexGuard<'_, Sighting> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn health(&self) -> Health {
        let sighting = self.sighting();
        let behind = |(partition, next): (_, &i64)| {
            sighting.ends.get(partition).map_or(0, |end| (end - next).max(0) as u64)
        };
        let lag = sighting.next.iter().map(behind).sum();
        Health {
            trouble: sighting.trouble.clone(),
            lag: Some(lag),
            done: sighting.passed,
            total: Some(sighting.passed + lag),
        }
    }

    fn watch(&self, consumer: &Weak<BaseConsumer<Context>>, address: &Address) {
        loop {
            std::thread::sleep(PROBE_EVERY);
            let Some(consumer) = consumer.upgrade() else { return };
            let probed = probe(&consumer, &address.topic);
            let mut sighting = self.sighting();
            match probed {
                Ok(ends) => {
                    if sighting.trouble.take().is_some() {
                        info!("{address} answers again");
                    }
                    consumer.context().forget_reason();
                    sighting.partition_count = ends.len() as PartitionId;
                    (sighting.ends, sighting.answered_at) = (ends, Instant::now());
                }
                Err(error) if sighting.answered_at.elapsed() > OUTAGE => {
                    let trouble = format!(
                        "{address} does not answer: {}",
                        consumer.context().reason_or(format!("{error:#}"))
                    );
                    if sighting.trouble.replace(trouble.clone()).is_none() {
                        warn!("{trouble}; retrying");
                    }
                }
                Err(_) => {}
            }
        }
    }
}

fn probe(consumer: &BaseConsumer<Context>, topic: &str) -> Result<Offsets> {
    let metadata = consumer.fetch_metadata(Some(topic), TIMEOUT)?;
    let partitions = metadata.topics().first().context("no metadata")?.partitions().len();
    ensure!(partitions > 0, "the topic is gone");
    offsets::look_up(consumer, topic, 0..partitions as PartitionId, Start::Latest)
}
