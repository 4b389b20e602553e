//! A batch of rows, as a tree of columns.

use std::ops::Range;

use arrow_buffer::OffsetBuffer;
use topsets_core::model::MAX_RECORD_BYTES;

use super::scalars::Scalars;

/// One value for each row, or for each element of the list or map around it.
#[derive(Debug)]
pub enum ColumnTree {
    Scalars(Scalars),
    /// A null struct is one whose fields are null, so every row shows every path.
    Struct(Vec<(String, ColumnTree)>),
    /// Where the elements of each list start, and the elements. A null list is an empty one.
    List(OffsetBuffer<i32>, Box<ColumnTree>),
    /// Where the entries of each map start, their keys and their values.
    Map(OffsetBuffer<i32>, Scalars, Box<ColumnTree>),
}

impl ColumnTree {
    pub fn fields(&self) -> &[(String, Self)] {
        if let Self::Struct(fields) = self { fields } else { &[] }
    }

    pub fn scalars(&self) -> Option<&Scalars> {
        if let Self::Scalars(scalars) = self { Some(scalars) } else { None }
    }

    /// The indices of the elements or entries that these lists or maps hold.
    pub fn elements(&self, lists: Range<usize>) -> Range<usize> {
        let (Self::List(offsets, _) | Self::Map(offsets, ..)) = self else { return 0..0 };
        offsets[lists.start] as usize..offsets[lists.end] as usize
    }

    /// The least number of bytes that these values take as text.
    fn size(&self, indices: Range<usize>) -> usize {
        let inner = self.elements(indices.clone());
        match self {
            Self::Scalars(scalars) => scalars.size(indices),
            Self::Struct(fields) => fields.iter().map(|(_, it)| it.size(indices.clone())).sum(),
            Self::List(_, elements) => inner.len() + elements.size(inner),
            Self::Map(_, keys, values) => keys.size(inner.clone()) + values.size(inner),
        }
    }
}

/// Consecutive rows of an input.
#[derive(Debug)]
pub struct ColumnBatch {
    /// A struct with the fields of a row.
    pub root: ColumnTree,
    pub rows: usize,
    /// Whether the fields are the cells of a table, and not the members of an object.
    pub is_table: bool,
    /// The least number of bytes that the rows take as text.
    pub size: usize,
    /// The rows that are larger than a record may be, in order.
    pub too_large: Vec<usize>,
}

impl ColumnBatch {
    pub fn new(fields: Vec<(String, ColumnTree)>, rows: usize, is_table: bool) -> Self {
        let root = ColumnTree::Struct(fields);
        let size = root.size(0..rows);
        let suspects = if size > MAX_RECORD_BYTES { 0..rows } else { 0..0 };
        let too_large =
            suspects.filter(|&row| root.size(row..row + 1) > MAX_RECORD_BYTES).collect();
        Self { root, rows, is_table, size, too_large }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ColumnRow<'a> {
    pub batch: &'a ColumnBatch,
    pub index: usize,
}

impl<'a> ColumnRow<'a> {
    pub fn is_too_large(self) -> bool {
        self.batch.too_large.binary_search(&self.index).is_ok()
    }

    /// Whether this is a row of a table in which every cell is blank.
    pub fn is_blank(self) -> bool {
        self.batch.is_table && self.columns().all(|column| column.is_blank(self.index))
    }

    /// The columns of a table.
    pub fn columns(self) -> impl Iterator<Item = &'a Scalars> {
        self.batch.root.fields().iter().filter_map(|(_, column)| column.scalars())
    }
}
