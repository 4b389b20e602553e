//! Kafka topics, tailed directly or shared through a consumer group.

mod group;
mod monitor;
mod offsets;
mod queue;
mod reader;

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use tracing::info;

use super::checked_decoder::CheckedDecoder;
use super::registry::Registry;
use super::{Event, Source, Vitals};
use crate::decode::{Catalog, Options, Schemas, detect_messages};
pub use crate::kafka::Rebalance;
use crate::pipeline::Standing;
use crate::sample::PartitionId;
use crate::store::Position;
pub use offsets::Start;
use reader::BOUNDED_PATIENCE;
pub use reader::{Fetched, TopicReader};

/// A topic's messages as records.
pub struct TopicSource {
    /// The topic.
    pub reader: TopicReader,
    options: Options,
    registry: Option<Registry>,
    decoder: Option<CheckedDecoder>,
    /// Whether the decoder comes from real payloads, and not from a run of tombstones.
    is_detected: bool,
}

impl TopicSource {
    /// Reads records as `options` say, detecting the rest from the first messages.
    pub fn new(reader: TopicReader, options: Options) -> Self {
        let registry = match &options.schemas {
            Some(Schemas::Registry(access)) => {
                Some(Registry::new(access, options.reads_message_key()))
            }
            Some(Schemas::Local(_)) | None => None,
        };
        Self { reader, options, registry, decoder: None, is_detected: false }
    }

    /// The registry's schemas for the batch, or `None` if it has to wait for them.
    fn resolve_schemas(&mut self) -> Result<Option<Catalog>> {
        let Some(registry) = &mut self.registry else { return Ok(Some(Catalog::new())) };
        let catalog = registry.resolve(self.reader.batch())?;
        if let Some((lasted, trouble)) = registry.outage().current() {
            let may_wait = !self.reader.stops_at_ends() || lasted < BOUNDED_PATIENCE;
            ensure!(may_wait, "{trouble}; run again when it is back");
        }
        Ok(catalog)
    }

    fn detect_layout(&mut self, catalog: &Catalog) -> Result<CheckedDecoder> {
        let (batch, address) = (self.reader.batch(), self.reader.address());
        let payloads = (0..batch.count()).filter_map(|index| batch.record(index).payload).collect();
        let layout;
        (layout, self.is_detected) =
            detect_messages(payloads, self.reader.stops_at_ends(), &self.options, catalog)
                .with_context(|| format!("cannot read {address}"))?;
        if self.is_detected {
            info!("reading {address} as {}", layout.description);
        }
        Ok(CheckedDecoder::new(Arc::new(layout)))
    }
}

impl Source for TopicSource {
    fn poll(&mut self, held: &[PartitionId]) -> Result<Event<'_>> {
        Ok(match self.reader.fetch(held)? {
            Fetched::Messages => {
                let Some(catalog) = self.resolve_schemas()? else {
                    self.reader.put_back();
                    return Ok(Event::Quiet);
                };
                let mut decoder = match self.decoder.take().filter(|_| self.is_detected) {
                    Some(decoder) => decoder,
                    None => self.detect_layout(&catalog)?,
                };
                decoder.set_schemas(catalog);
                decoder.check(self.reader.batch())?;
                Event::Records(self.reader.batch(), self.decoder.insert(decoder).decoder())
            }
            Fetched::Gap(gap) => Event::Gap(gap),
            Fetched::Nothing => {
                self.registry.iter_mut().for_each(Registry::stop_waiting);
                Event::Quiet
            }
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
        let of_brokers = self.reader.vitals();
        let Some(registry) = &self.registry else { return of_brokers };
        let outage = registry.outage().clone();
        Arc::new(move || {
            let mut health = of_brokers();
            health.trouble = health.trouble.or_else(|| Some(outage.current()?.1));
            health
        })
    }
}
