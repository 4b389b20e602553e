//! Tables with a column for each item.

use std::collections::HashSet;

use super::delimited_table::DelimitedTable;
use super::grid::{CellGrid, is_flag, share, share_of};
use crate::decode::field::fold;

/// Whether most of the `free` columns, and at least two, hold yes and no.
pub fn fits(body: &CellGrid<'_>, free: &[usize]) -> bool {
    let flags = free.iter().filter(|&&column| body.holds_flags(column)).count();
    body.is_rectangular() && flags >= 2 && share(flags, free.len()) > 0.5
}

/// Whether rows look like a one-hot table that has lost its header, or one of quantities.
pub fn is_sparse_matrix(body: &CellGrid<'_>) -> bool {
    body.is_rectangular()
        && body.widest() > 2
        && body.rows.len() > 2
        && share_of(body.cells(), |cell| matches!(cell, "0" | "1" | "0.0")) > 0.7
}

/// Each column's name, or an empty one if it is no item. `is_declared` lets any amounts count.
pub fn item_names(
    sheet: &DelimitedTable<'_>,
    claimed: &HashSet<usize>,
    is_declared: bool,
) -> Vec<String> {
    let body = &sheet.body;
    let name_if_item = |column: usize| {
        let name = match &sheet.header {
            Some(header) => header.cell(column).to_owned(),
            None => (column + 1).to_string(),
        };
        // Quantities are nearly all 0 or 1, unlike a price or an age.
        let holds_amounts = body.column_is(column, |cell| cell.parse::<f64>().is_ok())
            && (is_declared || share_of(body.column(column), is_flag) >= 0.5);
        let is_item = body.holds_flags(column) || holds_amounts;
        let is_taken = claimed.contains(&column) || is_id(body, column, &name);
        if is_item && !is_taken { name } else { String::new() }
    };
    (0..sheet.width()).map(name_if_item).collect()
}

fn is_id(body: &CellGrid<'_>, column: usize, name: &str) -> bool {
    let name = fold(name);
    let is_called_so = matches!(name.as_str(), "id" | "tid");
    // Two rows are too few to tell the ids 0 and 1 from flags.
    if body.rows.len() <= 2 {
        return is_called_so;
    }
    let leads_like_one = column == 0 && (name.ends_with("id") || body.is_unique(0));
    (is_called_so || leads_like_one) && !body.holds_flags(column)
}
