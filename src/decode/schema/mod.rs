//! Avro, Protobuf and framed JSON messages, written out as JSON for the field reader.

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

/// How a message was written.
#[derive(Debug)]
pub enum Schema {
    /// As an Avro datum.
    Avro(Avro),
    /// As one of the messages of a `.proto` file.
    Protobuf(Protobuf),
    /// As JSON, which needs no schema to be read.
    Json,
}

impl Schema {
    /// An Avro schema, given those that it refers to.
    pub fn avro<'a>(text: &str, references: impl IntoIterator<Item = &'a String>) -> Result<Self> {
        Avro::parse(text, references).map(Self::Avro)
    }

    /// A `.proto` file, given a way to find its imports and the type of unframed messages.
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

/// Where the user says that a topic's schemas are.
#[derive(Clone, Debug)]
pub enum SchemaSource {
    /// One schema serves for all messages.
    Local(Arc<Schema>),
    /// A registry knows each by its id.
    Registry,
}
