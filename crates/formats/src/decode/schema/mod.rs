//! Converts Avro, Protobuf and framed JSON messages to JSON text, from which fields are then read.
//!
//! Start reading at `decoder.rs`, which finds each message's [`Schema`] from the id that
//! `frame.rs` parses. `avro/` and `protobuf/` do the conversion, reading with `wire.rs` and writing
//! with `json_writer.rs`.

mod avro;
mod decoder;
mod frame;
mod json_writer;
mod protobuf;
#[cfg(test)]
mod tests;
mod wire;

use std::sync::Arc;

use anyhow::Result;
use topsets_core::model::RecordError;

use protobuf::MessageTypes;

pub use avro::Avro;
pub use decoder::{SchemaCatalog, SchemaDecoder};
pub use frame::{MessagePart, SchemaFrame, SchemaId};

/// The schema that a message was written with.
#[derive(Debug)]
pub enum Schema {
    /// The message is an Avro datum.
    Avro(Avro),
    /// The message has one of the types in a `.proto` file.
    Protobuf(MessageTypes),
    /// The message is JSON, which can be read without a schema.
    Json,
}

impl Schema {
    /// Parses an Avro schema. `references` holds the schemas that it refers to.
    pub fn avro<'a>(text: &str, references: impl IntoIterator<Item = &'a String>) -> Result<Self> {
        avro::parse(text, references).map(Self::Avro)
    }

    /// Compiles a `.proto` file. `import` returns the text of an imported file.
    pub fn protobuf(text: &str, import: impl Fn(&str) -> Option<String>) -> Result<Self> {
        protobuf::compile(text, &import).map(Self::Protobuf)
    }

    /// Names the type of the Protobuf messages whose frames do not settle it. Fails if a Protobuf
    /// schema has no such type.
    pub fn prefer_message(&mut self, name: &str) -> Result<()> {
        match self {
            Self::Protobuf(types) => types.prefer(name),
            Self::Avro(_) | Self::Json => Ok(()),
        }
    }

    fn language(&self) -> &'static str {
        match self {
            Self::Avro(_) => "Avro",
            Self::Protobuf(_) => "Protobuf",
            Self::Json => "JSON",
        }
    }

    /// Replaces the text in `out` with a message as JSON, or as plain text if it is just a string.
    /// If the message has a frame, only the frame's body is read.
    fn write(
        &self,
        message: &[u8],
        frame: Option<&SchemaFrame>,
        out: &mut DecodedText,
    ) -> Result<(), RecordError> {
        let body = frame.map_or(message, |frame| frame.body);
        out.text.clear();
        match self {
            Self::Avro(avro) => avro.write(body, frame, &mut out.text),
            Self::Protobuf(types) => {
                protobuf::write(types, body, frame, &mut out.text, &mut out.doubt)
            }
            Self::Json => {
                out.text.extend_from_slice(body);
                Ok(())
            }
        }
    }
}

/// The text of the latest message.
#[derive(Clone, Debug, Default)]
struct DecodedText {
    text: Vec<u8>,
    /// A warning about the first message that could be read in two ways.
    doubt: Option<String>,
}

/// Where a topic's schemas come from.
#[derive(Clone, Debug)]
pub enum SchemaSource {
    /// One local schema is used for all messages.
    Local(Arc<Schema>),
    /// Each schema is fetched from a schema registry by its id.
    Registry,
}
