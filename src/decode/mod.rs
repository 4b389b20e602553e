//! From a record's bytes to its items, key and time.
//!
//! [`detect_layout`] looks at the first records and gives a layout. Its [`Decoder`] then works in two
//! steps, so that a record that loses the draw costs no more than its key and time.

mod basket_builder;
mod cells;
mod decoder;
mod decoding_batch;
mod delimiter;
mod delimiter_evidence;
mod detect;
mod field;
mod json;
mod layout;
mod memory_batch;
mod normalise;
mod options;
mod pack_words;
mod raw_batch;
mod schema;
mod syntax;
mod table;
mod timestamp;
mod values;

pub use basket_builder::MAX_ITEM_BYTES;
pub use decoder::Decoder;
pub use decoding_batch::DecodingBatch;
pub use delimiter::Delimiter;
pub use delimiter_evidence::DelimiterEvidence;
pub use detect::{InputHead, detect_baskets, detect_layout, detect_messages};
pub use field::{Field, Filter};
pub use layout::{Framing, Layout};
pub use memory_batch::MemoryBatch;
pub use normalise::normalise;
pub use options::{InputFormat, InputOptions};
pub use raw_batch::{RawBatch, RawRecord};
#[cfg(feature = "internals")]
pub use schema::SchemaDecoder;
pub use schema::{ConfluentFrame, Schema, SchemaCatalog, SchemaId, SchemaSource};
pub use timestamp::{DateOrder, TimeReader};
