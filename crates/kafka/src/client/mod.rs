//! The client code that Kafka sources and sinks share.
//!
//! Start at `properties`, which builds a client for an `address`. `login` checks the SASL settings,
//! and `token` gets OAuth tokens. `context` receives the client's callbacks, `metadata` asks about
//! a topic, and `producer` writes to one and waits out outages. `selection` holds the topics
//! and patterns of a source, and `partitioner` says where producers put a key.

mod address;
mod context;
mod login;
mod metadata;
mod partitioner;
mod producer;
mod properties;
mod selection;
mod token;

pub use address::TopicAddress;
#[cfg(test)]
pub use context::KafkaContext;
pub use context::{KafkaClient, KafkaConsumer, Rebalance};
pub use metadata::{TopicMetadata, find_topic};
pub use partitioner::Partitioner;
pub use producer::{MessageTooLarge, Producer};
pub use properties::{KafkaProperties, LONGEST_TRANSACTION};
pub use selection::{MAX_TOPICS, TopicSelection};
