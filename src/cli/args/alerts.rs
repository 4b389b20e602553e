//! The flags that say where alerts go, and which.

use std::path::Path;

use anyhow::{Context, Result};
use clap::Args;
use topsets_core::model::AlertKind;
use topsets_formats::decode::Pattern;
use topsets_kafka::{KafkaProperties, Producer, TopicAddress};

use super::input::SourceSpec;
use super::kafka::address;
use crate::cli::choices::Choice;
use crate::cli::usage::{UsageError, require};
use crate::cli::values;
use crate::sink::{AlertDestination, AlertFile, PageAddress, WebhookAddress};
use crate::status::{AlertFilter, SharedStatus};

/// The values of `--alerts`. They are checked here rather than by clap, because clap's errors quote
/// the value, which may be a secret.
#[derive(Args)]
pub struct AlertArgs {
    /// Send each alert to a kafka:// topic, an http(s):// webhook or a file; may be repeated
    #[arg(long, value_name = "DEST")]
    alerts: Vec<String>,

    /// Raise only alerts of these kinds [default: all; under --incidents, all but entered and left]
    #[arg(long, value_name = "KINDS", value_delimiter = ',', value_parser = AlertKind::parser())]
    alert_on: Vec<AlertKind>,

    /// Leave out of alerts, but not out of reports, the itemsets with an item that matches, and the
    /// changes whose `where` does; may be repeated
    #[arg(long, value_name = "REGEX")]
    mute: Vec<Pattern>,

    /// Leave itemsets out of alerts that are rarer than this, both now and in the baseline
    #[arg(long, value_name = "SHARE", value_parser = values::share)]
    alert_min_frequency: Option<f64>,
    /// The address at which people reach the page of --listen. Each alert then links to it
    #[arg(long, value_name = "URL")]
    pub(super) external_url: Option<PageAddress>,
}

enum AlertTarget<'a> {
    Topic(TopicAddress),
    Webhook(WebhookAddress),
    File(&'a Path),
}

impl AlertArgs {
    /// Whether alerts go anywhere.
    pub fn is_given(&self) -> bool {
        !self.alerts.is_empty()
    }

    pub fn filter(&self) -> AlertFilter {
        AlertFilter {
            kinds: self.alert_on.clone(),
            muted: self.mute.clone(),
            min_frequency: self.alert_min_frequency.unwrap_or(0.0),
        }
    }

    /// Fails if a destination is malformed or is the input being read.
    pub fn check(&self, source_spec: &mut SourceSpec) -> Result<()> {
        for text in &self.alerts {
            AlertTarget::parse(text)?;
            source_spec.check_output("--alerts", text)?;
        }
        Ok(())
    }

    pub fn open(
        &self,
        status: &SharedStatus,
        properties: &KafkaProperties,
    ) -> Result<Vec<AlertDestination>> {
        let open = |text: &String| {
            Ok(match AlertTarget::parse(text)? {
                AlertTarget::Topic(address) => {
                    let listener = status.stall_listener(&format!("--alerts {address}"));
                    AlertDestination::Topic(Producer::connect(&address, properties, listener)?)
                }
                AlertTarget::Webhook(address) => AlertDestination::Webhook(address),
                AlertTarget::File(path) => AlertDestination::File(
                    AlertFile::create(path)
                        .with_context(|| format!("cannot open --alerts {text}"))?,
                ),
            })
        };
        self.alerts.iter().map(open).collect()
    }
}

impl<'a> AlertTarget<'a> {
    fn parse(text: &'a str) -> Result<Self> {
        if TopicAddress::looks_like_address(text) {
            return address("--alerts", text).map(Self::Topic);
        }
        if WebhookAddress::looks_like_address(text) {
            let address =
                text.parse().map_err(|advice| UsageError(format!("--alerts: {advice}")))?;
            return Ok(Self::Webhook(address));
        }
        // A mistyped webhook must not be taken for a file, whose name errors would show.
        let (first, rest) = text.split_once('/').unwrap_or_default();
        let is_host_like = first.contains([':', '.']) && !Path::new(first).is_dir();
        require!(
            !is_host_like && !rest.contains("//") && !["", "-"].contains(&text),
            "give --alerts a kafka:// topic, an https:// or http:// webhook, or a file in a folder that exists"
        );
        Ok(Self::File(Path::new(text)))
    }
}
