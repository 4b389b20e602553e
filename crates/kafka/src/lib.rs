//! Reads and writes Kafka topics. Nothing here is a stable API.
//!
//! Start at [`TopicSource`] in `topic`, which reads records, with schemas from `registry`. `samples`
//! reads the workers' sample topic for a merger. `client` has what consumers and the [`Producer`]
//! share: addresses, properties and logins.

mod client;
pub mod http_client;
mod registry;
mod samples;
mod topic;

pub use client::{
    KafkaProperties, MessageTooLarge, Producer, Rebalance, TopicAddress, TopicSelection,
};
pub use registry::RegistryAccess;
pub use samples::{SampleSource, latest_sample};
pub use topic::{
    ChangedLog, Fetched, GroupMember, PartitionSample, StartPosition, TopicReader, TopicSource,
};
