//! Guesses the legacy encoding of text that is not UTF-8.

use std::io;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::Encoding;

use crate::decode::is_binary;

/// How many rows with bytes outside ASCII are enough for a guess.
const ENOUGH_ROWS: usize = 200;
/// The size of each piece of a file that is searched for such rows.
const PIECE_BYTES: u64 = 64 * 1024;

/// Guesses from up to `budget` bytes of a file, in evenly spaced pieces. Its accents may come late,
/// but searching all of a large file would take about as long as ranking it.
pub fn guess_for_file(
    size: u64,
    budget: u64,
    read_at: impl Fn(&mut [u8], u64) -> io::Result<usize>,
) -> io::Result<Option<&'static Encoding>> {
    let (mut rows, mut piece) = (Vec::new(), vec![0; PIECE_BYTES as usize]);
    let (pieces, last) = (size.min(budget).div_ceil(PIECE_BYTES), size.saturating_sub(PIECE_BYTES));
    for number in 0..pieces {
        let offset =
            if size > budget { last * number / (pieces - 1) } else { PIECE_BYTES * number };
        let length = read_at(&mut piece, offset)?;
        rows.extend(rows_in(&piece[..length], offset == 0, offset >= last).map(<[u8]>::to_vec));
        if rows.len() >= ENOUGH_ROWS {
            break;
        }
    }
    Ok(guess(rows.iter().map(Vec::as_slice)))
}

/// The rows and quoted strings of `text` that are not ASCII. A character may be cut in two where
/// the text was, so the word at such an edge is left out.
pub fn rows_in(text: &[u8], is_start: bool, is_end: bool) -> impl Iterator<Item = &[u8]> {
    // No encoding uses a byte below `0` within a character.
    let is_boundary = |byte: &u8| *byte < b'0';
    let start = if is_start { Some(0) } else { text.iter().position(is_boundary) };
    let end = if is_end { Some(text.len()) } else { text.iter().rposition(is_boundary) };
    let whole = start.zip(end).filter(|_| !text.is_ascii()).map_or(&[][..], |(a, b)| &text[a..b]);
    whole.split(|byte| b"\n\r\"".contains(byte)).filter(|row| !row.is_ascii())
}

/// chardetng's guess, unless the rows are binary or are damaged UTF-8. One invalid character is
/// damage, and so are invalid rows among valid ones. Their records are then rejected.
pub fn guess<'a>(rows: impl Iterator<Item = &'a [u8]>) -> Option<&'static Encoding> {
    let (valid, mut invalid): (Vec<_>, Vec<_>) =
        rows.take(ENOUGH_ROWS).partition(|row| str::from_utf8(row).is_ok());
    let binary = invalid.extract_if(.., |row| is_binary(row)).count();
    let text = invalid.join(&b'\n');
    // The bytes FE and FF come from damage more often than from letters.
    let letters = text.utf8_chunks().filter(|chunk| matches!(chunk.invalid(), [..0xfe, ..]));
    if letters.count() < 2 || invalid.len() < binary.max(4 * valid.len()) {
        return None;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&text, false);
    detector.feed(b"\n", true);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    let decoded = encoding.decode_without_bom_handling_and_without_replacement(&text)?;
    let has_controls = decoded.contains(|c| matches!(c, '\u{80}'..='\u{9f}'));
    // Chinese, Japanese or Korean text can be valid UTF-8 by chance, but other text hardly can.
    (!has_controls && (valid.is_empty() || !encoding.is_single_byte())).then_some(encoding)
}
