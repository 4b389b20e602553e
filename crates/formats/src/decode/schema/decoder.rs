//! Finds the schema of each Kafka message, and decodes the message to text with it.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, bail};
use serde::de::IgnoredAny;
use topsets_core::model::RecordError;

use super::frame::{MessagePart, SchemaFrame, SchemaId};
use super::{DecodedText, Schema, SchemaSource};
use crate::decode::RawRecord;

/// The results of registry look-ups: for each id, its schema or the reason why its messages cannot
/// be read. Keys and values have separate entries,
/// because their subjects may be in different contexts.
pub type SchemaCatalog = BTreeMap<(MessagePart, SchemaId), Result<Arc<Schema>, RecordError>>;

/// Turns a topic's encoded messages into text, one at a time.
#[derive(Clone, Debug)]
pub struct SchemaDecoder {
    lookup: SchemaLookup,
    /// Whether to ignore schema ids in headers, which a stream processor may have copied from
    /// another topic.
    ignores_headers: bool,
    decoded: DecodedText,
    inflated: Vec<u8>,
}

/// How a message's schema is found.
#[derive(Clone, Debug)]
enum SchemaLookup {
    /// The id in the message's frame selects the schema. A message without a frame is already text.
    ById(SchemaCatalog),
    /// There are no schemas, so only frames around JSON can be read.
    Absent,
    /// A local schema, and the id that it fits best, which is `None` for unframed messages.
    ///
    /// Avro can be read only with the writer's schema, so either all messages must have this id, or
    /// all are read as unframed. Protobuf is read whatever the id is, and may mix framed and
    /// unframed messages, because none starts with a byte that a frame starts with.
    Local(Arc<Schema>, Option<SchemaId>),
}

impl SchemaDecoder {
    /// Creates a schema decoder for the topic that starts with `records`. Returns `None` if they
    /// are plain text.
    pub fn choose(schemas: Option<&SchemaSource>, records: &[RawRecord]) -> Result<Option<Self>> {
        // JSON needs no schema, so a header can add nothing to it.
        let mut ignores_headers = schemas.is_none();
        let lookup = match schemas {
            Some(SchemaSource::Local(schema)) => {
                let bare: Vec<_> =
                    records.iter().map(|it| RawRecord { headers: None, ..*it }).collect();
                let [with, without] = [records, &bare].map(|it| best_fitting_id(schema, it));
                ignores_headers = without.1 > with.1 && without.0.is_some();
                let (id, _) = if ignores_headers { without } else { with };
                SchemaLookup::Local(Arc::clone(schema), id)
            }
            Some(SchemaSource::Registry) => {
                let is_foreign = |record: &&RawRecord| {
                    SchemaFrame::registered(record, MessagePart::Value).is_none()
                };
                has_framed_json(records.iter().filter(is_foreign), records.len())?;
                SchemaLookup::ById(SchemaCatalog::new())
            }
            None if has_framed_json(records.iter(), records.len())? => SchemaLookup::Absent,
            None => return Ok(None),
        };
        let (decoded, inflated) = (DecodedText::default(), Vec::new());
        Ok(Some(Self { lookup, ignores_headers, decoded, inflated }))
    }

    /// Sets the schemas with which the following messages are decoded.
    pub fn set_schemas(&mut self, catalog: SchemaCatalog) {
        if let SchemaLookup::ById(known) = &mut self.lookup {
            *known = catalog;
        }
    }

    /// A warning about the first message that could be read in two ways, if there has been one.
    pub fn doubt(&self) -> Option<&str> {
        self.decoded.doubt.as_deref()
    }

    /// Whether a record has no data. With its id in a header, a message may have no bytes at all.
    pub fn is_blank(record: &RawRecord) -> bool {
        record.payload.is_none_or(<[u8]>::is_empty)
            && matches!(SchemaFrame::of_value(record), Ok(None))
    }

    /// Describes a payload's encoding. Returns `None` if it is plain text or has no usable schema.
    pub fn describe(&self, record: &RawRecord) -> Option<String> {
        let (schema, frame) = self.lookup.find(&self.as_read(record)).ok()??;
        let framing = frame.map_or("without framing", |frame| frame.description());
        Some(format!("{} {framing}", schema.language()))
    }

    /// Decodes a record's payload to JSON or plain text.
    pub fn payload<'a>(&'a mut self, record: &RawRecord<'a>) -> Result<&'a [u8], RecordError> {
        let payload = record.payload.unwrap_or_default();
        let Some((schema, frame)) = self.lookup.find(&self.as_read(record))? else {
            return Ok(payload);
        };
        let frame = frame.map(|frame| frame.inflated(&mut self.inflated)).transpose()?;
        if let (Schema::Json, Some(frame)) = (schema, frame)
            && !self.lookup.has_schema_for(frame.id)
            && !starts_like_json_value(frame.body)
        {
            return Err(RecordError::undecodable(schema_is_needed(&frame)));
        }
        schema.write(payload, frame.as_ref(), &mut self.decoded).map_err(|error| {
            let id = frame.map_or_else(String::new, |frame| format!(" (id {})", frame.id));
            let detail = format!("it does not fit its {} schema{id}: {error}", schema.language());
            RecordError::new(error.reason(), detail)
        })?;
        Ok(&self.decoded.text)
    }

    /// Decodes a record's key to text. A binary key may start like a frame by chance, so a key that
    /// cannot be decoded is returned unchanged.
    pub fn key<'a>(&'a mut self, record: &RawRecord<'a>) -> &'a [u8] {
        let key = record.key.unwrap_or_default();
        let SchemaLookup::ById(catalog) = &self.lookup else { return key };
        let Some(frame) = SchemaFrame::registered(record, MessagePart::Key) else { return key };
        let Some(Ok(schema)) = catalog.get(&(MessagePart::Key, frame.id)) else { return key };
        if schema.write(key, Some(&frame), &mut self.decoded).is_err() {
            return key;
        }
        if let Ok(string) = serde_json::from_slice::<String>(&self.decoded.text) {
            self.decoded.text = string.into_bytes();
        }
        &self.decoded.text
    }

    fn as_read<'a>(&self, record: &RawRecord<'a>) -> RawRecord<'a> {
        RawRecord { headers: record.headers.filter(|_| !self.ignores_headers), ..*record }
    }
}

impl SchemaLookup {
    fn has_schema_for(&self, id: SchemaId) -> bool {
        matches!(self, Self::ById(_)) && id.is_confluents()
    }

    /// Returns a payload's schema and frame, or `None` if it is plain text.
    fn find<'a>(
        &self,
        record: &RawRecord<'a>,
    ) -> Result<Option<(&Schema, Option<SchemaFrame<'a>>)>, RecordError> {
        if let Self::ById(catalog) = self
            && let Some(frame) = SchemaFrame::registered(record, MessagePart::Value)
        {
            return match catalog.get(&(MessagePart::Value, frame.id)) {
                Some(Ok(schema)) => Ok(Some((schema, Some(frame)))),
                Some(Err(error)) => Err(error.clone()),
                None => Err(RecordError::undecodable(format!("schema id {} is unknown", frame.id))),
            };
        }
        let frame = SchemaFrame::of_value(record)?;
        let Self::Local(schema, best) = self else {
            return Ok(frame.map(|frame| (&Schema::Json, Some(frame))));
        };
        let frame = with_id_zero(record).filter(|zero| *best == Some(zero.id)).or(frame);
        match (&**schema, best) {
            (Schema::Avro(_), None) => Ok(Some((schema, None))),
            (Schema::Avro(_), Some(id)) if frame.is_none_or(|frame| frame.id != *id) => {
                let advice = if id.is_confluents() {
                    "pass --schema-registry to read a topic with several schemas"
                } else {
                    "Avro can be read only with the version of the schema that wrote it"
                };
                Err(RecordError::undecodable(format!(
                    "it was not written with schema id {id}, which --schema was matched to; {advice}"
                )))
            }
            _ => Ok(Some((schema, frame))),
        }
    }
}

/// Parses Confluent's frame with id 0, which producers without a registry sometimes write. The same
/// bytes may be the start of Apicurio's 8-byte id.
fn with_id_zero<'a>(record: &RawRecord<'a>) -> Option<SchemaFrame<'a>> {
    SchemaFrame::with_confluent_prefix(record.payload?)
        .filter(|frame| frame.id == SchemaId::Number(0))
}

/// Returns the id for which the schema decodes the most payloads, or `None` if it decodes more of
/// them as unframed messages, and how many it decodes. A tie goes to Confluent's id 0, since
/// reading that as the start of a longer id would drop the first bytes of each message.
fn best_fitting_id(schema: &Schema, records: &[RawRecord]) -> (Option<SchemaId>, usize) {
    let (mut decoded, mut inflated) = (DecodedText::default(), Vec::new());
    let mut votes = BTreeMap::<Option<SchemaId>, usize>::new();
    for record in records {
        let (Some(payload), Ok(frame)) = (record.payload, SchemaFrame::of_value(record)) else {
            continue;
        };
        let mut vote = |frame: Option<SchemaFrame>| {
            let fits = (frame.map(|frame| frame.inflated(&mut inflated)).transpose())
                .and_then(|frame| schema.write(payload, frame.as_ref(), &mut decoded));
            *votes.entry(frame.map(|frame| frame.id)).or_default() += usize::from(fits.is_ok());
        };
        vote(frame);
        if let Some(frame @ SchemaFrame { type_in_header: None, .. }) = frame {
            vote(None);
            if let Some(zero) = with_id_zero(record).filter(|zero| zero.id != frame.id) {
                vote(Some(zero));
            }
        }
    }
    let best =
        votes.into_iter().max_by_key(|&(id, votes)| (votes, id == Some(SchemaId::Number(0))));
    best.unwrap_or_default()
}

/// Whether any of `records` is JSON in a frame. Fails if over half of `total` records are framed
/// but are not JSON, because they then need a schema.
fn has_framed_json<'a>(
    records: impl Iterator<Item = &'a RawRecord<'a>>,
    total: usize,
) -> Result<bool> {
    let mut inflated = Vec::new();
    let is_json = |frame: &SchemaFrame| {
        (frame.inflated(&mut inflated))
            .is_ok_and(|frame| serde_json::from_slice::<IgnoredAny>(frame.body).is_ok())
    };
    let (json, encoded): (Vec<_>, Vec<_>) =
        records.filter_map(|record| SchemaFrame::of_value(record).ok()?).partition(is_json);
    if encoded.len() * 2 > total {
        let problem = schema_is_needed(&encoded[0]);
        bail!("{problem}. If it is plain text with a copied header, pass --format");
    }
    Ok(!json.is_empty())
}

fn starts_like_json_value(body: &[u8]) -> bool {
    matches!(
        body.trim_ascii_start(),
        [b'{' | b'[' | b'"' | b'-' | b'0'..=b'9' | b't' | b'f' | b'n', ..]
    )
}

fn schema_is_needed(frame: &SchemaFrame) -> String {
    let flags = if frame.id.is_confluents() {
        "--schema-registry URL, or --schema FILE"
    } else {
        "--schema FILE, because --schema-registry cannot look up such an id"
    };
    let (framing, id) = (frame.description(), frame.id);
    format!("it looks like Avro or Protobuf {framing}, with schema id {id}; pass {flags}")
}
