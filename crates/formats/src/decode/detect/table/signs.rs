//! Looks for signs that rows are those of a table, and not baskets.
//!
//! The cells of baskets are alike, whichever column they are in. Each column of a table has a kind
//! and values of its own.

use foldhash::HashSet;

use super::grid::{CellGrid, SplitRow, split_number};
use crate::decode::detect::advice::Advisor;
use crate::decode::detect::cell_kind::{CellKind, is_numeric, is_successor};
use crate::decode::detect::profile::{ColumnProfile, TableProfile, count_each, share, share_of};

/// A wider table of numbers is more likely a dense data set than a list of events.
const MAX_EVENT_COLUMNS: usize = 12;

/// The rows of an input that has no header, or whose header only numbers the columns.
pub struct TableSigns<'a> {
    pub body: &'a CellGrid<'a>,
    pub profile: &'a TableProfile<'a>,
}

impl TableSigns<'_> {
    /// Whether the rows seem to be records with fields, such as a key and one item.
    pub fn has_fields(&self) -> bool {
        let is_full =
            self.body.is_rectangular() && share_of(&self.body.rows, |row| row.filled() >= 2) >= 0.9;
        let has_runs = || {
            self.profile.columns.len() <= MAX_EVENT_COLUMNS
                && Advisor::new(self.profile, |_| true).has_runs_of_items()
        };
        is_full && (self.has_columns_of_different_kinds(0) || self.starts_with_key() || has_runs())
    }

    /// Whether the first column is an id, and the other cells are a basket.
    pub fn starts_with_id(&self) -> bool {
        let [first, second, ..] = &self.profile.columns[..] else { return false };
        let has_text = |row: &SplitRow<'_>| {
            row.cells.iter().skip(1).any(|it| !it.is_empty() && !is_numeric(it))
        };
        let is_number_before_text = self.profile.rows >= 3
            && first.share_of(is_numeric) >= 0.95
            && share_of(&self.body.rows, has_text) >= 0.9;
        let is_unique_before_items = !self.body.is_spaced()
            && self.profile.rows >= 20
            && first.is_unique()
            && self.first_column_differs()
            && share(second.distinct(), second.cells.len()) < 0.9;
        is_number_before_text || is_unique_before_items || self.starts_with_row_number()
    }

    /// Whether the first column counts the rows, while the second does not.
    fn starts_with_row_number(&self) -> bool {
        let [first, second, ..] = &self.profile.columns[..] else { return false };
        self.profile.rows >= 20
            && first.fill == 1.0
            && first.cells.windows(2).all(|it| is_successor(it[0].1, it[1].1))
            && !second.is_unique()
            && !self.body.is_rectangular()
    }

    /// The first column from which the cells of each row are like those of a basket, if those are
    /// at least two columns.
    pub fn start_of_baskets(&self) -> Option<usize> {
        let is_packed = |from: usize| {
            let has_no_gap = |row: &SplitRow<'_>| {
                row.cells.iter().skip(from).skip_while(|it| !it.is_empty()).all(String::is_empty)
            };
            share_of(&self.body.rows, has_no_gap) >= 0.95
        };
        let shares_values = |from: usize| {
            let (first, second) = (&self.profile.columns[from], &self.profile.columns[from + 1]);
            first.share_of(|cell| second.counts.contains_key(cell)) >= 0.1 || self.profile.rows < 20
        };
        (1..self.profile.columns.len().saturating_sub(1).min(6)).find(|&from| {
            is_packed(from)
                && shares_values(from)
                && !self.has_columns_of_different_kinds(from)
                && !self.values_collide(from)
        })
    }

    /// Whether the well-filled columns from `from` on differ in kind, as numbers, times and text
    /// do.
    pub fn has_columns_of_different_kinds(&self, from: usize) -> bool {
        let columns = || self.profile.columns[from..].iter().filter(|it| it.fill >= 0.9);
        let kinds: Vec<_> =
            columns().map(|it| it.kind).filter(|kind| *kind != CellKind::Mixed).collect();
        let is_mixed = columns().any(|it| it.kind == CellKind::Mixed);
        // Sorted baskets of numbers and words can have a column of each kind, with mixed ones
        // between.
        let is_chance = is_mixed
            && kinds.iter().all(|kind| matches!(kind, CellKind::Integer | CellKind::Text))
            && kinds.len() <= 2;
        // pandas writes a column of integers as decimals once it has an empty cell.
        let class = |kind: &CellKind| {
            if kind.is_number() && !self.body.is_rectangular() { CellKind::Integer } else { *kind }
        };
        self.profile.rows >= 10
            && !is_chance
            && kinds.iter().any(|kind| class(kind) != class(&kinds[0]))
    }

    /// Whether one value often stands in several columns of a row, while the columns from `from` on
    /// differ in their values. Such values mean something else in each column.
    pub fn values_collide(&self, from: usize) -> bool {
        let columns = &self.profile.columns[from..];
        let has_repeat = |row: &SplitRow<'_>| {
            let mut seen = HashSet::default();
            !row.cells.iter().skip(from).filter(|it| !it.is_empty()).all(|it| seen.insert(it))
        };
        let is_full = columns.iter().map(|it| it.fill).sum::<f64>() >= 0.9 * columns.len() as f64;
        self.profile.rows >= 10
            && columns.len() >= 3
            && is_full
            && share_of(&self.body.rows, has_repeat) >= 0.2
            && columns_differ(columns)
    }

    /// Whether the first column looks like a key, such as a session or an order number.
    fn starts_with_key(&self) -> bool {
        let (rows, first) = (self.profile.rows, &self.profile.columns[0]);
        let keys = first.distinct();
        let are_codes = first.share_of(|key| key.contains(|c: char| c.is_ascii_digit())) == 1.0;
        let come_in_runs =
            are_codes && first.runs == keys && (2..rows).contains(&keys) && !self.body.is_spaced();
        let are_many =
            rows >= 50 && (share(keys, rows) >= 0.2 || (keys >= 20 && first.runs <= keys * 2));
        self.profile.columns.len() <= MAX_EVENT_COLUMNS
            && (come_in_runs || are_many)
            && self.first_column_differs()
            && !self.profile.columns.iter().all(ColumnProfile::is_unique)
    }

    /// Whether the first column has other values than the rest.
    fn first_column_differs(&self) -> bool {
        let [first, rest @ ..] = &self.profile.columns[..] else { return false };
        let others: HashSet<&str> = rest.iter().flat_map(|it| it.counts.keys().copied()).collect();
        share_of(first.counts.keys(), |value| others.contains(value)) < 0.1
            && !share_one_stem(first.counts.keys().chain(&others).copied())
    }
}

/// Whether all cells consist of the same prefix and a number, as `P0017` and `P1484` do.
fn share_one_stem<'a>(cells: impl Iterator<Item = &'a str>) -> bool {
    let stems: HashSet<_> = cells.map(|cell| split_number(cell).map(|(stem, _)| stem)).collect();
    stems.len() == 1 && stems.iter().flatten().any(|stem| stem.starts_with(char::is_alphabetic))
}

/// Whether the columns have different distributions of values. This is a G-test, with a floor on
/// the mutual information so that a slight difference in many rows does not count.
fn columns_differ(columns: &[ColumnProfile<'_>]) -> bool {
    let totals = count_each(columns.iter().flat_map(ColumnProfile::values));
    let counts = columns.iter().flat_map(|column| column.counts.iter().map(move |it| (column, it)));
    let cells = totals.values().sum::<usize>() as f64;
    // The terms are sorted, so that their sum does not depend on the order of a hash map.
    let mut terms: Vec<f64> = counts
        .map(|(column, (value, &count))| {
            let expected = totals[value] as f64 * column.cells.len() as f64 / cells;
            count as f64 * libm::log(count as f64 / expected)
        })
        .collect();
    terms.sort_by(f64::total_cmp);
    let information: f64 = terms.iter().sum();
    // A value that occurs n times can be in at most n columns, whatever the columns are like.
    let freedom: usize = totals.values().map(|&total| total.min(columns.len()) - 1).sum();
    let rare: usize = totals.values().filter(|&&total| total < columns.len()).sum();
    let chance = rare as f64 * libm::log(columns.len() as f64);
    information - chance > freedom as f64 + 10.0 && (information - chance) / cells >= 0.2
}
