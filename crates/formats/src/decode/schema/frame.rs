//! Finds the schema id that a registry's serializer put before a message or in its Kafka headers.
//!
//! | Writer | Where | Bytes |
//! |---|---|---|
//! | Confluent | before the message, or in a header | 0 and a 4-byte id, or 1 and a 16-byte GUID |
//! | AWS Glue | before the message | 3, then 0 or 5 for zlib, then a 16-byte UUID |
//! | Apicurio 3 | before the message | 0 and a 4-byte id, which is read as Confluent's |
//! | Apicurio 2 | before the message, or in a header | an 8-byte id, after a 0 if not in a header |
//! | Avro's single-object encoding | before the message | C3 01 and the schema's 8-byte fingerprint |

use std::ffi::CStr;
use std::fmt;

use flate2::{Decompress, FlushDecompress, Status};
use topsets_core::model::{MAX_RECORD_BYTES, RecordError, RejectReason};
use topsets_core::util::byte_size;

use crate::decode::logical_types::Uuid;
use crate::decode::{MessageHeaders, RawRecord};

/// The name of a schema in its registry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SchemaId {
    /// Confluent's id, which is unique only within a context.
    Number(u32),
    /// Confluent's GUID.
    Guid(Uuid),
    /// The id of a schema version in AWS Glue.
    Glue(Uuid),
    /// Apicurio's global id or content id.
    Apicurio(u64),
    /// The fingerprint of Avro's single-object encoding.
    Fingerprint(u64),
}

impl SchemaId {
    /// Whether a registry with Confluent's API can be asked for it.
    pub fn is_confluents(self) -> bool {
        matches!(self, Self::Number(_) | Self::Guid(_))
    }
}

impl fmt::Display for SchemaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(id) => id.fmt(f),
            Self::Guid(id) | Self::Glue(id) => id.fmt(f),
            Self::Apicurio(id) => id.fmt(f),
            Self::Fingerprint(id) => write!(f, "{id:016x}"),
        }
    }
}

/// The key or the value of a Kafka message. Each has a schema of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MessagePart {
    Key,
    Value,
}

/// A key or value, split into its schema id and the rest.
#[derive(Clone, Copy, Debug)]
pub struct SchemaFrame<'a> {
    /// The id of the schema that the message was written with.
    pub id: SchemaId,
    /// The bytes after the id, or all of them if the id is in a header.
    pub(super) body: &'a [u8],
    /// If the id is in a header, what the headers say of the Protobuf message type: Confluent's
    /// indexes or Apicurio's name. It is empty if they say nothing.
    pub(super) type_in_header: Option<&'a [u8]>,
    is_compressed: bool,
}

impl<'a> SchemaFrame<'a> {
    /// Parses the frame of a record's value, in any framing. Headers take precedence, as they do in
    /// the registries' own deserializers.
    pub(super) fn of_value(record: &RawRecord<'a>) -> Result<Option<Self>, RecordError> {
        let Some(payload) = record.payload else { return Ok(None) };
        Ok(Self::in_confluent_header(record.headers, c"__value_schema_id", payload)?
            .or_else(|| Self::in_apicurio_header(record.headers?, payload))
            .or_else(|| Self::with_apicurio_prefix(payload))
            .or_else(|| Self::with_confluent_prefix(payload))
            .or_else(|| Self::with_glue_prefix(payload))
            .or_else(|| Self::with_fingerprint(payload)))
    }

    /// Parses the frame of a key or value if its id is one to look up in Confluent's registry.
    pub fn registered(record: &RawRecord<'a>, part: MessagePart) -> Option<Self> {
        let (header, bytes) = match part {
            MessagePart::Key => (c"__key_schema_id", record.key?),
            MessagePart::Value => (c"__value_schema_id", record.payload?),
        };
        Self::in_confluent_header(record.headers, header, bytes).ok()?.or_else(|| {
            let is_apicurios = Self::with_apicurio_prefix(bytes).is_some();
            Self::with_confluent_prefix(bytes).filter(|_| !is_apicurios)
        })
    }

    fn new(id: SchemaId, body: &'a [u8]) -> Self {
        Self { id, body, type_in_header: None, is_compressed: false }
    }

    pub(super) fn with_confluent_prefix(message: &'a [u8]) -> Option<Self> {
        match message {
            [0, rest @ ..] => (rest.split_first_chunk())
                .map(|(id, body)| Self::new(SchemaId::Number(u32::from_be_bytes(*id)), body)),
            [1, rest @ ..] => (rest.split_first_chunk())
                .map(|(guid, body)| Self::new(SchemaId::Guid(Uuid(*guid)), body)),
            _ => None,
        }
    }

    /// An 8-byte id starts like Confluent's id 0, which its registry does not assign.
    fn with_apicurio_prefix(message: &'a [u8]) -> Option<Self> {
        let (id, body) = message.strip_prefix(&[0])?.split_first_chunk()?;
        let id = u64::from_be_bytes(*id);
        (1..1 << 24).contains(&id).then(|| Self::new(SchemaId::Apicurio(id), body))
    }

    fn with_fingerprint(message: &'a [u8]) -> Option<Self> {
        let (id, body) = message.strip_prefix(&[0xc3, 1])?.split_first_chunk()?;
        Some(Self::new(SchemaId::Fingerprint(u64::from_le_bytes(*id)), body))
    }

    fn with_glue_prefix(message: &'a [u8]) -> Option<Self> {
        let [3, compression @ (0 | 5), rest @ ..] = message else { return None };
        let (id, body) = rest.split_first_chunk()?;
        let is_compressed = *compression == 5;
        Some(Self { is_compressed, ..Self::new(SchemaId::Glue(Uuid(*id)), body) })
    }

    fn in_confluent_header(
        headers: Option<&'a dyn MessageHeaders>,
        name: &CStr,
        body: &'a [u8],
    ) -> Result<Option<Self>, RecordError> {
        let Some(header) = headers.and_then(|headers| headers.last(name)) else { return Ok(None) };
        let frame = Self::with_confluent_prefix(header).ok_or_else(|| {
            RecordError::undecodable(format!("its header {name:?} does not hold a schema id"))
        })?;
        Ok(Some(Self { body, type_in_header: Some(frame.body), ..frame }))
    }

    fn in_apicurio_header(headers: &'a dyn MessageHeaders, body: &'a [u8]) -> Option<Self> {
        let id = (headers.last(c"apicurio.value.globalId"))
            .or_else(|| headers.last(c"apicurio.value.contentId"))?;
        let id = SchemaId::Apicurio(u64::from_be_bytes(id.try_into().ok()?));
        let type_name = headers.last(c"apicurio.protobuf.type").unwrap_or_default();
        Some(Self { type_in_header: Some(type_name), ..Self::new(id, body) })
    }

    /// Says whose framing this is, in words that can follow "Avro".
    pub(super) fn description(&self) -> &'static str {
        match (self.id, self.type_in_header) {
            (SchemaId::Glue(_), _) => "in AWS Glue's framing",
            (SchemaId::Fingerprint(_), _) => "in the single-object encoding",
            (SchemaId::Apicurio(_), None) => "in Apicurio's framing",
            (SchemaId::Apicurio(_), Some(_)) => "with Apicurio's headers",
            (_, None) => "in Confluent's framing",
            (_, Some(_)) => "with Confluent's header",
        }
    }

    /// Returns the frame with its body decompressed into `buffer`, if it is compressed.
    pub(super) fn inflated(self, buffer: &'a mut Vec<u8>) -> Result<Self, RecordError> {
        if !self.is_compressed {
            return Ok(self);
        }
        buffer.clear();
        // Decompression stops when the buffer is full, which bounds the memory that it takes.
        buffer.reserve_exact(MAX_RECORD_BYTES + 1);
        let status =
            Decompress::new(true).decompress_vec(self.body, buffer, FlushDecompress::Finish);
        if buffer.len() > MAX_RECORD_BYTES {
            let limit = byte_size(MAX_RECORD_BYTES as u64);
            let detail = format!("it decompresses to more than {limit}");
            return Err(RecordError::new(RejectReason::TooLarge, detail));
        }
        if !matches!(status, Ok(Status::StreamEnd)) {
            return Err(RecordError::undecodable("its zlib data is damaged or cut short"));
        }
        Ok(Self { body: buffer, is_compressed: false, ..self })
    }
}
