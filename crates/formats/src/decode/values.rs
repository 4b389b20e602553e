//! Sets of fields, and a reusable buffer for the field values of one record.

use std::ops::Range;

/// A set of fields, with one bit for each in the order of `InputOptions::fields`.
pub type FieldSet = u64;

/// The number of fields that a [`FieldSet`] can hold. The flags must name fewer than this.
pub const MAX_FIELDS: usize = FieldSet::BITS as usize;

/// The values of the requested fields in one record.
#[derive(Clone, Debug, Default)]
pub struct FieldValues {
    text: Vec<u8>,
    found: Vec<(FieldSet, Range<usize>)>,
    /// The fields that the record has, even if only as a null or an empty list.
    pub present: FieldSet,
}

/// A saved position in [`FieldValues`], to which it can be rewound. The default is its start.
#[derive(Clone, Copy, Debug, Default)]
pub struct ValuesMark {
    text: usize,
    found: usize,
    present: FieldSet,
}

impl FieldValues {
    #[inline]
    pub fn clear(&mut self) {
        self.text.clear();
        self.found.clear();
        self.present = 0;
    }

    #[inline]
    pub fn mark(&self) -> ValuesMark {
        ValuesMark { text: self.text.len(), found: self.found.len(), present: self.present }
    }

    /// Removes everything that was added since `mark`.
    pub fn rewind(&mut self, mark: ValuesMark) {
        self.text.truncate(mark.text);
        self.found.truncate(mark.found);
        self.present = mark.present;
    }

    /// Takes the values that were added since `mark` away from `fields`, which stay present.
    pub fn remove_since(&mut self, mark: ValuesMark, fields: FieldSet) {
        self.found[mark.found..].iter_mut().for_each(|(owners, _)| *owners &= !fields);
    }

    /// Empties each value that `is_null` accepts.
    pub fn blank_out(&mut self, is_null: impl Fn(&[u8]) -> bool) {
        let spans = self.found.iter_mut().map(|(_, span)| span);
        spans
            .filter(|span| is_null(&self.text[span.start..span.end]))
            .for_each(|span| span.end = span.start);
    }

    /// Adds one value that belongs to all of `fields`.
    #[inline]
    pub fn push(&mut self, fields: FieldSet, value: &[u8]) {
        let start = self.text.len();
        self.text.extend_from_slice(value);
        self.found.push((fields, start..self.text.len()));
        self.present |= fields;
    }

    /// The values of any of `fields`, in the record's order.
    #[inline]
    pub fn of(&self, fields: FieldSet) -> impl Iterator<Item = &[u8]> {
        self.since(ValuesMark::default(), fields)
    }

    /// Those of them that were added after `mark`.
    #[inline]
    pub fn since(&self, mark: ValuesMark, fields: FieldSet) -> impl Iterator<Item = &[u8]> {
        let found = self.found[mark.found..].iter().filter(move |(owners, _)| owners & fields != 0);
        found.map(|(_, span)| &self.text[span.clone()])
    }
}
