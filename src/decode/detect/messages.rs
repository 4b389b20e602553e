use anyhow::Result;

use super::{Head, Layout, detect};
use crate::decode::syntax::{Encoded, Syntax};
use crate::decode::{Catalog, MAX_RECORD_BYTES, Options, Unpacker};

/// The layout of a topic that starts with `payloads`, and whether any of them bore it out.
///
/// `catalog` has their schemas, if those are in a registry.
pub fn detect_messages(
    mut payloads: Vec<&[u8]>,
    is_whole: bool,
    options: &Options,
    catalog: &Catalog,
) -> Result<(Layout, bool)> {
    payloads.retain(|payload| !payload.trim_ascii().is_empty());
    let Some(mut unpacker) = Unpacker::choose(options.schemas.as_ref(), &payloads)? else {
        let is_founded = !payloads.is_empty();
        return Ok((detect(&Head::Messages { payloads, is_whole }, options)?, is_founded));
    };
    unpacker.learn(catalog.clone());
    let (mut texts, mut bytes, mut encoding) = (Vec::new(), 0, None);
    for payload in payloads.into_iter().filter(|payload| payload.len() <= MAX_RECORD_BYTES) {
        // Those that cannot be unpacked are rejected when their turn comes.
        if let Ok(text) = unpacker.payload(payload) {
            bytes += text.len();
            texts.push(text.to_vec());
            encoding = encoding.or_else(|| unpacker.describe(payload));
        }
        if bytes > MAX_RECORD_BYTES {
            break;
        }
    }
    let payloads = texts.iter().map(Vec::as_slice).collect();
    let mut layout = match detect(&Head::Messages { payloads, is_whole }, options) {
        Ok(layout) => layout,
        Err(error) => match encoding {
            Some(encoding) => return Err(error.context(format!("once decoded from {encoding}"))),
            None => return Err(error),
        },
    };
    layout.syntax = Syntax::Encoded(Box::new(Encoded { unpacker, inner: layout.syntax }));
    if let Some(encoding) = encoding {
        layout.description = format!("{encoding}, decoded to {}", layout.description);
    }
    Ok((layout, !texts.is_empty()))
}
