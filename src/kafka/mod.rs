//! What Kafka sources and sinks share: addresses, client properties, and a patient producer.

mod address;
mod context;
mod producer;
mod properties;

pub use address::TopicAddress;
pub use context::{KafkaContext, Rebalance};
pub use producer::Producer;
pub use properties::KafkaProperties;
