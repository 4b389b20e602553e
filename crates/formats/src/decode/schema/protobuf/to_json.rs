//! Writes a decoded Protobuf message as JSON.
//!
//! The standard JSON mapping is not used, because it fails a whole message if one `Any` has an
//! unknown type, and it follows nested `Any` values to any depth.

use prost_reflect::{DynamicMessage, Kind, MapKey, ReflectMessage, Value};
use topsets_core::model::RecordError;

use super::compile::tracks_presence;
use crate::decode::logical_types::timestamp;
use crate::decode::schema::json_writer::JsonWriter;

pub fn write_message(message: &DynamicMessage, out: &mut JsonWriter) -> Result<(), RecordError> {
    let descriptor = message.descriptor();
    match descriptor.full_name().strip_prefix("google.protobuf.") {
        Some("Timestamp") => {
            let part = |number| message.get_field_by_number(number);
            let seconds = part(1).and_then(|value| value.as_i64()).unwrap_or(0);
            let nanos = part(2).and_then(|value| value.as_i32()).unwrap_or(0);
            out.text(|text| {
                timestamp(i128::from(seconds) * 1_000_000_000 + i128::from(nanos), true, text)
            });
        }
        // These well-known types are written as the single value that they wrap.
        Some(name) if name == "Struct" || (name.ends_with("Value") && name != "EnumValue") => {
            let is_held = |field: &_| message.has_field(field);
            let is_only = |_: &_| descriptor.fields().len() == 1;
            match descriptor.fields().find(|field| is_held(field) || is_only(field)) {
                Some(field) => write_value(&message.get_field(&field), &field.kind(), out)?,
                None => out.scalar(()),
            }
        }
        _ => {
            out.open(b'{')?;
            for field in descriptor.fields() {
                out.key(field.name())?;
                // Proto3 does not encode default values, such as 0 or the first enum value. An
                // absent field is therefore null only if it tracks presence.
                if tracks_presence(&field) && !message.has_field(&field) {
                    out.scalar(());
                } else {
                    write_value(&message.get_field(&field), &field.kind(), out)?;
                }
            }
            out.close(b'}');
        }
    }
    Ok(())
}

fn write_value(value: &Value, kind: &Kind, out: &mut JsonWriter) -> Result<(), RecordError> {
    match value {
        Value::Bool(value) => out.scalar(value),
        Value::I32(value) => out.scalar(value),
        Value::I64(value) => out.scalar(value),
        Value::U32(value) => out.scalar(value),
        Value::U64(value) => out.scalar(value),
        Value::F32(value) => out.float(value),
        Value::F64(value) => out.float(value),
        Value::String(value) => out.scalar(value),
        Value::Bytes(bytes) => out.binary(bytes),
        Value::EnumNumber(number) => {
            match kind.as_enum().and_then(|names| names.get_value(*number)) {
                Some(named) if named.full_name() == "google.protobuf.NULL_VALUE" => out.scalar(()),
                Some(named) => out.scalar(named.name()),
                None => out.scalar(number),
            }
        }
        Value::Message(message) => write_message(message, out)?,
        Value::List(elements) => {
            out.open(b'[')?;
            for element in elements {
                out.element()?;
                write_value(element, kind, out)?;
            }
            out.close(b']');
        }
        Value::Map(map) => {
            let entry = kind.as_message().map(|entry| entry.map_entry_value_field().kind());
            // The entries are sorted, so that equal Kafka message keys give equal text.
            let mut entries: Vec<_> = map.iter().collect();
            entries.sort_by_key(|&(key, _)| key);
            out.open(b'{')?;
            for (key, value) in entries {
                out.key(&key_text(key))?;
                write_value(value, entry.as_ref().unwrap_or(kind), out)?;
            }
            out.close(b'}');
        }
    }
    Ok(())
}

fn key_text(key: &MapKey) -> String {
    match key {
        MapKey::Bool(key) => key.to_string(),
        MapKey::I32(key) => key.to_string(),
        MapKey::I64(key) => key.to_string(),
        MapKey::U32(key) => key.to_string(),
        MapKey::U64(key) => key.to_string(),
        MapKey::String(key) => key.clone(),
    }
}
