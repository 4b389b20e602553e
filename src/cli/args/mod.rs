//! Groups of flags that commands share.

mod bad_records;
mod input;
mod kafka;
mod method;
mod observed;
mod outputs;
mod question;
mod schemas;
mod windows;

pub use bad_records::BadRecords;
pub use input::{Fields, Layout, Origin};
pub use kafka::{Kafka, address};
pub use method::Methods;
pub use outputs::{Outputs, Watching};
pub use question::{Question, Scope, TYPICAL_BASKET};
