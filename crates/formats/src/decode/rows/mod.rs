//! Reads the rows of tables: delimited text, access logs, W3C logs and ARFF.
//!
//! Start at [`TableSyntax`], which takes fields and items from the cells that a [`RowSplitter`]
//! finds. `nested` follows paths into cells that hold JSON, and `flags` reads one-hot cells. Rows
//! that depend on earlier rows first pass through a [`RowRewriter`].

mod arff;
mod field_columns;
mod fill_down;
mod flags;
mod nested;
mod rewriter;
mod splitter;
mod table;
mod w3c;

pub use arff::{ArffRows, read_arff_value};
pub use field_columns::FieldColumns;
pub use fill_down::FillDown;
pub use flags::{is_total_label, parse_boolean, parse_quantity};
pub use nested::{NestedCells, write_as_json};
pub use rewriter::RowRewriter;
pub use splitter::{RowFormat, RowSplitter};
pub use table::{ColumnItem, TableSyntax};
pub use w3c::{W3cColumns, w3c_field_names};
