//! Finds the items in rows for which `--items` was not given.

use std::collections::HashSet;

use anyhow::{Result, bail};

use super::delimited_table::{DelimitedTable, list_separator};
use super::grid::{CellGrid, is_numeric};
use super::header::numbered_columns;
use super::{misread_tables, one_hot};
use crate::decode::delimiter::Delimiter;
use crate::decode::field::Field;
use crate::decode::options::{InputFormat, InputOptions};

/// Where the items of a row are.
pub enum ItemLocation {
    /// Every cell is an item.
    Baskets,
    /// The items are in these columns.
    Columns(Vec<Field>),
    /// Each column is an item with the given name. A column with an empty name is not an item.
    OneHot(Vec<String>),
}

/// Detects where the items are. Fails if the table is ambiguous without `--items`.
pub fn detect(table: &DelimitedTable<'_>, options: &InputOptions) -> Result<ItemLocation> {
    let mut claimed = HashSet::new();
    for (flag, field) in options.record_fields() {
        claimed.insert(*table.columns_of(flag, field)?.start());
    }
    let free: Vec<usize> = (0..table.width()).filter(|column| !claimed.contains(column)).collect();
    let body = &table.body;
    let is_one_hot = match options.format {
        Some(format) => format == InputFormat::OneHot,
        None => table.header.is_some() && one_hot::fits(body, &free),
    };
    if is_one_hot {
        return Ok(ItemLocation::OneHot(one_hot::item_names(
            table,
            &claimed,
            options.format.is_some(),
        )));
    }
    if let Some((first, _)) =
        table.header.as_ref().and_then(|header| numbered_columns(&header.cells))
    {
        return Ok(columns(format!("{}-", first + 1)));
    }
    if !claimed.is_empty() {
        return match free[..] {
            [only] => Ok(columns((only + 1).to_string())),
            _ => bail!("name the column that holds the items with --items. {}", table.listing()),
        };
    }
    if options.format.is_some_and(|format| format != InputFormat::Auto) {
        return Ok(ItemLocation::Baskets);
    }
    let is_one_column = body.delimiter != Delimiter::SPACE && body.widest() == 1;
    if is_one_column && list_separator(body.column(0)).is_some() {
        return Ok(columns("1".to_owned()));
    }
    if starts_with_count(body) {
        return Ok(columns("2-".to_owned()));
    }
    misread_tables::refuse(table, options)?;
    Ok(ItemLocation::Baskets)
}

fn columns(numbers: String) -> ItemLocation {
    ItemLocation::Columns(numbers.parse().into_iter().collect())
}

/// Whether each row starts with the number of its items.
fn starts_with_count(body: &CellGrid<'_>) -> bool {
    let counts_rest = body.rows.iter().all(|row| row.cell(0).parse() == Ok(row.filled() - 1));
    let varies = body.distinct(0).len() > 1;
    counts_rest && varies && (body.rows.len() >= 20 || !body.column_is(1, is_numeric))
}
