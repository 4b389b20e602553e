//! The loop of `topsets sample`: samples a share of a topic, and sends updates to the sample topic.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use topsets_core::model::PartitionId;
use topsets_core::pipeline::WorkerPipeline;
use topsets_core::stored::{Positions, SampleMessage, StoredSettings};
use topsets_core::window::EventTimeProgress;
use topsets_formats::{OffsetGap, Source, SourceEvent};
use topsets_kafka::{ChangedLog, Producer, Rebalance, StartPosition, TopicSource};
use tracing::{info, warn};

use super::late_notices::LateNotices;
use super::runtime::Runtime;
use crate::sink::RejectLog;
use crate::system_clock::SystemClock;

/// How often a worker sends an update. It sends one even if it has read nothing, because the merger
/// would otherwise keep windows open.
const FLUSH_EVERY: Duration = Duration::from_millis(250);
/// Deleting and recreating a topic causes a pause in its messages. So after a pause this long,
/// the worker checks that the topic is still the same before it sends what it has read.
const CHECK_AFTER_PAUSE: Duration = Duration::from_millis(250);
/// The most positions in a sample message. A new worker checks their fingerprints.
const MAX_POSITIONS_SENT: usize = 32;

/// A member of a consumer group that sends what enters its samples to the sample topic.
pub struct Worker {
    /// The worker's name, which appears in its updates and in logs.
    pub name: String,
    pub stored_settings: StoredSettings,
    /// Where to start in a partition that the group has no offset for.
    pub start: StartPosition,
    pub source: TopicSource,
    pub sampler: WorkerPipeline,
    /// The producer for the sample topic.
    pub samples: Producer,
    pub rejections: RejectLog,
}

impl Worker {
    /// Samples until a stop is requested, then leaves the consumer group.
    pub fn run(mut self, runtime: &Runtime) -> Result<()> {
        self.source.reader.join()?;
        runtime.status.set_health_probe(self.source.health_probe());
        let (mut flushed_at, mut committed) = (Instant::now(), Positions::new());
        let (mut read_at, mut follows_pause) = (Instant::now(), false);
        let mut pending_assignment = None;
        let mut late_notices = LateNotices::new(self.sampler.settings());
        while !runtime.stop.is_requested() {
            let rebalance = self.source.reader.member().take_rebalance();
            let is_rebalancing = rebalance.is_some() || pending_assignment.is_some();
            if is_rebalancing || self.sampler.is_full() || flushed_at.elapsed() >= FLUSH_EVERY {
                if std::mem::take(&mut follows_pause) {
                    self.source.check_identity()?;
                }
                self.flush(&mut committed)?;
                runtime.status.input().note_ingested(self.sampler.stats());
                late_notices.update(self.sampler.stats());
                flushed_at = Instant::now();
            }
            match rebalance {
                Some(Rebalance::Assign(partitions)) => pending_assignment = Some(partitions),
                Some(Rebalance::Revoke(partitions)) => {
                    pending_assignment = None;
                    self.source.reader.member().release(&partitions)?;
                    self.restart_sampler(BTreeMap::new());
                }
                None => {}
            }
            if let Some(partitions) = &pending_assignment
                && self.accept(partitions)?
            {
                pending_assignment = None;
            }
            match self.source.poll(&self.sampler.partitions_to_pause())? {
                SourceEvent::Records(mut batch) => {
                    follows_pause |= read_at.elapsed() >= CHECK_AFTER_PAUSE;
                    read_at = Instant::now();
                    self.sampler.ingest(&mut *batch, &SystemClock, &mut self.rejections)?
                }
                SourceEvent::Gap(OffsetGap { partition, first, records }) => {
                    self.sampler.count_missed(partition, first, records);
                    runtime.status.input().add_missed(records);
                }
                SourceEvent::Updates(_) | SourceEvent::Quiet | SourceEvent::End => {}
            }
        }
        self.source.check_identity()?;
        self.flush(&mut committed)?;
        late_notices.end_period(self.sampler.stats());
        self.source.reader.member().leave()?;
        self.rejections.finish()
    }

    /// Starts reading `partitions`, and returns whether that succeeded. It does not while the
    /// brokers are unreachable. A partition whose log has changed ends the run.
    fn accept(&mut self, partitions: &[PartitionId]) -> Result<bool> {
        match self.source.reader.member().accept(partitions, self.start) {
            Ok(event_times) => {
                self.restart_sampler(event_times);
                let held = self.source.reader.describe(self.source.reader.positions().into_keys());
                info!("worker `{}` has partitions {held}", self.name);
                Ok(true)
            }
            Err(error) if error.is::<ChangedLog>() => Err(error),
            Err(error) => {
                let partitions = self.source.reader.describe(partitions.iter().copied());
                warn!("cannot start reading partitions {partitions}: {error:#}; retrying");
                std::thread::sleep(Duration::from_secs(1));
                Ok(false)
            }
        }
    }

    /// Starts sampling the reader's partitions afresh. `event_times` has the progress of those that
    /// are new, and the others keep theirs.
    fn restart_sampler(
        &mut self,
        mut event_times: BTreeMap<PartitionId, Option<EventTimeProgress>>,
    ) {
        let kept = self.sampler.event_times();
        for id in self.source.reader.positions().into_keys() {
            event_times.entry(id).or_insert_with(|| kept.get(&id).copied());
        }
        self.sampler.reassign(&event_times, &SystemClock);
    }

    /// Sends what was sampled, and commits offsets only once that is delivered.
    fn flush(&mut self, committed: &mut Positions) -> Result<()> {
        let partition_statuses = self.source.partition_statuses();
        let (topics, positions) = (self.source.reader.topics(), self.source.reader.positions());
        // A worker without partitions sends nothing, unless the merger must learn that all topics
        // have been deleted.
        if positions.is_empty() && !topics.is_empty() {
            return Ok(());
        }
        let checkable = positions.iter().filter(|(_, position)| position.last.is_some());
        let sent: Positions =
            checkable.take(MAX_POSITIONS_SENT).map(|(&id, &it)| (id, it)).collect();
        for update in self.sampler.flush(&partition_statuses, &topics, &SystemClock)? {
            let message = SampleMessage {
                worker: self.name.clone(),
                stored_settings: self.stored_settings.clone(),
                update,
                positions: sent.clone(),
            };
            // A single partition puts all workers' updates in one order, so every merger of the
            // topic gets the same result.
            self.samples.send_to_first_partition(&message.into_bytes())?;
        }
        self.samples.flush()?;
        self.rejections.flush()?;
        if positions != *committed {
            self.source.reader.member().commit(&self.sampler.event_times())?;
            *committed = positions;
        }
        Ok(())
    }
}
