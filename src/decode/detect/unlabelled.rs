//! Finds the items in rows for which `--items` was not given.

use std::collections::HashSet;

use anyhow::{Result, bail};

use super::grid::{Grid, is_numeric, numbered_columns};
use super::table::{Sheet, list_separator};
use crate::decode::field::fold;
use crate::decode::{Delimiter, Field, Format, Options};
use crate::text::printable;

/// Where the items of a row are.
pub enum Reading {
    /// Every cell is one.
    Baskets,
    /// In these columns.
    Columns(Vec<Field>),
    /// They are the columns, by these names; an empty name marks a column that is no item.
    OneHot(Vec<String>),
}

pub fn read(sheet: &Sheet<'_>, options: &Options) -> Result<Reading> {
    let mut claimed = HashSet::new();
    for (flag, field) in options.record_fields() {
        claimed.insert(*sheet.columns_of(flag, field)?.start());
    }
    let free: Vec<usize> = (0..sheet.width()).filter(|column| !claimed.contains(column)).collect();
    let body = &sheet.body;
    let is_flags = body.is_rectangular()
        && free.iter().filter(|&&column| body.is_flag_column(column)).count() * 2
            > free.len().max(3);
    if options.format == Some(Format::OneHot)
        || (options.format.is_none() && sheet.header.is_some() && is_flags)
    {
        return Ok(Reading::OneHot(one_hot_names(sheet, &claimed, options.format.is_some())));
    }
    if let Some((first, _)) =
        sheet.header.as_ref().and_then(|header| numbered_columns(&header.cells))
    {
        return Ok(columns(format!("{}-", first + 1)));
    }
    if !claimed.is_empty() {
        return match free[..] {
            [only] => Ok(columns((only + 1).to_string())),
            _ => bail!("name the column that holds the items with --items. {}", sheet.listing()),
        };
    }
    if options.format.is_some_and(|format| format != Format::Auto) || body.rows.is_empty() {
        return Ok(Reading::Baskets);
    }
    if body.delimiter != Delimiter::SPACE
        && body.widest() == 1
        && list_separator(body.column(0)).is_some()
    {
        return Ok(columns("1".to_owned()));
    }
    if starts_with_count(body) {
        return Ok(columns("2-".to_owned()));
    }
    refuse_tables(sheet, options)?;
    Ok(Reading::Baskets)
}

fn columns(numbers: String) -> Reading {
    Reading::Columns(numbers.parse().into_iter().collect())
}

fn one_hot_names(
    sheet: &Sheet<'_>,
    claimed: &HashSet<usize>,
    allows_quantities: bool,
) -> Vec<String> {
    let name = |column: usize| {
        let name = sheet
            .header
            .as_ref()
            .map_or_else(|| (column + 1).to_string(), |row| row.cell(column).to_owned());
        let is_id = column == 0
            && (fold(&name).ends_with("id") || is_unique(&sheet.body, 0))
            && sheet.body.column(0).count() > 2
            || ["id", "tid"].contains(&fold(&name).as_str());
        let holds_amounts =
            allows_quantities && sheet.body.column_is(column, |cell| cell.parse::<f64>().is_ok());
        let is_item = sheet.body.column(column).next().is_none()
            || sheet
                .body
                .column_is(column, |cell| crate::decode::table::is_set(cell.as_bytes()).is_some())
            || holds_amounts;
        let is_id = is_id && !(sheet.body.is_flag_column(column) && sheet.body.rows.len() > 2);
        if is_item && !is_id && !claimed.contains(&column) { name } else { String::new() }
    };
    (0..sheet.width()).map(name).collect()
}

/// Whether each row starts with the number of its items.
fn starts_with_count(body: &Grid<'_>) -> bool {
    let counts_rest = body.rows.iter().all(|row| row.cell(0).parse() == Ok(row.filled() - 1));
    let varies = body.column(0).collect::<HashSet<_>>().len() > 1;
    counts_rest && varies && (body.rows.len() >= 20 || !body.column_is(1, is_numeric))
}

/// Fails, with the flags to use instead, if the rows are a table that is not made of baskets.
fn refuse_tables(sheet: &Sheet<'_>, options: &Options) -> Result<()> {
    let body = &sheet.body;
    let format = if body.delimiter == Delimiter::SPACE { "words" } else { "csv" };
    let otherwise =
        format!("If every cell is an item, pass --format {format}. {}", sheet.listing());
    let name = |column: usize| match sheet.header.as_ref().map(|header| header.cell(column)) {
        Some(name) if !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_') => {
            printable(name).into_owned()
        }
        _ => (column + 1).to_string(),
    };
    let width = sheet.width();
    let cells = || body.rows.iter().flat_map(|row| &row.cells);
    let is_matrix = body.is_rectangular() && width > 2 && body.rows.len() > 2;
    if is_matrix
        && cells().filter(|cell| matches!(cell.as_str(), "0" | "1" | "0.0")).count() * 10
            > cells().count() * 7
    {
        bail!(
            "it looks like a table of quantities with a column for each item; pass --format one-hot. {otherwise}"
        );
    }
    let has_lists = |column: &usize| {
        !body.column_is(*column, is_numeric) && list_separator(body.column(*column)).is_some()
    };
    if body.is_rectangular()
        && body.delimiter != Delimiter::SPACE
        && let Some(lists) = (1..width)
            .rev()
            .find(has_lists)
            .filter(|_| sheet.header.is_some() || is_unique(body, 0))
    {
        bail!("it is a table with lists in one column; pass --items {}. {otherwise}", name(lists));
    }
    let is_labelled_by_number = body.rows.len() >= 3
        && body.divided_rows() * 10 >= body.rows.len() * 9
        && body.column_is(0, is_numeric)
        && body
            .rows
            .iter()
            .filter(|row| {
                row.cells.iter().skip(1).any(|cell| !cell.is_empty() && !is_numeric(cell))
            })
            .count()
            * 10
            >= body.rows.len() * 9;
    let is_full = body.is_rectangular()
        && body.rows.iter().filter(|row| row.filled() >= 2).count() * 10 >= body.rows.len() * 9;
    let is_table = sheet.header.is_some() && options.header.is_none() && width > 1;
    if is_full
        && (is_table || is_labelled_by_number || has_key_column(body))
        && !(is_unique(body, 0) && width > 2 && !is_table)
    {
        let (key, item) = likely_key_and_item(sheet);
        bail!(
            "it looks like a table with one item a row. Say which rows belong together, such as \
             --group-by {} --items {}. {otherwise}",
            name(key),
            name(item)
        );
    }
    if is_labelled_by_number
        || is_table
        || (body.delimiter != Delimiter::SPACE && has_id_column(body))
    {
        bail!(
            "its first column looks like an id rather than an item; pass --items 2- to leave it out. {otherwise}"
        );
    }
    Ok(())
}

fn distinct<'a>(body: &'a Grid<'_>, column: usize) -> HashSet<&'a str> {
    body.column(column).collect()
}

fn is_unique(body: &Grid<'_>, column: usize) -> bool {
    distinct(body, column).len() == body.rows.len()
}

/// Whether the first column's values are nearly never found in the others.
fn stands_apart(body: &Grid<'_>) -> bool {
    let elsewhere: HashSet<&str> =
        (1..body.widest()).flat_map(|column| body.column(column)).collect();
    let first = distinct(body, 0);
    first.intersection(&elsewhere).count() * 10 < first.len()
}

/// Whether the first column has many values of its own, as a session or order number does.
fn has_key_column(body: &Grid<'_>) -> bool {
    let (rows, keys) = (body.rows.len(), distinct(body, 0).len());
    let runs = body.rows.chunk_by(|one, other| one.cell(0) == other.cell(0)).count();
    let is_coded = body.column(0).all(|key| key.contains(|c: char| c.is_ascii_digit()));
    let in_runs =
        is_coded && keys >= 2 && runs == keys && keys < rows && body.delimiter != Delimiter::SPACE;
    let is_scattered = rows >= 50 && (keys * 5 >= rows || (keys >= 20 && runs <= keys * 2));
    let never_repeats =
        is_unique(body, 0) && (1..body.widest()).all(|column| is_unique(body, column));
    body.widest() <= 12 && stands_apart(body) && (in_runs || is_scattered) && !never_repeats
}

/// Whether the first column is unique while the others repeat.
fn has_id_column(body: &Grid<'_>) -> bool {
    body.rows.len() >= 20
        && is_unique(body, 0)
        && stands_apart(body)
        && distinct(body, 1).len() * 10 < body.rows.len() * 9
}

fn likely_key_and_item(sheet: &Sheet<'_>) -> (usize, usize) {
    let named = |words: &[&str], except: Option<usize>| {
        let names = &sheet.header.as_ref()?.cells;
        words.iter().find_map(|word| {
            (0..names.len()).find(|&at| Some(at) != except && fold(&names[at]).contains(word))
        })
    };
    let key = named(
        &[
            "transaction",
            "invoice",
            "order",
            "basket",
            "session",
            "visit",
            "user",
            "customer",
            "member",
        ],
        None,
    )
    .unwrap_or(0);
    let item = named(&["item", "product", "sku", "stock", "page", "url", "description"], Some(key));
    let is_text = |column: &usize| *column != key && !sheet.body.column_is(*column, is_numeric);
    (key, item.or_else(|| (0..sheet.width()).find(is_text)).unwrap_or(usize::from(key == 0)))
}
