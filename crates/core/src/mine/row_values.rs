//! Stores the values of dimensions that the rows of a transaction table have.

use smallvec::SmallVec;

use super::interner::Interner;
use super::row_log::RowId;
use super::{ItemId, Row};

/// The values of each row. They have ids of their own, and take no memory if no row has any.
#[derive(Clone, Debug, Default)]
pub struct RowValues {
    /// The values as `FIELD=VALUE`, and how many rows have each.
    pub interner: Interner,
    /// The values by [`RowId`]. The rows after the last that had any are left out.
    rows: Vec<ValueIds>,
}

/// The distinct values of one row.
pub type ValueIds = SmallVec<[ItemId; 4]>;

impl RowValues {
    #[inline]
    pub fn of(&self, row: RowId) -> Row<'_> {
        self.rows.get(row as usize).map_or(&[], |values| values)
    }

    /// Whether no row has ever had a value.
    #[inline(always)]
    pub fn is_unused(&self) -> bool {
        self.rows.is_empty()
    }

    /// Gives a row those of `values` that it lacks.
    pub fn add(&mut self, row: RowId, values: impl IntoIterator<Item = ItemId>) {
        for value in values {
            let own = self.slot(row);
            if !own.contains(&value) {
                own.push(value);
                self.interner.count_once_more(value);
            }
        }
    }

    /// Removes the values of a row.
    pub fn remove(&mut self, row: RowId) {
        let values = self.detach(row);
        self.interner.remove_row(&values);
    }

    /// Takes the values from a row that is about to get a new id. They still count.
    #[inline]
    pub fn detach(&mut self, row: RowId) -> ValueIds {
        self.rows.get_mut(row as usize).map(std::mem::take).unwrap_or_default()
    }

    /// Gives a new row the values that [`RowValues::detach`] took.
    #[inline]
    pub fn attach(&mut self, row: RowId, values: ValueIds) {
        if !values.is_empty() {
            *self.slot(row) = values;
        }
    }

    fn slot(&mut self, row: RowId) -> &mut ValueIds {
        if self.rows.len() <= row as usize {
            self.rows.resize(row as usize + 1, ValueIds::new());
        }
        &mut self.rows[row as usize]
    }

    /// A copy that has the same names and ids, and no rows.
    pub fn without_rows(&self) -> Self {
        Self { interner: self.interner.without_counts(), rows: Vec::new() }
    }

    /// The memory in use, in bytes.
    pub fn footprint(&self) -> usize {
        self.interner.footprint() + size_of_val(self.rows.as_slice())
    }
}
