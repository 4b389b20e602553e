//! Maps the fields that flags name to the columns of a table, and back.

use std::ops::RangeInclusive;

use topsets_core::util::set_bits;

use crate::decode::values::FieldSet;

/// The fields of this many columns are worked out in advance.
const LISTED_COLUMNS: usize = 256;

#[derive(Clone, Debug)]
pub struct FieldColumns {
    columns: Vec<RangeInclusive<usize>>,
    /// The fields of each of the first columns.
    fields: Vec<FieldSet>,
    /// The fields that have more than one column.
    pub ranges: FieldSet,
}

impl FieldColumns {
    pub fn new(columns: Vec<RangeInclusive<usize>>) -> Self {
        let fields =
            (0..LISTED_COLUMNS).map(|at| fields_where(&columns, |it| it.contains(&at))).collect();
        Self { fields, ranges: fields_where(&columns, |it| it.start() < it.end()), columns }
    }

    /// The first column of the field with this number.
    pub fn first_of(&self, field: usize) -> usize {
        *self.columns[field].start()
    }

    /// The last column of any of `fields`.
    #[inline]
    pub fn last_of(&self, fields: FieldSet) -> usize {
        set_bits(fields).map(|field| *self.columns[field].end()).max().unwrap_or(0)
    }

    /// The fields that include `column`.
    #[inline]
    pub fn fields_of(&self, column: usize) -> FieldSet {
        let unlisted = || fields_where(&self.columns, |it| it.contains(&column));
        self.fields.get(column).copied().unwrap_or_else(unlisted)
    }
}

fn fields_where(
    columns: &[RangeInclusive<usize>],
    test: impl Fn(&RangeInclusive<usize>) -> bool,
) -> FieldSet {
    let passing = columns.iter().enumerate().filter(|(_, it)| test(it));
    passing.fold(0, |set, (field, _)| set | 1 << field)
}
