//! The flags that set librdkafka properties, and the parsing of topic addresses.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use topsets_kafka::{KafkaProperties, TopicAddress};

use crate::cli::usage::{UsageError, require};
use crate::cli::values;

/// The Kafka flags. Addresses and properties are checked here rather than by clap, because clap's
/// errors quote the value, which may be a secret.
#[derive(Args)]
#[command(next_help_heading = "Kafka")]
pub struct KafkaArgs {
    /// Set a librdkafka property, as in kcat; may be repeated
    #[arg(short = 'X', long, value_name = "KEY=VALUE")]
    kafka_property: Vec<String>,

    /// Read librdkafka properties from a file, one KEY=VALUE per line
    #[arg(long, value_name = "FILE")]
    kafka_config: Option<PathBuf>,
}

impl KafkaArgs {
    pub fn properties(&self) -> Result<KafkaProperties> {
        let mut properties = KafkaProperties::default();
        if let Some(path) = &self.kafka_config {
            let shown = path.display();
            let text = values::read_flag_file("--kafka-config", path)?;
            for (number, line) in (1..).zip(text.lines().map(str::trim)) {
                require!(
                    line.is_empty() || line.starts_with('#') || properties.assign(line),
                    "{shown}, line {number}: write KEY=VALUE"
                );
            }
        }
        for property in &self.kafka_property {
            require!(
                properties.assign(property),
                "give -X as KEY=VALUE, such as -X security.protocol=ssl"
            );
        }
        Ok(properties.checked().map_err(|error| UsageError(error.to_string()))?)
    }
}

/// Parses the topic address that was given for `flag`.
pub fn address(flag: &str, text: &str) -> Result<TopicAddress> {
    Ok(text.parse().map_err(|error| UsageError(format!("{flag}: {error}")))?)
}
