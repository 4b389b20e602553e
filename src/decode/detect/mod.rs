//! Works out an input's layout from its first records.
//!
//! Misreading an input silently is the worst outcome. If the records can be read in two ways that
//! give different answers, detection fails and names the flag that chooses between them.
//!
//! Start reading at [`detect_layout`]. It rejects binary input (`binary.rs`), passes the head to
//! `json.rs`, `spmf.rs` or `table.rs`, and then checks the times (`times.rs`). Most other files are
//! steps of `table.rs`. For Kafka, `messages.rs` first decodes any Avro or Protobuf.

mod binary;
mod delimited_table;
mod delimiter;
mod grid;
mod head;
mod header;
mod item_location;
mod json;
mod messages;
mod misread_tables;
mod nested_json;
mod one_hot;
mod spmf;
mod table;
#[cfg(test)]
mod tests;
mod times;

use anyhow::{Result, ensure};

use super::decoder::Decoder;
use super::delimiter::Delimiter;
use super::layout::Layout;
use super::options::{InputFormat, InputOptions};
use super::syntax::{BasketSyntax, RecordSyntax, starts_like_json};
use super::values::MAX_FIELDS;

pub use head::InputHead;
pub use messages::detect_messages;

/// Detects the layout of the input that starts with `head`.
pub fn detect_layout(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    ensure!(
        options.fields().map(|(_, it)| 1 + it.to_string().matches('=').count()).sum::<usize>()
            < MAX_FIELDS,
        "the flags name more than {} fields and selectors; name fewer",
        MAX_FIELDS - 1
    );
    if let Some((flag, _)) = options.fields().find(|(_, field)| field.is_message_key()) {
        ensure!(
            !head.is_stream(),
            "{flag} @key names a Kafka message's key, and this is not Kafka; name a field"
        );
    }
    binary::refuse_non_text(head, options)?;
    let (notes_end, _) = head.leading_notes(options.skip_rows);
    let body = head.after(notes_end);
    let as_json = || {
        json::detect(&body, options)
            .map(|layout| Layout { preamble: notes_end + layout.preamble, ..layout })
    };
    let mut layout = match options.format.unwrap_or(InputFormat::Auto) {
        InputFormat::Json => as_json()?,
        InputFormat::Spmf => spmf::detect(head, options)?,
        InputFormat::Auto if options.delimiter.is_none() && json::fits(&body, options) => {
            as_json()?
        }
        InputFormat::Auto if spmf::fits(head) => spmf::detect(head, options)?,
        InputFormat::Auto | InputFormat::Words | InputFormat::Csv | InputFormat::OneHot => {
            table::detect(head, options)?
        }
    };
    times::resolve_date_order(&mut layout, head)?;
    layout.preamble = layout.preamble.max(head.bom_length());
    Ok(layout)
}

/// Creates a decoder for records that are known to be baskets, and detects only their delimiter.
pub fn detect_baskets(head: &InputHead<'_>, options: &InputOptions) -> Result<Decoder> {
    let has_json = head.rows(None).any(|row| starts_like_json(row.text));
    let delimiter = if has_json { None } else { delimiter::detect(head, 0)? };
    Ok(match delimiter.filter(|&delimiter| delimiter != Delimiter::SPACE) {
        Some(delimiter) => Decoder::for_rows(delimiter, options),
        None => {
            let words = BasketSyntax::delimited_or_array(Delimiter::SPACE);
            Decoder::new(RecordSyntax::Basket(words), options)
        }
    })
}
