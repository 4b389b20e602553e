//! The SOURCE operands.

use std::ffi::OsString;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;

use super::kafka::address;
use crate::cli::usage::{UsageError, require};
use crate::kafka::TopicAddress;
use crate::sink::WebhookAddress;
use crate::source::Input;

/// What the SOURCE operands name.
#[derive(Debug)]
pub enum SourceSpec {
    Bytes(Vec<Input>),
    Topic(TopicAddress),
}

impl SourceSpec {
    pub fn parse(sources: &[OsString]) -> Result<Self> {
        if let Some(text) = sources
            .iter()
            .filter_map(|source| source.to_str())
            .find(|text| TopicAddress::looks_like_address(text))
        {
            require!(sources.len() == 1, "a Kafka topic must be the only SOURCE");
            return Ok(Self::Topic(address("SOURCE", text)?));
        }
        if sources
            .iter()
            .filter_map(|source| source.to_str())
            .any(WebhookAddress::looks_like_address)
        {
            return Err(UsageError::stray_web_address().into());
        }
        let input = |source: &OsString| {
            if source == "-" { Input::Stdin } else { Input::Path(source.into()) }
        };
        Ok(Self::Bytes(if sources.is_empty() {
            vec![Input::Stdin]
        } else {
            sources.iter().map(input).collect()
        }))
    }

    /// The topic's name, which is part of each record's identity. It is empty for files and pipes.
    pub fn topic(&self) -> &str {
        match self {
            Self::Bytes(_) => "",
            Self::Topic(address) => &address.topic,
        }
    }

    /// The files and pipes to read. A topic has none.
    pub fn inputs(&self) -> &[Input] {
        match self {
            Self::Bytes(inputs) => inputs,
            Self::Topic(_) => &[],
        }
    }

    /// Fails if `destination`, which was given for `flag`, is the topic or a file that is being
    /// read.
    pub fn check_output(&self, flag: &str, destination: &str) -> Result<()> {
        let identity = |path: &Path| {
            path.metadata().ok().filter(Metadata::is_file).map(|file| (file.dev(), file.ino()))
        };
        let feeds_back = match self {
            Self::Topic(read) => destination.parse().as_ref() == Ok(read),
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

    pub fn is_kafka(&self) -> bool {
        matches!(self, Self::Topic(_))
    }
}
