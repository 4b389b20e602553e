//! The head of an input, which is the first bytes or messages that detection examines.

use crate::decode::delimiter::Delimiter;
use crate::model::MAX_RECORD_BYTES;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The start of an input.
#[derive(Clone, Debug)]
pub enum InputHead<'a> {
    /// The first bytes of a file or pipe.
    Stream {
        /// The bytes, which may stop in the middle of a record.
        text: &'a [u8],
        /// Whether the bytes are the whole input.
        is_whole: bool,
    },
    /// The first Kafka messages.
    Messages {
        /// The payloads of the messages.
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
}

impl<'a> InputHead<'a> {
    /// The number of bytes that detection uses, if they are available without waiting.
    pub const WANTED_BYTES: usize = 64 * 1024;

    /// Whether these first bytes of a stream are enough to detect its layout.
    pub fn suffices(text: &[u8]) -> bool {
        // An SPMF file lists all its item names before any data, so the head must extend past them.
        let in_names = |end: usize| {
            text[..end]
                .rsplit(|&byte| byte == b'\n')
                .next()
                .is_some_and(|l| l.starts_with(b"@ITEM"))
        };
        match memchr::memrchr2(b'\n', b'\r', text) {
            Some(end) if in_names(end) => text.len() > 64 << 20,
            Some(_) => text.len() >= Self::WANTED_BYTES,
            None => text.len() > MAX_RECORD_BYTES,
        }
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

    /// Returns the offset at which the leading comments, skipped rows and Excel's `sep=` line end,
    /// and the delimiter that the `sep=` line declares.
    pub(super) fn leading_notes(&self, skip_rows: Option<usize>) -> (usize, Option<Delimiter>) {
        let (mut end, mut declared) = (0, None);
        for (index, row) in self.rows(None).enumerate().filter(|_| self.is_stream()) {
            match row.text {
                [b's', b'e', b'p', b'=', byte] | [b'"', b's', b'e', b'p', b'=', byte, b'"'] => {
                    declared = Some(Delimiter(*byte))
                }
                _ if index < skip_rows.unwrap_or(0) => {}
                [b'#', b' ', ..] | [b'/', b'/', b' ', ..] if skip_rows.is_none() => {}
                _ => break,
            }
            end = row.end();
        }
        (end, declared)
    }

    /// The complete rows that are not blank. Given a delimiter, quoted cells may span lines.
    pub(super) fn rows(
        &self,
        quoting: Option<Delimiter>,
    ) -> impl Iterator<Item = RawRow<'a>> + use<'a> {
        let (messages, text) = match self {
            Self::Messages { payloads, .. } => (payloads.clone(), &[][..]),
            Self::Stream { text, .. } => (Vec::new(), *text),
        };
        let (mut start, is_whole) = (self.bom_length(), self.is_whole());
        let lines = std::iter::from_fn(move || {
            let rest = text.get(start..)?;
            let length = row_length(rest, quoting).or(is_whole.then_some(rest.len()))?;
            let row = RawRow { start, text: &rest[..length] };
            start += length + 1;
            Some(row)
        });
        let rows = messages.into_iter().map(|text| RawRow { start: 0, text }).chain(lines);
        rows.filter(|row| !row.text.trim_ascii().is_empty())
    }
}

/// How many bytes come before the first line end outside quotes, if there is one.
fn row_length(text: &[u8], quoting: Option<Delimiter>) -> Option<usize> {
    let line = memchr::memchr2(b'\n', b'\r', text)?;
    let Some(delimiter) = quoting.filter(|_| text[..line].contains(&b'"')) else {
        return Some(line);
    };
    let (mut in_quotes, mut may_open) = (false, true);
    text.iter().position(|&byte| {
        match byte {
            b'"' if in_quotes || may_open => (in_quotes, may_open) = (!in_quotes, true),
            _ if in_quotes => {}
            b'\n' | b'\r' => return true,
            _ => may_open = delimiter.0 == byte || (may_open && byte == b' '),
        }
        false
    })
}
