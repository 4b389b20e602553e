//! Kafka topics, tailed directly or shared through a consumer group.

mod group;
mod monitor;
mod offsets;
mod queue;
mod reader;

use anyhow::{Context, Result};
use tracing::info;

use super::{Event, Source, Vitals};
use crate::decode::{Decoder, Head, Options, detect};
pub use crate::kafka::Rebalance;
use crate::pipeline::Standing;
use crate::sample::PartitionId;
use crate::store::Position;
pub use offsets::Start;
pub use reader::{Fetched, TopicReader};

/// A topic's messages as records.
pub struct TopicSource {
    /// The topic.
    pub reader: TopicReader,
    options: Options,
    decoder: Option<Decoder>,
    /// Whether the decoder comes from real payloads, and not from a run of tombstones.
    is_detected: bool,
}

impl TopicSource {
    /// Reads records as `options` say, detecting the rest from the first messages.
    pub fn new(reader: TopicReader, options: Options) -> Self {
        Self { reader, options, decoder: None, is_detected: false }
    }

    fn detect_layout(&mut self) -> Result<Decoder> {
        let (batch, address) = (self.reader.batch(), self.reader.address());
        let payloads: Vec<_> =
            (0..batch.count()).filter_map(|index| batch.record(index).payload).collect();
        self.is_detected = payloads.iter().any(|payload| !payload.trim_ascii().is_empty());
        let head = Head::Messages { payloads, is_whole: self.reader.stops_at_ends() };
        let layout =
            detect(&head, &self.options).with_context(|| format!("cannot read {address}"))?;
        if self.is_detected {
            info!("reading {address} as {}", layout.description);
        }
        Ok(layout.decoder)
    }
}

impl Source for TopicSource {
    fn poll(&mut self, held: &[PartitionId]) -> Result<Event<'_>> {
        Ok(match self.reader.fetch(held)? {
            Fetched::Messages => {
                let decoder = match self.decoder.take().filter(|_| self.is_detected) {
                    Some(decoder) => decoder,
                    None => self.detect_layout()?,
                };
                Event::Records(self.reader.batch(), self.decoder.insert(decoder))
            }
            Fetched::Gap(gap) => Event::Gap(gap),
            Fetched::Nothing => Event::Quiet,
            Fetched::End => Event::End,
        })
    }

    fn standings(&self) -> Vec<(PartitionId, Standing)> {
        self.reader.standings()
    }

    fn position(&self) -> Position {
        Position::Offsets(self.reader.offsets())
    }

    fn vitals(&self) -> Vitals {
        self.reader.vitals()
    }
}
