//! Detects the W3C extended logs of IIS and CloudFront, with or without their `#Fields` line,
//! and the logs of Zeek.

use anyhow::{Context, Result};

use crate::decode::cells::CellSplitter;
use crate::decode::detect::InputHead;
use crate::decode::detect::cell_kind::CellKind;
use crate::decode::detect::table::{CellGrid, HeadTable, table_layout};
use crate::decode::rows::{RowFormat, RowRewriter, RowSplitter, W3cColumns, w3c_field_names};
use crate::decode::{Delimiter, InputOptions, Layout, Quoting};

/// The fields that servers log by default. The end of a log, as `tail -F` gives it, does not name
/// them.
const DEFAULT_FIELDS: [&str; 3] = [
    "date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip cs(User-Agent) \
     cs(Referer) sc-status sc-substatus sc-win32-status time-taken",
    "date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip cs(User-Agent) \
     sc-status sc-substatus sc-win32-status time-taken",
    "date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status cs(Referer) \
     cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type x-edge-request-id x-host-header \
     cs-protocol cs-bytes time-taken x-forwarded-for ssl-protocol ssl-cipher \
     x-edge-response-result-type cs-protocol-version fle-status fle-encrypted-fields c-port \
     time-to-first-byte x-edge-detailed-result-type sc-content-type sc-content-len sc-range-start \
     sc-range-end",
];

pub fn fits(head: &InputHead<'_>) -> bool {
    let is_directive = |name| head.lines().next().is_some_and(|row| row.starts_with(name));
    ["#Software:", "#Version:", "#Fields", "#separator", "#Date:"].into_iter().any(is_directive)
        && declared_names(head).is_some()
        || default_names(head).is_some()
}

pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    let given = Some(options.column_names.clone()).filter(|names| !names.is_empty());
    let (names, origin) = match given.or_else(|| declared_names(head)) {
        Some(names) => (names, ""),
        None => default_names(head).map(|names| (names, " with the default fields")).context(
            "it has no #Fields line, and its fields are not the default ones; name them with --column-names",
        )?,
    };
    let delimiter = options.delimiter.unwrap_or_else(|| delimiter_of(head));
    // IIS and CloudFront never quote, and a request may begin with a quote.
    let is_quoted = |row: &[u8]| {
        row.split(u8::is_ascii_whitespace).any(|it| it.starts_with(b"\""))
            && row.split(u8::is_ascii_whitespace).any(|it| it.ends_with(b"\""))
    };
    let has_quotes = data(head).filter(|row| is_quoted(row)).count() * 2 > data(head).count();
    let quoting =
        options.quoting.unwrap_or(if has_quotes { Quoting::Double } else { Quoting::None });
    let cells = CellSplitter::new(quoting, options.nulls.clone());
    let splitter =
        RowSplitter { format: RowFormat::W3c(delimiter, names.clone()), cells: cells.clone() };
    let table = HeadTable::named(&names, CellGrid::new(head.lines(), splitter));
    let layout = table_layout(table, options)?;
    let is_zeek = head.lines().next().is_some_and(|row| row.starts_with("#separator"));
    let kind = if is_zeek { "Zeek" } else { "W3C" };
    let columns = W3cColumns::new(names, delimiter, cells);
    Ok(Layout {
        description: format!("a {kind} log{origin}, {}", layout.description),
        rewriter: (head.is_stream() && !options.fill_down).then_some(RowRewriter::W3c(columns)),
        ..layout
    })
}

fn data<'a>(head: &InputHead<'a>) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    head.lines().map(|row| row.text).filter(|row| !row.starts_with(b"#"))
}

fn delimiter_of(head: &InputHead<'_>) -> Delimiter {
    let has_tabs = data(head).next().is_some_and(|row| row.contains(&b'\t'));
    if has_tabs { Delimiter::TAB } else { Delimiter::SPACE }
}

/// The names in the last `#Fields` line before the data.
fn declared_names(head: &InputHead<'_>) -> Option<Vec<String>> {
    let directives = head.lines().take_while(|row| row.text.starts_with(b"#"));
    directives.filter_map(|row| w3c_field_names(row.text)).last()
}

/// The default fields that the first row of data fits, if there are such.
fn default_names(head: &InputHead<'_>) -> Option<Vec<String>> {
    let row = str::from_utf8(data(head).next()?).ok()?;
    let cells: Vec<_> = row.split_ascii_whitespace().take(100).collect();
    let fits = |(name, cell): (&str, &&str)| match name {
        "date" | "time" => CellKind::of(cell) == CellKind::Time,
        "cs-method" => cell.bytes().all(|byte| byte.is_ascii_uppercase()),
        "cs-uri-stem" => cell.starts_with('/'),
        "c-ip" | "s-ip" => cell.contains(['.', ':']),
        "sc-status" | "s-port" | "sc-bytes" => CellKind::of(cell) == CellKind::Integer,
        _ => true,
    };
    let mut lists = DEFAULT_FIELDS.into_iter().map(|names| names.split(' '));
    let found =
        lists.find(|it| it.clone().count() == cells.len() && it.clone().zip(&cells).all(fits));
    Some(found?.map(str::to_owned).collect())
}
