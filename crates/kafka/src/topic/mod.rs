//! Reads Kafka topics, either directly or as a member of a consumer group.
//!
//! Start at [`TopicSource`], which decodes the batches of a `reader`. The reader takes them from an
//! `assignment` of partitions, which `discovery` or a consumer `group` chooses, and watches for
//! `open_transactions`. Beneath the assignment, a `consumer` fetches into a `queue` for each
//! partition, `monitor` probes the brokers, and `identity` checks that a partition is still the log
//! that was read. `listing` finds the selected topics, `names` gives their partitions ids, and
//! `offsets` looks up offsets. `partition_sample` is for `--sample-partitions`.

mod assignment;
mod consumer;
mod discovery;
mod group;
mod identity;
mod listing;
mod monitor;
mod names;
mod offsets;
mod open_transactions;
mod partition_sample;
mod queue;
mod reader;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use topsets_core::model::{PartitionId, PartitionStatus};
use topsets_core::stored::SourcePosition;
use topsets_formats::decode::{InputOptions, Layout, RawBatch, SchemaCatalog, detect_messages};
use topsets_formats::{CheckedDecoder, HealthProbe, Source, SourceEvent};
use tracing::info;

use crate::registry::{Registry, RegistryAccess};
use monitor::{BOUNDED_READ_TIMEOUT, first_of_topic};
use partition_sample::PlacementCheck;

pub use group::GroupMember;
pub use identity::ChangedLog;
pub use offsets::StartPosition;
pub use partition_sample::PartitionSample;
pub use reader::{Fetched, TopicReader};

/// A source that decodes the messages of some topics as records.
pub struct TopicSource {
    /// The reader that fetches the messages.
    pub reader: TopicReader,
    options: InputOptions,
    registry: Option<Registry>,
    /// Each topic's decoder, by the id of its first partition.
    decoders: BTreeMap<PartitionId, TopicDecoder>,
    /// The check of the messages' keys, if only some partitions are read.
    placement: Option<PlacementCheck>,
}

/// The decoder of one topic, which has a layout of its own.
struct TopicDecoder {
    decoder: CheckedDecoder,
    /// Whether the layout was detected from real payloads. A batch of tombstones gives only a
    /// provisional decoder.
    is_detected: bool,
}

impl TopicSource {
    /// Reads records as `options` specify, and detects the rest of the layout from the first
    /// messages.
    pub fn new(
        reader: TopicReader,
        options: InputOptions,
        registry: Option<&RegistryAccess>,
    ) -> Self {
        let placement = reader.sample().cloned().map(PlacementCheck::new);
        let reads_keys = options.reads_message_key() || placement.is_some();
        let registry = registry.map(|access| Registry::new(access, reads_keys));
        Self { reader, options, registry, decoders: BTreeMap::new(), placement }
    }

    /// The registry's schemas for the current batch, or `None` if they have not arrived yet.
    fn resolve_schemas(&mut self) -> Result<Option<SchemaCatalog>> {
        let Some(registry) = &mut self.registry else { return Ok(Some(SchemaCatalog::new())) };
        let catalog = registry.resolve(self.reader.batch())?;
        if let Some((lasted, trouble)) = registry.outage().current() {
            let may_wait =
                !self.reader.assignment().queues().is_bounded() || lasted < BOUNDED_READ_TIMEOUT;
            ensure!(may_wait, "{trouble}; run again when it is back");
        }
        Ok(catalog)
    }

    fn detect_layout(&self, catalog: &SchemaCatalog) -> Result<TopicDecoder> {
        let batch = self.reader.batch();
        let address = self.reader.assignment().names().address(batch.partition());
        let records = (0..batch.count()).map(|index| batch.record(index)).collect();
        let is_bounded = self.reader.assignment().queues().is_bounded();
        let (layout, is_detected) = detect_messages(records, is_bounded, &self.options, catalog)
            .with_context(|| format!("cannot read {address}"))?;
        if is_detected {
            info!("reading {address} as {}", layout.description);
        }
        Ok(TopicDecoder { decoder: CheckedDecoder::new(Arc::new(layout)), is_detected })
    }
}

impl Source for TopicSource {
    fn poll(&mut self, paused: &[PartitionId]) -> Result<SourceEvent<'_>> {
        Ok(match self.reader.fetch(paused)? {
            Fetched::Messages => {
                let Some(catalog) = self.resolve_schemas()? else {
                    self.reader.assignment_mut().queues_mut().put_back();
                    return Ok(SourceEvent::Quiet);
                };
                let topic = first_of_topic(self.reader.batch().partition());
                if !self.decoders.get(&topic).is_some_and(|it| it.is_detected) {
                    // Only new topics add decoders, so this is when those of deleted ones go.
                    let monitor = self.reader.assignment().monitor();
                    self.decoders.retain(|&id, _| monitor.topic_status().has_topic_of(id));
                    self.decoders.insert(topic, self.detect_layout(&catalog)?);
                }
                let TopicDecoder { decoder, .. } =
                    self.decoders.get_mut(&topic).expect("the topic has a decoder by now");
                decoder.set_schemas(catalog);
                decoder.check(self.reader.batch())?;
                if let Some(placement) = &mut self.placement {
                    placement.apply(self.reader.assignment_mut(), decoder)?;
                }
                match self.reader.batch() {
                    batch if batch.count() == 0 => SourceEvent::Quiet,
                    batch => SourceEvent::Records(decoder.decoding_keys_first(batch)),
                }
            }
            Fetched::Gap(gap) => SourceEvent::Gap(gap),
            Fetched::Nothing => {
                self.registry.iter_mut().for_each(Registry::stop_waiting);
                SourceEvent::Quiet
            }
            Fetched::End => {
                self.placement.iter().try_for_each(|it| it.finish(self.reader.assignment()))?;
                SourceEvent::End
            }
        })
    }

    fn partition_statuses(&self) -> Vec<(PartitionId, PartitionStatus)> {
        self.reader.partition_statuses()
    }

    fn layout(&self) -> Option<Arc<Layout>> {
        let topic = first_of_topic(self.reader.batch().partition());
        self.decoders.get(&topic).map(|it| it.decoder.layout())
    }

    fn position(&self) -> SourcePosition {
        // Deleted topics keep their positions, which a restart checks if they come back.
        let former = self.reader.assignment().former().iter();
        SourcePosition::Offsets(former.chain(self.reader.positions()).collect())
    }

    fn check_identity(&self) -> Result<()> {
        self.reader.assignment().check_identity(true)
    }

    fn health_probe(&self) -> HealthProbe {
        let broker_health = self.reader.health_probe();
        let Some(registry) = &self.registry else { return broker_health };
        let outage = registry.outage().clone();
        Arc::new(move || {
            let mut health = broker_health();
            health.trouble = health.trouble.or_else(|| Some(outage.current()?.1));
            health
        })
    }
}
