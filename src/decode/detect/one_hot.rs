//! Detects one-hot tables, which have a column for each item.

use std::collections::HashSet;

use super::delimited_table::DelimitedTable;
use super::grid::{CellGrid, is_boolean, share, share_of};
use crate::decode::field::fold_name;

/// Whether most of the `free` columns, and at least two, hold booleans. A column is free if no flag
/// names it.
pub fn fits(body: &CellGrid<'_>, free: &[usize]) -> bool {
    let booleans = free.iter().filter(|&&column| body.holds_booleans(column)).count();
    body.is_rectangular() && booleans >= 2 && share(booleans, free.len()) > 0.5
}

/// Whether the rows look like a one-hot table without a header, or a table of quantities.
pub fn is_sparse_matrix(body: &CellGrid<'_>) -> bool {
    body.is_rectangular()
        && body.widest() > 2
        && body.rows.len() > 2
        && share_of(body.cells(), |cell| matches!(cell, "0" | "1" | "0.0")) > 0.7
}

/// Returns each column's name, or an empty name if the column is not an item.
///
/// `claimed` holds the columns that flags name. `is_declared` means that the user passed
/// `--format one-hot`, so a numeric column is an item even if most values are not 0 or 1.
pub fn item_names(
    table: &DelimitedTable<'_>,
    claimed: &HashSet<usize>,
    is_declared: bool,
) -> Vec<String> {
    let body = &table.body;
    let name_if_item = |column: usize| {
        let name = match &table.header {
            Some(header) => header.cell(column).to_owned(),
            None => (column + 1).to_string(),
        };
        // Quantities are mostly 0 or 1, unlike prices or ages.
        let holds_amounts = body.column_is(column, |cell| cell.parse::<f64>().is_ok())
            && (is_declared || share_of(body.column(column), is_boolean) >= 0.5);
        let is_item = body.holds_booleans(column) || holds_amounts;
        let is_taken = claimed.contains(&column) || is_id(body, column, &name);
        if is_item && !is_taken { name } else { String::new() }
    };
    (0..table.width()).map(name_if_item).collect()
}

fn is_id(body: &CellGrid<'_>, column: usize, name: &str) -> bool {
    let name = fold_name(name);
    let is_named_id = matches!(name.as_str(), "id" | "tid");
    // Two rows are too few to distinguish the ids 0 and 1 from booleans.
    if body.rows.len() <= 2 {
        return is_named_id;
    }
    let is_leading_id = column == 0 && (name.ends_with("id") || body.is_unique(0));
    (is_named_id || is_leading_id) && !body.holds_booleans(column)
}
