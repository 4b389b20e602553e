//! Works out an input's layout from its first records.
//!
//! A silent misread is the worst outcome. So where the records allow two readings that would give
//! different answers, detection stops and names the flag that settles it.

mod binary;
mod delimiter;
mod grid;
mod head;
mod header;
mod json;
mod messages;
mod misfits;
mod one_hot;
mod spmf;
mod table;
mod times;
mod unlabelled;

use anyhow::{Result, ensure};

use super::syntax::{BasketSyntax, Syntax, opens_json};
use super::values::MAX_FIELDS;
use super::words::Spacing;
use super::{Decoder, Delimiter, Format, Options};
pub use head::Head;
pub use messages::detect_messages;

/// How records are divided in a stream of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// By line ends: LF, CRLF or CR.
    Lines,
    /// By line ends outside quoted cells.
    QuotedLines(Delimiter),
    /// As JSON values that follow one another, over any number of lines.
    JsonValues,
    /// As the elements of a JSON array.
    JsonArray,
}

/// How to read an input.
#[derive(Clone, Debug)]
pub struct Layout {
    /// How its records are divided.
    pub framing: Framing,
    /// How many bytes come before the first record: titles, a header and the like.
    pub preamble: usize,
    /// Reads each record.
    pub decoder: Decoder,
    /// All that in a few words, for the user to check.
    pub description: String,
}

/// A layout before its decoder is built.
struct Draft {
    syntax: Syntax,
    /// The user's options, with what was detected filled in.
    options: Options,
    framing: Framing,
    preamble: usize,
    description: String,
}

impl Draft {
    fn baskets(syntax: BasketSyntax, options: &Options, description: impl Into<String>) -> Self {
        let (options, description) = (options.clone(), description.into());
        Self {
            syntax: Syntax::Basket(syntax),
            options,
            framing: Framing::Lines,
            preamble: 0,
            description,
        }
    }

    fn into_layout(self) -> Layout {
        let Self { syntax, options, framing, preamble, description } = self;
        Layout { framing, preamble, decoder: Decoder::new(syntax, &options), description }
    }
}

/// The layout of the input that starts with `head`.
pub fn detect(head: &Head<'_>, options: &Options) -> Result<Layout> {
    Ok(draft(head, options)?.into_layout())
}

fn draft(head: &Head<'_>, options: &Options) -> Result<Draft> {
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
        || json::draft(&body, options).map(|draft| Draft { preamble: notes_end, ..draft });
    let mut draft = match options.format.unwrap_or(Format::Auto) {
        Format::Json => as_json()?,
        Format::Spmf => spmf::draft(head, options)?,
        Format::Auto if options.delimiter.is_none() && json::fits(&body, options) => as_json()?,
        Format::Auto if spmf::fits(head) => spmf::draft(head, options)?,
        Format::Auto | Format::Words | Format::Csv | Format::OneHot => table::draft(head, options)?,
    };
    times::settle(&mut draft, head)?;
    draft.preamble = draft.preamble.max(head.mark_length());
    Ok(draft)
}

/// A decoder for records that are known to be baskets, so that only their delimiter is in doubt.
pub fn detect_baskets(head: &Head<'_>, options: &Options) -> Result<Decoder> {
    let has_json = head.rows(None).any(|row| opens_json(row.text));
    let delimiter = if has_json { None } else { delimiter::detect(head, 0)? };
    Ok(match delimiter.filter(|&delimiter| delimiter != Delimiter::SPACE) {
        Some(delimiter) => Decoder::for_rows(delimiter, options),
        None => {
            let words = BasketSyntax::words_or_array(Spacing::Settled(Delimiter::SPACE));
            Decoder::new(Syntax::Basket(words), options)
        }
    })
}

#[cfg(test)]
mod tests;
