//! The flag `--sample-partitions`, and its checks against the other flags.

use anyhow::Result;
use clap::Args;
use topsets_core::model::{Settings, WindowAxis};
use topsets_kafka::{PartitionSample, TopicReader};
use tracing::info;

use super::fields::FieldArgs;
use super::input::SourceSpec;
use crate::cli::usage::require;
use crate::cli::values;

/// The flag that samples a topic by its partitions.
#[derive(Args)]
#[command(next_help_heading = "Kafka")]
pub struct PartitionArgs {
    /// Read only this many partitions, chosen by the seed, of a topic whose message key is the
    /// --group-by field
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>(1, 1_000_000))]
    pub sample_partitions: Option<usize>,
}

impl PartitionArgs {
    /// Fails if the other flags rule out that some partitions are a sample of the transactions.
    pub fn check(
        &self,
        source: &SourceSpec,
        fields: &FieldArgs,
        settings: &Settings,
    ) -> Result<()> {
        if self.sample_partitions.is_none() {
            return Ok(());
        }
        require!(
            matches!(source, SourceSpec::Topic(selection) if selection.is_single()),
            "--sample-partitions is for a single Kafka topic"
        );
        require!(
            fields.session_gap.is_none(),
            "--sample-partitions samples whole keys, and the guarantee needs the visits of \
             --session-gap to be sampled one by one; drop one of the flags"
        );
        require!(
            fields.group_by.len() == 1,
            "--sample-partitions needs --group-by with the one field that is the message key, or \
             with @key; otherwise a partition is not a random sample"
        );
        require!(
            settings.sampling.windowing.axis() != WindowAxis::Records,
            "--sample-partitions cannot count the records of the other partitions; give --window \
             as a time, such as 5m"
        );
        Ok(())
    }

    /// Restricts `reader` to its sample of partitions, and notes their share in `settings`. The
    /// topic had `first_count` partitions when the first run began.
    pub fn apply(&self, reader: &mut TopicReader, first_count: i32, settings: &mut Settings) {
        let Some(wanted) = self.sample_partitions else { return };
        match PartitionSample::choose(wanted, first_count, settings.sampling.seed) {
            Some(sample) => {
                settings.sampling.partition_share = Some(sample.share());
                reader.restrict_to(sample);
            }
            None => info!("--sample-partitions {wanted} leaves out no partition, so all are read"),
        }
    }
}
