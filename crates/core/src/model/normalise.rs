//! Normalises the text of items and keys, so that equivalent spellings compare equal.

use std::borrow::Cow;

use unicode_normalization::char::is_combining_mark;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

use super::record_error::RecordError;
use crate::util::excerpt;

/// The no-break space, and the line separator that stands for a line break in a workbook's cell.
const SPACES: [char; 2] = ['\u{a0}', '\u{2028}'];

/// Trims `text`, replaces other spaces with plain ones, and composes it (Unicode NFC).
pub fn normalise(text: &str) -> Cow<'_, str> {
    let text =
        text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'));
    if text.is_ascii() {
        return Cow::Borrowed(text);
    }
    if text.contains(SPACES) {
        return Cow::Owned(text.replace(SPACES, " ").nfc().collect());
    }
    match is_nfc_quick(text.chars()) {
        IsNormalized::Yes => Cow::Borrowed(text),
        IsNormalized::No | IsNormalized::Maybe => Cow::Owned(text.nfc().collect()),
    }
}

/// `text` in lower case and without accents, for a search that ignores both.
pub fn fold(text: &str) -> String {
    text.nfkd().filter(|&c| !is_combining_mark(c)).flat_map(char::to_lowercase).collect()
}

/// The items as a report would spell them, sorted and without repeats.
pub fn distinct_items(items: &[String]) -> Vec<String> {
    let mut items: Vec<_> = items.iter().map(|item| normalise(item).into_owned()).collect();
    items.sort_unstable();
    items.dedup();
    items
}

/// Applies [`normalise`] to raw bytes. Fails unless they are UTF-8 without a NUL.
#[inline(always)]
pub fn clean(raw: &[u8]) -> Result<Cow<'_, [u8]>, RecordError> {
    match clean_ascii(raw) {
        Some(text) => Ok(Cow::Borrowed(text)),
        None => clean_unicode(raw),
    }
}

/// What [`clean`] gives, if the bytes are ASCII without a NUL.
#[inline(always)]
pub fn clean_ascii(raw: &[u8]) -> Option<&[u8]> {
    if is_ascii_without_nul(raw) { Some(raw.trim_ascii()) } else { None }
}

fn clean_unicode(raw: &[u8]) -> Result<Cow<'_, [u8]>, RecordError> {
    Ok(match normalise(text_of(raw)?) {
        Cow::Borrowed(text) => Cow::Borrowed(text.as_bytes()),
        Cow::Owned(text) => Cow::Owned(text.into_bytes()),
    })
}

/// Returns the bytes as text. Fails unless they are UTF-8 without a NUL.
pub fn text_of(raw: &[u8]) -> Result<&str, RecordError> {
    match str::from_utf8(raw) {
        Ok(text) if !text.contains('\0') => Ok(text),
        Ok(_) => Err(RecordError::undecodable(format!(
            "{} holds a NUL byte, so it is not text",
            excerpt(raw)
        ))),
        Err(_) => Err(RecordError::undecodable(format!(
            "{} is not UTF-8; for a legacy code page, pass --encoding, such as --encoding windows-1252",
            excerpt(raw)
        ))),
    }
}

/// Checks eight bytes at a time. Items are too short to repay the set-up of a vectorised loop.
#[inline(always)]
fn is_ascii_without_nul(bytes: &[u8]) -> bool {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let Some(last) = bytes.last_chunk() else {
        return bytes.iter().all(|byte| matches!(byte, 1..0x80));
    };
    // Subtracting sets a byte's top bit only if it, or a byte before it, is NUL.
    let invalid_bits = |word: &[u8; 8]| {
        let word = u64::from_le_bytes(*word);
        (word | word.wrapping_sub(ONES)) & ONES << 7
    };
    invalid_bits(last) == 0 && bytes.as_chunks().0.iter().all(|word| invalid_bits(word) == 0)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(500))]

        #[test]
        fn the_word_at_a_time_check_agrees_with_a_byte_by_byte_check(text in "[\u{1}a\u{7f}]{0,20}[\0é]?[\u{1}a]{0,20}") {
            let expected = text.is_ascii() && !text.contains('\0');
            prop_assert_eq!(is_ascii_without_nul(text.as_bytes()), expected);
        }
    }
}
