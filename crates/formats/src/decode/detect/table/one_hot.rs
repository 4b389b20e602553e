//! Detects one-hot tables and crosstabs, which have a column for each item.

use super::head_table::HeadTable;
use crate::decode::detect::cell_kind::{CellKind, is_boolean};
use crate::decode::detect::profile::{ColumnProfile, TableProfile, share, share_of};
use crate::decode::field::fold_name;
use crate::decode::rows::{ColumnItem, is_total_label, parse_quantity};

/// What a column would be in a one-hot table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum OneHotRole {
    /// Booleans, or quantities that are mostly 0 or 1.
    Booleans,
    /// No value in the first rows, like an item that none of them has.
    Blank,
    /// Other numbers, many of which are 0 or blank. They may be quantities of an item.
    Quantities,
    /// Numbers that are seldom 0, such as an age.
    Measures,
    Categories,
    /// An id, a time, the sum of a row, or a column that a flag names.
    Ignored,
}

/// The columns of a table, seen as those of a one-hot table.
pub struct OneHotColumns(Vec<OneHotRole>);

impl OneHotColumns {
    pub fn new(profile: &TableProfile<'_>, claimed: &[bool]) -> Self {
        let role = |at: usize| if claimed[at] { OneHotRole::Ignored } else { role_of(at, profile) };
        Self((0..profile.columns.len()).map(role).collect())
    }

    fn count(&self, roles: &[OneHotRole]) -> usize {
        self.0.iter().filter(|role| roles.contains(role)).count()
    }

    /// Whether most of the columns that hold data, and at least two, hold booleans.
    pub fn are_mostly_booleans(&self, rows: usize) -> bool {
        use OneHotRole::{Blank, Booleans, Categories, Measures, Quantities};
        // In the first row or two of a stream, most items have not been seen yet.
        let booleans =
            self.count(if matches!(rows, 1 | 2) { &[Booleans, Blank] } else { &[Booleans] });
        booleans >= 2 && booleans > self.count(&[Quantities, Measures, Categories])
    }

    /// Whether over two thirds of the columns that hold data, and at least two, hold booleans or
    /// quantities.
    pub fn may_be_crosstab(&self) -> bool {
        let amounts = self.count(&[OneHotRole::Booleans, OneHotRole::Quantities]);
        amounts >= 2 && amounts > 2 * self.count(&[OneHotRole::Measures, OneHotRole::Categories])
    }

    /// The first column of numbers that may or may not be the quantities of an item.
    pub fn quantity_column(&self) -> Option<usize> {
        self.0.iter().position(|role| *role == OneHotRole::Quantities)
    }

    /// Whether so many columns hold categories that the booleans may be attributes among them.
    pub fn has_many_categories(&self) -> bool {
        self.count(&[OneHotRole::Categories]) * 2 >= self.count(&[OneHotRole::Booleans]).max(3)
    }

    /// Whether a column holds neither booleans nor quantities.
    pub fn is_other(&self, column: usize) -> bool {
        matches!(
            self.0[column],
            OneHotRole::Measures | OneHotRole::Categories | OneHotRole::Ignored
        )
    }

    /// What each column stands for. With `is_declared`, the user has passed `--format one-hot`, so
    /// any column of numbers holds quantities.
    pub fn items(&self, table: &HeadTable<'_>, is_declared: bool) -> Vec<ColumnItem> {
        let item = |(column, role): (usize, &OneHotRole)| {
            let is_item = match role {
                OneHotRole::Booleans | OneHotRole::Blank => true,
                OneHotRole::Quantities | OneHotRole::Measures => is_declared,
                OneHotRole::Categories | OneHotRole::Ignored => false,
            };
            match table.name_of(column) {
                name if is_item && !name.is_empty() => ColumnItem::Flag(name),
                _ if column == 0 => ColumnItem::RowLabel,
                _ => ColumnItem::None,
            }
        };
        self.0.iter().enumerate().map(item).collect()
    }
}

fn role_of(at: usize, profile: &TableProfile<'_>) -> OneHotRole {
    let column = &profile.columns[at];
    let is_numbers = column.share_of(|cell| parse_quantity(cell.as_bytes()).is_some()) >= 0.95;
    let zeros = column.share_of(|cell| parse_quantity(cell.as_bytes()) == Some(0.0));
    let is_total = is_total_label(column.name.as_bytes()) && !column.holds_booleans();
    let has_absences = zeros > 0.0 || column.fill < 1.0;
    match column.kind {
        _ if is_id(at, column, profile.rows) || is_total => OneHotRole::Ignored,
        CellKind::Empty => OneHotRole::Blank,
        _ if column.holds_booleans() => OneHotRole::Booleans,
        _ if is_numbers && is_sum(at, profile) => OneHotRole::Ignored,
        _ if is_numbers && has_absences && column.share_of(is_boolean) >= 0.5 => {
            OneHotRole::Booleans
        }
        _ if is_numbers && zeros * column.fill + 1.0 - column.fill >= 0.1 => OneHotRole::Quantities,
        CellKind::Time => OneHotRole::Ignored,
        _ if is_numbers => OneHotRole::Measures,
        _ => OneHotRole::Categories,
    }
}

fn is_id(at: usize, column: &ColumnProfile<'_>, rows: usize) -> bool {
    let name = fold_name(column.name);
    let is_named_id = matches!(name.as_str(), "id" | "tid");
    // Two rows are too few to distinguish the ids 0 and 1 from booleans.
    if rows <= 2 {
        return is_named_id;
    }
    let is_leading_id = at == 0 && (name.ends_with("id") || column.is_unique());
    (is_named_id || is_leading_id) && !column.holds_booleans()
}

/// Whether the last column holds the sum of the numbers before it, with or without the first.
fn is_sum(at: usize, profile: &TableProfile<'_>) -> bool {
    if at + 1 != profile.columns.len() || profile.rows < 5 || at < 2 {
        return false;
    }
    let is_sum_from = |first: usize| {
        let mut balance = vec![0.0; profile.rows];
        for (column, profile) in profile.columns.iter().enumerate().skip(first) {
            for &(row, cell) in &profile.cells {
                let amount = parse_quantity(cell.as_bytes()).unwrap_or(0.0);
                balance[row] += if column == at { -amount } else { amount };
            }
        }
        share_of(balance, |rest| rest.abs() < 1e-6) >= 0.95
    };
    (0..3).any(is_sum_from)
}

/// Whether the rows look like a one-hot table without a header.
pub fn is_sparse_matrix(table: &HeadTable<'_>) -> bool {
    let body = &table.body;
    let bits = body.cells().filter(|cell| matches!(*cell, "0" | "1" | "0.0" | "1.0")).count();
    body.is_rectangular()
        && body.widest() > 2
        && body.rows.len() > 2
        && share(bits, body.cells().count()) > 0.7
}
