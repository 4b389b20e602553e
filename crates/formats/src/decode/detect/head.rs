//! The head of an input, which is the first bytes or messages that detection examines.

use topsets_core::model::MAX_RECORD_BYTES;

use crate::decode::{Delimiter, Framing, QuoteTracker};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The start of an input.
#[derive(Clone, Debug)]
pub enum InputHead<'a> {
    /// The first bytes of a file or pipe.
    Stream {
        /// The bytes, which may stop in the middle of a record.
        text: &'a [u8],
        is_whole: bool,
    },
    /// The first Kafka messages.
    Messages {
        payloads: Vec<&'a [u8]>,
        /// Whether no more messages will follow.
        is_whole: bool,
    },
}

/// One complete row of a head.
#[derive(Clone, Copy, Debug)]
pub struct RawRow<'a> {
    /// The byte offset of the row in the stream, or 0 for a Kafka message.
    pub start: usize,
    pub text: &'a [u8],
}

impl RawRow<'_> {
    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }

    /// Whether the row starts with `keyword`, in any case and after any spaces.
    pub fn starts_with(&self, keyword: &str) -> bool {
        let start = self.text.trim_ascii_start().get(..keyword.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(keyword.as_bytes()))
    }
}

impl<'a> InputHead<'a> {
    /// The number of bytes that detection uses, if they are available without waiting.
    pub const WANTED_BYTES: usize = 64 * 1024;

    /// The most bytes that may come before the data: skipped rows, or the declarations of a format.
    pub const MAX_PREAMBLE_BYTES: usize = 64 << 20;

    /// Whether these first bytes of a stream are enough to detect its layout.
    pub fn suffices(text: &[u8], skip_rows: usize) -> bool {
        let head = InputHead::Stream { text, is_whole: false };
        let mut rows = head.lines().skip(skip_rows).peekable();
        let Some(start) = rows.peek().map(|row| row.start) else {
            let limit = if skip_rows == 0 { MAX_RECORD_BYTES } else { Self::MAX_PREAMBLE_BYTES };
            return text.len() > limit;
        };
        // SPMF and ARFF declare all names before any data, so the head must extend past them.
        let keywords = ["@item=", "@converted", "@relation", "@attribute", "@data", "%"];
        let has_only_declarations = rows.all(|row| keywords.iter().any(|it| row.starts_with(it)));
        let is_short = skip_rows > 0 && text.len() - start < Self::WANTED_BYTES / 2;
        text.len() > Self::MAX_PREAMBLE_BYTES || !(is_short || has_only_declarations)
    }

    /// Whether a whole row has arrived after the rows that are to be skipped.
    pub fn has_begun(text: &[u8], skip_rows: usize) -> bool {
        InputHead::Stream { text, is_whole: false }.lines().nth(skip_rows).is_some()
    }

    pub(super) fn is_stream(&self) -> bool {
        matches!(self, Self::Stream { .. })
    }

    pub(super) fn is_whole(&self) -> bool {
        let (Self::Stream { is_whole, .. } | Self::Messages { is_whole, .. }) = self;
        *is_whole
    }

    /// The length of a leading byte-order mark.
    pub(super) fn bom_length(&self) -> usize {
        match self {
            Self::Stream { text, .. } if text.starts_with(BYTE_ORDER_MARK) => BYTE_ORDER_MARK.len(),
            _ => 0,
        }
    }

    /// The stream after any byte-order mark, or the first message.
    pub(super) fn first_bytes(&self) -> &'a [u8] {
        match self {
            Self::Stream { text, .. } => &text[self.bom_length()..],
            Self::Messages { payloads, .. } => payloads.first().copied().unwrap_or_default(),
        }
    }

    /// The stream from `start` on.
    pub(super) fn after(&self, start: usize) -> Self {
        match *self {
            Self::Stream { text, is_whole } => Self::Stream { text: &text[start..], is_whole },
            Self::Messages { .. } => self.clone(),
        }
    }

    /// The head, cut off about [`Self::WANTED_BYTES`] after a preamble of `length` bytes. A head
    /// that had to grow to get past its preamble would otherwise make detection slow.
    pub(super) fn shortened_after(&self, length: usize) -> Self {
        let end = self.lines().map(|row| row.end()).find(|&end| end > length + Self::WANTED_BYTES);
        match (self, end.filter(|_| length > Self::WANTED_BYTES / 2)) {
            (Self::Stream { text, .. }, Some(end)) if end < text.len() => {
                Self::Stream { text: &text[..=end], is_whole: false }
            }
            _ => self.clone(),
        }
    }

    /// Returns the offset at which the leading comments, skipped rows and Excel's `sep=` line end,
    /// and the delimiter that the `sep=` line declares.
    pub(super) fn leading_notes(&self, skip_rows: Option<usize>) -> (usize, Option<Delimiter>) {
        let (mut end, mut declared) = (0, None);
        for (index, row) in self.lines().enumerate().filter(|_| self.is_stream()) {
            match row.text {
                [b's', b'e', b'p', b'=', byte] | [b'"', b's', b'e', b'p', b'=', byte, b'"'] => {
                    declared = Some(Delimiter::of(&[*byte]))
                }
                _ if index < skip_rows.unwrap_or(0) => {}
                [b'#', b' ', ..] | [b'/', b'/', b' ', ..] if skip_rows.is_none() => {}
                _ => break,
            }
            end = row.end();
        }
        (end, declared)
    }

    /// The complete lines, or messages, that are not blank.
    pub(super) fn lines(&self) -> impl Iterator<Item = RawRow<'a>> + use<'a> {
        self.rows(0, Framing::Lines)
    }

    /// The complete rows from byte offset `start` on that are not blank. Under a framing with
    /// quotes, a row may span lines.
    pub(super) fn rows(
        &self,
        start: usize,
        framing: Framing,
    ) -> impl Iterator<Item = RawRow<'a>> + use<'a> {
        let (messages, text) = match self {
            Self::Messages { payloads, .. } => (payloads.clone(), &[][..]),
            Self::Stream { text, .. } => (Vec::new(), *text),
        };
        let (mut start, is_whole) = (start.max(self.bom_length()), self.is_whole());
        let lines = std::iter::from_fn(move || {
            let rest = text.get(start..)?;
            let length = row_length(rest, framing).or(is_whole.then_some(rest.len()))?;
            let row = RawRow { start, text: &rest[..length] };
            start += length + 1;
            Some(row)
        });
        let rows = messages.into_iter().map(|text| RawRow { start: 0, text }).chain(lines);
        rows.filter(|row| !row.text.trim_ascii().is_empty())
    }
}

/// How many bytes come before the first line end outside quotes, if there is one.
fn row_length(text: &[u8], framing: Framing) -> Option<usize> {
    let line = memchr::memchr2(b'\n', b'\r', text)?;
    let mut quotes = match framing {
        Framing::QuotedLines(by) if text[..line].contains(&b'"') => QuoteTracker::new(by, false),
        Framing::EscapedLines(by) => QuoteTracker::new(by, true),
        _ => return Some(line),
    };
    text.iter().position(|&byte| quotes.ends_row(byte))
}
