use std::time::{Duration, Instant};

use anyhow::Result;
use tracing::{info, warn};

use super::Edge;
use crate::kafka::Producer;
use crate::pipeline::{Sampler, SystemClock};
use crate::sample::PartitionId;
use crate::sink::RejectLog;
use crate::source::{Event, Gap, Rebalance, Source, Start, TopicSource};
use crate::store::{Position, SampleMessage, Terms};

/// How often a worker reports, even with nothing to say: its silence would hold windows open.
const FLUSH_EVERY: Duration = Duration::from_millis(250);

/// A member of a consumer group that sends on what its reservoirs admit.
pub struct Worker {
    /// Its name in messages.
    pub name: String,
    /// The settings that it samples by.
    pub terms: Terms,
    /// Where to start in a partition that the group has no offset for.
    pub start: Start,
    /// The topic to sample.
    pub source: TopicSource,
    /// Its reservoirs.
    pub sampler: Sampler,
    /// The sample topic.
    pub samples: Producer,
    /// Takes its bad records.
    pub rejections: RejectLog,
}

impl Worker {
    /// Works until a stop is requested, then hands its partitions back.
    pub fn run(mut self, edge: &Edge) -> Result<()> {
        edge.board.follow(self.source.vitals());
        self.source.reader.join()?;
        let (mut flushed_at, mut committed) = (Instant::now(), None);
        let mut offered = None;
        while !edge.stop.is_requested() {
            let rebalance = self.source.reader.take_rebalance();
            if rebalance.is_some() || self.sampler.is_full() || flushed_at.elapsed() >= FLUSH_EVERY
            {
                self.flush(&mut committed)?;
                edge.board.note_reading(self.sampler.quality());
                flushed_at = Instant::now();
            }
            match rebalance {
                Some(Rebalance::Assign(partitions)) => offered = Some(partitions),
                Some(Rebalance::Revoke) => {
                    offered = None;
                    self.source.reader.release()?;
                }
                None => {}
            }
            offered = offered.filter(|partitions| !self.accept(partitions));
            match self.source.poll(&self.sampler.running_ahead())? {
                Event::Records(batch, decoder) => {
                    self.sampler.ingest(batch, decoder, &SystemClock, &mut self.rejections)?
                }
                Event::Gap(Gap { partition, first, records }) => {
                    self.sampler.miss(partition, first, records);
                    edge.board.edit().missed += records;
                }
                Event::Updates(_) | Event::Quiet | Event::End => {}
            }
        }
        self.flush(&mut committed)?;
        self.source.reader.leave()?;
        self.rejections.finish()
    }

    /// Takes on partitions, and says whether that worked. It fails while the brokers are away.
    fn accept(&mut self, partitions: &[PartitionId]) -> bool {
        match self.source.reader.accept(partitions, self.start) {
            Ok(marks) => {
                self.sampler.reassign(&marks, &SystemClock);
                info!("worker `{}` has partitions {partitions:?}", self.name);
                true
            }
            Err(error) => {
                warn!("cannot take on partitions {partitions:?}: {error:#}; retrying");
                std::thread::sleep(Duration::from_secs(1));
                false
            }
        }
    }

    /// Sends what was sampled, and commits offsets only once that is delivered.
    fn flush(&mut self, committed: &mut Option<Position>) -> Result<()> {
        let standings = self.source.standings();
        if standings.is_empty() {
            return Ok(());
        }
        for update in
            self.sampler.flush(&standings, self.source.reader.partition_count(), &SystemClock)?
        {
            let message =
                SampleMessage { worker: self.name.clone(), terms: self.terms.clone(), update };
            // One partition puts all workers' updates in one order, so every merge of it is the same.
            self.samples.send_to_first_partition(&message.into_bytes())?;
        }
        self.samples.flush()?;
        self.rejections.flush()?;
        let position = Some(self.source.position());
        if position != *committed {
            self.source.reader.commit(&self.sampler.marks())?;
            *committed = position;
        }
        Ok(())
    }
}
