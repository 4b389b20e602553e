//! Converts Avro's binary encoding to JSON, without building a tree for each message. The size and
//! depth of the text are bounded whatever the message contains.

mod types;

use topsets_core::model::RecordError;

use super::frame::SchemaFrame;
use super::json_writer::JsonWriter;
use super::wire::ByteCursor;
use crate::decode::logical_types::{Uuid, date, long_decimal, time_of_day, timestamp};
pub use types::{Avro, parse};
use types::{AvroType, BinaryMeaning};

impl Avro {
    /// Parses a schema that refers to no other.
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        parse(text, [])
    }

    /// Replaces `json` with the first of the values in `block`, and steps over it.
    pub fn write_next(&self, block: &mut &[u8], json: &mut Vec<u8>) -> Result<(), RecordError> {
        let mut input = ByteCursor(block);
        json.clear();
        self.value(&self.root, &mut input, &mut JsonWriter::new(json))?;
        *block = input.0;
        Ok(())
    }

    /// Appends a message to `text`: as JSON, or as plain text if it is just a string or bytes.
    pub(super) fn write(
        &self,
        body: &[u8],
        frame: Option<&SchemaFrame>,
        text: &mut Vec<u8>,
    ) -> Result<(), RecordError> {
        let mut input = ByteCursor(body);
        match &self.root {
            // Confluent's serializers write these without a length.
            AvroType::Binary(None, BinaryMeaning::Opaque)
                if frame.is_none_or(|frame| frame.id.is_confluents()) =>
            {
                text.extend_from_slice(input.take(body.len())?);
            }
            AvroType::String | AvroType::Binary(None, BinaryMeaning::Opaque) => {
                text.extend_from_slice(input.bytes()?);
            }
            root => self.value(root, &mut input, &mut JsonWriter::new(text))?,
        }
        match input.0 {
            [] => Ok(()),
            _ => Err(RecordError::undecodable("it goes on after the schema's last field")),
        }
    }

    fn value(
        &self,
        schema: &AvroType,
        input: &mut ByteCursor,
        out: &mut JsonWriter,
    ) -> Result<(), RecordError> {
        match schema {
            AvroType::Null => out.scalar(()),
            AvroType::Boolean => out.scalar(choose(&[false, true], input.array::<1>()?[0].into())?),
            AvroType::Integer => out.scalar(input.long()?),
            AvroType::Float => out.float(f32::from_le_bytes(input.array()?)),
            AvroType::Double => out.float(f64::from_le_bytes(input.array()?)),
            AvroType::String => out.scalar(string(input)?),
            AvroType::Binary(size, meaning) => {
                let size = size.map_or_else(|| input.size(), Ok)?;
                binary(input.take(size)?, meaning, out)?;
            }
            AvroType::Enum(symbols) => out.scalar(choose(symbols, input.size()?)?),
            AvroType::Date => {
                let days = input.long()?;
                out.text(|text| date(days, text));
            }
            &AvroType::Time(unit) => {
                let nanos = i128::from(input.long()?) * i128::from(unit);
                out.text(|text| time_of_day(nanos, text));
            }
            &AvroType::Timestamp { unit, is_utc } => {
                let nanos = i128::from(input.long()?) * i128::from(unit);
                out.text(|text| timestamp(nanos, is_utc, text));
            }
            AvroType::Union(variants) => {
                self.value(choose(variants, input.size()?)?, input, out)?
            }
            AvroType::Named(index) => self.value(&self.named[*index], input, out)?,
            AvroType::Record(fields) => {
                out.open(b'{')?;
                for (name, schema) in fields {
                    out.key(name)?;
                    self.value(schema, input, out)?;
                }
                out.close(b'}');
            }
            AvroType::Array(items) => {
                out.open(b'[')?;
                each_entry(input, |input| {
                    out.element()?;
                    self.value(items, input, out)
                })?;
                out.close(b']');
            }
            AvroType::Map(values) => {
                out.open(b'{')?;
                each_entry(input, |input| {
                    out.key(string(input)?)?;
                    self.value(values, input, out)
                })?;
                out.close(b'}');
            }
        }
        Ok(())
    }
}

/// Calls `read` for each entry of an array or map. The entries come in blocks, and a negative count
/// is followed by the block's length in bytes.
fn each_entry<'a>(
    input: &mut ByteCursor<'a>,
    mut read: impl FnMut(&mut ByteCursor<'a>) -> Result<(), RecordError>,
) -> Result<(), RecordError> {
    loop {
        let count = input.long()?;
        match count {
            0 => return Ok(()),
            ..0 => _ = input.size()?,
            1.. => {}
        }
        (0..count.unsigned_abs()).try_for_each(|_| read(input))?;
    }
}

fn choose<T>(choices: &[T], index: usize) -> Result<&T, RecordError> {
    let beyond = || format!("it selects choice {index}, but the schema has only {}", choices.len());
    choices.get(index).ok_or_else(|| RecordError::undecodable(beyond()))
}

fn string<'a>(input: &mut ByteCursor<'a>) -> Result<&'a str, RecordError> {
    str::from_utf8(input.bytes()?)
        .map_err(|_| RecordError::undecodable("a string in it is not UTF-8"))
}

fn binary(bytes: &[u8], meaning: &BinaryMeaning, out: &mut JsonWriter) -> Result<(), RecordError> {
    match (meaning, bytes.try_into()) {
        (BinaryMeaning::Uuid, Ok(uuid)) => out.unescaped_string(Uuid(uuid)),
        (&BinaryMeaning::Decimal { scale }, _) if !bytes.is_empty() => {
            let text = &mut Vec::new();
            let digits =
                u8::try_from(scale).ok().and_then(|scale| long_decimal(bytes, scale, text));
            let too_long = || RecordError::undecodable("a decimal in it has over 76 digits");
            out.unescaped_string(digits.ok_or_else(too_long)?.escape_ascii());
        }
        _ => out.binary(bytes),
    }
    Ok(())
}
