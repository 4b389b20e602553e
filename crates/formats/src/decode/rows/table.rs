//! Reads fields and items from the rows of a table.

use topsets_core::model::RecordError;
use topsets_core::util::excerpt;

use super::field_columns::FieldColumns;
use super::flags::{is_total_label, parse_boolean, parse_quantity};
use super::nested::NestedCells;
use super::splitter::RowSplitter;
use crate::decode::RawRecord;
use crate::decode::basket_builder::BasketBuilder;
use crate::decode::values::{FieldSet, FieldValues};

/// The syntax of a table, in which each field is a column, a range of columns or a path into one.
#[derive(Clone, Debug)]
pub struct TableSyntax {
    pub rows: RowSplitter,
    pub columns: FieldColumns,
    pub nested: NestedCells,
    /// What each column adds to the items of the fields. It is empty if none adds anything.
    pub column_items: Vec<ColumnItem>,
    /// Whether the flags of the first rows were booleans, so that a row of larger numbers is suspect.
    pub expects_booleans: bool,
    /// The header as written, if there is one. Files joined with `cat` repeat it.
    pub header: Option<Vec<u8>>,
    /// The number of columns. A row with a non-blank cell beyond them is rejected, because its
    /// cells must have shifted.
    pub width: usize,
}

/// The item that a column stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ColumnItem {
    None,
    /// The column holds booleans or quantities, which say whether the row has this item.
    Flag(String),
    /// Each cell is the item `name=value`.
    Attribute(String),
    /// The column labels the rows of a crosstab. A row of totals is no transaction.
    RowLabel,
}

impl TableSyntax {
    /// Whether a row holds no data: only delimiters, a comment, or the header again.
    #[inline]
    pub fn is_blank(&self, row: &[u8]) -> bool {
        self.rows.is_blank(row)
            || self.header.as_deref()
                == Some(row.strip_prefix("\u{feff}".as_bytes()).unwrap_or(row))
    }

    /// Extracts the cells of the `wanted` fields. Unless `whole` is set, it stops after the last of
    /// them.
    #[inline]
    pub fn extract(
        &mut self,
        record: &RawRecord<'_>,
        wanted: FieldSet,
        whole: bool,
        values: &mut FieldValues,
    ) -> Result<(), RecordError> {
        let last = if whole { usize::MAX } else { self.columns.last_of(wanted) };
        let row = record.payload.unwrap_or_default();
        let visited = self.rows.split_record(
            record,
            last,
            |column| self.columns.fields_of(column) & wanted != 0,
            #[inline(always)]
            |column, cell| {
                if column >= self.width && !cell.is_blank() {
                    return Err(too_wide(row, self.width));
                }
                match self.columns.fields_of(column) & wanted {
                    0 => {}
                    owners if owners & self.nested.fields == 0 => values.push(owners, cell.text),
                    owners => {
                        values.push(owners & !self.nested.fields, cell.text);
                        self.nested.extract(cell.text, owners, values)?
                    }
                }
                Ok(())
            },
        );
        // A short row may end before a range of columns begins. The field is then present as an
        // empty list.
        values.present |= self.columns.ranges & wanted;
        visited
    }

    #[inline]
    pub fn has_column_items(&self) -> bool {
        !self.column_items.is_empty()
    }

    /// Adds the items that the columns of a row stand for.
    pub fn push_column_items(
        &mut self,
        record: &RawRecord<'_>,
        items: &mut BasketBuilder,
    ) -> Result<(), RecordError> {
        let (mut is_totals, mut flags, mut amounts) = (false, 0, 0);
        let row = record.payload.unwrap_or_default();
        self.rows.split_record(
            record,
            usize::MAX,
            |column| !matches!(self.column_items.get(column), None | Some(ColumnItem::None)),
            #[inline(always)]
            |column, cell| match self.column_items.get(column) {
                Some(ColumnItem::Flag(name)) if !is_totals => {
                    flags += 1;
                    let is_positive = || {
                        let amount = parse_quantity(cell.text)?;
                        amounts += usize::from(amount > 1.0);
                        Some(amount > 0.0)
                    };
                    match parse_boolean(cell.text).or_else(is_positive) {
                        Some(true) => items.push(name.as_bytes()),
                        Some(false) => Ok(()),
                        None => Err(not_a_flag(column, cell.text)),
                    }
                }
                Some(ColumnItem::Attribute(name)) => items.push_attribute(name, cell.text),
                Some(ColumnItem::RowLabel) => {
                    is_totals |= is_total_label(cell.text);
                    Ok(())
                }
                None if column >= self.width && !cell.is_blank() => Err(too_wide(row, self.width)),
                _ => Ok(()),
            },
        )?;
        if self.expects_booleans && amounts * 2 > flags {
            return Err(RecordError::undecodable(format!(
                "{} looks like a row of totals; if it is a basket, pass --format one-hot",
                excerpt(&record.shown().unwrap_or_default())
            )));
        }
        Ok(())
    }
}

#[cold]
fn not_a_flag(column: usize, cell: &[u8]) -> RecordError {
    RecordError::undecodable(format!(
        "column {} holds {}, where a one-hot table has 0/1 or true/false; if that means empty, name \
         it with --null",
        column + 1,
        excerpt(cell)
    ))
}

#[cold]
fn too_wide(row: &[u8], width: usize) -> RecordError {
    let row = excerpt(row);
    RecordError::undecodable(format!(
        "{row} has more than the table's {width} columns; quote cells that hold the delimiter"
    ))
}
