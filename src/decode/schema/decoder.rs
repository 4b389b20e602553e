//! Finds the schema of each Kafka message, and decodes the message to text with it.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, bail};
use serde::de::IgnoredAny;

use super::wire::{ConfluentFrame, SchemaId};
use super::{Schema, SchemaSource};
use crate::model::RecordError;

/// The results of registry look-ups: for each id, its schema or the reason why its messages cannot
/// be read.
pub type SchemaCatalog = BTreeMap<SchemaId, Result<Arc<Schema>, RecordError>>;

/// Turns a topic's encoded messages into text, one at a time.
#[derive(Clone, Debug)]
pub struct SchemaDecoder {
    lookup: SchemaLookup,
    text: Vec<u8>,
}

/// How a message's schema is found.
#[derive(Clone, Debug)]
enum SchemaLookup {
    /// The id in the message's frame selects the schema. A message without a frame is already text.
    ById(SchemaCatalog),
    /// This schema is used whatever the frame's id is. Framed and unframed messages may be mixed,
    /// because neither Protobuf nor JSON can start with a zero byte as a frame does.
    Always(Arc<Schema>),
    /// This Avro schema is used. Avro can be read only with the writer's schema, so either all
    /// messages must have the given id, or all are read as unframed.
    Pinned(Arc<Schema>, Option<SchemaId>),
}

impl SchemaDecoder {
    /// Creates a schema decoder for the topic that starts with `payloads`. Returns `None` if they
    /// are plain text.
    pub fn choose(schemas: Option<&SchemaSource>, payloads: &[&[u8]]) -> Result<Option<Self>> {
        let lookup = match schemas {
            Some(SchemaSource::Registry) => SchemaLookup::ById(SchemaCatalog::new()),
            Some(SchemaSource::Local(schema)) if matches!(**schema, Schema::Avro(_)) => {
                SchemaLookup::Pinned(Arc::clone(schema), best_fitting_id(schema, payloads))
            }
            Some(SchemaSource::Local(schema)) => SchemaLookup::Always(Arc::clone(schema)),
            None if has_framed_json(payloads)? => SchemaLookup::Always(Arc::new(Schema::Json)),
            None => return Ok(None),
        };
        Ok(Some(Self { lookup, text: Vec::new() }))
    }

    /// Sets the schemas with which the following messages are decoded.
    pub fn set_schemas(&mut self, catalog: SchemaCatalog) {
        if let SchemaLookup::ById(known) = &mut self.lookup {
            *known = catalog;
        }
    }

    /// Describes a payload's encoding. Returns `None` if it is plain text or has no usable schema.
    pub fn describe(&self, payload: &[u8]) -> Option<String> {
        let (schema, frame) = self.lookup.find(payload).ok()??;
        let framing = if frame.is_some() { "in Confluent's framing" } else { "without framing" };
        Some(format!("{} {framing}", schema.language()))
    }

    /// Decodes a payload to JSON or plain text.
    pub fn payload<'a>(&'a mut self, payload: &'a [u8]) -> Result<&'a [u8], RecordError> {
        let Some((schema, frame)) = self.lookup.find(payload)? else { return Ok(payload) };
        self.text.clear();
        let body = frame.map_or(payload, |frame| frame.body);
        schema.write(body, frame.is_some(), &mut self.text).map_err(|error| {
            let id = frame.map_or_else(String::new, |frame| format!(" (id {})", frame.id));
            let language = schema.language();
            RecordError::new(
                error.reason(),
                format!("it does not fit its {language} schema{id}: {error}"),
            )
        })?;
        Ok(&self.text)
    }

    /// Decodes a message key to text. A binary key may start like a frame by chance, so a key that
    /// cannot be decoded is returned unchanged.
    pub fn key<'a>(&'a mut self, key: &'a [u8]) -> &'a [u8] {
        let (SchemaLookup::ById(catalog), Some(frame)) = (&self.lookup, ConfluentFrame::of(key))
        else {
            return key;
        };
        let Some(Ok(schema)) = catalog.get(&frame.id) else { return key };
        self.text.clear();
        if schema.write(frame.body, true, &mut self.text).is_err() {
            return key;
        }
        if let Ok(string) = serde_json::from_slice::<String>(&self.text) {
            self.text = string.into_bytes();
        }
        &self.text
    }
}

impl SchemaLookup {
    /// Returns a payload's schema and frame, or `None` if it is plain text.
    fn find<'a>(
        &self,
        payload: &'a [u8],
    ) -> Result<Option<(&Schema, Option<ConfluentFrame<'a>>)>, RecordError> {
        match (self, ConfluentFrame::of(payload)) {
            (Self::ById(_), None) => Ok(None),
            (Self::ById(catalog), Some(frame)) => match catalog.get(&frame.id) {
                Some(Ok(schema)) => Ok(Some((schema, Some(frame)))),
                Some(Err(error)) => Err(error.clone()),
                None => Err(RecordError::undecodable(format!("schema id {} is unknown", frame.id))),
            },
            (Self::Always(schema), frame) => Ok(Some((schema, frame))),
            (Self::Pinned(schema, None), _) => Ok(Some((schema, None))),
            (Self::Pinned(schema, Some(id)), Some(frame)) if frame.id == *id => {
                Ok(Some((schema, Some(frame))))
            }
            (Self::Pinned(_, Some(id)), _) => Err(RecordError::undecodable(format!(
                "it was not written with schema id {id}, which --schema was matched to; \
                 pass --schema-registry to read a topic with several schemas"
            ))),
        }
    }
}

/// Returns the id for which the Avro schema decodes the most payloads, or `None` if it decodes more
/// of them as unframed messages.
fn best_fitting_id(schema: &Schema, payloads: &[&[u8]]) -> Option<SchemaId> {
    let fits = |body| schema.write(body, false, &mut Vec::new()).is_ok();
    let mut votes = BTreeMap::<Option<SchemaId>, usize>::new();
    for &payload in payloads {
        if let Some(frame) = ConfluentFrame::of(payload) {
            *votes.entry(Some(frame.id)).or_default() += usize::from(fits(frame.body));
        }
        *votes.entry(None).or_default() += usize::from(fits(payload));
    }
    votes.into_iter().max_by_key(|&(_, votes)| votes)?.0
}

/// Whether any payload is JSON in a Confluent frame. Fails if most payloads are framed but are not
/// JSON, because they then need a schema.
fn has_framed_json(payloads: &[&[u8]]) -> Result<bool> {
    let is_json = |frame: &ConfluentFrame| serde_json::from_slice::<IgnoredAny>(frame.body).is_ok();
    let (json, encoded): (Vec<_>, Vec<_>) =
        payloads.iter().filter_map(|payload| ConfluentFrame::of(payload)).partition(is_json);
    if encoded.len() * 2 > payloads.len() {
        bail!(
            "it looks like Avro or Protobuf in Confluent's framing, with schema id {}; \
             pass --schema-registry URL, or --schema FILE",
            encoded[0].id
        );
    }
    Ok(!json.is_empty())
}
