//! Converts Protobuf messages to JSON.
//!
//! The standard JSON mapping is not used, because it fails a whole message if one `Any` has an
//! unknown type, and it follows nested `Any` values to any depth.

use anyhow::{Context, Result, anyhow};
use base64::prelude::{BASE64_STANDARD, Engine};
use prost_reflect::prost::Message;
use prost_reflect::prost_types::FileDescriptorProto;
use prost_reflect::{
    DynamicMessage, FileDescriptor, Kind, MapKey, MessageDescriptor, ReflectMessage, Value,
};
use protox::file::{File, FileResolver, GoogleFileResolver};

use super::json_writer::JsonWriter;
use super::wire::ByteCursor;
use crate::model::RecordError;

/// The file name that is given to the schema itself while it is compiled.
const ROOT: &str = "(the schema)";

/// Imports that are built into schema registries, so producers do not register them. Each entry
/// holds the file name, the package, and as much of the body as is needed to read messages.
const BUILT_IN_IMPORTS: [(&str, &str, &str); 7] = [
    (
        "confluent/meta.proto",
        "confluent",
        r#"import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }"#,
    ),
    (
        "confluent/type/decimal.proto",
        "confluent.type",
        "message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }",
    ),
    (
        "google/type/date.proto",
        "google.type",
        "message Date { int32 year = 1; int32 month = 2; int32 day = 3; }",
    ),
    ("google/type/decimal.proto", "google.type", "message Decimal { string value = 1; }"),
    (
        "google/type/latlng.proto",
        "google.type",
        "message LatLng { double latitude = 1; double longitude = 2; }",
    ),
    (
        "google/type/money.proto",
        "google.type",
        "message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }",
    ),
    (
        "google/type/timeofday.proto",
        "google.type",
        "message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }",
    ),
];

/// A compiled `.proto` file.
#[derive(Debug)]
pub struct Protobuf {
    file: FileDescriptor,
    /// The type of messages without a frame. It is `None` unless the user named a type or the file
    /// has exactly one.
    unframed: Option<MessageDescriptor>,
}

impl Protobuf {
    pub(super) fn compile(
        text: &str,
        import: impl Fn(&str) -> Option<String> + 'static,
        message: Option<&str>,
    ) -> Result<Self> {
        let files = ImportResolver { root: text.to_owned(), import };
        let mut compiler = protox::Compiler::with_file_resolver(files);
        // Only the debug form has the line number.
        compiler.open_file(ROOT).map_err(|error| anyhow!("{error:?}"))?;
        let pool = compiler.descriptor_pool();
        let file = pool.get_file_by_name(ROOT).context("it did not compile")?;
        let unframed = match message {
            Some(name) => Some(
                (pool.get_message_by_name(name))
                    .or_else(|| {
                        pool.get_message_by_name(&format!("{}.{name}", file.package_name()))
                    })
                    .with_context(|| {
                        format!("it has no message `{name}`, only {}", message_names(&file))
                    })?,
            ),
            None => file.messages().next().filter(|_| file.messages().len() == 1),
        };
        Ok(Self { file, unframed })
    }

    pub(super) fn write(
        &self,
        body: &[u8],
        is_framed: bool,
        json: &mut Vec<u8>,
    ) -> Result<(), RecordError> {
        let mut input = ByteCursor(body);
        let descriptor =
            if is_framed { self.read_framed_type(&mut input)? } else { self.unframed()? };
        let decoded = DynamicMessage::decode(descriptor, input.0)
            .map_err(|error| RecordError::undecodable(error.to_string()))?;
        write_message(&decoded, &mut JsonWriter::new(json))
    }

    fn unframed(&self) -> Result<MessageDescriptor, RecordError> {
        self.unframed.clone().ok_or_else(|| {
            let names = message_names(&self.file);
            RecordError::undecodable(format!("name its type with --schema-message, one of {names}"))
        })
    }

    /// Reads the message type of a framed message, which is given as a path of indexes into nested
    /// messages. An empty path means `[0]`.
    fn read_framed_type(&self, input: &mut ByteCursor) -> Result<MessageDescriptor, RecordError> {
        let unknown =
            || RecordError::undecodable("its frame names a message type that the schema lacks");
        let length = input.size()?;
        let outermost = if length == 0 { 0 } else { input.size()? };
        let mut found = self.file.messages().nth(outermost).ok_or_else(unknown)?;
        for _ in 1..length {
            let nested = found.child_messages().nth(input.size()?);
            found = nested.filter(|nested| !nested.is_map_entry()).ok_or_else(unknown)?;
        }
        Ok(found)
    }
}

fn message_names(file: &FileDescriptor) -> String {
    file.messages().map(|message| message.name().to_owned()).collect::<Vec<_>>().join(", ")
}

struct ImportResolver<F> {
    root: String,
    import: F,
}

impl<F: Fn(&str) -> Option<String>> FileResolver for ImportResolver<F> {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        if let Ok(well_known) = GoogleFileResolver::new().open_file(name) {
            return Ok(well_known);
        }
        let built_in = || {
            let (_, package, body) = BUILT_IN_IMPORTS.iter().find(|(file, ..)| *file == name)?;
            Some(format!("syntax = \"proto3\"; package {package}; {body}"))
        };
        let text = if name == ROOT { Some(self.root.clone()) } else { (self.import)(name) };
        let text = text.or_else(built_in).ok_or_else(|| protox::Error::file_not_found(name))?;
        // Some clients register a compiled descriptor in Base64, and some registries return it in
        // that form.
        let compiled = BASE64_STANDARD.decode(&text).ok();
        match compiled.and_then(|bytes| FileDescriptorProto::decode(&*bytes).ok()) {
            Some(file) => Ok(FileDescriptorProto { name: Some(name.to_owned()), ..file }.into()),
            None => File::from_source(name, &text),
        }
    }
}

fn write_message(message: &DynamicMessage, out: &mut JsonWriter) -> Result<(), RecordError> {
    let descriptor = message.descriptor();
    match descriptor.full_name().strip_prefix("google.protobuf.") {
        Some("Timestamp") => {
            let part = |number| message.get_field_by_number(number);
            let seconds = part(1).and_then(|value| value.as_i64()).unwrap_or(0);
            let nanos = part(2).and_then(|value| value.as_i32()).unwrap_or(0);
            out.instant(i128::from(seconds) * 1_000_000_000 + i128::from(nanos));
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
                if field.supports_presence() && !message.has_field(&field) {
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
        Value::F32(value) => out.scalar(value),
        Value::F64(value) => out.scalar(value),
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
