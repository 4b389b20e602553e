//! Groups of flags that commands share, and their conversion to checked settings.
//!
//! Start at `query`, which builds `Settings` with the help of `questions`, `windows` and
//! `observed`. The other files configure the source, the decoder, the method and the sinks.

mod alerts;
mod bad_records;
mod cleaning;
pub mod during;
mod fields;
mod format;
pub mod history;
mod input;
mod kafka;
mod method;
mod observed;
mod outputs;
mod partitions;
mod query;
mod questions;
mod schemas;
mod stored;
mod windows;

pub use bad_records::BadRecordArgs;
pub use cleaning::NAMES_SETTING;
pub use during::DuringArgs;
pub use fields::FieldArgs;
pub use format::FormatArgs;
pub use history::{HistoryArgs, OwnHistory};
pub use input::{SourceSpec, first_history};
pub use kafka::{KafkaArgs, address};
pub use method::MethodArgs;
pub use outputs::{ListenAuthArgs, OutputArgs, WatchArgs};
pub use partitions::PartitionArgs;
pub use query::QueryArgs;
pub use windows::unit_of;
