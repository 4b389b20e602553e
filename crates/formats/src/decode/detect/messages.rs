//! Detects the layout of Kafka messages, after decoding any Avro or Protobuf.

use anyhow::Result;
use topsets_core::model::MAX_RECORD_BYTES;

use super::detect_layout;
use super::head::InputHead;
use crate::decode::syntax::{EncodedSyntax, RecordSyntax};
use crate::decode::{InputFormat, InputOptions, Layout, RawRecord, SchemaCatalog, SchemaDecoder};

/// Detects the layout of a topic that starts with `records`. Also returns whether the layout is
/// based on at least one payload that is not blank and could be decoded.
///
/// `catalog` holds the schemas of the payloads, if they come from a registry.
pub fn detect_messages(
    mut records: Vec<RawRecord<'_>>,
    is_whole: bool,
    options: &InputOptions,
    catalog: &SchemaCatalog,
) -> Result<(Layout, bool)> {
    if options.schemas.is_none() && options.format != InputFormat::Auto {
        // Stream processors copy headers to their output, which may be plain text.
        records.iter_mut().for_each(|record| record.headers = None);
    }
    records.retain(|record| {
        let payload = record.payload.map(<[u8]>::trim_ascii);
        !SchemaDecoder::is_blank(&RawRecord { payload, ..*record })
    });
    let detect =
        |payloads: Vec<&[u8]>| detect_layout(&InputHead::Messages { payloads, is_whole }, options);
    let Some(mut schema_decoder) = SchemaDecoder::choose(options.schemas.as_ref(), &records)?
    else {
        let payloads: Vec<_> = records.iter().filter_map(|record| record.payload).collect();
        let has_payloads = !payloads.is_empty();
        return Ok((detect(payloads)?, has_payloads));
    };
    schema_decoder.set_schemas(catalog.clone());
    let (mut texts, mut bytes, mut encoding) = (Vec::new(), 0, None);
    records.retain(|record| record.payload.is_some_and(|it| it.len() <= MAX_RECORD_BYTES));
    for record in &records {
        // A payload that cannot be decoded is skipped here, and rejected when the pipeline reads
        // it.
        if let Ok(text) = schema_decoder.payload(record) {
            bytes += text.len();
            texts.push(text.to_vec());
            encoding = encoding.or_else(|| schema_decoder.describe(record));
        }
        if bytes > MAX_RECORD_BYTES {
            break;
        }
    }
    let payloads = texts.iter().map(Vec::as_slice).collect();
    let mut layout = detect(payloads).map_err(|error| match &encoding {
        Some(encoding) => error.context(format!("once decoded from {encoding}")),
        None => error,
    })?;
    layout.syntax =
        RecordSyntax::Encoded(Box::new(EncodedSyntax { schema_decoder, inner: layout.syntax }));
    if let Some(encoding) = encoding {
        layout.description = format!("{encoding}, decoded to {}", layout.description);
    }
    Ok((layout, !texts.is_empty()))
}
