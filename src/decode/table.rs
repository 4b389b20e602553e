//! Reads fields and one-hot items from the rows of a delimited table.

use std::ops::RangeInclusive;

use super::basket_builder::BasketBuilder;
use super::cells::CellSplitter;
use super::delimiter::Delimiter;
use super::values::{FieldSet, FieldValues};
use crate::model::RecordError;
use crate::util::{excerpt, set_bits};

/// The syntax of a delimited table, in which each field is a column or a range of columns.
#[derive(Clone, Debug)]
pub struct TableSyntax {
    pub delimiter: Delimiter,
    /// Each field's columns.
    pub columns: Vec<RangeInclusive<usize>>,
    /// The header as written, if there is one. Files joined with `cat` repeat it.
    pub header: Option<Vec<u8>>,
    /// The number of columns. A row with a non-blank cell beyond them is rejected, because its
    /// cells must have shifted.
    pub width: usize,
    pub cells: CellSplitter,
}

impl TableSyntax {
    /// Whether a row holds no data: only delimiters, or the header again.
    #[inline]
    pub fn is_blank(&self, row: &[u8]) -> bool {
        row.iter()
            .all(|&byte| byte == self.delimiter.0 || byte == b'"' || byte.is_ascii_whitespace())
            || self.header.as_deref()
                == Some(row.strip_prefix("\u{feff}".as_bytes()).unwrap_or(row))
    }

    /// Extracts the cells of the `wanted` fields. Unless `whole` is set, it stops after the last of
    /// them.
    #[inline]
    pub fn extract(
        &mut self,
        row: &[u8],
        wanted: FieldSet,
        whole: bool,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let needed = set_bits(wanted).map(|field| *self.columns[field].end()).max().unwrap_or(0);
        let last = if whole { usize::MAX } else { needed };
        let visited = self.cells.split(row, self.delimiter, last, |column, cell| {
            if column >= self.width && !cell.trim_ascii().is_empty() {
                return Err(too_wide(row, self.width));
            }
            let owners = set_bits(wanted).filter(|&field| self.columns[field].contains(&column));
            match owners.fold(0, |set, field| set | 1 << field) {
                0 => {}
                owners => values.push(owners, cell),
            }
            Ok(())
        });
        // A short row may end before a range of columns begins. The field is then present as an
        // empty list.
        let ranges = set_bits(wanted)
            .filter(|&field| self.columns[field].start() < self.columns[field].end());
        values.present |= ranges.fold(0, |set, field| set | 1 << field);
        visited.map(drop)
    }

    /// Adds the names of the columns that are set in a one-hot row. Unnamed columns are skipped.
    pub fn push_one_hot_items(
        &mut self,
        row: &[u8],
        names: &[String],
        items: &mut BasketBuilder,
    ) -> Result<(), RecordError> {
        let cells = self.cells.split(row, self.delimiter, usize::MAX, |column, cell| {
            match names.get(column) {
                Some(name) if name.is_empty() => Ok(()),
                Some(name) => {
                    match parse_boolean(cell).or_else(|| quantity(cell).map(|amount| amount > 0.0))
                    {
                        Some(true) => items.push(name.as_bytes()),
                        Some(false) => Ok(()),
                        None => Err(RecordError::undecodable(format!(
                            "column {} holds {}, where a one-hot table has 0/1 or true/false",
                            column + 1,
                            excerpt(cell)
                        ))),
                    }
                }
                None if cell.trim_ascii().is_empty() => Ok(()),
                None => Err(too_wide(row, names.len())),
            }
        });
        cells.map(drop)
    }
}

/// Parses a one-hot cell as a boolean. Returns `None` if it is not a known spelling of one.
#[inline]
pub fn parse_boolean(cell: &[u8]) -> Option<bool> {
    let is_one_of = |words: &[&str]| {
        words.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(cell.trim_ascii()))
    };
    match cell {
        b"0" | b"" => Some(false),
        b"1" => Some(true),
        _ if is_one_of(&["1", "1.0", "1,0", "true", "t", "yes", "y", "x"]) => Some(true),
        _ if is_one_of(&["0", "0.0", "0,0", "false", "f", "no", "n", "?", ""]) => Some(false),
        _ => None,
    }
}

fn quantity(cell: &[u8]) -> Option<f64> {
    str::from_utf8(cell).ok()?.trim().parse().ok()
}

fn too_wide(row: &[u8], width: usize) -> RecordError {
    let row = excerpt(row);
    RecordError::undecodable(format!(
        "{row} has more than the table's {width} columns; quote cells that hold the delimiter"
    ))
}
