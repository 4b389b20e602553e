//! Works out an input's layout from its first records.
//!
//! Misreading an input silently is the worst outcome. If the records can be read in two ways that
//! give different answers, detection fails and names the flag that chooses between them.
//!
//! Start reading at [`detect_layout`]. It rejects binary input (`binary.rs`), passes the head to a
//! module of `formats/`, and then checks the times (`times.rs`). All formats that are tables share
//! `table/`, which decides from a profile of the columns (`profile.rs`). `advice/` finds the flags
//! to suggest when detection fails, and each suggestion is first tried on the head (`records.rs`).
//! For Kafka, `messages.rs` first decodes any Avro or Protobuf.

mod advice;
mod binary;
mod cell_kind;
mod formats;
mod head;
mod list_columns;
mod messages;
mod profile;
mod records;
mod table;
#[cfg(test)]
mod tests;
mod times;

use anyhow::{Result, ensure};
use topsets_core::util::{byte_size, counted};

use super::basket_syntax::{BasketSyntax, starts_like_json};
use super::decoder::Decoder;
use super::delimiter::Delimiter;
use super::layout::Layout;
use super::options::InputOptions;
use super::syntax::RecordSyntax;
use super::values::MAX_FIELDS;
use advice::{Suggestion, TriedSuggestion};

pub use advice::Refusal;
pub(crate) use binary::is_binary;
pub use head::InputHead;
pub use messages::detect_messages;

/// Detects the layout of the input that starts with `head`. If flags have to decide how it is read,
/// the error is a [`Refusal`].
pub fn detect_layout(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    let mut buffers = Vec::new();
    let head = &formats::with_valid_numbers(head, &mut buffers);
    // A column of the file itself comes before a folder of the same name.
    let own = InputOptions { folder_fields: Vec::new(), ..options.clone() };
    let names_folder = options.fields().any(|(_, field)| options.folder_value(field).is_some());
    detect_and_advise(head, &own)
        .or_else(|error| if names_folder { detect_and_advise(head, options) } else { Err(error) })
}

fn detect_and_advise(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    detect_untried(head, options).map_err(|mut error| {
        if let Some(refusal) = error.downcast_mut::<Refusal>() {
            refusal.try_suggestions(|suggestion| try_suggestion(head, options, suggestion));
        }
        error
    })
}

/// Reads the head with the flags of `suggestion`, and with any further flags that those call for.
fn try_suggestion(
    head: &InputHead<'_>,
    options: &InputOptions,
    mut suggestion: Suggestion,
) -> Option<TriedSuggestion> {
    const MAX_STEPS: usize = 3;
    for _ in 0..MAX_STEPS {
        // A fault in the times is reported once the items are known.
        let options = InputOptions { time: Vec::new(), ..suggestion.applied_to(options) };
        match detect_untried(head, &options) {
            Ok(layout) => {
                return TriedSuggestion::new(suggestion, records::trial(&layout, head), &layout);
            }
            Err(error) => {
                let further = error.downcast_ref::<Refusal>()?.untried.first()?;
                suggestion = suggestion.with(&further.flags);
            }
        }
    }
    None
}

/// Detects the layout. The suggestions in a refusal have not been tried.
fn detect_untried(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    let counts = options.fields().map(|(_, field)| 1 + field.to_string().matches('=').count());
    ensure!(
        counts.sum::<usize>() < MAX_FIELDS,
        "the flags name more than {} fields and selectors; name fewer",
        MAX_FIELDS - 1
    );
    if let Some((role, _)) = options.fields().find(|(_, field)| field.is_message_key()) {
        ensure!(
            !head.is_stream(),
            "{role} @key names a Kafka message's key, and this is not Kafka; name a field"
        );
    }
    binary::refuse_non_text(head, options)?;
    let (notes_end, _) = head.leading_notes(options.skip_rows);
    let skip_rows = options.skip_rows.unwrap_or(0);
    ensure!(
        skip_rows == 0 || head.lines().nth(skip_rows).is_some() || head.is_whole(),
        "the {} of --skip-rows take over {}; remove them with tail -n",
        counted(skip_rows as u64, "row"),
        byte_size(InputHead::MAX_PREAMBLE_BYTES as u64)
    );
    let head = &head.shortened_after(notes_end);
    let mut layout = formats::detect(head, options)?;
    ensure!(
        !options.fill_down || layout.rewriter.is_some(),
        "--fill-down is for delimited tables, and this is {}; leave it out",
        layout.description
    );
    times::refuse_compact_dates(&layout, head)?;
    times::resolve_date_order(&mut layout, head)?;
    layout.preamble = layout.preamble.max(head.bom_length());
    layout.has_visitor_key = !options.has_session_gap
        && options.group_by.first().is_some_and(|key| advice::names_visitor(&key.to_string()));
    Ok(layout)
}

/// Creates a decoder for records that are known to be baskets, and detects only their delimiter.
pub fn detect_baskets(head: &InputHead<'_>, options: &InputOptions) -> Result<Decoder> {
    let has_json = head.lines().any(|row| starts_like_json(row.text));
    let delimiter = if has_json { None } else { table::detect_delimiter(head, options)? };
    if let Some(delimiter) = delimiter.filter(|&delimiter| delimiter != Delimiter::SPACE) {
        return Ok(Decoder::for_rows(delimiter, options));
    }
    let words = BasketSyntax::delimited_or_array(Delimiter::SPACE);
    Ok(Decoder::new(RecordSyntax::Basket(words), options))
}
