//! Works out which message type of a `.proto` file a frame names.
//!
//! Confluent's frame has a path of indexes into nested types. Its Java client counts the types that
//! are written in the schema. Clients that work from descriptors, such as Python's, also count the
//! entry type that each `map<>` field implies, so one path can name two types.

use std::collections::HashSet;

use anyhow::{Context, Result};
use prost_reflect::{FileDescriptor, MessageDescriptor};
use topsets_core::model::RecordError;

use crate::decode::schema::wire::ByteCursor;
use crate::decode::schema::{SchemaFrame, SchemaId};

/// A message's type, and a second type that its frame could mean instead.
pub type TypeChoice = (MessageDescriptor, Option<MessageDescriptor>);

#[derive(Debug)]
pub struct MessageTypes {
    file: FileDescriptor,
    /// All the file's types, nested or not, in the order of their full names.
    sorted: Vec<MessageDescriptor>,
    /// The full names of the types that `map<>` fields imply.
    implied_entries: HashSet<String>,
    /// The type that `--schema-message` names.
    named: Option<MessageDescriptor>,
}

impl MessageTypes {
    pub fn new(mut file: FileDescriptor, implied_entries: HashSet<String>) -> Self {
        // A schema that only re-exports one other file, with `import public`, stands for that file.
        while let (0, [only]) =
            (file.messages().count(), &file.public_dependencies().collect::<Vec<_>>()[..])
        {
            file = only.clone();
        }
        let all = file.parent_pool().all_messages();
        let mut sorted: Vec<_> = all.filter(|message| message.parent_file() == file).collect();
        sorted.sort_by(|one, other| one.full_name().cmp(other.full_name()));
        Self { file, sorted, implied_entries, named: None }
    }

    /// Sets the type to use where a frame does not settle it. The name's package is optional.
    pub fn prefer(&mut self, name: &str) -> Result<()> {
        let find = |name: &str| self.file.parent_pool().get_message_by_name(name);
        let found = find(name)
            .or_else(|| find(&format!("{}.{name}", self.file.package_name())))
            .or_else(|| self.with_short_name(name.as_bytes()))
            .with_context(|| format!("it has no message `{name}`, only {}", self.names()))?;
        self.named = Some(found);
        Ok(())
    }

    /// Returns a message's type. What precedes the message itself is taken from `body`.
    pub fn choose(
        &self,
        frame: Option<&SchemaFrame>,
        body: &mut ByteCursor,
    ) -> Result<TypeChoice, RecordError> {
        let only = |found| (found, None);
        let Some(frame) = frame else { return self.unframed().map(only) };
        match (frame.id, frame.type_in_header) {
            (SchemaId::Glue(_), _) => {
                let found = self.sorted.get(usize::try_from(body.varint()?).unwrap_or(usize::MAX));
                let found = found.filter(|found| !found.is_map_entry());
                found.cloned().map(only).ok_or_else(unknown_type)
            }
            (SchemaId::Apicurio(_), Some(name @ [_, ..])) => {
                self.skip_indexes(body)?;
                self.with_short_name(name).map(only).ok_or_else(unknown_type)
            }
            (id, Some(indexes)) if id.is_confluents() => self.at_indexes(&mut ByteCursor(indexes)),
            (id, _) => match self.take_apicurio_name(body)? {
                Some(found) => Ok(only(found)),
                None if id.is_confluents() || starts_with_indexes(body) => self.at_indexes(body),
                None => self.unframed().map(only),
            },
        }
    }

    fn unframed(&self) -> Result<MessageDescriptor, RecordError> {
        let only = || self.file.messages().next().filter(|_| self.file.messages().len() == 1);
        self.named.clone().or_else(only).ok_or_else(|| {
            let names = self.names();
            RecordError::undecodable(format!("name its type with --schema-message, one of {names}"))
        })
    }

    /// Reads Confluent's indexes. An empty path means `[0]`.
    fn at_indexes(&self, input: &mut ByteCursor) -> Result<TypeChoice, RecordError> {
        let length = input.size()?;
        let outermost = if length == 0 { 0 } else { input.size()? };
        let mut written = self.file.messages().nth(outermost);
        let mut compiled = written.clone();
        for _ in 1..length {
            let index = input.size()?;
            let is_written =
                |it: &MessageDescriptor| !self.implied_entries.contains(it.full_name());
            written =
                written.and_then(|outer| outer.child_messages().filter(is_written).nth(index));
            compiled = compiled.and_then(|outer| outer.child_messages().nth(index));
        }
        let [written, compiled] =
            [written, compiled].map(|found| found.filter(|found| !found.is_map_entry()));
        match (written, compiled) {
            (Some(written), Some(compiled)) if written != compiled => Ok(match &self.named {
                Some(named) if [&written, &compiled].contains(&named) => (named.clone(), None),
                _ => (written, Some(compiled)),
            }),
            (Some(found), _) | (_, Some(found)) => Ok((found, None)),
            // A schema that re-exports several files has no types of its own to count.
            (None, None) if self.sorted.is_empty() => Ok((self.unframed()?, None)),
            (None, None) => Err(unknown_type()),
        }
    }

    /// Reads the name that Apicurio writes before a message, if it is there and the schema has such
    /// a type. It is a length, and then a message whose field 1 is the name.
    fn take_apicurio_name(
        &self,
        body: &mut ByteCursor,
    ) -> Result<Option<MessageDescriptor>, RecordError> {
        let &[outer @ 3..0x80, 0x0a, length, ref rest @ ..] = body.0 else { return Ok(None) };
        let split = rest.split_at_checked(length.into()).filter(|_| length == outer - 2);
        let Some((name, rest)) = split else { return Ok(None) };
        let Some(found) = self.with_short_name(name) else { return Ok(None) };
        body.0 = rest;
        self.skip_indexes(body)?;
        Ok(Some(found))
    }

    /// Apicurio can write Confluent's indexes as well as a name.
    fn skip_indexes(&self, body: &mut ByteCursor) -> Result<(), RecordError> {
        if starts_with_indexes(body) { self.at_indexes(body).map(drop) } else { Ok(()) }
    }

    /// Finds the top-level type with this name, or else the only nested one.
    fn with_short_name(&self, name: &[u8]) -> Option<MessageDescriptor> {
        let has_name = |message: &MessageDescriptor| message.name().as_bytes() == name;
        self.file.messages().find(has_name).or_else(|| {
            let mut nested = self.sorted.iter().filter(|message| has_name(message));
            nested.next().filter(|_| nested.next().is_none()).cloned()
        })
    }

    fn names(&self) -> String {
        let mut names: Vec<_> = self.file.messages().map(|it| it.name().to_owned()).collect();
        for reexported in self.file.public_dependencies() {
            names.extend(reexported.messages().map(|it| it.full_name().to_owned()));
        }
        names.join(", ")
    }
}

/// No message starts with a byte under 8, which would be a tag of field 0.
fn starts_with_indexes(body: &ByteCursor) -> bool {
    matches!(body.0, [0..8, ..])
}

fn unknown_type() -> RecordError {
    RecordError::undecodable("its frame names a message type that the schema lacks")
}
