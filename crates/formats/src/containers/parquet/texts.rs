//! Holds the values of one Parquet column as the text that stands for them in a row.

use anyhow::Result;
use parquet::basic::Type;
use parquet::schema::types::ColumnDescriptor;

use super::errors::{MAX_PAGE_BYTES, page_too_large};
use super::values::ValueMeaning;
use crate::containers::row_writer::{RowSyntax, RowWriter, SHORT_BYTES};

/// Where one value's text is.
#[derive(Clone, Copy, Debug, Default)]
pub struct TextSpan {
    start: u32,
    length: u32,
}

/// The text of a null, then that of the dictionary, and then that of the latest other values.
pub struct ValueTexts {
    pub meaning: ValueMeaning,
    pub null: TextSpan,
    bytes: Vec<u8>,
    /// How many of the bytes are kept from one batch of values to the next.
    kept: usize,
    syntax: RowSyntax,
    /// Whether the values are numbers or booleans, which JSON writes without quotes.
    are_literals: bool,
    /// Whether the values may hold any character.
    are_bytes: bool,
}

impl ValueTexts {
    pub fn new(column: &ColumnDescriptor, syntax: RowSyntax) -> Self {
        let (meaning, physical) = (ValueMeaning::of(column), column.physical_type());
        let are_bytes = matches!(physical, Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY);
        let are_literals = match meaning {
            ValueMeaning::Plain => !are_bytes && physical != Type::INT96,
            ValueMeaning::Unsigned | ValueMeaning::Decimal { .. } | ValueMeaning::Float16 => true,
            _ => false,
        };
        let bytes = if syntax == RowSyntax::Json { b"null".to_vec() } else { Vec::new() };
        let null = TextSpan { start: 0, length: bytes.len() as u32 };
        Self { meaning, null, kept: bytes.len(), bytes, syntax, are_literals, are_bytes }
    }

    /// Adds a value, and quotes it if the syntax needs that.
    #[inline]
    pub fn push(&mut self, text: &[u8]) -> Result<TextSpan> {
        let is_number = || text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'.'));
        let is_bare = match self.syntax {
            _ if text.is_empty() && self.are_literals => return Ok(self.null),
            RowSyntax::Csv => !self.are_bytes,
            RowSyntax::Json => {
                self.are_literals && (is_number() || matches!(text, b"true" | b"false"))
            }
        };
        let start = self.bytes.len();
        if is_bare {
            self.bytes.extend_from_slice(text);
        } else {
            self.syntax.write_text(text, &mut self.bytes);
        }
        if self.bytes.len() > MAX_PAGE_BYTES {
            return Err(page_too_large());
        }
        Ok(TextSpan { start: start as u32, length: (self.bytes.len() - start) as u32 })
    }

    /// Keeps the values so far for as long as the column is read.
    pub fn keep(&mut self) {
        self.kept = self.bytes.len();
    }

    /// Drops the values that are not kept.
    pub fn start_batch(&mut self) {
        self.bytes.truncate(self.kept);
    }

    /// Pads the text, so that [`Self::write`] can copy the last values as quickly as the others.
    pub fn end_batch(&mut self) {
        self.bytes.extend([0; SHORT_BYTES]);
    }

    pub fn footprint(&self) -> usize {
        self.bytes.capacity()
    }

    /// Whether a value's text is a string in JSON.
    pub fn is_quoted(&self, span: TextSpan) -> bool {
        self.bytes[span.start as usize] == b'"'
    }

    #[inline(always)]
    pub fn write(&self, span: TextSpan, row: &mut RowWriter<'_>) {
        row.start_of(&self.bytes[span.start as usize..], span.length as usize);
    }
}
