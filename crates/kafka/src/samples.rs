//! The source of a merger: the topic to which workers send their sample updates.

use std::ops::Range;

use anyhow::{Context, Result, bail};
use topsets_core::model::{PartitionId, PartitionStatus};
use topsets_core::stored::{PartitionPosition, SampleMessage, SourcePosition, StoredSettings};
use topsets_core::util::{counted, printable};
use topsets_formats::decode::RawBatch;
use topsets_formats::{HealthProbe, Source, SourceEvent};

use crate::topic::{Fetched, StartPosition, TopicReader};

/// Reads the updates that workers send to a sample topic.
pub struct SampleSource {
    reader: TopicReader,
    /// The settings that every worker must have sampled with.
    stored_settings: StoredSettings,
    /// Where those settings came from, for error messages.
    origin: String,
}

impl SampleSource {
    /// Accepts only updates made with `stored_settings`. `origin` says where those came from.
    pub fn new(reader: TopicReader, stored_settings: StoredSettings, origin: String) -> Self {
        Self { reader, stored_settings, origin }
    }
}

impl Source for SampleSource {
    fn poll(&mut self, _paused: &[PartitionId]) -> Result<SourceEvent<'_>> {
        Ok(match self.reader.fetch(&[])? {
            Fetched::Messages => {
                let mut updates = Vec::new();
                for message in read_batch(&self.reader)? {
                    let SampleMessage { worker, stored_settings: theirs, update, .. } = message;
                    let (ours, worker) =
                        (&self.stored_settings, format!("worker `{}`", printable(&worker)));
                    if let Some(difference) = theirs.difference(ours, &worker, &self.origin) {
                        bail!(
                            "{} holds samples that cannot be merged: {difference}. Start all workers with the same \
                             flags, a new sample topic and a new --group",
                            self.reader.address()
                        );
                    }
                    updates.push(update);
                }
                SourceEvent::Updates(updates)
            }
            Fetched::Gap(gap) => bail!(
                "retention removed {} from {} before they were merged, so no sample would be uniform; raise the \
                 topic's retention, and start again with an empty --state",
                counted(gap.records, "message"),
                self.reader.address()
            ),
            Fetched::Nothing => SourceEvent::Quiet,
            Fetched::End => SourceEvent::End,
        })
    }

    /// Returns no statuses. Windows wait for the partitions that the workers read, and the statuses
    /// of those arrive in the updates.
    fn partition_statuses(&self) -> Vec<(PartitionId, PartitionStatus)> {
        Vec::new()
    }

    fn position(&self) -> SourcePosition {
        SourcePosition::Offsets(self.reader.positions())
    }

    fn check_identity(&self) -> Result<()> {
        self.reader.assignment().check_identity(true)
    }

    fn health_probe(&self) -> HealthProbe {
        self.reader.health_probe()
    }
}

/// The newest committed message of a sample topic, if it has any. It leaves `reader` unassigned.
pub fn latest_sample(reader: &mut TopicReader) -> Result<Option<SampleMessage>> {
    let consumer = reader.assignment().consumer();
    let offset_of = |start| consumer.find_starts(&[0], start).map(|starts| starts[&0].next);
    let (oldest, mut end) =
        (offset_of(StartPosition::Earliest)?, offset_of(StartPosition::Latest)?);
    // The last offsets may hold only transaction markers and aborted messages, so the search goes
    // back in growing steps.
    let (mut newest, mut step) = (None, 1);
    while newest.is_none() && end > oldest {
        let start = (end - step).max(oldest);
        newest = last_sample_in(reader, start..end)?;
        (end, step) = (start, step.saturating_mul(4));
    }
    Ok(newest)
}

/// Reads at least `offsets` of the first partition, and returns the last message that it got.
fn last_sample_in(reader: &mut TopicReader, offsets: Range<i64>) -> Result<Option<SampleMessage>> {
    reader.assignment_mut().assign(&[(0, PartitionPosition::at(offsets.start))].into())?;
    let (health, mut last) = (reader.health_probe(), None);
    while reader.positions()[&0].next < offsets.end {
        if let Fetched::Messages = reader.fetch(&[])? {
            last = read_batch(reader)?.pop();
        } else if let Some(trouble) = health().trouble {
            bail!(trouble);
        }
    }
    reader.assignment_mut().unassign()?;
    Ok(last)
}

fn read_batch(reader: &TopicReader) -> Result<Vec<SampleMessage>> {
    let batch = reader.batch();
    let read = |index| {
        SampleMessage::from_bytes(batch.record(index).payload.unwrap_or_default()).with_context(
            || format!("cannot read {} as a message from `topsets sample`", batch.location(index)),
        )
    };
    (0..batch.count()).map(read).collect()
}
