use std::collections::{HashMap, HashSet};

use super::Head;
use super::head::Row;
use crate::decode::cells::Cells;
use crate::decode::field::fold;
use crate::decode::table::is_set;
use crate::decode::{Delimiter, normalise};

/// Words that name a column far more often than they name an item.
const COLUMN_WORDS: [&str; 30] = [
    "item",
    "items",
    "itemid",
    "itemname",
    "product",
    "products",
    "productid",
    "productname",
    "sku",
    "basket",
    "basketid",
    "transaction",
    "transactions",
    "transactionid",
    "tid",
    "id",
    "orderid",
    "invoice",
    "invoiceno",
    "session",
    "sessionid",
    "userid",
    "user",
    "customer",
    "customerid",
    "visitor",
    "url",
    "page",
    "timestamp",
    "date",
];

/// The first rows, split by one delimiter.
#[derive(Clone, Debug)]
pub struct Grid<'a> {
    pub delimiter: Delimiter,
    /// The rows that split cleanly and have a filled cell.
    pub rows: Vec<SplitRow<'a>>,
}

#[derive(Clone, Debug)]
pub struct SplitRow<'a> {
    pub raw: Row<'a>,
    pub cells: Vec<String>,
}

impl SplitRow<'_> {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

impl<'a> Grid<'a> {
    pub fn new(head: &Head<'a>, start: usize, delimiter: Delimiter) -> Self {
        let mut splitter = Cells::default();
        let split = |raw: Row<'a>| {
            let mut cells = Vec::new();
            let visited = splitter.split(raw.text, delimiter, usize::MAX, |_, cell| {
                cells.push(normalise(&String::from_utf8_lossy(cell)).into_owned());
                Ok(())
            });
            visited.ok().map(|_| SplitRow { raw, cells }).filter(|row| row.filled() > 0)
        };
        let rows = head.rows(Some(delimiter)).filter(|row| row.start >= start).filter_map(split);
        Self { delimiter, rows: rows.collect() }
    }

    /// How many rows have more than one cell.
    pub fn divided_rows(&self) -> usize {
        self.rows.iter().filter(|row| row.cells.len() > 1).count()
    }

    /// The number of cells that nearly all rows have, if there is one.
    pub fn width(&self) -> Option<usize> {
        let mut tallies = HashMap::<usize, usize>::new();
        self.rows.iter().for_each(|row| *tallies.entry(row.cells.len()).or_default() += 1);
        tallies
            .into_iter()
            .find(|&(_, rows)| rows * 10 >= self.rows.len() * 9)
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

    /// Whether a column has cells, and nearly all of them pass `test`.
    pub fn column_is(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let filled = self.column(column).count();
        filled > 0 && self.column(column).filter(|cell| test(cell)).count() * 20 >= filled * 19
    }

    /// Whether a column holds nothing but yes and no.
    pub fn is_flag_column(&self, column: usize) -> bool {
        self.column(column).all(|cell| is_set(cell.as_bytes()).is_some())
    }

    /// The rows after the first `rows`.
    pub fn after(&self, rows: usize) -> Self {
        Self { delimiter: self.delimiter, rows: self.rows.get(rows..).unwrap_or_default().to_vec() }
    }

    /// Whether the row at `index` names the columns of those after it.
    pub fn has_header_at(&self, index: usize) -> bool {
        let (names, body) = (&self.rows[index].cells, self.after(index + 1));
        let filled: Vec<&str> =
            names.iter().map(String::as_str).filter(|name| !name.is_empty()).collect();
        let in_body: HashSet<&str> = (body.rows.iter().filter(|row| row.cells != *names))
            .flat_map(|row| row.cells.iter().map(String::as_str))
            .collect();
        let is_distinct = filled.iter().collect::<HashSet<_>>().len() == filled.len();
        let spans_body =
            names.len() > 1 && body.rows.iter().all(|row| row.filled() <= names.len() + 1);
        if !is_distinct
            || body.rows.is_empty()
            || (self.delimiter == Delimiter::SPACE && body.width() != Some(names.len()))
        {
            return false;
        }
        let flags = (0..names.len()).filter(|&column| body.is_flag_column(column)).count();
        let tops_flags = flags * 2 > names.len()
            && flags >= 2
            && filled.iter().any(|name| is_set(name.as_bytes()).is_none());
        if tops_flags
            && body.is_rectangular()
            && !in_body
                .iter()
                .all(|cell| cell.len() == 1 && cell.parse::<u8>().is_err() && filled.contains(cell))
        {
            return filled.iter().filter(|name| is_set(name.as_bytes()).is_none()).count() * 2
                > filled.len();
        }
        if filled.iter().any(|name| in_body.contains(name)) {
            return false;
        }
        let tops_numbers =
            |column: usize| !names[column].is_empty() && body.column_is(column, is_numeric);
        let has_stem = |stem: &str| {
            in_body.iter().any(|cell| split_number(cell).is_some_and(|(other, _)| other == stem))
        };
        let is_numbered = numbered_columns(names).is_some_and(|(_, stem)| !has_stem(&stem));
        let is_worded =
            filled.iter().filter(|name| COLUMN_WORDS.contains(&fold(name).as_str())).count() * 2
                >= filled.len();
        let is_text = !filled.iter().any(|name| is_numeric(name));
        is_worded || is_numbered || (spans_body && is_text && (0..names.len()).any(tops_numbers))
    }
}

/// Whether a cell is a number, a date or a time.
pub fn is_numeric(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '-')
        && cell.chars().all(|c| c.is_ascii_digit() || "-+.,/: TZ".contains(c))
}

/// Where a final run of columns such as `Item 1, Item 2` or `0, 1, 2` starts, and their stem.
pub fn numbered_columns(names: &[String]) -> Option<(usize, String)> {
    let names = &names[..names.iter().rposition(|name| !name.is_empty())? + 1];
    let (stem, last) = split_number(names.last()?)?;
    let continues = |(back, name): &(u64, &String)| {
        split_number(name) == last.checked_sub(*back).map(|n| (stem.clone(), n))
    };
    let run = (0..).zip(names.iter().rev()).take_while(continues).count();
    (run >= 2 && last < run as u64 + 1).then(|| (names.len() - run, stem))
}

fn split_number(name: &str) -> Option<(String, u64)> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((fold(stem), name[stem.len()..].parse().ok()?))
}
