//! The first rows of an input as a grid of cells, with the statistics that detection uses.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::head::{InputHead, RawRow};
use crate::decode::cells::CellSplitter;
use crate::decode::delimiter::Delimiter;
use crate::decode::field::fold_name;
use crate::decode::normalise::normalise;
use crate::decode::table::parse_boolean;

/// The first rows, split by one delimiter.
#[derive(Clone, Debug)]
pub struct CellGrid<'a> {
    pub delimiter: Delimiter,
    /// The rows that split without an error and have a non-empty cell.
    pub rows: Vec<SplitRow<'a>>,
}

#[derive(Clone, Debug)]
pub struct SplitRow<'a> {
    pub raw: RawRow<'a>,
    /// The cells are shared, because a separate grid is built for each row that may be the header.
    pub cells: Rc<[String]>,
}

impl SplitRow<'_> {
    /// The number of non-empty cells.
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

/// The rows from byte offset `start` on that split without an error and have a non-empty cell.
fn split_rows<'a>(
    head: &InputHead<'a>,
    start: usize,
    delimiter: Delimiter,
) -> impl Iterator<Item = SplitRow<'a>> {
    let (mut splitter, mut cells) = (CellSplitter::default(), Vec::new());
    let split = move |raw: RawRow<'a>| {
        let visited = splitter.split(raw.text, delimiter, usize::MAX, |_, cell| {
            cells.push(normalise(&String::from_utf8_lossy(cell)).into_owned());
            Ok(())
        });
        let row = SplitRow { raw, cells: cells.drain(..).collect() };
        (visited.is_ok() && row.filled() > 0).then_some(row)
    };
    head.rows(Some(delimiter)).filter(move |row| row.start >= start).filter_map(split)
}

/// Whether spaces divide any row from `start` on.
pub fn has_words(head: &InputHead<'_>, start: usize) -> bool {
    split_rows(head, start, Delimiter::SPACE).any(|row| row.cells.len() > 1)
}

impl<'a> CellGrid<'a> {
    pub fn new(head: &InputHead<'a>, start: usize, delimiter: Delimiter) -> Self {
        Self { delimiter, rows: split_rows(head, start, delimiter).collect() }
    }

    /// How many rows have more than one cell.
    pub fn divided_rows(&self) -> usize {
        self.rows.iter().filter(|row| row.cells.len() > 1).count()
    }

    /// The number of cells that nearly all rows have, if there is one.
    pub fn width(&self) -> Option<usize> {
        let mut row_counts = HashMap::<usize, usize>::default();
        self.rows.iter().for_each(|row| *row_counts.entry(row.cells.len()).or_default() += 1);
        row_counts
            .into_iter()
            .find(|&(_, rows)| share(rows, self.rows.len()) >= 0.9)
            .map(|(width, _)| width)
    }

    /// Whether nearly all rows have the same number of cells, and that number is at least two.
    pub fn is_rectangular(&self) -> bool {
        self.width().is_some_and(|width| width > 1)
    }

    /// The number of cells in the widest row.
    pub fn widest(&self) -> usize {
        self.rows.iter().map(|row| row.cells.len()).max().unwrap_or(0)
    }

    /// The non-empty cells of a column.
    pub fn column(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.rows.iter().map(move |row| row.cell(column)).filter(|cell| !cell.is_empty())
    }

    /// Every cell of every row.
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.rows.iter().flat_map(|row| &*row.cells).map(String::as_str)
    }

    /// The distinct values of a column.
    pub fn distinct(&self, column: usize) -> HashSet<&str> {
        self.column(column).collect()
    }

    /// Whether every row has a different, non-empty value in a column.
    pub fn is_unique(&self, column: usize) -> bool {
        self.distinct(column).len() == self.rows.len()
    }

    /// Whether a column has cells, and nearly all of them pass `test`.
    pub fn column_is(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        share_of(self.column(column), test) >= 0.95
    }

    /// Whether nearly all cells of a column are booleans. A blank cell counts as false.
    pub fn holds_booleans(&self, column: usize) -> bool {
        self.column(column).next().is_none() || self.column_is(column, is_boolean)
    }

    /// The rows after the first `rows`.
    pub fn after(&self, rows: usize) -> Self {
        Self { delimiter: self.delimiter, rows: self.rows.get(rows..).unwrap_or_default().to_vec() }
    }
}

/// `part` as a fraction of `whole`, or 0 if both are 0.
pub fn share(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// The fraction of `all` that pass `test`.
pub fn share_of<T>(all: impl IntoIterator<Item = T>, test: impl Fn(T) -> bool) -> f64 {
    let results: Vec<bool> = all.into_iter().map(test).collect();
    share(results.iter().filter(|&&passed| passed).count(), results.len())
}

/// Whether a cell is a boolean, such as `1`, `no` or `true`.
pub fn is_boolean(cell: &str) -> bool {
    parse_boolean(cell.as_bytes()).is_some() || matches!(cell.parse::<f64>(), Ok(0.0 | 1.0))
}

/// Whether a cell is a number, a date or a time.
pub fn is_numeric(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '-')
        && cell.chars().all(|c| c.is_ascii_digit() || "-+.,/: TZ".contains(c))
}

/// Splits a name such as `Item 12` into its folded stem and its number: `item` and 12.
pub fn split_number(name: &str) -> Option<(String, u64)> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((fold_name(stem), name[stem.len()..].parse().ok()?))
}
