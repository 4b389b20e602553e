use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, bail};
use serde::de::IgnoredAny;

use super::wire::{ConfluentFrame, SchemaId};
use super::{Schema, SchemaSource};
use crate::model::RecordError;

/// What a registry said of some ids: each one's schema, or why its messages cannot be read.
pub type SchemaCatalog = BTreeMap<SchemaId, Result<Arc<Schema>, RecordError>>;

/// Turns a topic's encoded messages into text, one at a time.
#[derive(Clone, Debug)]
pub struct SchemaDecoder {
    rule: SchemaLookup,
    text: Vec<u8>,
}

/// How a message's schema is found.
#[derive(Clone, Debug)]
enum SchemaLookup {
    /// By its frame's id. A message without a frame is text already.
    ById(SchemaCatalog),
    /// It is this one, whatever the frame's id. Neither Protobuf nor JSON can start as a frame does.
    Always(Arc<Schema>),
    /// It is this Avro schema. Avro can only be read with its writer's, so there is one id or none.
    Pinned(Arc<Schema>, Option<SchemaId>),
}

impl SchemaDecoder {
    /// An unpacker for the topic that starts with `payloads`, or `None` if they are plain.
    pub fn choose(schemas: Option<&SchemaSource>, payloads: &[&[u8]]) -> Result<Option<Self>> {
        let rule = match schemas {
            Some(SchemaSource::Registry) => SchemaLookup::ById(SchemaCatalog::new()),
            Some(SchemaSource::Local(schema)) if matches!(**schema, Schema::Avro(_)) => {
                SchemaLookup::Pinned(Arc::clone(schema), best_fitting_id(schema, payloads))
            }
            Some(SchemaSource::Local(schema)) => SchemaLookup::Always(Arc::clone(schema)),
            None if has_framed_json(payloads)? => SchemaLookup::Always(Arc::new(Schema::Json)),
            None => return Ok(None),
        };
        Ok(Some(Self { rule, text: Vec::new() }))
    }

    /// Gives it the schemas of the messages that come next.
    pub fn set_schemas(&mut self, catalog: SchemaCatalog) {
        if let SchemaLookup::ById(known) = &mut self.rule {
            *known = catalog;
        }
    }

    /// What a payload is written in, unless it is plain.
    pub fn describe(&self, payload: &[u8]) -> Option<String> {
        let (schema, frame) = self.rule.find(payload).ok()??;
        let framing = if frame.is_some() { "in Confluent's framing" } else { "without framing" };
        Some(format!("{} {framing}", schema.language()))
    }

    /// A payload as JSON or text.
    pub fn payload<'a>(&'a mut self, payload: &'a [u8]) -> Result<&'a [u8], RecordError> {
        let Some((schema, frame)) = self.rule.find(payload)? else { return Ok(payload) };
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

    /// A message's key as text. Binary keys may start like frames by chance, and stay as they are.
    pub fn key<'a>(&'a mut self, key: &'a [u8]) -> &'a [u8] {
        let (SchemaLookup::ById(catalog), Some(frame)) = (&self.rule, ConfluentFrame::of(key))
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
    /// A payload's schema and frame; `None` if it is plain.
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
                "it was not written with schema id {id}, which --schema stands for; \
                 pass --schema-registry to read a topic with several schemas"
            ))),
        }
    }
}

/// The id whose messages an Avro schema reads best, or `None` if it reads more without a frame.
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

/// Fails if the payloads are mostly framed in a way that takes a schema to read.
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
