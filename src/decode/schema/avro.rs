//! Converts Avro's binary encoding to JSON. `apache_avro` parses the schemas, but its decoder is
//! not used because it builds a tree for each message. Only text is needed here, and its size and
//! depth must be bounded whatever the message contains.

use std::collections::HashMap;

use anyhow::Result;
use apache_avro::Schema;
use apache_avro::schema::{DecimalSchema, InnerDecimalSchema, Name, UuidSchema};
use jiff::civil::{Date, Time};
use jiff::{SignedDuration, Span};

use super::json_writer::JsonWriter;
use super::wire::ByteCursor;
use crate::model::RecordError;

/// A writer's schema, with every type that it names.
#[derive(Debug)]
pub struct Avro {
    root: Schema,
    named: HashMap<Name, Schema>,
}

impl Avro {
    pub(super) fn parse<'a>(
        text: &str,
        references: impl IntoIterator<Item = &'a String>,
    ) -> Result<Self> {
        let (root, references) = Schema::parse_str_with_list(text, references)?;
        let mut named = HashMap::new();
        references.iter().chain([&root]).for_each(|schema| collect_named(schema, &mut named));
        Ok(Self { root, named })
    }

    pub(super) fn write(&self, body: &[u8], text: &mut Vec<u8>) -> Result<(), RecordError> {
        let mut input = ByteCursor(body);
        match &self.root {
            // Confluent's serializers write these without a length.
            Schema::Bytes => text.extend_from_slice(input.take(body.len())?),
            Schema::String => text.extend_from_slice(input.bytes()?),
            root => self.value(root, &mut input, &mut JsonWriter::new(text))?,
        }
        match input.0 {
            [] => Ok(()),
            _ => Err(RecordError::undecodable("it goes on after the schema's last field")),
        }
    }

    fn value(
        &self,
        schema: &Schema,
        input: &mut ByteCursor,
        out: &mut JsonWriter,
    ) -> Result<(), RecordError> {
        match schema {
            Schema::Null => out.scalar(()),
            Schema::Boolean => out.scalar(choose(&[false, true], input.array::<1>()?[0].into())?),
            Schema::Int | Schema::Long => out.scalar(input.long()?),
            Schema::Float => out.scalar(f32::from_le_bytes(input.array()?)),
            Schema::Double => out.scalar(f64::from_le_bytes(input.array()?)),
            Schema::String | Schema::Uuid(UuidSchema::String) => out.scalar(string(input)?),
            Schema::Bytes | Schema::BigDecimal => out.binary(input.bytes()?),
            Schema::Fixed(fixed) | Schema::Duration(fixed) => out.binary(input.take(fixed.size)?),
            Schema::Uuid(UuidSchema::Bytes) => uuid(input.bytes()?, out),
            Schema::Uuid(UuidSchema::Fixed(fixed)) => uuid(input.take(fixed.size)?, out),
            Schema::Decimal(schema) => decimal(schema, input, out)?,
            Schema::Enum(names) => out.scalar(choose(&names.symbols, input.size()?)?),
            Schema::Date => date(input.long()?, out),
            Schema::TimeMillis => time_of_day(SignedDuration::from_millis(input.long()?), out),
            Schema::TimeMicros => time_of_day(SignedDuration::from_micros(input.long()?), out),
            Schema::TimestampMillis | Schema::LocalTimestampMillis => {
                out.instant(i128::from(input.long()?) * 1_000_000)
            }
            Schema::TimestampMicros | Schema::LocalTimestampMicros => {
                out.instant(i128::from(input.long()?) * 1000)
            }
            Schema::TimestampNanos | Schema::LocalTimestampNanos => {
                out.instant(input.long()?.into())
            }
            Schema::Union(union) => {
                self.value(choose(union.variants(), input.size()?)?, input, out)?
            }
            Schema::Ref { name } => {
                let unknown =
                    || RecordError::undecodable(format!("its schema does not define {name}"));
                self.value(self.named.get(name).ok_or_else(unknown)?, input, out)?
            }
            Schema::Record(record) => {
                out.open(b'{')?;
                for field in &record.fields {
                    out.key(&field.name)?;
                    self.value(&field.schema, input, out)?;
                }
                out.close(b'}');
            }
            Schema::Array(array) => {
                out.open(b'[')?;
                each_entry(input, |input| {
                    out.element()?;
                    self.value(&array.items, input, out)
                })?;
                out.close(b']');
            }
            Schema::Map(map) => {
                out.open(b'{')?;
                each_entry(input, |input| {
                    out.key(string(input)?)?;
                    self.value(&map.types, input, out)
                })?;
                out.close(b'}');
            }
        }
        Ok(())
    }
}

/// Collects the named types that a schema defines. Unlike `ResolvedSchema`, this accepts schemas in
/// any order.
fn collect_named(schema: &Schema, named: &mut HashMap<Name, Schema>) {
    match schema {
        Schema::Ref { .. } => return,
        Schema::Array(array) => collect_named(&array.items, named),
        Schema::Map(map) => collect_named(&map.types, named),
        Schema::Union(union) => union.variants().iter().for_each(|one| collect_named(one, named)),
        Schema::Record(record) => {
            record.fields.iter().for_each(|field| collect_named(&field.schema, named))
        }
        _ => {}
    }
    named.extend(schema.name().map(|name| (name.clone(), schema.clone())));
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

fn uuid(bytes: &[u8], out: &mut JsonWriter) {
    match apache_avro::Uuid::from_slice(bytes) {
        Ok(uuid) => out.unescaped_string(uuid),
        Err(_) => out.binary(bytes),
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
fn decimal(
    schema: &DecimalSchema,
    input: &mut ByteCursor,
    out: &mut JsonWriter,
) -> Result<(), RecordError> {
    let bytes = match &schema.inner {
        InnerDecimalSchema::Bytes => input.bytes()?,
        InnerDecimalSchema::Fixed(fixed) => input.take(fixed.size)?,
    };
    let unit = u32::try_from(schema.scale).ok().and_then(|scale| 10_u128.checked_pow(scale));
    let (Some(unit), 1..=16) = (unit, bytes.len()) else {
        out.binary(bytes);
        return Ok(());
    };
    let sign_extension = i128::from(bytes[0].cast_signed() >> 7);
    let unscaled = bytes.iter().fold(sign_extension, |high, &byte| high << 8 | i128::from(byte));
    let (sign, digits) = (if unscaled < 0 { "-" } else { "" }, unscaled.unsigned_abs());
    match schema.scale {
        0 => out.unescaped_string(unscaled),
        scale => {
            out.unescaped_string(format_args!("{sign}{}.{:0scale$}", digits / unit, digits % unit))
        }
    }
    Ok(())
}
