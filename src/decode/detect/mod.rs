//! Works out an input's layout from its first records.
//!
//! A silent misread is the worst outcome. So where the records allow two readings that would give
//! different answers, detection stops and names the flag that settles it.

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
use super::syntax::{BasketSyntax, RecordSyntax, opens_json};
use super::values::MAX_FIELDS;

pub use head::InputHead;
pub use messages::detect_messages;

/// The layout of the input that starts with `head`.
pub fn detect_layout(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    ensure!(
        options.fields().count() < MAX_FIELDS,
        "the flags name more than {} fields; name fewer",
        MAX_FIELDS - 1
    );
    if let Some((flag, _)) = options.fields().find(|(_, field)| field.is_message_key()) {
        ensure!(
            !head.is_stream(),
            "{flag} @key names a Kafka message's key, and this is not Kafka; name a field"
        );
    }
    binary::refuse_non_text(head, options)?;
    let (notes_end, _) = head.notes(options.skip_rows);
    let body = head.after(notes_end);
    let as_json =
        || json::detect(&body, options).map(|layout| Layout { preamble: notes_end, ..layout });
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
    times::settle(&mut layout, head)?;
    layout.preamble = layout.preamble.max(head.mark_length());
    Ok(layout)
}

/// A decoder for records that are known to be baskets, so that only their delimiter is in doubt.
pub fn detect_baskets(head: &InputHead<'_>, options: &InputOptions) -> Result<Decoder> {
    let has_json = head.rows(None).any(|row| opens_json(row.text));
    let delimiter = if has_json { None } else { delimiter::detect(head, 0)? };
    Ok(match delimiter.filter(|&delimiter| delimiter != Delimiter::SPACE) {
        Some(delimiter) => Decoder::for_rows(delimiter, options),
        None => {
            let words = BasketSyntax::words_or_array();
            Decoder::new(RecordSyntax::Basket(words), options)
        }
    })
}
