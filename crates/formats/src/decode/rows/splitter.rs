//! Splits a row of any table format into its cells.

use topsets_core::model::RecordError;
use topsets_core::util::excerpt;

use super::arff::ArffRows;
use super::w3c::w3c_field_names;
use crate::decode::cells::{Cell, CellSplitter, is_row_count};
use crate::decode::logs::split_access_log;
use crate::decode::{Delimiter, RawRecord};

/// How the rows of a table are written.
#[derive(Clone, Debug)]
pub enum RowFormat {
    Delimited(Delimiter),
    AccessLog,
    /// A W3C log with this delimiter and these fields.
    W3c(Delimiter, Vec<String>),
    Arff(ArffRows),
}

/// Splits the rows of one table.
#[derive(Clone, Debug)]
pub struct RowSplitter {
    pub format: RowFormat,
    pub cells: CellSplitter,
}

impl RowSplitter {
    /// The delimiter, if the rows are plain delimited text.
    pub fn delimiter(&self) -> Option<Delimiter> {
        match self.format {
            RowFormat::Delimited(delimiter) => Some(delimiter),
            _ => None,
        }
    }

    /// Whether a row is a comment or a count of rows, or has nothing but delimiters and the characters of a rule.
    #[inline]
    pub fn is_blank(&self, row: &[u8]) -> bool {
        !row.first().is_some_and(u8::is_ascii_alphanumeric) && self.is_odd_row_blank(row)
    }

    #[inline(never)]
    fn is_odd_row_blank(&self, row: &[u8]) -> bool {
        match (&self.format, row.trim_ascii_start()) {
            (RowFormat::Delimited(_), row) if is_row_count(row) => true,
            (RowFormat::Delimited(by), row) => row.iter().all(|byte| {
                by.as_bytes().iter().any(|it| it == byte)
                    || matches!(byte, b'"' | b'-' | b'=' | b'+' | b':' | b'|')
                    || byte.is_ascii_whitespace()
            }),
            (_, []) | (RowFormat::Arff(_), [b'%', ..]) => true,
            (RowFormat::W3c(_, names), [b'#', ..] | [0xef, 0xbb, 0xbf, b'#', ..]) => {
                w3c_field_names(row).is_none_or(|declared| declared == *names)
            }
            _ => false,
        }
    }

    /// Visits the cells up to and including column `last`, and perhaps more.
    #[inline]
    pub fn split(
        &mut self,
        row: &[u8],
        last: usize,
        mut visit: impl FnMut(usize, Cell<'_>) -> Result<(), RecordError>,
    ) -> Result<(), RecordError> {
        match self.format {
            RowFormat::Delimited(by) => self.cells.split(row, by, last, visit).map(drop),
            _ => self.split_other(row, last, &mut visit),
        }
    }

    /// Does the same for a record. If that is a row of columns, only the cells that `is_needed`
    /// accepts are made into text and visited.
    #[inline]
    pub fn split_record(
        &mut self,
        record: &RawRecord<'_>,
        last: usize,
        is_needed: impl Fn(usize) -> bool,
        visit: impl FnMut(usize, Cell<'_>) -> Result<(), RecordError>,
    ) -> Result<(), RecordError> {
        match record.row {
            Some(row) => self.cells.split_columns(row, is_needed, visit),
            None => self.split(record.payload.unwrap_or_default(), last, visit),
        }
    }

    /// Splits a row that is not plain delimited text. It is never inlined, which keeps the code for
    /// such text small.
    #[inline(never)]
    fn split_other(
        &mut self,
        row: &[u8],
        last: usize,
        visit: &mut dyn FnMut(usize, Cell<'_>) -> Result<(), RecordError>,
    ) -> Result<(), RecordError> {
        // Logs write a dash for an empty field.
        let mut visit_log = |column, cell: Cell<'_>| {
            visit(column, if cell.text == b"-" { Cell { text: b"", ..cell } } else { cell })
        };
        match &mut self.format {
            RowFormat::Delimited(by) => self.cells.split(row, *by, last, visit).map(drop),
            RowFormat::Arff(arff) => arff.split(row, visit),
            RowFormat::AccessLog => {
                let (cells, _) = split_access_log(row).ok_or_else(|| not_an_access_log(row))?;
                cells
                    .into_iter()
                    .take(last.saturating_add(1))
                    .enumerate()
                    .try_for_each(|(at, it)| visit_log(at, Cell::plain(it)))
            }
            RowFormat::W3c(..) if row.starts_with(b"#") => Err(RecordError::undecodable(
                "it declares other fields than the first messages had; give each layout a topic of its own",
            )),
            RowFormat::W3c(by, names) => match self.cells.split(row, *by, last, visit_log)? {
                cells if cells == names.len() || (cells < names.len() && cells > last) => Ok(()),
                cells => Err(RecordError::undecodable(format!(
                    "{} has {cells} fields where the log has {}; name them with --column-names",
                    excerpt(row),
                    names.len()
                ))),
            },
        }
    }
}

#[cold]
fn not_an_access_log(row: &[u8]) -> RecordError {
    RecordError::undecodable(format!(
        "{} is not in the common or combined log format; log such lines elsewhere",
        excerpt(row)
    ))
}
