//! Detects whether delimited rows use backslash escapes, or no quoting at all.

use super::grid::CellGrid;
use crate::decode::cells::CellSplitter;
use crate::decode::detect::InputHead;
use crate::decode::detect::profile::share_of;
use crate::decode::{Delimiter, NullMarkers, Quoting};

/// The quoting of the rows. It differs from RFC 4180 only if the rows show that it does.
pub fn detect_quoting(head: &InputHead<'_>, delimiter: Delimiter) -> Quoting {
    let lines = || head.lines().map(|row| row.text);
    let has = |byte| lines().any(|line| line.contains(&byte));
    let splitter = |quoting| CellSplitter::new(quoting, NullMarkers::default());
    let grid = |quoting| CellGrid::delimited(head, delimiter, splitter(quoting));
    if delimiter != Delimiter::SPACE && has(b'\\') {
        let (escaped, plain) = (grid(Quoting::Backslash), grid(Quoting::Double));
        let (with, without) = (regular_rows(&escaped, &plain), regular_rows(&plain, &escaped));
        let repairs_quotes = with > without && escaped.rows.len() > plain.rows.len();
        if repairs_quotes || (with >= without && escapes_delimiters(lines(), delimiter)) {
            return Quoting::Backslash;
        }
    }
    // Comma-separated and semicolon-separated files always use quotes, so a stray one is a fault.
    if !matches!(delimiter.as_bytes(), b"," | b";" | b" ") && has(b'"') {
        let (bare, plain) = (grid(Quoting::None), grid(Quoting::Double));
        let is_quoted = |cell: &str| cell.starts_with('"') && cell.ends_with('"');
        if bare.is_rectangular()
            && regular_rows(&bare, &plain) > regular_rows(&plain, &bare)
            && share_of(bare.cells(), is_quoted) < 0.02
        {
            return Quoting::None;
        }
    }
    Quoting::Double
}

/// How many rows of `grid` have the usual width, if either grid has one, and else how many split.
fn regular_rows(grid: &CellGrid<'_>, other: &CellGrid<'_>) -> usize {
    let width = grid.width().or(other.width());
    grid.rows.iter().filter(|row| width.is_none_or(|width| row.cells.len() == width)).count()
}

/// Whether some backslash comes before a delimiter, and each begins an escape. Those of a Windows
/// path do not.
fn escapes_delimiters<'a>(lines: impl Iterator<Item = &'a [u8]>, delimiter: Delimiter) -> bool {
    let mut has_escaped_delimiter = false;
    for mut rest in lines {
        while let Some(at) = memchr::memchr(b'\\', rest) {
            match &rest[at + 1..] {
                after if after.starts_with(delimiter.as_bytes()) => has_escaped_delimiter = true,
                [] | [b'\\' | b'"' | b'N' | b'n' | b't' | b'r', ..] => {}
                _ => return false,
            }
            rest = rest.get(at + 2..).unwrap_or_default();
        }
    }
    has_escaped_delimiter
}
