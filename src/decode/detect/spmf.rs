//! Detects the text format of the SPMF data mining library, and reads its item names.

use anyhow::{Result, bail};

use super::head::InputHead;
use crate::decode::layout::Layout;
use crate::decode::options::InputOptions;
use crate::decode::syntax::BasketSyntax;

/// Whether the input has SPMF's metadata, or its separators on every row.
pub fn fits(head: &InputHead<'_>) -> bool {
    let has_metadata = head
        .rows(None)
        .any(|row| row.text.starts_with(b"@ITEM=") || row.text.starts_with(b"@CONVERTED"));
    let mut data = head.rows(None).filter(|row| !is_comment(row.text)).peekable();
    has_metadata
        || (data.peek().is_some() && data.all(|row| row.text.trim_ascii_end().ends_with(b" -2")))
}

pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    if let Some((flag, field)) = options.record_fields().next() {
        bail!("it is in SPMF's format, which has no fields; drop {flag} {field}");
    }
    let comments: Vec<_> =
        head.rows(None).take_while(|row| is_comment(row.text) && head.is_stream()).collect();
    let names = comments.iter().filter_map(|row| {
        let definition = row.text.strip_prefix(b"@ITEM=")?;
        let equals = memchr::memchr(b'=', definition)?;
        Some((definition[..equals].trim_ascii().to_vec(), definition[equals + 1..].to_vec()))
    });
    let layout = Layout::baskets(BasketSyntax::Spmf(names.collect()), options, "SPMF baskets");
    Ok(Layout { preamble: comments.last().map_or(0, |row| row.end()), ..layout })
}

fn is_comment(row: &[u8]) -> bool {
    matches!(row, [b'@' | b'#' | b'%', ..])
}
