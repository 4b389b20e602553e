//! The flags that say how bad records are found, kept and limited.

use std::path::Path;

use anyhow::Result;
use clap::Args;
use topsets_core::model::{RunLimits, Settings, defaults};
use topsets_formats::decode::InputOptions;
use topsets_kafka::{KafkaProperties, Producer, TopicAddress};

use super::input::SourceSpec;
use super::kafka::address;
use crate::cli::values;
use crate::sink::{DeadLetters, RejectLog};
use crate::status::SharedStatus;

/// A `--max-rejected` below this implies `--check-all`, because a sample holds too few bad records
/// to estimate so small a share.
const SMALLEST_ESTIMATED_SHARE: f64 = 0.001;

#[derive(Args)]
#[command(next_help_heading = "Bad records")]
pub struct BadRecordArgs {
    /// Fail at the first bad record; implies --check-all
    #[arg(long)]
    strict: bool,

    /// Also decode the records outside the sample, so that every bad one is found; slower
    #[arg(long)]
    check_all: bool,

    /// Keep each rejected record, with its position and reason, in a file or a kafka:// topic
    #[arg(long, value_name = "DEST")]
    dead_letter: Option<String>,

    /// Fail if more than this share of the records is bad; under 0.001, implies --check-all
    #[arg(long, default_value_t = defaults::MAX_REJECTED, value_name = "SHARE", value_parser = values::share)]
    max_rejected: f64,
}

impl BadRecordArgs {
    /// Applies these flags to `settings`. `is_input_bounded` says whether the run will read its
    /// input to a known end.
    pub fn apply_to(&self, mut settings: Settings, is_input_bounded: bool) -> Settings {
        settings.limits = RunLimits {
            check_all: self.strict
                || self.check_all
                || self.max_rejected < SMALLEST_ESTIMATED_SHARE,
            excuses_late: !is_input_bounded || settings.schedule.mode.is_watching(),
            is_input_bounded,
            max_rejected: self.max_rejected,
            ..settings.limits
        };
        settings
    }

    /// Fails if `--dead-letter` names a file or topic that is being read.
    pub fn check(&self, source_spec: &mut SourceSpec) -> Result<()> {
        self.dead_letter.iter().try_for_each(|it| source_spec.check_output("--dead-letter", it))
    }

    pub fn open(
        &self,
        status: &SharedStatus,
        properties: &KafkaProperties,
        options: &InputOptions,
    ) -> Result<RejectLog> {
        let open = |destination: &str| {
            if !TopicAddress::looks_like_address(destination) {
                return DeadLetters::append_to(Path::new(destination));
            }
            let topic = address("--dead-letter", destination)?;
            Producer::connect(&topic, properties, status.stall_listener("dead letters"))
                .map(DeadLetters::Topic)
        };
        let dead_letters = self.dead_letter.as_deref().map(open).transpose()?;
        Ok(RejectLog::new(status.clone(), dead_letters, self.strict).checking(options))
    }
}
