//! From a record's bytes to its items, key and time.
//!
//! [`detect`] looks at the first records and gives a layout. Its [`Decoder`] then works in two
//! steps, so that a record that loses the draw costs no more than its key and time.

mod cells;
mod decoder;
mod detect;
mod fault;
mod field;
mod items;
mod json;
mod layout;
mod options;
mod schema;
mod syntax;
mod table;
mod timestamp;
mod values;
mod words;

pub use decoder::{Decoder, Header, Record};
pub use detect::{Head, detect, detect_baskets, detect_messages};
pub use fault::{Fault, Reason};
pub use field::{Field, Filter};
pub use items::{MAX_ITEM_BYTES, normalise};
pub use layout::{Framing, Layout};
pub use options::{Delimiter, Format, Options};
pub use schema::{Catalog, Frame, RegistryAccess, Schema, SchemaId, Schemas, Unpacker};
pub use timestamp::{DateOrder, TimeReader};
pub use words::DelimiterEvidence;

/// The largest record.
pub const MAX_RECORD_BYTES: usize = 1 << 20;
