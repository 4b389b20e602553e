//! Detects the markers, such as `NA`, with which a table fills its empty cells.

use super::grid::{CellGrid, SplitRow};
use super::head_table::HeadTable;
use super::header::numbered_columns;
use crate::decode::InputOptions;
use crate::decode::detect::profile::share_of;
use crate::decode::nulls::COMMON_NULLS;

/// What may pad short baskets, but is a value like any other in a column.
const PADDING: [&str; 8] = ["None", "none", "null", "-", "?", "N/A", "#N/A", "<NA>"];

/// Adds the markers that the first rows show to `options`, and blanks them out in `table`.
pub fn detect_nulls(table: &mut HeadTable<'_>, options: &mut InputOptions) {
    if options.nulls.are_given || options.has_schema || !table.body.is_delimited() {
        return;
    }
    let cannot_be_marker =
        |key| table.body.column(key).next().is_some() && !holds_codes(&table.body, key);
    let mut keys = options.group_by.iter().map(|field| table.single_column(field));
    options.has_null_keys = keys.len() > 0 && keys.all(|key| key.is_some_and(cannot_be_marker));

    let is_wanted = |marker: &&str| !options.filters.iter().any(|it| it.mentions(marker));
    let found =
        COMMON_NULLS.into_iter().filter(|marker| table.body.cells().any(|cell| cell == *marker));
    let markers = found.filter(|marker| is_null_marker(marker, table, options));
    let reads_rows = !options.locates_items()
        || options.items.iter().any(|it| table.single_column(it).is_none());
    let padding =
        PADDING.into_iter().filter(|marker| reads_rows && is_padding(marker, &table.body));
    let markers = markers.chain(padding).filter(is_wanted);
    // A marker that `--exclude` names is left to that flag, which would otherwise match nothing.
    let markers = markers.filter(|marker| !options.cleaner.apply(marker).is_empty());
    options.nulls.texts = markers.map(str::to_owned).collect();
    if !options.nulls.texts.is_empty() {
        let mut splitter = table.body.splitter.clone();
        splitter.cells.nulls = options.nulls.clone();
        table.body = CellGrid::new(table.body.rows.iter().map(|row| row.raw), splitter);
    }
}

fn is_null_marker(marker: &str, table: &HeadTable<'_>, options: &InputOptions) -> bool {
    let body = &table.body;
    let named: Vec<_> =
        options.record_fields().map(|(_, field)| table.single_column(field)).collect();
    let has_meaningful_names =
        table.names.as_ref().is_some_and(|names| numbered_columns(names).is_none());
    let reads_all_columns = options.all_attributes
        || (!options.locates_items() && has_meaningful_names && body.is_rectangular());
    let columns: Vec<usize> = match reads_all_columns {
        true => (0..table.width()).collect(),
        false => named.iter().flatten().copied().collect(),
    };
    let (mut splitter, mut bare, mut quoted) = (body.splitter.clone(), Vec::new(), Vec::new());
    for row in &body.rows {
        let _ = splitter.split(row.raw.text, usize::MAX, |column, cell| {
            if cell.is_quoted() {
                quoted.push(column);
            } else if cell.text.trim_ascii() == marker.as_bytes() {
                bare.push(column);
            }
            Ok(())
        });
    }
    let Some(first) = bare.first() else { return false };
    // A writer that quotes all text leaves only its markers bare.
    let is_all_text_quoted = !quoted.is_empty()
        && quoted.iter().filter(|&column| column == first).count() >= body.column(*first).count();
    let marked: Vec<_> = columns.into_iter().filter(|column| bare.contains(column)).collect();
    let is_code =
        marker == "NA" && !is_all_text_quoted && marked.iter().any(|&it| holds_codes(body, it));
    let reads_rows = !options.locates_items() || named.contains(&None);
    !is_code
        && (!marked.is_empty() || (reads_rows && (is_all_text_quoted || pads_rows(marker, body))))
}

/// Whether a column holds codes such as `EU` and `APAC`, among which `NA` is North America.
fn holds_codes(body: &CellGrid<'_>, column: usize) -> bool {
    share_of(body.column(column), is_code) >= 0.5
}

fn is_code(cell: &str) -> bool {
    (2..=5).contains(&cell.len()) && cell.bytes().all(|byte| byte.is_ascii_uppercase())
}

/// Whether a text comes only at the ends of rows, and often several times.
fn is_padding(text: &str, body: &CellGrid<'_>) -> bool {
    let trailing =
        |row: &SplitRow<'_>| row.cells.iter().rev().take_while(|cell| *cell == text).count();
    let at_ends: usize = body.rows.iter().map(trailing).sum();
    body.is_rectangular()
        && share_of(&body.rows, |row| trailing(row) > 1) >= 0.1
        && at_ends == body.cells().filter(|cell| *cell == text).count()
}

/// Whether a marker pads short baskets, so that all rows have the same number of cells.
fn pads_rows(marker: &str, body: &CellGrid<'_>) -> bool {
    let marked = || body.rows.iter().filter(|row| row.cells.iter().any(|cell| cell == marker));
    let repeats = |row: &SplitRow<'_>| row.cells.iter().filter(|cell| *cell == marker).count() > 1;
    let is_last = |row: &SplitRow<'_>| {
        let mut rest = row.cells.iter().skip_while(|cell| *cell != marker);
        rest.all(|cell| cell == marker || cell.is_empty())
    };
    let are_codes = share_of(body.cells().filter(|cell| *cell != marker), is_code) >= 0.5;
    // A writer that pads with a marker leaves no cell empty, except after a last delimiter.
    let has_gaps = body.rows.iter().any(|row| row.filled() + 1 < row.cells.len());
    let are_last = share_of(marked(), is_last) >= 0.95;
    body.is_rectangular()
        && !has_gaps
        && (share_of(marked(), repeats) >= 0.1 || (are_last && !are_codes))
}
