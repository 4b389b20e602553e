//! The interface between the pipeline and its input: files, pipes, Kafka topics or sample topics.

use std::sync::Arc;

use anyhow::{Result, ensure};
use serde::Serialize;
use topsets_core::model::{Batch, PartitionId, PartitionStatus, Settings};
use topsets_core::pipeline::SampleUpdate;
use topsets_core::stored::SourcePosition;
use topsets_core::util::byte_size;
use topsets_core::visit::Visits;

use crate::decode::Layout;

/// An input that the pipeline reads by polling.
pub trait Source {
    /// Returns the next event, waiting a few milliseconds at most. The `paused` partitions are not
    /// read.
    fn poll(&mut self, paused: &[PartitionId]) -> Result<SourceEvent<'_>>;

    /// Whether each partition is behind, caught up or finished.
    fn partition_statuses(&self) -> Vec<(PartitionId, PartitionStatus)>;

    /// The layout of the records that `poll` returned last, if they have one.
    fn layout(&self) -> Option<Arc<Layout>> {
        None
    }

    /// The position to resume from, once every event that `poll` has returned is processed.
    fn position(&self) -> SourcePosition;

    /// Fails if the input was replaced while it was being read, so that no position should be
    /// stored. Only a topic can tell.
    fn check_identity(&self) -> Result<()> {
        Ok(())
    }

    /// A view of the source's health that stays live while the pipeline is blocked.
    fn health_probe(&self) -> HealthProbe;
}

/// The result of one poll.
pub enum SourceEvent<'a> {
    /// Records of one partition.
    Records(Box<dyn Batch + 'a>),
    /// Updates that workers sent to the sample topic.
    Updates(Vec<SampleUpdate>),
    /// Retention removed offsets before they were read.
    Gap(OffsetGap),
    /// No records are available yet.
    Quiet,
    End,
}

/// Offsets that retention removed before they were read.
#[derive(Clone, Copy, Debug)]
pub struct OffsetGap {
    pub partition: PartitionId,
    /// The first offset that was removed.
    pub first: u64,
    /// The number of offsets that were removed.
    pub records: u64,
}

/// Reads a source's health from any thread.
pub type HealthProbe = Arc<dyn Fn() -> SourceHealth + Send + Sync>;

/// A source's progress, and any problem that keeps it from being read.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct SourceHealth {
    /// The reason, if the source cannot be read at present.
    pub trouble: Option<String>,
    /// How many Kafka offsets are still unread, as of the last answer from the brokers. It includes
    /// those that open transactions hold back.
    pub lag: Option<u64>,
    /// How much has been read: bytes of files and pipes, or Kafka offsets.
    pub done: u64,
    /// The size of the whole input in the same unit as `done`, if it is known.
    pub total: Option<u64>,
}

/// If `settings` have a session gap, opens a source, reads it to its end, and returns all its visits.
pub fn survey_visits(
    open: impl FnOnce() -> Result<Box<dyn Source>>,
    settings: &Settings,
    is_stopped: impl Fn() -> bool,
) -> Result<Option<Visits>> {
    let Some(mut visits) = Visits::of(&settings.sampling) else { return Ok(None) };
    let mut source = open()?;
    loop {
        ensure!(!is_stopped(), "stopped while the visits were being listed, so there is no report");
        ensure!(
            visits.footprint() as u64 <= settings.limits.max_memory / 2,
            "the list of all visits has outgrown half of --max-memory {}. Raise that, or sort the \
             input by time and rank it with `top`, which then remembers only the active visits",
            byte_size(settings.limits.max_memory)
        );
        match source.poll(&[])? {
            SourceEvent::Records(mut batch) => visits.survey(&mut *batch),
            SourceEvent::End => break,
            SourceEvent::Quiet | SourceEvent::Gap(_) | SourceEvent::Updates(_) => {}
        }
    }
    visits.end_survey();
    Ok(Some(visits))
}
