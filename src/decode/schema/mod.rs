//! Avro, Protobuf and framed JSON messages, written out as JSON for the field reader.

mod avro;
mod output;
mod protobuf;
mod unpacker;
mod wire;

use std::fmt;
use std::sync::Arc;

use anyhow::Result;

use super::Fault;
use avro::Avro;
use protobuf::Protobuf;
pub use unpacker::{Catalog, Unpacker};
pub use wire::{Frame, SchemaId};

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
    fn write(&self, body: &[u8], is_framed: bool, text: &mut Vec<u8>) -> Result<(), Fault> {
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
pub enum Schemas {
    /// One schema serves for all messages.
    Local(Arc<Schema>),
    /// A registry knows each by its id.
    Registry(RegistryAccess),
}

/// How to reach a Schema Registry.
#[derive(Clone)]
pub struct RegistryAccess {
    /// Its base URL, without credentials or a final slash.
    pub url: String,
    /// `user:password`.
    pub credentials: Option<String>,
    /// The authorities to trust instead of the system's.
    pub authorities: Vec<ureq::tls::Certificate<'static>>,
}

impl fmt::Debug for RegistryAccess {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RegistryAccess").field("url", &self.url).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests;
