use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::head::{InputHead, RawRow};
use crate::decode::cells::CellSplitter;
use crate::decode::delimiter::Delimiter;
use crate::decode::field::fold;
use crate::decode::normalise::normalise;
use crate::decode::table::is_set;

/// The first rows, split by one delimiter.
#[derive(Clone, Debug)]
pub struct CellGrid<'a> {
    pub delimiter: Delimiter,
    /// The rows that split cleanly and have a filled cell.
    pub rows: Vec<SplitRow<'a>>,
}

#[derive(Clone, Debug)]
pub struct SplitRow<'a> {
    pub raw: RawRow<'a>,
    /// Shared, since each row that may be the header is tried with a grid of its own.
    pub cells: Rc<[String]>,
}

impl SplitRow<'_> {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

/// The rows from `start` on that split cleanly and have a filled cell.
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
        let mut tallies = HashMap::<usize, usize>::default();
        self.rows.iter().for_each(|row| *tallies.entry(row.cells.len()).or_default() += 1);
        tallies
            .into_iter()
            .find(|&(_, rows)| share(rows, self.rows.len()) >= 0.9)
            .map(|(width, _)| width)
    }

    /// Whether nearly all rows have the same several cells.
    pub fn is_rectangular(&self) -> bool {
        self.width().is_some_and(|width| width > 1)
    }

    /// The most cells in any row.
    pub fn widest(&self) -> usize {
        self.rows.iter().map(|row| row.cells.len()).max().unwrap_or(0)
    }

    /// A column's filled cells.
    pub fn column(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.rows.iter().map(move |row| row.cell(column)).filter(|cell| !cell.is_empty())
    }

    /// Every cell of every row.
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.rows.iter().flat_map(|row| &*row.cells).map(String::as_str)
    }

    /// A column's different values.
    pub fn distinct(&self, column: usize) -> HashSet<&str> {
        self.column(column).collect()
    }

    /// Whether every row has a value of its own in a column.
    pub fn is_unique(&self, column: usize) -> bool {
        self.distinct(column).len() == self.rows.len()
    }

    /// Whether a column has cells, and nearly all of them pass `test`.
    pub fn column_is(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        share_of(self.column(column), test) >= 0.95
    }

    /// Whether a column holds next to nothing but yes and no. A blank is a no.
    pub fn holds_flags(&self, column: usize) -> bool {
        self.column(column).next().is_none() || self.column_is(column, is_flag)
    }

    /// The rows after the first `rows`.
    pub fn after(&self, rows: usize) -> Self {
        Self { delimiter: self.delimiter, rows: self.rows.get(rows..).unwrap_or_default().to_vec() }
    }
}

/// `part` as a fraction of `whole`; 0 if there is no whole.
pub fn share(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// The fraction of `all` that pass `test`.
pub fn share_of<T>(all: impl IntoIterator<Item = T>, test: impl Fn(T) -> bool) -> f64 {
    let results: Vec<bool> = all.into_iter().map(test).collect();
    share(results.iter().filter(|&&passed| passed).count(), results.len())
}

/// Whether a cell says yes or no.
pub fn is_flag(cell: &str) -> bool {
    is_set(cell.as_bytes()).is_some() || matches!(cell.parse::<f64>(), Ok(0.0 | 1.0))
}

/// Whether a cell is a number, a date or a time.
pub fn is_numeric(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '-')
        && cell.chars().all(|c| c.is_ascii_digit() || "-+.,/: TZ".contains(c))
}

/// `Item 12` as `item` and 12.
pub fn split_number(name: &str) -> Option<(String, u64)> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((fold(stem), name[stem.len()..].parse().ok()?))
}
