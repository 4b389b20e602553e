//! Decides how the rows of a table become transactions, whichever format the table is in.
//!
//! Start at [`table_layout`]. It finds the null markers (`nulls`), profiles the columns, finds the
//! items (`item_location`, `one_hot`, `signs`) and checks the columns that flags name
//! (`named_columns`). `delimiter`, `quoting` and `header` turn delimited text into a [`HeadTable`]
//! before that.

mod delimiter;
mod grid;
mod head_table;
mod header;
mod item_location;
mod layout;
mod named_columns;
mod nulls;
mod one_hot;
mod quoting;
mod signs;

pub use delimiter::detect_delimiter;
pub use grid::{CellGrid, SplitRow, has_words};
pub use head_table::HeadTable;
pub use header::{find_header, has_row_names, pivot_header};
pub use layout::table_layout;
pub use quoting::detect_quoting;
