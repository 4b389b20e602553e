//! Recognises tables that would give a wrong answer if each row were mined as a basket.

use anyhow::{Result, bail};
use foldhash::HashSet;

use super::delimited_table::{DelimitedTable, list_separator};
use super::grid::{CellGrid, SplitRow, is_numeric, share, share_of, split_number};
use super::one_hot;
use crate::decode::delimiter::Delimiter;
use crate::decode::field::fold_name;
use crate::decode::options::InputOptions;

/// Parts of the names of columns that hold a transaction's key, likeliest first.
const KEY_WORDS: &str = "transaction invoice order basket session visit user customer member";
/// Parts of the names of columns that hold items, likeliest first.
const ITEM_WORDS: &str = "item product sku stock page url description";

/// Fails, with the flags to use instead, if the rows are a table that is not made of baskets.
pub fn refuse(table: &DelimitedTable<'_>, options: &InputOptions) -> Result<()> {
    let body = &table.body;
    // `--header yes` without `--items` means that the rows below the header are baskets.
    let has_detected_header =
        table.header.is_some() && options.header.is_none() && table.width() > 1;
    let advice = if one_hot::is_sparse_matrix(body) {
        "it looks like a table of quantities with a column for each item; pass --format one-hot"
            .into()
    } else if let Some(column) = column_of_lists(table) {
        format!(
            "it is a table with lists in one column; pass --items {}",
            flag_value(table, column)
        )
    } else if is_long_form(body, has_detected_header) {
        let (key, item) = likely_key_and_item(table);
        format!(
            "it looks like a table with one item per row. Say which rows belong together, such as \
             --group-by {} --items {}",
            flag_value(table, key),
            flag_value(table, item)
        )
    } else if has_detected_header || has_numbers_before_text(body) || has_id_column(body) {
        "its first column looks like an id rather than an item; pass --items 2- to leave it out"
            .into()
    } else {
        return Ok(());
    };
    let format = if body.delimiter == Delimiter::SPACE { "words" } else { "csv" };
    let header =
        if has_detected_header { " (with --header no if the first row is a basket)" } else { "" };
    bail!("{advice}. If every cell is an item, pass --format {format}{header}. {}", table.listing())
}

/// A column's name if it needs no quoting in a shell, and else its number.
fn flag_value(table: &DelimitedTable<'_>, column: usize) -> String {
    let name = table.header.as_ref().map_or("", |header| header.cell(column));
    let is_plain = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    if is_plain { name.to_owned() } else { (column + 1).to_string() }
}

fn column_of_lists(table: &DelimitedTable<'_>) -> Option<usize> {
    let body = &table.body;
    let is_table = body.is_rectangular()
        && body.delimiter != Delimiter::SPACE
        && (table.header.is_some() || body.is_unique(0));
    let has_lists = |&column: &usize| {
        !body.column_is(column, is_numeric) && list_separator(body.column(column)).is_some()
    };
    (1..table.width()).rfind(has_lists).filter(|_| is_table)
}

/// Whether the table seems to have one item in each row, beside the key of its transaction.
fn is_long_form(body: &CellGrid<'_>, has_detected_header: bool) -> bool {
    let is_full = body.is_rectangular() && share_of(&body.rows, |row| row.filled() >= 2) >= 0.9;
    if has_detected_header {
        return is_full || body.rows.is_empty();
    }
    let is_id_and_basket = body.is_unique(0) && body.widest() > 2;
    is_full && !is_id_and_basket && (has_numbers_before_text(body) || has_key_column(body))
}

/// Whether nearly every row is a number followed by some text.
fn has_numbers_before_text(body: &CellGrid<'_>) -> bool {
    let has_text = |row: &SplitRow<'_>| {
        row.cells.iter().skip(1).any(|cell| !cell.is_empty() && !is_numeric(cell))
    };
    body.rows.len() >= 3 && body.column_is(0, is_numeric) && share_of(&body.rows, has_text) >= 0.9
}

/// Whether the first column looks like a key, such as a session or order number.
fn has_key_column(body: &CellGrid<'_>) -> bool {
    let (rows, keys) = (body.rows.len(), body.distinct(0).len());
    let runs = body.rows.chunk_by(|one, other| one.cell(0) == other.cell(0)).count();
    let are_codes = body.column(0).all(|key| key.contains(|c: char| c.is_ascii_digit()));
    let come_in_runs = are_codes
        && runs == keys
        && (2..rows).contains(&keys)
        && body.delimiter != Delimiter::SPACE;
    let are_many = rows >= 50 && (share(keys, rows) >= 0.2 || (keys >= 20 && runs <= keys * 2));
    let nothing_repeats = (0..body.widest()).all(|column| body.is_unique(column));
    body.widest() <= 12
        && first_column_differs(body)
        && (come_in_runs || are_many)
        && !nothing_repeats
}

/// Whether the first column is unique while the second repeats.
fn has_id_column(body: &CellGrid<'_>) -> bool {
    body.delimiter != Delimiter::SPACE
        && body.rows.len() >= 20
        && body.is_unique(0)
        && first_column_differs(body)
        && share(body.distinct(1).len(), body.column(1).count()) < 0.9
}

/// Whether the first column holds a different kind of value from the other columns.
fn first_column_differs(body: &CellGrid<'_>) -> bool {
    let first = body.distinct(0);
    let others: HashSet<&str> = (1..body.widest()).flat_map(|column| body.column(column)).collect();
    share(first.intersection(&others).count(), first.len()) < 0.1
        && !share_one_stem(first.iter().chain(&others).copied())
}

/// Whether all cells consist of the same prefix and a number, as `P0017` and `P1484` do.
fn share_one_stem<'a>(cells: impl Iterator<Item = &'a str>) -> bool {
    let stems: HashSet<_> = cells.map(|cell| split_number(cell).map(|(stem, _)| stem)).collect();
    stems.len() == 1 && stems.iter().flatten().any(|stem| stem.starts_with(char::is_alphabetic))
}

fn likely_key_and_item(table: &DelimitedTable<'_>) -> (usize, usize) {
    let names = table.header.as_ref().map_or(&[][..], |header| &header.cells);
    let named = |words: &str, except: Option<usize>| {
        let columns = || (0..names.len()).filter(|&column| Some(column) != except);
        words.split(' ').find_map(|word| columns().find(|&at| fold_name(&names[at]).contains(word)))
    };
    let key = named(KEY_WORDS, None).unwrap_or(0);
    let is_text = |&column: &usize| column != key && !table.body.column_is(column, is_numeric);
    let item = named(ITEM_WORDS, Some(key)).or_else(|| (0..table.width()).find(is_text));
    (key, item.unwrap_or(if key == 0 { 1 } else { 0 }))
}
