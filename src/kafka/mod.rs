//! What Kafka sources and sinks share: addresses, client properties, and a patient producer.

mod address;
mod context;
mod producer;
mod properties;

pub use address::Address;
pub use context::{Context, Rebalance};
pub use producer::Producer;
pub use properties::Properties;
