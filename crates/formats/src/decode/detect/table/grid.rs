//! The first rows of an input as a grid of cells.

use std::rc::Rc;

use topsets_core::model::normalise;

use crate::decode::cells::CellSplitter;
use crate::decode::detect::cell_kind::{is_boolean, is_numeric};
use crate::decode::detect::head::{InputHead, RawRow};
use crate::decode::detect::profile::{count_each, share, share_of};
use crate::decode::field::fold_name;
use crate::decode::nulls::is_common_null;
use crate::decode::rows::{RowFormat, RowSplitter, is_total_label};
use crate::decode::{Delimiter, Framing};

/// The first rows, split into cells.
#[derive(Clone, Debug)]
pub struct CellGrid<'a> {
    pub splitter: RowSplitter,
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

    /// Whether the row is a label such as `Total`, and numbers.
    pub fn is_totals(&self) -> bool {
        is_total_label(self.cell(0).as_bytes())
            && self.cells.iter().skip(1).all(|cell| cell.is_empty() || is_numeric(cell))
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

/// The rows that split without an error and have a non-empty cell.
fn split_rows<'a>(
    rows: impl Iterator<Item = RawRow<'a>>,
    mut splitter: RowSplitter,
) -> impl Iterator<Item = SplitRow<'a>> {
    let mut cells = Vec::new();
    rows.filter_map(move |raw| {
        let is_data = !splitter.is_blank(raw.text);
        let visited = splitter.split(raw.text, usize::MAX, |column, cell| {
            cells.resize(column, String::new());
            cells.push({
                let text = String::from_utf8_lossy(cell.text);
                normalise(&if text.is_ascii() {
                    text
                } else {
                    text.replace('\u{2028}', "\n").into()
                })
                .into_owned()
            });
            Ok(())
        });
        let row = SplitRow { raw, cells: cells.drain(..).collect() };
        (is_data && visited.is_ok() && row.filled() > 0).then_some(row)
    })
}

/// Whether spaces divide any row.
pub fn has_words(head: &InputHead<'_>) -> bool {
    let (format, cells) = (RowFormat::Delimited(Delimiter::SPACE), CellSplitter::default());
    let rows = head.rows(0, Framing::QuotedLines(Delimiter::SPACE));
    split_rows(rows, RowSplitter { format, cells }).any(|row| row.cells.len() > 1)
}

impl<'a> CellGrid<'a> {
    pub fn new(rows: impl Iterator<Item = RawRow<'a>>, splitter: RowSplitter) -> Self {
        Self { rows: split_rows(rows, splitter.clone()).collect(), splitter }
    }

    /// The rows of `head`, as delimited text.
    pub fn delimited(head: &InputHead<'a>, by: Delimiter, cells: CellSplitter) -> Self {
        let rows = head.rows(0, Framing::of_rows(by, cells.quoting));
        Self::new(rows, RowSplitter { format: RowFormat::Delimited(by), cells })
    }

    /// Whether the rows are plain delimited text, and not a log or ARFF.
    pub fn is_delimited(&self) -> bool {
        self.splitter.delimiter().is_some()
    }

    /// Whether whitespace divides the cells.
    pub fn is_spaced(&self) -> bool {
        self.splitter.delimiter() == Some(Delimiter::SPACE)
    }

    /// How many rows have more than one cell.
    pub fn divided_rows(&self) -> usize {
        self.rows.iter().filter(|row| row.cells.len() > 1).count()
    }

    /// The number of cells that nearly all rows have, if there is one.
    pub fn width(&self) -> Option<usize> {
        let widths = count_each(self.rows.iter().map(|row| row.cells.len()));
        let usual = widths.into_iter().find(|&(_, rows)| share(rows, self.rows.len()) >= 0.9);
        usual.map(|(width, _)| width)
    }

    /// Whether nearly all rows have the same number of cells, and that number is at least two.
    pub fn is_rectangular(&self) -> bool {
        self.width().is_some_and(|width| width > 1)
    }

    /// The number of cells in the widest row.
    pub fn widest(&self) -> usize {
        self.rows.iter().map(|row| row.cells.len()).max().unwrap_or(0)
    }

    /// The cells of a column that are neither empty nor a common null marker.
    pub fn column(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        let cells = self.rows.iter().map(move |row| row.cell(column));
        cells.filter(|cell| !cell.is_empty() && !is_common_null(cell.as_bytes()))
    }

    /// Every cell of every row.
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.rows.iter().flat_map(|row| &*row.cells).map(String::as_str)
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
        let rows = self.rows.get(rows..).unwrap_or_default().to_vec();
        Self { splitter: self.splitter.clone(), rows }
    }
}

/// Splits a name such as `Item 12` into its folded stem and its number: `item` and 12.
pub fn split_number(name: &str) -> Option<(String, u64)> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((fold_name(stem), name[stem.len()..].parse().ok()?))
}
