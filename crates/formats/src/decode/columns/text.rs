//! Writes a row of columns as CSV or JSON.
//!
//! A checkpoint recognises its input by a hash of the first rows as text, so that text must not
//! change.

use topsets_core::model::MAX_RECORD_BYTES;

use super::batch::{ColumnRow, ColumnTree};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowSyntax {
    /// As the cells of a table.
    Csv,
    /// As objects.
    Json,
}

impl RowSyntax {
    /// Appends `text` as a cell or a string, but no more of it than makes a record too large. Bytes
    /// that are not UTF-8 are kept, so that their record is rejected.
    pub fn write_text(self, text: &[u8], to: &mut Vec<u8>) {
        let is_special = |byte: &u8| matches!(byte, b',' | b'"' | b'\n' | b'\r');
        let text = &text[..text.len().min(MAX_RECORD_BYTES + 1)];
        if self == Self::Json || text.iter().any(is_special) {
            self.write_quoted(text, to);
        } else {
            to.extend_from_slice(text);
        }
    }

    /// Appends `text` in quotes, whether or not it needs them.
    pub fn write_quoted(self, text: &[u8], to: &mut Vec<u8>) {
        to.push(b'"');
        for &byte in text {
            match (self, byte) {
                (Self::Csv, b'"') => to.extend(b"\"\""),
                (Self::Json, b'"' | b'\\') => to.extend([b'\\', byte]),
                (Self::Json, 0..0x20) => to.extend(format!("\\u{byte:04x}").bytes()),
                _ => to.push(byte),
            }
        }
        to.push(b'"');
    }
}

impl ColumnRow<'_> {
    /// The row as a line of CSV or JSON. One that is too large for a record is cut short.
    pub fn text(self) -> Vec<u8> {
        let (mut text, scratch) = (Vec::with_capacity(128), &mut Vec::new());
        if !self.batch.is_table {
            write_json(&self.batch.root, self.index, scratch, &mut text);
            return text;
        }
        write_each(self.columns(), &mut text, |column, to| {
            RowSyntax::Csv.write_text(column.text(self.index, scratch).unwrap_or_default(), to);
        });
        // An empty line is no record, and the rows after it would get wrong numbers.
        if text.is_empty() { b"\"\"".into() } else { text }
    }
}

fn write_json(column: &ColumnTree, index: usize, scratch: &mut Vec<u8>, to: &mut Vec<u8>) {
    let write_key = |key: &[u8], to: &mut Vec<u8>| {
        RowSyntax::Json.write_text(key, to);
        to.push(b':');
    };
    let inner = column.elements(index..index + 1);
    match column {
        ColumnTree::Scalars(scalars) => match scalars.text(index, scratch) {
            Some(text) if !scalars.is_literal(text) => RowSyntax::Json.write_text(text, to),
            literal => to.extend(literal.unwrap_or(b"null")),
        },
        ColumnTree::Struct(fields) => {
            to.push(b'{');
            write_each(fields, to, |(name, field), to| {
                write_key(name.as_bytes(), to);
                write_json(field, index, scratch, to);
            });
            to.push(b'}');
        }
        ColumnTree::List(_, elements) => {
            to.push(b'[');
            write_each(inner, to, |at, to| write_json(elements, at, scratch, to));
            to.push(b']');
        }
        ColumnTree::Map(_, keys, values) => {
            to.push(b'{');
            write_each(inner, to, |at, to| {
                write_key(keys.text(at, scratch).unwrap_or(b"null"), to);
                write_json(values, at, scratch, to);
            });
            to.push(b'}');
        }
    }
}

/// Writes `parts` with commas between them, until the row is too large for a record.
fn write_each<T>(
    parts: impl IntoIterator<Item = T>,
    row: &mut Vec<u8>,
    mut write: impl FnMut(T, &mut Vec<u8>),
) {
    for (number, part) in parts.into_iter().enumerate() {
        if row.len() > MAX_RECORD_BYTES {
            break;
        }
        row.extend((number > 0).then_some(b','));
        write(part, row);
    }
}
