//! Detects the layout of Kafka messages, after decoding any Avro or Protobuf.

use anyhow::Result;

use super::detect_layout;
use super::head::InputHead;
use crate::decode::layout::Layout;
use crate::decode::options::InputOptions;
use crate::decode::schema::{SchemaCatalog, SchemaDecoder};
use crate::decode::syntax::{EncodedSyntax, RecordSyntax};
use crate::model::MAX_RECORD_BYTES;

/// Detects the layout of a topic that starts with `payloads`. Also returns whether the layout is
/// based on at least one payload that is not blank and could be decoded.
///
/// `catalog` holds the schemas of the payloads, if they come from a registry.
pub fn detect_messages(
    mut payloads: Vec<&[u8]>,
    is_whole: bool,
    options: &InputOptions,
    catalog: &SchemaCatalog,
) -> Result<(Layout, bool)> {
    payloads.retain(|payload| !payload.trim_ascii().is_empty());
    let Some(mut schema_decoder) = SchemaDecoder::choose(options.schemas.as_ref(), &payloads)?
    else {
        let has_payloads = !payloads.is_empty();
        return Ok((
            detect_layout(&InputHead::Messages { payloads, is_whole }, options)?,
            has_payloads,
        ));
    };
    schema_decoder.set_schemas(catalog.clone());
    let (mut texts, mut bytes, mut encoding) = (Vec::new(), 0, None);
    for payload in payloads.into_iter().filter(|payload| payload.len() <= MAX_RECORD_BYTES) {
        // A payload that cannot be decoded is skipped here, and rejected when the pipeline reads
        // it.
        if let Ok(text) = schema_decoder.payload(payload) {
            bytes += text.len();
            texts.push(text.to_vec());
            encoding = encoding.or_else(|| schema_decoder.describe(payload));
        }
        if bytes > MAX_RECORD_BYTES {
            break;
        }
    }
    let payloads = texts.iter().map(Vec::as_slice).collect();
    let mut layout = match detect_layout(&InputHead::Messages { payloads, is_whole }, options) {
        Ok(layout) => layout,
        Err(error) => match encoding {
            Some(encoding) => return Err(error.context(format!("once decoded from {encoding}"))),
            None => return Err(error),
        },
    };
    layout.syntax =
        RecordSyntax::Encoded(Box::new(EncodedSyntax { schema_decoder, inner: layout.syntax }));
    if let Some(encoding) = encoding {
        layout.description = format!("{encoding}, decoded to {}", layout.description);
    }
    Ok((layout, !texts.is_empty()))
}
