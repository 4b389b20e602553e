//! Detects the delimiter between the cells of the first rows.

use std::cell::LazyCell;
use std::cmp::Reverse;

use anyhow::Result;
use foldhash::HashSet;

use super::grid::{CellGrid, has_words};
use crate::decode::basket_syntax::starts_like_json;
use crate::decode::delimiter_evidence::{DELIMITERS, is_url_list};
use crate::decode::detect::InputHead;
use crate::decode::detect::advice::{Refusal, SuggestedFlag, Suggestion};
use crate::decode::detect::profile::{count_each, share, share_of};
use crate::decode::{Delimiter, InputOptions};

/// Delimiters that are seldom used, and that are often part of an item.
const RARE_DELIMITERS: [&str; 16] = [
    "\x01", "\x1f", "|~|", "||", "::", " -> ", " > ", "→", "；", "，", "、", "¦", "§", "þ", "^",
    "~",
];

/// Detects the delimiter of the rows. Returns `None` if no row has more than one cell.
pub fn detect_delimiter(head: &InputHead<'_>, options: &InputOptions) -> Result<Option<Delimiter>> {
    let rows: Vec<_> = head.lines().map(|row| row.text).collect();
    // JSON rows are ignored, because their commas do not show how the other rows are delimited.
    if rows.iter().any(|row| starts_like_json(row)) {
        let payloads = rows.into_iter().filter(|row| !starts_like_json(row)).collect();
        let others = InputHead::Messages { payloads, is_whole: head.is_whole() };
        return detect_delimiter(&others, options);
    }
    let has_words = has_words(head);
    if has_words && rows.iter().all(|row| is_url_list(row)) {
        return Ok(Some(Delimiter::SPACE));
    }
    let grid_of = |by: Delimiter| {
        let occurs = rows.iter().any(|row| row.contains(&by.last_byte()) && by.is_in(row));
        let grid = occurs.then(|| CellGrid::delimited(head, by, options.cell_splitter()));
        Some((by, grid.filter(|grid| grid.divided_rows() > 0)?))
    };
    // Rows of nothing but delimiters, which spreadsheets write for blank rows, are not counted.
    let has_text =
        |row: &[u8]| row.iter().any(|it| !DELIMITERS.contains(it) && !b" \"".contains(it));
    let divisible = rows.iter().filter(|row| is_divisible(row) && has_text(row)).count();
    let coverage = |grid: &CellGrid<'_>| share(grid.divided_rows(), divisible);
    // Coverage is rounded down to steps of 5%, so that the order of `DELIMITERS` breaks near ties.
    let score = |grid: &CellGrid<'_>| (grid.is_rectangular(), (coverage(grid) * 20.0) as usize);
    let usual = DELIMITERS.into_iter().filter_map(|byte| grid_of(Delimiter::of(&[byte])));
    let best = usual.min_by_key(|(_, grid)| Reverse(score(grid)));

    // Rows of one item each are of use only to a query for single items.
    if options.needs_several_items || options.uses_fields() || options.describes_fields {
        let words = LazyCell::new(|| grid_of(Delimiter::SPACE).map(|(_, grid)| grid));
        let mut rare =
            RARE_DELIMITERS.iter().filter_map(|text| grid_of(Delimiter::of(text.as_bytes())));
        let wins = |(by, grid): &(Delimiter, CellGrid<'_>)| {
            is_better(*by, grid, best.as_ref(), (*words).as_ref(), options)
        };
        if let Some((delimiter, _)) = rare.find(wins) {
            return Ok(Some(delimiter));
        }
    }
    let Some((delimiter, best)) = best else { return Ok(has_words.then_some(Delimiter::SPACE)) };
    if delimiter == Delimiter::TAB && spaces_divide_too(&best) {
        return Ok(Some(Delimiter::SPACE));
    }
    if coverage(&best) >= 0.5 || best.is_rectangular() || has_names_with_spaces(&best) {
        return Ok(Some(delimiter));
    }
    if coverage(&best) >= 0.1 && !spaces_divide_too(&best) {
        let split_by = |by, meaning| Suggestion::new(meaning, [SuggestedFlag::Delimiter(by)]);
        let suggestions = vec![
            split_by(delimiter, "items hold spaces"),
            split_by(Delimiter::SPACE, "spaces divide the items"),
        ];
        let problem = format!(
            "some rows have a {delimiter} and others only spaces, so --delimiter must choose"
        );
        return Err(Refusal::new(problem, suggestions).into());
    }
    Ok(Some(Delimiter::SPACE))
}

/// Whether the rare delimiter that gave `grid` explains the rows better than the `usual` one, if
/// there is one, and better than spaces do.
fn is_better(
    rare: Delimiter,
    grid: &CellGrid<'_>,
    usual: Option<&(Delimiter, CellGrid<'_>)>,
    words: Option<&CellGrid<'_>>,
    options: &InputOptions,
) -> bool {
    let has_columns = grid.width().is_some_and(|width| width >= 3);
    if let Some((usual, _)) = usual.filter(|(usual, _)| usual.is_in(rare.as_bytes())) {
        // `a||b` may also have an empty column, which the numbers in the flags then count.
        let mut numbers = options.fields().filter_map(|(_, field)| field.column_numbers());
        return grid.cells().all(|cell| !usual.is_in(cell.as_bytes()))
            && numbers.all(|columns| *columns.start() < grid.widest());
    }
    if usual.is_some_and(|(_, it)| {
        it.is_rectangular() || (!has_columns && share(it.divided_rows(), it.rows.len()) >= 0.1)
    }) {
        return false;
    }
    // The right delimiter gives cells that recur.
    let singleton_share = |grid: &CellGrid<'_>| {
        let counts = count_each(grid.cells());
        share_of(grid.cells(), |cell| counts[cell] == 1)
    };
    let beats_spaces = || words.is_none_or(|words| singleton_share(grid) <= singleton_share(words));
    let divides_many = share(grid.divided_rows(), grid.rows.len()) >= 0.3;
    match rare.as_bytes() {
        b"^" | b"~" => has_columns && beats_spaces(),
        [0..0x20] | [b' ', ..] => divides_many,
        _ => has_columns || (divides_many && beats_spaces()),
    }
}

/// Whether most cells with spaces in the divided rows also stand alone on a row, as names do.
fn has_names_with_spaces(grid: &CellGrid<'_>) -> bool {
    let (divided, whole): (Vec<_>, Vec<_>) = grid.rows.iter().partition(|row| row.cells.len() > 1);
    let names: HashSet<&str> = whole.iter().map(|row| row.cell(0)).collect();
    let spaced = divided.iter().flat_map(|row| &*row.cells).filter(|cell| cell.contains(' '));
    spaced.clone().count() >= 2 && share_of(spaced, |cell| names.contains(cell.as_str())) > 0.8
}

fn is_divisible(row: &[u8]) -> bool {
    row.trim_ascii().iter().any(|byte| *byte == b' ' || DELIMITERS.contains(byte))
}

/// Whether the cells that contain spaces are mostly lists of items, and not names such as
/// `whole milk`.
fn spaces_divide_too(grid: &CellGrid<'_>) -> bool {
    let all: HashSet<&str> = grid.cells().collect();
    let spaced: HashSet<&str> = grid.cells().filter(|cell| cell.contains(' ')).collect();
    let is_item = |word: &str| {
        word.len() <= 1 || all.contains(word) || word.bytes().all(|byte| byte.is_ascii_digit())
    };
    let runs = spaced.iter().filter(|cell| cell.split(' ').all(is_item)).count();
    let are_made_of_items = share(runs, spaced.len()) > 0.5;
    // Item names repeat, whereas lists of items seldom do. This test does not apply to a table,
    // where a column of free text seldom repeats either.
    let occurrences = grid.cells().filter(|cell| cell.contains(' ')).count();
    let seldom_repeat = occurrences >= 200
        && share(spaced.len(), occurrences) > 0.8
        && grid.splitter.delimiter() != Some(Delimiter::TAB);
    !grid.is_rectangular() && (are_made_of_items || seldom_repeat)
}
