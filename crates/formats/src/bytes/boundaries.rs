//! Finds where records end in quoted rows and in JSON, where a line end need not end a record.

use super::chunk::Chunk;
use crate::decode::{Delimiter, Framing, QuoteTracker};

/// Carries the state of a framing from one chunk to the next.
#[derive(Debug, Default)]
pub enum BoundaryFinder {
    #[default]
    Lines,
    Quoted(QuoteState),
    /// Rows with backslash escapes, and whether the last byte was inside a row.
    Escaped(QuoteTracker, bool),
    Json(BracketState),
}

impl BoundaryFinder {
    pub fn new(framing: Framing) -> Self {
        let json = |base, enclosing| {
            Self::Json(BracketState { base, enclosing, ..BracketState::default() })
        };
        match framing {
            Framing::Lines => Self::Lines,
            Framing::QuotedLines(delimiter) => {
                Self::Quoted(QuoteState { delimiter, is_open: false, may_open: true })
            }
            Framing::EscapedLines(by) => Self::Escaped(QuoteTracker::new(by, true), false),
            Framing::JsonValues => json(0, 0),
            Framing::JsonArray => json(1, 0),
            Framing::JsonMembers => {
                Self::Json(BracketState { base: 1, has_keys: true, ..BracketState::default() })
            }
            Framing::JsonMemberArray(objects) => json(1, objects.into()),
        }
    }

    /// Replaces the chunk's line ends with its record ends, using `ends` as scratch space.
    pub fn correct_ends(&mut self, chunk: &mut Chunk, ends: &mut Vec<u32>) {
        ends.clear();
        match self {
            Self::Lines => return,
            Self::Quoted(quotes) if !quotes.is_open && !chunk.scan.has_quote => {
                quotes.may_open = quotes.may_open_after(chunk.bytes());
                return;
            }
            Self::Quoted(quotes) => quotes.keep_unquoted(chunk, ends),
            Self::Escaped(quotes, in_row) => {
                for (at, &byte) in (0..).zip(chunk.bytes()) {
                    let was_in_row = std::mem::replace(in_row, !quotes.ends_row(byte));
                    ends.extend((was_in_row && !*in_row).then_some(at));
                }
            }
            Self::Json(brackets) => brackets.find_ends(chunk.bytes_mut(), ends),
        }
        chunk.scan.set_ends(ends);
    }

    /// Whether more JSON follows the object whose array holds the records.
    pub fn has_second_value(&self) -> bool {
        matches!(self, Self::Json(BracketState { has_second_value: true, .. }))
    }

    /// Returns "quote" or "bracket" if one has been opened and not yet closed.
    pub fn unclosed(&self) -> Option<&'static str> {
        match self {
            Self::Quoted(QuoteState { is_open: true, .. }) => Some("quote"),
            Self::Escaped(quotes, _) if quotes.is_open() => Some("quote"),
            Self::Json(BracketState { depth: 1.., .. }) => Some("bracket"),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub struct QuoteState {
    delimiter: Delimiter,
    is_open: bool,
    /// Whether a quote at this point would open a quoted cell. It does at the start of a cell, and
    /// directly after a closing quote, where the pair is an escaped quote.
    may_open: bool,
}

impl QuoteState {
    /// Appends to `kept` the chunk's line ends that are outside quotes.
    fn keep_unquoted(&mut self, chunk: &mut Chunk, kept: &mut Vec<u32>) {
        let (bytes, mut ends) = chunk.bytes_and_ends();
        let mut start = 0;
        for quote in memchr::memchr_iter(b'"', bytes).chain([bytes.len()]) {
            let before_quote;
            (before_quote, ends) =
                ends.split_at(ends.iter().take_while(|&&end| (end as usize) < quote).count());
            if !self.is_open {
                kept.extend_from_slice(before_quote);
                self.may_open = self.may_open_after(&bytes[start..quote]);
            }
            if quote < bytes.len() && (self.is_open || self.may_open) {
                (self.is_open, self.may_open) = (!self.is_open, true);
            }
            start = quote + 1;
        }
    }

    /// Whether a quote that follows the bytes `unquoted` would open a quoted cell.
    fn may_open_after(&self, unquoted: &[u8]) -> bool {
        let by_space = self.delimiter == Delimiter::SPACE;
        match unquoted.iter().rfind(|&&byte| byte != b' ' || by_space) {
            Some(&byte) => {
                byte == self.delimiter.last_byte()
                    || matches!(byte, b'\n' | b'\r')
                    || (by_space && byte == b'\t')
            }
            None => self.may_open,
        }
    }
}

#[derive(Debug, Default)]
pub struct BracketState {
    /// The depth at which records lie: 1 inside an array, else 0.
    base: u64,
    depth: u64,
    in_string: bool,
    after_backslash: bool,
    in_record: bool,
    /// The number of objects around the array of records, and whether that array has ended.
    enclosing: u64,
    is_past_array: bool,
    has_second_value: bool,
    /// Whether the records are the values of an object, and whether the next key has been passed.
    has_keys: bool,
    is_past_key: bool,
}

impl BracketState {
    /// Finds where records end, and blanks out the commas and brackets between them.
    fn find_ends(&mut self, bytes: &mut [u8], ends: &mut Vec<u32>) {
        for (at, byte) in (0..).zip(bytes) {
            if self.is_past_array {
                self.skip_rest(byte);
                continue;
            }
            if self.has_keys && !self.is_past_key {
                self.skip_key(byte);
                continue;
            }
            if self.in_string {
                self.step_in_string(*byte);
                continue;
            }
            match *byte {
                padding if padding.is_ascii_whitespace() => {}
                b'[' if self.depth < self.base => (self.depth, *byte) = (self.base, b' '),
                b',' | b']' | b'}'
                    if self.depth == self.base && (*byte != b'}' || self.has_keys) =>
                {
                    self.is_past_key = false;
                    self.depth -= u64::from(*byte != b',').min(self.base);
                    if self.depth == 0 && self.enclosing > 0 {
                        (self.depth, self.is_past_array) = (self.enclosing, true);
                    }
                    *byte = b' ';
                    ends.extend(std::mem::take(&mut self.in_record).then_some(at));
                }
                b'[' | b'{' => (self.depth, self.in_record) = (self.depth.max(self.base) + 1, true),
                b']' | b'}' if self.depth > self.base => {
                    self.depth -= 1;
                    if self.depth == self.base {
                        ends.push(at + 1);
                        self.in_record = false;
                    }
                }
                other => (self.in_string, self.in_record) = (other == b'"', true),
            }
        }
    }

    #[inline(always)]
    fn step_in_string(&mut self, byte: u8) {
        self.in_string = self.after_backslash || byte != b'"';
        self.after_backslash = !self.after_backslash && byte == b'\\';
    }

    /// Blanks out a byte of what comes before the value of a member.
    fn skip_key(&mut self, byte: &mut u8) {
        match *byte {
            other if self.in_string => self.step_in_string(other),
            padding if padding.is_ascii_whitespace() => return,
            b'{' | b'}' => self.depth = u64::from(*byte == b'{'),
            other => (self.in_string, self.is_past_key) = (other == b'"', other == b':'),
        }
        *byte = b' ';
    }

    /// Blanks out a byte of the objects around the array, and tracks where they end.
    fn skip_rest(&mut self, byte: &mut u8) {
        match *byte {
            other if self.in_string => self.step_in_string(other),
            padding if padding.is_ascii_whitespace() => return,
            _ if self.depth == 0 => self.has_second_value = true,
            b'[' | b'{' => self.depth += 1,
            b']' | b'}' => self.depth -= 1,
            other => self.in_string = other == b'"',
        }
        *byte = b' ';
    }
}
