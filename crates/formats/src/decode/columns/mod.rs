//! Holds rows as Arrow arrays, from which a decoder takes the values that it needs.
//!
//! A [`ColumnBatch`] is read as a table or as JSON would be, but nothing is parsed. `scalars` gives
//! the text of one value, and `text` that of a whole row, for detection and messages.

mod batch;
mod scalars;
mod text;

pub use batch::{ColumnBatch, ColumnRow, ColumnTree};
pub use scalars::{Scalars, ValueMeaning};
pub use text::RowSyntax;
