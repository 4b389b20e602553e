//! Parses and prints `kafka://` addresses.

use std::fmt;
use std::str::FromStr;

const SCHEME: &str = "kafka://";

/// A topic and its brokers: `kafka://host:port[,host:port]/topic`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopicAddress {
    /// The bootstrap servers, joined by commas.
    pub brokers: String,
    pub topic: String,
}

impl TopicAddress {
    /// Whether `text` is meant as an address rather than a path.
    pub fn looks_like_address(text: &str) -> bool {
        text.starts_with("kafka:")
    }

    /// Whether the brokers are a namespace of Azure Event Hubs, in any of Azure's clouds.
    pub(crate) fn is_event_hubs(&self) -> bool {
        self.brokers.to_ascii_lowercase().contains(".servicebus.")
    }
}

impl FromStr for TopicAddress {
    type Err = String;

    /// The errors do not quote the text, which may hold a password.
    fn from_str(text: &str) -> Result<Self, String> {
        let (brokers, topic) = split_address(text)?;
        if topic.contains([',', '^', '*']) {
            return Err("give a single topic here; only the SOURCE of top, watch and sample may be a list or a pattern".into());
        }
        check_topic_name(topic)?;
        Ok(Self { brokers: brokers.to_owned(), topic: topic.to_owned() })
    }
}

/// Splits an address into its brokers, which it checks, and whatever follows them.
pub(super) fn split_address(text: &str) -> Result<(&str, &str), String> {
    if text.contains('@') {
        return Err(
            "a Kafka address takes no credentials; pass them with -X or --kafka-config".into()
        );
    }
    let parts = text.strip_prefix(SCHEME).and_then(|rest| rest.split_once('/'));
    let (brokers, topic) =
        parts.ok_or("write a Kafka address as kafka://host:port[,host:port]/topic")?;
    let is_broker = |broker: &str| match broker.rsplit_once(':').filter(|_| !broker.ends_with(']'))
    {
        Some((host, port)) => !host.is_empty() && port.parse::<u16>().is_ok(),
        None => !broker.is_empty(),
    };
    if !brokers.split(',').all(is_broker) {
        return Err(
            "write each broker in a Kafka address as host:port, with a port up to 65535".into()
        );
    }
    Ok((brokers, topic))
}

/// Fails unless Kafka allows `topic` as a name.
pub(super) fn check_topic_name(topic: &str) -> Result<(), String> {
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    if !(1..=249).contains(&topic.len()) || !topic.bytes().all(is_legal) {
        return Err("end a Kafka address with a topic of 1 to 249 letters, digits, dots, dashes or underscores".into());
    }
    Ok(())
}

impl fmt::Display for TopicAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{SCHEME}{}/{}", self.brokers, self.topic)
    }
}
