//! Converts Avro, Protobuf and framed JSON messages to JSON text, from which fields are then read.
//!
//! Start reading at `decoder.rs`, which finds each message's [`Schema`]. `avro.rs` and
//! `protobuf.rs` do the conversion, reading with `wire.rs` and writing with `json_writer.rs`.

mod avro;
mod decoder;
mod json_writer;
mod protobuf;
#[cfg(test)]
mod tests;
mod wire;

use std::sync::Arc;

use anyhow::Result;

use crate::model::RecordError;
use avro::Avro;
use protobuf::Protobuf;

pub use decoder::{SchemaCatalog, SchemaDecoder};
pub use wire::{ConfluentFrame, SchemaId};

/// The schema that a message was written with.
#[derive(Debug)]
pub enum Schema {
    /// The message is an Avro datum.
    Avro(Avro),
    /// The message has one of the types in a `.proto` file.
    Protobuf(Protobuf),
    /// The message is JSON, which can be read without a schema.
    Json,
}

impl Schema {
    /// Parses an Avro schema. `references` holds the schemas that it refers to.
    pub fn avro<'a>(text: &str, references: impl IntoIterator<Item = &'a String>) -> Result<Self> {
        Avro::parse(text, references).map(Self::Avro)
    }

    /// Compiles a `.proto` file. `import` returns the text of an imported file, and `message` names
    /// the type of messages that have no Confluent frame.
    pub fn protobuf(
        text: &str,
        import: impl Fn(&str) -> Option<String> + 'static,
        message: Option<&str>,
    ) -> Result<Self> {
        Protobuf::compile(text, import, message).map(Self::Protobuf)
    }

    fn language(&self) -> &'static str {
        match self {
            Self::Avro(_) => "Avro",
            Self::Protobuf(_) => "Protobuf",
            Self::Json => "JSON",
        }
    }

    /// Appends a message as JSON, or as plain text if it is just a string.
    fn write(&self, body: &[u8], is_framed: bool, text: &mut Vec<u8>) -> Result<(), RecordError> {
        match self {
            Self::Avro(avro) => avro.write(body, text),
            Self::Protobuf(protobuf) => protobuf.write(body, is_framed, text),
            Self::Json => {
                text.extend_from_slice(body);
                Ok(())
            }
        }
    }
}

/// Where a topic's schemas come from.
#[derive(Clone, Debug)]
pub enum SchemaSource {
    /// One local schema is used for all messages.
    Local(Arc<Schema>),
    /// Each schema is fetched from a schema registry by its id.
    Registry,
}
