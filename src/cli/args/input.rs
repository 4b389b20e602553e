//! The SOURCE operands.

use std::ffi::OsString;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;
use topsets_formats::Input;
use topsets_history::HistoryReader;
use topsets_kafka::{StartPosition, TopicAddress, TopicSelection};
use tracing::info;

use crate::cli::usage::{UsageError, require};
use crate::sink::WebhookAddress;

/// What the SOURCE operands name.
#[derive(Debug)]
pub enum SourceSpec {
    Bytes(Vec<Input>),
    Topic(TopicSelection),
    History(HistoryReader),
}

impl SourceSpec {
    /// Parses the operands. Only a topic may have a `--from`.
    pub fn parse(sources: &[OsString], from: Option<StartPosition>) -> Result<Self> {
        let mut texts = sources.iter().filter_map(|source| source.to_str());
        let addresses: Vec<_> =
            texts.clone().filter(|it| TopicAddress::looks_like_address(it)).collect();
        if !addresses.is_empty() {
            require!(
                addresses.len() == sources.len(),
                "Kafka topics cannot be read together with files or stdin; give one kind of SOURCE"
            );
            let selection = TopicSelection::parse(addresses);
            return Ok(Self::Topic(selection.map_err(|it| UsageError(format!("SOURCE: {it}")))?));
        }
        if texts.any(WebhookAddress::looks_like_address) {
            return Err(UsageError::stray_web_address().into());
        }
        require!(from.is_none(), "--from is for a Kafka SOURCE");
        if let Some(history) = first_history(sources)? {
            require!(
                sources.len() == 1,
                "a history cannot be read together with other input; give it as the only SOURCE"
            );
            return Ok(Self::History(history));
        }
        let input = |source: &OsString| {
            if source == "-" { Input::Stdin } else { Input::Path(source.into()) }
        };
        let inputs = match sources {
            [] => vec![Input::Stdin],
            _ => Input::expand_folders(sources.iter().map(input).collect())?,
        };
        Ok(Self::Bytes(inputs))
    }

    /// The names and patterns of the topics, which are part of each record's identity. It is empty
    /// for files and pipes.
    pub fn topic(&self) -> &str {
        match self {
            Self::Bytes(_) | Self::History(_) => "",
            Self::Topic(selection) => &selection.address().topic,
        }
    }

    /// The files and pipes to read. A topic has none.
    pub fn inputs(&self) -> &[Input] {
        match self {
            Self::Bytes(inputs) => inputs,
            Self::Topic(_) | Self::History(_) => &[],
        }
    }

    /// Fails if `destination`, which was given for `flag`, is a topic or a file that is named as
    /// an input. A pattern that matches it leaves it out from now on.
    pub fn check_output(&mut self, flag: &str, destination: &str) -> Result<()> {
        let identity = |path: &Path| {
            path.metadata().ok().filter(Metadata::is_file).map(|file| (file.dev(), file.ino()))
        };
        let feeds_back = match self {
            Self::Topic(read) => destination.parse().is_ok_and(|written: TopicAddress| {
                if read.exclude_output(&written.topic) {
                    info!("the pattern leaves out `{}`, the topic of {flag}", written.topic);
                }
                written.brokers == read.address().brokers && read.names().contains(&written.topic)
            }),
            Self::History(_) => false,
            Self::Bytes(inputs) => identity(Path::new(destination)).is_some_and(|written| {
                inputs.iter().any(|input| match input {
                    Input::Stdin => identity(Path::new("/dev/stdin")) == Some(written),
                    Input::Path(path) => identity(path) == Some(written),
                })
            }),
        };
        let read = if self.is_kafka() { "topic" } else { "input" };
        require!(!feeds_back, "{flag} names the {read} being read; give another");
        Ok(())
    }

    /// Whether records have a time even without `--time`.
    pub fn has_timestamps(&self) -> bool {
        !matches!(self, Self::Bytes(_))
    }

    pub fn is_kafka(&self) -> bool {
        matches!(self, Self::Topic(_))
    }
}

/// The first of `sources` that is a history.
pub fn first_history(sources: &[OsString]) -> Result<Option<HistoryReader>> {
    sources.iter().find_map(|source| HistoryReader::open(Path::new(source)).transpose()).transpose()
}
