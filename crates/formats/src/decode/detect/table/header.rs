//! Distinguishes a row of column names from a row of data.

use foldhash::HashSet;

use super::grid::{CellGrid, SplitRow, split_number};
use crate::decode::detect::advice::{is_key_name, names_items};
use crate::decode::detect::cell_kind::{is_boolean, is_numeric};
use crate::decode::detect::profile::{count_each, share, share_of};
use crate::decode::field::fold_name;
use crate::decode::{InputFormat, InputOptions};

/// The number of rows that are searched for a header, which may be below titles and notes.
const MAX_TITLE_ROWS: usize = 12;

/// Words that name a column far more often than they name an item.
const COLUMN_WORDS: &str = "item items itemid itemname product products productid productname sku \
    basket basketid transaction transactions transactionid tid id orderid invoice invoiceno \
    session sessionid userid user customer customerid visitor url page timestamp date";

/// The index of the header among the first rows, if there is one.
pub fn find_header(grid: &CellGrid<'_>, options: &InputOptions, is_whole: bool) -> Option<usize> {
    let may_have_one = options.header.unwrap_or(options.format != InputFormat::Words);
    if !may_have_one || grid.rows.is_empty() {
        return None;
    }
    if let Some((index, _)) = pivot_header(grid).filter(|_| options.skip_rows.is_none()) {
        return Some(index);
    }
    let depth = if options.skip_rows.is_some() { 1 } else { MAX_TITLE_ROWS.min(grid.rows.len()) };
    // Names that the user gave the columns are not in the file.
    let fields =
        options.record_fields().map(|(_, field)| field).filter(|_| options.column_names.is_empty());
    let names: Vec<_> = fields.filter(|field| field.column_numbers().is_none()).collect();
    let names_in = |&row: &usize| {
        names.iter().filter(|name| name.path_start_in(&grid.rows[row].cells).is_some()).count()
    };
    // `max_by_key` returns the last maximum, so the rows are reversed to prefer the first.
    let named = (0..depth).rev().max_by_key(names_in).filter(|row| names_in(row) > 0);
    let detected = || (0..depth).find(|&row| is_under_titles(grid, row) && is_header(grid, row));
    let is_needed = options.header == Some(true) || !names.is_empty();
    let is_only_row = !is_whole && is_lone_header(grid);
    named.or_else(detected).or((is_needed || is_only_row).then_some(0))
}

/// Whether the rows above `index` look like titles, which fill at most half as many cells.
fn is_under_titles(grid: &CellGrid<'_>, index: usize) -> bool {
    let filled = grid.rows[index].filled();
    grid.rows[..index].iter().all(|title| title.filled() * 2 <= filled)
}

/// If the rows are a pivot table as pandas writes it, the index of the last row of its header, and the
/// number of its index columns. The next row has only the names of those.
pub fn pivot_header(grid: &CellGrid<'_>) -> Option<(usize, usize)> {
    (1..grid.rows.len().saturating_sub(2).min(MAX_TITLE_ROWS)).find_map(|index| {
        let (header, labels) = (&grid.rows[index], &grid.rows[index + 1]);
        let (levels, body) = (labels.filled(), grid.after(index + 2));
        let columns = levels..header.cells.len();
        let is_value = |cell: &str| cell.is_empty() || is_numeric(cell) || is_boolean(cell);
        let fits = columns.len() >= 2
            && labels.cells[..levels].iter().all(|name| !is_value(name))
            && grid.rows[index - 1].cells.len() <= header.cells.len()
            && columns.clone().filter(|&at| header.cell(at).is_empty()).count() * 4
                <= columns.len()
            && body.width() == Some(header.cells.len())
            && body.rows.iter().all(|row| columns.clone().all(|at| is_value(row.cell(at))))
            && body.rows.iter().any(|row| row.filled() > levels);
        fits.then_some((index, levels))
    })
}

/// Whether the only row that a live stream has sent so far is clearly a header.
fn is_lone_header(grid: &CellGrid<'_>) -> bool {
    let [row] = &grid.rows[..] else { return false };
    !grid.is_spaced() && row.cells.len() > 1 && row.cells.iter().all(|cell| is_column_word(cell))
}

fn is_header(grid: &CellGrid<'_>, index: usize) -> bool {
    let cells = &grid.rows[index].cells;
    let mut body = grid.after(index + 1);
    // Files joined with `cat` repeat their header.
    body.rows.retain(|row| row.cells != *cells && !row.is_totals());
    if has_row_names(&grid.rows[index], &body) {
        return true;
    }
    let names = cells.iter().map(String::as_str).filter(|name| !name.is_empty()).collect();
    let candidate = HeaderCandidate { cells, names, below: body.cells().collect(), body: &body };
    if candidate.names_the_baskets() {
        return true;
    }
    if !candidate.has_header_shape() {
        return false;
    }
    if candidate.is_above_own_names() || candidate.is_index() {
        return true;
    }
    if candidate.is_above_booleans() {
        return share_of(&candidate.names, |name| is_boolean(name)) < 0.5;
    }
    !candidate.recurs_below()
        && (candidate.has_column_words()
            || candidate.is_numbered()
            || candidate.is_text_over_numbers()
            || candidate.is_above_categories())
}

/// Whether each row of `body` starts with a name that has no column in `header`, as R writes them.
pub fn has_row_names(header: &SplitRow<'_>, body: &CellGrid<'_>) -> bool {
    let is_quoted = |row: &SplitRow<'_>| row.raw.text.starts_with(b"\"");
    // Otherwise `id,items` may stand above an id and two items.
    let starts_with_id = (is_column_word(header.cell(0)) || is_key_name(header.cell(0)))
        && !body.column_is(1, is_numeric);
    body.rows.len() >= 5
        && header.filled() == header.cells.len()
        && !header.cells.iter().any(|name| is_numeric(name))
        && body.rows.iter().all(|row| row.cells.len() == header.cells.len() + 1)
        && body.column(header.cells.len()).next().is_some()
        && body.column_is(0, |cell| cell.parse::<u64>().is_ok())
        && count_each(body.column(0)).len() == body.rows.len()
        && (!starts_with_id || body.rows.iter().all(is_quoted))
}

/// A row that may be the header, and the rows below it.
struct HeaderCandidate<'a> {
    cells: &'a [String],
    /// The non-empty cells of the row.
    names: Vec<&'a str>,
    body: &'a CellGrid<'a>,
    /// Every cell of the body.
    below: HashSet<&'a str>,
}

impl HeaderCandidate<'_> {
    /// Whether the row has distinct names, is not a title, and lines up with the rows below.
    fn has_header_shape(&self) -> bool {
        // A wide export may repeat a few names.
        let repeats = self.names.len() - self.names.iter().collect::<HashSet<_>>().len();
        let is_distinct = repeats * 10 <= self.names.len();
        let is_title = self.names.len() == 1 && self.body.widest() > self.cells.len().min(2);
        let lines_up = !self.body.is_spaced() || self.body.width() == Some(self.cells.len());
        !self.body.rows.is_empty() && is_distinct && !is_title && lines_up
    }

    /// Whether most columns hold booleans, as in a one-hot table.
    fn is_above_booleans(&self) -> bool {
        let columns = self.cells.len();
        // A blank or a word such as `true` above a column of booleans is data, and not a name.
        let is_named =
            |&column: &usize| !is_boolean(&self.cells[column]) || self.cells[column].len() == 1;
        let booleans =
            (0..columns).filter(is_named).filter(|&it| self.body.holds_booleans(it)).count();
        // `x`, `y`, `t` and `f` are booleans, but they are also common items in small test inputs.
        let is_letter_above =
            |cell: &&str| cell.len() == 1 && !is_numeric(cell) && self.names.contains(cell);
        booleans >= 2
            && share(booleans, columns) > 0.5
            && self.body.is_rectangular()
            && !self.below.iter().all(is_letter_above)
            && !self.names.iter().all(|name| is_boolean(name))
    }

    /// Whether names occur in the rows below, as items do. In a wide table, a few may do so by
    /// chance.
    fn recurs_below(&self) -> bool {
        self.names.iter().filter(|name| self.below.contains(*name)).count() * 10 > self.names.len()
    }

    /// Whether the row is one name for the lists below it, such as `itemList`.
    fn names_the_baskets(&self) -> bool {
        let words = ["itemlist", "items", "products", "basket", "baskets", "transactions"];
        matches!(self.names[..], [name] if words.contains(&fold_name(name).as_str()))
            && self.body.rows.len() >= 5
            && !self.recurs_below()
            && !is_header(self.body, 0)
    }

    /// Whether each column holds its own name or nothing, as in `tea,,bun` under `tea,jam,bun`.
    fn is_above_own_names(&self) -> bool {
        let is_own = |(cell, name): (&String, &String)| cell.is_empty() || cell == name;
        self.names.len() == self.cells.len()
            && self.body.rows.len() >= 5
            && self.body.rows.iter().all(|row| {
                row.cells.len() == self.cells.len() && row.cells.iter().zip(self.cells).all(is_own)
            })
            && self.body.rows.iter().any(|row| row.cell(0).is_empty())
    }

    /// Whether the row is pandas' `0,1,2`, perhaps after a blank for the index. Such names can
    /// recur below, in the index or as items.
    fn is_index(&self) -> bool {
        let is_padded =
            self.body.rows.iter().any(|row| row.cells.last().is_some_and(String::is_empty));
        numbered_columns(self.cells).is_some_and(|(first, stem)| {
            stem.is_empty()
                && self.cells[first] == "0"
                && self.names.len() == self.cells.len() - first
                && self.body.width() == Some(self.cells.len())
                && (first > 0 || is_padded)
        })
    }

    /// Whether each column repeats a few values, so that a row of all-new ones is not data.
    fn is_above_categories(&self) -> bool {
        let (rows, columns) = (self.body.rows.len(), self.cells.len());
        if self.body.is_spaced() || rows < 10 || self.body.width() != Some(columns) {
            return false;
        }
        // The share of the values that occur only once estimates the chance of a new one.
        let chance_of_new = |column: usize| {
            let counts = count_each(self.body.column(column));
            let singletons = counts.values().filter(|&&count| count == 1).count();
            let is_unknown = counts.len() < 2 || self.cells[column].is_empty();
            if is_unknown { 1.0 } else { share(singletons + 1, rows + 1) }
        };
        !self.names.iter().any(|name| is_numeric(name))
            && (0..columns).map(chance_of_new).product::<f64>() < 1e-3
    }

    fn has_column_words(&self) -> bool {
        let is_table = self.body.width() == Some(self.cells.len()) && !self.body.is_spaced();
        let is_value = |name: &str| name.contains(|c: char| c == '/' || c.is_ascii_digit());
        let has_key_and_items = self.names.iter().any(|name| is_key_name(name))
            && self.names.iter().any(|name| names_items(name) && !is_key_name(name))
            && !self.names.iter().any(|name| is_value(name));
        share_of(&self.names, |name| is_column_word(name)) >= 0.5 || (is_table && has_key_and_items)
    }

    /// Whether the names are numbered, as in `Item 1, Item 2`, and no cell below has the same stem.
    fn is_numbered(&self) -> bool {
        let mut stems_below = self.below.iter().filter_map(|cell| Some(split_number(cell)?.0));
        numbered_columns(self.cells).is_some_and(|(_, stem)| stems_below.all(|other| other != stem))
    }

    fn is_text_over_numbers(&self) -> bool {
        let columns = self.cells.len();
        let spans_body =
            columns > 1 && self.body.rows.iter().all(|row| row.filled() <= columns + 1);
        let is_above_numbers = |column: usize| {
            !self.cells[column].is_empty() && self.body.column_is(column, is_numeric)
        };
        spans_body
            && !self.names.iter().any(|name| is_numeric(name))
            && (0..columns).any(is_above_numbers)
    }
}

fn is_column_word(cell: &str) -> bool {
    let folded = fold_name(cell);
    COLUMN_WORDS.split(' ').any(|word| word == folded)
}

/// If the last columns are numbered, as in `Item 1, Item 2` or `0, 1, 2`, returns the index of the
/// first of them and their common stem.
pub fn numbered_columns(names: &[String]) -> Option<(usize, String)> {
    let end = names.iter().rposition(|name| !name.is_empty())?;
    let (stem, mut number) = split_number(&names[end])?;
    let mut start = end;
    while start > 0
        && number > 0
        && split_number(&names[start - 1]) == Some((stem.clone(), number - 1))
    {
        (start, number) = (start - 1, number - 1);
    }
    (start < end && number <= 1).then_some((start, stem))
}
