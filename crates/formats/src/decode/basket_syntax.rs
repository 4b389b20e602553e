//! The syntaxes of records that are nothing but a basket, and how their items are read.

use foldhash::HashMap;
use topsets_core::model::RecordError;
use topsets_core::util::excerpt;

use super::basket_builder::BasketBuilder;
use super::cells::is_row_count;
use super::delimiter::Delimiter;
use super::json::JsonPaths;
use super::values::FieldValues;

/// How a record that is nothing but a basket is written.
#[derive(Clone, Debug)]
pub enum BasketSyntax {
    /// Cells between delimiters.
    Delimited(Delimiter),
    /// Cells between delimiters, or a JSON array, whichever each record is.
    DelimitedOrArray(Delimiter, JsonPaths),
    Array(JsonPaths),
    /// A list as a program prints it.
    Printed,
    /// A label and a colon, and then a list: `T1: tea, jam`.
    Labelled(Delimiter),
    /// Orange's format, in which an item may have a quantity: `tea=2, jam`.
    Orange,
    /// SPMF's formats, with the names that its `@ITEM` lines give.
    Spmf(HashMap<Vec<u8>, Vec<u8>>),
}

impl BasketSyntax {
    pub fn delimited_or_array(delimiter: Delimiter) -> Self {
        Self::DelimitedOrArray(delimiter, JsonPaths::root())
    }

    /// Whether the items of `record` are separated by spaces.
    #[inline(always)]
    pub fn is_row_of_words(&self, record: &[u8]) -> bool {
        match self {
            Self::Delimited(Delimiter::SPACE) => true,
            Self::DelimitedOrArray(Delimiter::SPACE, _) => !starts_like_json(record),
            _ => false,
        }
    }

    /// Whether the items of every one of these lines are certain to be separated by spaces.
    pub fn are_rows_of_words(&self, lines: &[u8]) -> bool {
        match self {
            Self::DelimitedOrArray(Delimiter::SPACE, _) => {
                memchr::memchr2(b'[', b'{', lines).is_none()
            }
            other => matches!(other, Self::Delimited(Delimiter::SPACE)),
        }
    }

    /// Adds the items of `record`.
    #[inline]
    pub fn push(
        &mut self,
        record: &[u8],
        values: &mut FieldValues,
        items: &mut BasketBuilder,
    ) -> Result<(), RecordError> {
        match self {
            _ if is_row_count(record) => Ok(()),
            Self::Delimited(delimiter) => items.push_row(record, *delimiter),
            Self::DelimitedOrArray(_, array) if starts_like_json(record) => {
                push_array(array, record, values, items)
            }
            Self::DelimitedOrArray(delimiter, _) => items.push_row(record, *delimiter),
            Self::Array(array) => push_array(array, record, values, items),
            Self::Printed => items.push_list(without_last_comma(record), Delimiter::COMMA),
            Self::Labelled(delimiter) => push_labelled(record, *delimiter, items),
            Self::Orange => push_orange(record, items),
            Self::Spmf(names) => push_spmf(names, record, items),
        }
    }
}

/// Whether a record starts like a JSON array or object. A word such as `[home]` does not.
#[inline]
pub fn starts_like_json(record: &[u8]) -> bool {
    match record.trim_ascii_start() {
        [b'{', rest @ ..] => matches!(rest.trim_ascii_start(), [] | [b'"' | b'}', ..]),
        [b'[', rest @ ..] => {
            matches!(
                rest.trim_ascii_start(),
                [] | [b'"' | b'[' | b']' | b'{' | b'-' | b'0'..=b'9', ..]
            )
        }
        _ => false,
    }
}

fn push_array(
    array: &mut JsonPaths,
    record: &[u8],
    values: &mut FieldValues,
    items: &mut BasketBuilder,
) -> Result<(), RecordError> {
    if !matches!(record.trim_ascii_start(), [b'[' | b'{', ..]) {
        return Err(RecordError::undecodable(format!("{} is not a JSON array", excerpt(record))));
    }
    values.clear();
    array.extract(record, 1, true, values)?;
    values.of(1).try_for_each(|item| items.push(item))
}

/// A printed list without the comma that follows it in a list of lists.
pub fn without_last_comma(record: &[u8]) -> &[u8] {
    record.trim_ascii_end().strip_suffix(b",").unwrap_or(record)
}

/// Splits a record at its first colon.
pub fn split_label(record: &[u8]) -> Option<(&[u8], &[u8])> {
    let colon = memchr::memchr(b':', record)?;
    Some((record[..colon].trim_ascii(), &record[colon + 1..]))
}

fn push_labelled(
    record: &[u8],
    delimiter: Delimiter,
    items: &mut BasketBuilder,
) -> Result<(), RecordError> {
    let (_, list) = split_label(record).ok_or_else(|| {
        let record = excerpt(record);
        RecordError::undecodable(format!("{record} lacks the label and colon of the first rows"))
    })?;
    items.push_list(list, delimiter)
}

/// Splits an item of an Orange basket into its name and its quantity, if it has one.
pub fn split_quantity(item: &[u8]) -> (&[u8], Option<f64>) {
    let split = memchr::memrchr(b'=', item).and_then(|at| {
        let quantity = str::from_utf8(item[at + 1..].trim_ascii()).ok()?.parse().ok()?;
        Some((item[..at].trim_ascii(), Some(quantity)))
    });
    split.unwrap_or((item.trim_ascii(), None))
}

fn push_orange(record: &[u8], items: &mut BasketBuilder) -> Result<(), RecordError> {
    // Classes and other values follow a bar.
    let mut rest = record[..memchr::memchr(b'|', record).unwrap_or(record.len())].trim_ascii();
    while !rest.is_empty() {
        let quoted = rest.strip_prefix(b"\"").and_then(|it| Some(&it[..memchr::memchr(b'"', it)?]));
        let skipped = quoted.map_or(0, |name| name.len() + 2);
        let end = skipped + Delimiter::COMMA.cell_length(&rest[skipped..]);
        let (name, quantity) = split_quantity(&rest[skipped..end]);
        if quantity != Some(0.0) {
            items.push(quoted.unwrap_or(name))?;
        }
        rest = rest.get(end + 1..).unwrap_or_default().trim_ascii_start();
    }
    Ok(())
}

/// Adds the items of a row of SPMF's, which may have times such as `<3>` before itemsets, utilities
/// such as `[10]` after items, and utilities, a time or a support after all items.
fn push_spmf(
    names: &HashMap<Vec<u8>, Vec<u8>>,
    record: &[u8],
    items: &mut BasketBuilder,
) -> Result<(), RecordError> {
    let line = match record.trim_ascii_start() {
        line if line.starts_with(b"@ITEM=") => {
            return Err(RecordError::undecodable(
                "it names an item after the data has begun; move the @ITEM lines to the top",
            ));
        }
        [b'@' | b'#' | b'%', ..] => return Ok(()),
        line => line,
    };
    for word in spmf_items(line).split(u8::is_ascii_whitespace) {
        let item = match word {
            b"-1" | b"-2" | [b'<', b'0'..=b'9', .., b'>'] => continue,
            [b'0'..=b'9', .., b']' | b')'] => {
                word.split(|it| b"[(".contains(it)).next().unwrap_or(word)
            }
            _ => word,
        };
        items.push(names.get(item).map_or(item, Vec::as_slice))?;
    }
    Ok(())
}

/// A row of SPMF's without what follows its items: `:40:10 30`, `|1700000000` or `SUtility:40`.
pub fn spmf_items(line: &[u8]) -> &[u8] {
    let Some(at) = memchr::memchr2(b':', b'|', line) else { return line };
    let is_numbers = line[at..].iter().all(|it| b"0123456789.-:| \t".contains(it));
    let items = if is_numbers { &line[..at] } else { line };
    items.strip_suffix(b"SUtility").unwrap_or(items)
}
