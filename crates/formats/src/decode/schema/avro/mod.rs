//! Converts Avro's binary encoding to JSON, without building a tree for each message. The size and
//! depth of the text are bounded whatever the message contains.

mod types;

use jiff::civil::{Date, Time};
use jiff::{SignedDuration, Span};
use topsets_core::model::RecordError;

use super::frame::SchemaFrame;
use super::json_writer::JsonWriter;
use super::wire::ByteCursor;
use crate::decode::logical_types::{self, Uuid};
pub use types::{Avro, parse};
use types::{AvroType, BinaryMeaning};

impl Avro {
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
            AvroType::Float => out.scalar(f32::from_le_bytes(input.array()?)),
            AvroType::Double => out.scalar(f64::from_le_bytes(input.array()?)),
            AvroType::String => out.scalar(string(input)?),
            AvroType::Binary(size, meaning) => {
                let size = size.map_or_else(|| input.size(), Ok)?;
                binary(input.take(size)?, meaning, out);
            }
            AvroType::Enum(symbols) => out.scalar(choose(symbols, input.size()?)?),
            AvroType::Date => date(input.long()?, out),
            AvroType::Time(unit) => {
                let nanos = i128::from(input.long()?) * i128::from(*unit);
                time_of_day(SignedDuration::from_nanos_i128(nanos), out);
            }
            AvroType::Timestamp(unit) => out.instant(i128::from(input.long()?) * i128::from(*unit)),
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

fn binary(bytes: &[u8], meaning: &BinaryMeaning, out: &mut JsonWriter) {
    match (meaning, bytes.try_into()) {
        (BinaryMeaning::Uuid, Ok(uuid)) => out.unescaped_string(Uuid(uuid)),
        (&BinaryMeaning::Decimal { scale }, _) => decimal(bytes, scale, out),
        _ => out.binary(bytes),
    }
}

fn date(epoch_days: i64, out: &mut JsonWriter) {
    let epoch = Date::constant(1970, 1, 1);
    match Span::new().try_days(epoch_days).and_then(|days| epoch.checked_add(days)) {
        Ok(date) => out.unescaped_string(date),
        Err(_) => out.unescaped_string(format_args!("{epoch_days} days")),
    }
}

fn time_of_day(since_midnight: SignedDuration, out: &mut JsonWriter) {
    match Time::midnight().checked_add(since_midnight) {
        Ok(time) => out.unescaped_string(time),
        Err(_) => out.unescaped_string(since_midnight),
    }
}

/// Writes a decimal of up to 38 digits with its decimal point, and a longer one as Base64.
fn decimal(bytes: &[u8], scale: usize, out: &mut JsonWriter) {
    let (Ok(scale @ 0..=38), 1..=16) = (u8::try_from(scale), bytes.len()) else {
        return out.binary(bytes);
    };
    let sign_extension = i128::from(bytes[0].cast_signed() >> 7);
    let unscaled = bytes.iter().fold(sign_extension, |high, &byte| high << 8 | i128::from(byte));
    out.unescaped_string(logical_types::decimal(unscaled, scale, &mut Vec::new()).escape_ascii());
}
