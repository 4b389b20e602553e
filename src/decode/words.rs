//! Rows that are taken for words, perhaps on little evidence.

use super::{Delimiter, Fault};
use crate::text::excerpt;

/// The delimiters looked for beside the space, least likely to be part of an item first.
pub const DELIMITERS: [u8; 4] = *b"\t;|,";

/// How many rows of several words settle that spaces divide items.
const CONVINCING_ROWS: usize = 20;

/// How sure it is that spaces divide the items. A live stream's first row may have come alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spacing {
    /// No row has had more than one item, so the first that has decides.
    Unknown,
    /// Only this many rows have had spaces, which might be those of names like `whole milk`.
    Likely(usize),
    /// The delimiter is known.
    Settled(Delimiter),
}

impl Spacing {
    /// What follows from having seen this many rows of several words, and no other delimiter.
    pub fn after(rows: usize) -> Self {
        match rows {
            0 => Self::Unknown,
            1..CONVINCING_ROWS => Self::Likely(rows),
            CONVINCING_ROWS.. => Self::Settled(Delimiter::SPACE),
        }
    }

    /// What divides this row.
    #[inline]
    pub fn delimiter_of(&mut self, row: &[u8]) -> Result<Delimiter, Fault> {
        match *self {
            Self::Settled(delimiter) => Ok(delimiter),
            Self::Unknown => self.weigh(row, 0),
            Self::Likely(rows) => self.weigh(row, rows),
        }
    }

    #[cold]
    fn weigh(&mut self, row: &[u8], spaced_rows: usize) -> Result<Delimiter, Fault> {
        let row = row.trim_ascii();
        let has_spaces = row.contains(&b' ');
        // A tab with no space beside it reads the same either way.
        let divides = |byte: &u8| row.contains(byte) && (*byte != b'\t' || has_spaces);
        match DELIMITERS.into_iter().find(divides).filter(|_| !is_run_of_urls(row)).map(Delimiter) {
            None => *self = Self::after(spaced_rows + usize::from(has_spaces)),
            Some(delimiter) if spaced_rows == 0 => {
                *self = Self::Settled(delimiter);
                return Ok(delimiter);
            }
            Some(delimiter) => {
                return Err(Fault::undecodable(format!(
                    "{} has a {delimiter}, but the first records had only spaces; \
                     pass --delimiter {delimiter} or --delimiter space",
                    excerpt(row)
                )));
            }
        }
        Ok(Delimiter::SPACE)
    }
}

/// Whether a row is URLs or paths between spaces, with any other delimiter inside one of them.
pub fn is_run_of_urls(row: &[u8]) -> bool {
    let starts_url = |text: &[u8]| {
        [&b"/"[..], b"http://", b"https://"].iter().any(|start| text.starts_with(start))
    };
    let is_one_url = |word: &[u8]| {
        let mut later_parts = word.split(|byte| DELIMITERS.contains(byte)).skip(1);
        starts_url(word) && later_parts.all(|part| !part.is_empty() && !starts_url(part))
    };
    row.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).all(is_one_url)
}
