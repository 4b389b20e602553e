//! Converts Protobuf messages to JSON.
//!
//! `compile.rs` turns a schema into descriptors, with `built_in.rs` and `editions.rs`. For each
//! message, `message_types.rs` finds its type and `to_json.rs` writes its fields.

mod built_in;
mod compile;
mod editions;
mod message_types;
#[cfg(test)]
mod tests;
mod to_json;

use prost_reflect::{DynamicMessage, MessageDescriptor, ReflectMessage, Value};
use topsets_core::model::RecordError;

use super::frame::SchemaFrame;
use super::json_writer::JsonWriter;
use super::wire::ByteCursor;
pub use compile::compile;
pub use message_types::MessageTypes;

/// Appends a message as JSON. If it fits two types equally well and `doubt` is empty, a warning is
/// put there.
pub fn write(
    types: &MessageTypes,
    body: &[u8],
    frame: Option<&SchemaFrame>,
    json: &mut Vec<u8>,
    doubt: &mut Option<String>,
) -> Result<(), RecordError> {
    let mut input = ByteCursor(body);
    let (first, second) = types.choose(frame, &mut input)?;
    let decode = |descriptor: MessageDescriptor| DynamicMessage::decode(descriptor, input.0);
    let decoded = match (decode(first), second.and_then(|second| decode(second).ok())) {
        (Ok(first), None) => first,
        (Ok(first), Some(second)) => better_fit(first, second, doubt),
        (Err(_), Some(second)) => second,
        (Err(error), None) => return Err(RecordError::undecodable(error.to_string())),
    };
    to_json::write_message(&decoded, &mut JsonWriter::new(json))
}

/// Chooses between a message decoded as the type that Confluent's Java client would mean, and the
/// same bytes decoded as the type that its Python client would mean.
fn better_fit(
    java: DynamicMessage,
    python: DynamicMessage,
    doubt: &mut Option<String>,
) -> DynamicMessage {
    match (has_unknown_fields(&java), has_unknown_fields(&python)) {
        (true, false) => return python,
        (false, true) => {}
        _ if doubt.is_some() => {}
        _ => {
            let (java, python) = (java.descriptor(), python.descriptor());
            let (java, python) = (java.full_name(), python.full_name());
            *doubt = Some(format!(
                "some messages fit both {java}, which their frame names if Confluent's Java client \
                 wrote it, and {python}, which it names if the Python client did. They are read as \
                 {java}; pass --schema-message with the right name"
            ));
        }
    }
    java
}

fn has_unknown_fields(message: &DynamicMessage) -> bool {
    fn is_in(value: &Value) -> bool {
        match value {
            Value::Message(message) => has_unknown_fields(message),
            Value::List(elements) => elements.iter().any(is_in),
            Value::Map(entries) => entries.values().any(is_in),
            _ => false,
        }
    }
    message.unknown_fields().next().is_some() || message.fields().any(|(_, value)| is_in(value))
}
