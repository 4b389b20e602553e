//! How a cell can hold its delimiter or a line end, and where such a row ends.

use super::delimiter::Delimiter;

/// How delimiters, quotes and line ends are written inside a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Quoting {
    /// The cell is in quotes, and a quote inside it is doubled, as in RFC 4180.
    #[default]
    Double,
    /// A backslash also escapes the next character, as in the exports of MySQL and PostgreSQL.
    Backslash,
    /// Quotes are ordinary characters.
    None,
}

/// Follows quotes and escapes byte by byte, to tell which line ends finish a row.
#[derive(Clone, Copy, Debug)]
pub struct QuoteTracker {
    before_cell: u8,
    has_escapes: bool,
    is_open: bool,
    may_open: bool,
    is_escaped: bool,
}

impl QuoteTracker {
    /// Starts at the beginning of a row.
    pub fn new(delimiter: Delimiter, has_escapes: bool) -> Self {
        let before_cell = delimiter.last_byte();
        Self { before_cell, has_escapes, is_open: false, may_open: true, is_escaped: false }
    }

    /// Whether a quoted cell has begun and not ended.
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    /// Takes the next byte, and returns whether it ends a row.
    #[inline]
    pub fn ends_row(&mut self, byte: u8) -> bool {
        match byte {
            _ if self.is_escaped => self.is_escaped = false,
            b'\\' if self.has_escapes => (self.is_escaped, self.may_open) = (true, false),
            b'"' if self.is_open || self.may_open => {
                (self.is_open, self.may_open) = (!self.is_open, true)
            }
            _ if self.is_open => {}
            b'\n' | b'\r' => {
                self.may_open = true;
                return true;
            }
            _ => self.may_open = byte == self.before_cell || (self.may_open && byte == b' '),
        }
        false
    }
}
