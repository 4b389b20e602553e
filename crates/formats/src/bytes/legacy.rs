//! Decides whether text is in a legacy encoding rather than UTF-8, and which encoding that is.
//!
//! The evidence is the first rows that are not ASCII. One invalid character, or invalid rows among
//! valid ones, are damage to UTF-8: the text stays UTF-8, and those records are rejected.

use std::io;
use std::str::Utf8Chunk;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::Encoding;

/// How many rows with bytes outside ASCII are enough to decide.
const ENOUGH_ROWS: usize = 200;
/// A longer row may hold many JSON records, so each of its strings counts as a row.
const LONG_ROW_BYTES: usize = 4096;
/// The size of each piece of a file that is searched for such rows.
const PROBE_BYTES: usize = 64 * 1024;

/// The rows that are not ASCII, sorted by what they suggest.
#[derive(Default)]
pub struct EncodingEvidence {
    valid: usize,
    invalid: usize,
    /// The characters that are not UTF-8. The bytes FE and FF are not counted, because they more
    /// often come from damage than from letters.
    invalid_characters: usize,
    binary: usize,
    rows: usize,
    /// The rows that are neither UTF-8 nor binary, each with a line end.
    sample: Vec<u8>,
}

impl EncodingEvidence {
    /// Searches up to `budget` bytes of a file of `size` bytes: all of a small file, and otherwise
    /// evenly spaced pieces from its first byte to its last. Searching all of a large file would
    /// take about as long as ranking it.
    pub fn of_file(
        size: u64,
        budget: u64,
        read_at: impl Fn(&mut [u8], u64) -> io::Result<usize>,
    ) -> io::Result<Self> {
        let (mut evidence, mut piece) = (Self::default(), vec![0; PROBE_BYTES]);
        let step = PROBE_BYTES as u64;
        let pieces = size.min(budget).div_ceil(step);
        for number in 0..pieces {
            let offset = match size > budget && pieces > 1 {
                true if number + 1 == pieces => size - step,
                true => (size - step) / (pieces - 1) * number,
                false => step * number,
            };
            let length = read_at(&mut piece, offset)?;
            evidence.add(&piece[..length], offset == 0, offset + length as u64 >= size);
            if evidence.is_enough() {
                break;
            }
        }
        Ok(evidence)
    }

    /// Adds a piece of text. Unless it is known to start or end between two characters, the bytes
    /// at that edge which could be part of one are ignored.
    pub fn add(&mut self, mut text: &[u8], has_whole_start: bool, has_whole_end: bool) {
        if text.is_ascii() {
            return;
        }
        // No multi-byte encoding uses a byte below `0` within a character.
        let is_boundary = |byte: &u8| *byte < b'0';
        if !has_whole_start {
            text = &text[text.iter().position(is_boundary).unwrap_or(text.len())..];
        }
        if !has_whole_end {
            text = &text[..text.iter().rposition(is_boundary).unwrap_or(0)];
        }
        let rows = text.split(|byte| b"\n\r".contains(byte)).filter(|row| !row.is_ascii());
        let rows = rows.flat_map(|row| {
            let has_strings = row.len() > LONG_ROW_BYTES || row.starts_with(b"[");
            row.split(move |&byte| has_strings && byte == b'"')
        });
        for row in rows.filter(|row| !row.is_ascii()).take(ENOUGH_ROWS - self.rows) {
            self.rows += 1;
            if str::from_utf8(row).is_ok() {
                self.valid += 1;
            } else if row.iter().any(|byte| matches!(byte, 0..=8 | 14..=26)) {
                self.binary += 1;
            } else {
                let is_letter = |chunk: &Utf8Chunk<'_>| matches!(chunk.invalid(), [..0xfe, ..]);
                self.invalid_characters += row.utf8_chunks().filter(is_letter).count();
                self.invalid += 1;
                self.sample.extend(row);
                self.sample.push(b'\n');
            }
        }
    }

    /// Whether more text would not change the decision.
    pub fn is_enough(&self) -> bool {
        self.rows >= ENOUGH_ROWS
    }

    /// Whether there are rows, and all of them are UTF-8.
    pub fn is_all_utf8(&self) -> bool {
        self.rows > 0 && self.valid == self.rows
    }

    /// The legacy encoding, if the rows seem to be in one.
    pub fn encoding(&self) -> Option<&'static Encoding> {
        if self.invalid_characters < 2 || self.invalid < self.binary.max(4 * self.valid) {
            return None;
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&self.sample, true);
        let encoding = detector.guess(None, Utf8Detection::Deny);
        // Chinese, Japanese or Korean text can be valid UTF-8 by chance, but other text hardly can.
        let explains_valid_rows = self.valid == 0 || !encoding.is_single_byte();
        let text = encoding.decode_without_bom_handling_and_without_replacement(&self.sample)?;
        let has_controls = text.contains(|c| matches!(c, '\u{80}'..='\u{9f}'));
        (explains_valid_rows && !has_controls).then_some(encoding)
    }
}
