//! Works out an input's layout from its first records.
//!
//! A silent misread is the worst outcome. So where the records allow two readings that would give
//! different answers, detection stops and names the flag that settles it.

mod binary;
mod delimiter;
mod grid;
mod head;
mod json;
mod spmf;
mod table;
mod unlabelled;

use anyhow::{Result, ensure};

use super::json::Paths;
use super::syntax::{BasketSyntax, Syntax, opens_json};
use super::values::MAX_FIELDS;
use super::{DateOrder, Decoder, Delimiter, Format, Options, Reason, Record};
pub use head::Head;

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
}

/// The layout of the input that starts with `head`.
pub fn detect(head: &Head<'_>, options: &Options) -> Result<Layout> {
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
    let mut draft = match options.format.unwrap_or(Format::Auto) {
        Format::Json => json::draft(head, options)?,
        Format::Spmf => spmf::draft(head, options)?,
        Format::Auto if options.delimiter.is_none() && json::fits(head, options) => {
            json::draft(head, options)?
        }
        Format::Auto if spmf::fits(head) => spmf::draft(head, options)?,
        Format::Auto | Format::Words | Format::Csv | Format::OneHot => table::draft(head, options)?,
    };
    settle_date_order(&mut draft, head)?;
    Ok(Layout {
        framing: draft.framing,
        preamble: draft.preamble.max(head.mark_length()),
        decoder: Decoder::new(draft.syntax, &draft.options),
        description: draft.description,
    })
}

/// A decoder for records that are known to be baskets, so that only their delimiter is in doubt.
pub fn detect_baskets(head: &Head<'_>, options: &Options) -> Result<Decoder> {
    let has_json = head.rows(None).any(|row| opens_json(row.text));
    let delimiter = if has_json { None } else { delimiter::detect(head, 0)? };
    Ok(match delimiter.filter(|&delimiter| delimiter != Delimiter::SPACE) {
        Some(delimiter) => Decoder::for_rows(delimiter, options),
        None => Decoder::new(
            Syntax::Basket(BasketSyntax::WordsOrArray { array: Paths::root(), tentative: false }),
            options,
        ),
    })
}

/// Picks day-first or month-first dates if the first records allow only one of them.
fn settle_date_order(draft: &mut Draft, head: &Head<'_>) -> Result<()> {
    if draft.options.time.is_empty() || draft.options.date_order.is_some() {
        return Ok(());
    }
    let records = match draft.framing {
        Framing::JsonValues | Framing::JsonArray => json::records(head, draft.framing),
        _ => {
            head.rows(None).filter(|row| row.start >= draft.preamble).map(|row| row.text).collect()
        }
    };
    let bad_times = |date_order| {
        let mut decoder =
            Decoder::new(draft.syntax.clone(), &Options { date_order, ..draft.options.clone() });
        let mut read = |text: &[u8]| {
            decoder.header(&Record { payload: Some(text), key: Some(b"?"), timestamp: None }).err()
        };
        records
            .iter()
            .filter_map(|text| read(text))
            .filter(|fault| fault.reason() == Reason::BadTime)
            .collect::<Vec<_>>()
    };
    let unordered = bad_times(None);
    if unordered.is_empty() {
        return Ok(());
    }
    let (day_first, month_first) =
        (bad_times(Some(DateOrder::Dmy)).len(), bad_times(Some(DateOrder::Mdy)).len());
    if day_first != month_first {
        let is_day_first = day_first < month_first;
        draft.options.date_order = Some(if is_day_first { DateOrder::Dmy } else { DateOrder::Mdy });
        draft.description += if is_day_first {
            ", dates with the day first"
        } else {
            ", dates with the month first"
        };
    } else {
        ensure!(day_first == unordered.len(), "{}", unordered[0]);
    }
    Ok(())
}

#[cfg(test)]
mod tests;
