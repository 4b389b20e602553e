//! Decodes the bytes of a record into its key, time and items.
//!
//! [`detect_layout`] (in `detect/`) works out a [`Layout`] from the first records. The layout's
//! [`Decoder`] then works in two steps, so that a record outside the sample is parsed only for its
//! key and time.
//!
//! Start reading at `decoder.rs`. It uses `syntax.rs` to find the values of fields, which in turn
//! uses `basket_syntax.rs`, `json/`, `rows/`, `logs/` or `schema/`. `filter.rs` applies `--where`. Items pass
//! through `cleaning.rs` and are collected in `basket_builder.rs`. The pipeline receives the results
//! as a [`DecodingBatch`]. A record may also be a row of `columns/`, in place of bytes.

mod basket_builder;
mod basket_syntax;
mod cells;
mod cleaning;
mod columns;
mod decoder;
mod decoding_batch;
mod delimiter;
mod delimiter_evidence;
mod detect;
mod during_batch;
mod element_batch;
mod field;
mod field_summary;
mod filter;
mod json;
mod key_checks;
mod layout;
mod logical_types;
mod logs;
mod match_flag;
mod nulls;
mod options;
mod pack_words;
mod pattern;
mod printed_list;
mod projection;
mod quoting;
mod raw_batch;
mod rows;
mod schema;
mod syntax;
mod timestamp;
mod trial;
mod values;

pub use cleaning::{CleaningRules, ItemCleaner, Rewrite};
pub(crate) use columns::{ColumnBatch, ColumnRow, ColumnTree, RowSyntax, Scalars, ValueMeaning};
pub use decoder::{DecodedRecords, Decoder};
pub use decoding_batch::DecodingBatch;
pub use delimiter::Delimiter;
pub use delimiter_evidence::DelimiterEvidence;
pub(crate) use detect::is_binary;
pub use detect::{InputHead, Refusal, detect_baskets, detect_layout, detect_messages};

pub(crate) use during_batch::DuringFilter;
pub use element_batch::ElementBatch;
pub use field::Field;

pub use field_summary::FieldSummary;
pub use filter::Filter;
pub use layout::{Framing, Layout};

pub use logs::LinePattern;
pub use nulls::NullMarkers;
pub use options::{InputFormat, InputOptions};
pub use pack_words::pack_words;
pub use pattern::Pattern;
pub use quoting::{QuoteTracker, Quoting};
pub use raw_batch::{MessageHeaders, RawBatch, RawRecord};
pub use rows::RowRewriter;
pub(crate) use schema::Avro;
pub use schema::{
    MessagePart, Schema, SchemaCatalog, SchemaDecoder, SchemaFrame, SchemaId, SchemaSource,
};
pub use timestamp::{DateOrder, TimeReader, zone_named};
pub use trial::Trial;
