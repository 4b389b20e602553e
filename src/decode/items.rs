use std::borrow::Cow;

use foldhash::HashSet;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

use super::cells::Cells;
use super::{Delimiter, Fault, Options, Reason};
use crate::sample::{Basket, BasketBuf};
use crate::text::{byte_size, excerpt, thousands};

/// The longest item.
pub const MAX_ITEM_BYTES: usize = 4096;

/// Text as items are compared: trimmed, with plain spaces for no-break ones, and composed (NFC).
pub fn normalise(text: &str) -> Cow<'_, str> {
    let text =
        text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'));
    if text.is_ascii() {
        return Cow::Borrowed(text);
    }
    if text.contains('\u{a0}') {
        return Cow::Owned(text.replace('\u{a0}', " ").nfc().collect());
    }
    match is_nfc_quick(text.chars()) {
        IsNormalized::Yes => Cow::Borrowed(text),
        IsNormalized::No | IsNormalized::Maybe => Cow::Owned(text.nfc().collect()),
    }
}

/// [`normalise`] for bytes that should be text.
#[inline]
pub fn clean(raw: &[u8]) -> Result<Cow<'_, [u8]>, Fault> {
    if is_ascii_without_nul(raw) {
        return Ok(Cow::Borrowed(raw.trim_ascii()));
    }
    Ok(match normalise(text_of(raw)?) {
        Cow::Borrowed(text) => Cow::Borrowed(text.as_bytes()),
        Cow::Owned(text) => Cow::Owned(text.into_bytes()),
    })
}

fn text_of(raw: &[u8]) -> Result<&str, Fault> {
    match str::from_utf8(raw) {
        Ok(text) if !text.contains('\0') => Ok(text),
        Ok(_) => {
            Err(Fault::undecodable(format!("{} holds a NUL byte, so it is not text", excerpt(raw))))
        }
        Err(_) => Err(Fault::undecodable(format!(
            "{} is not UTF-8; for a legacy code page, pass --encoding, such as --encoding windows-1252",
            excerpt(raw)
        ))),
    }
}

/// Items are short, so this goes by words: a vectorised loop would spend its time starting up.
#[inline(always)]
fn is_ascii_without_nul(bytes: &[u8]) -> bool {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let Some(last) = bytes.last_chunk() else {
        return bytes.iter().all(|byte| matches!(byte, 1..0x80));
    };
    // Subtracting sets a byte's top bit only if it, or a byte before it, is NUL.
    let doubts = |word: &[u8; 8]| {
        let word = u64::from_le_bytes(*word);
        (word | word.wrapping_sub(ONES)) & ONES << 7
    };
    doubts(last) == 0 && bytes.as_chunks().0.iter().all(|word| doubts(word) == 0)
}

/// Gathers one record's items. Every format goes through here, so all treat items alike.
#[derive(Clone, Debug)]
pub struct Items {
    basket: BasketBuf,
    excluded: HashSet<Vec<u8>>,
    cells: Cells,
}

impl Items {
    pub fn new(options: &Options) -> Self {
        let excluded = options.exclude.iter().map(|item| item.clone().into_bytes()).collect();
        Self { basket: BasketBuf::default(), excluded, cells: Cells::default() }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.basket.clear();
    }

    #[inline]
    pub fn basket(&self) -> Basket<'_> {
        self.basket.basket()
    }

    /// Fails if the basket has more than `limit` distinct items.
    #[inline]
    pub fn check_count(&self, limit: usize) -> Result<(), Fault> {
        if self.basket().exceeds(limit) {
            let limit = thousands(limit as u64);
            let detail =
                format!("it has more than {limit} distinct items; raise --max-items to keep it");
            return Err(Fault::new(Reason::TooManyItems, detail));
        }
        Ok(())
    }

    /// Adds one item, unless it is blank or excluded.
    #[inline]
    pub fn push(&mut self, raw: &[u8]) -> Result<(), Fault> {
        let item = clean(raw)?;
        if item.is_empty() || (!self.excluded.is_empty() && self.excluded.contains(&*item)) {
            return Ok(());
        }
        if item.len() > MAX_ITEM_BYTES {
            let limit = byte_size(MAX_ITEM_BYTES as u64);
            let detail = format!("the item {} is over {limit}; check --delimiter", excerpt(&item));
            return Err(Fault::new(Reason::ItemTooLong, detail));
        }
        self.basket.push(&item);
        Ok(())
    }

    /// Adds each cell of a row.
    #[inline]
    pub fn push_row(&mut self, row: &[u8], delimiter: Delimiter) -> Result<(), Fault> {
        if delimiter == Delimiter::SPACE {
            let is_simple = row.len() <= MAX_ITEM_BYTES && self.excluded.is_empty();
            if is_simple && self.basket.push_plain_words(row) {
                return Ok(());
            }
            if !row.contains(&b'"') {
                return text_of(row)?
                    .split_whitespace()
                    .try_for_each(|word| self.push(word.as_bytes()));
            }
        }
        let mut cells = std::mem::take(&mut self.cells);
        let pushed = cells.split(row, delimiter, usize::MAX, |_, cell| self.push(cell));
        self.cells = cells;
        pushed.map(drop)
    }

    /// Adds the items of a list kept in one field: `a,b`, or `['a', 'b']` as programs print it.
    pub fn push_list(&mut self, list: &[u8], separator: Delimiter) -> Result<(), Fault> {
        let Some(mut rest) = within_brackets(list) else {
            return self.push_row(list, separator);
        };
        while let Some(&first) = rest.trim_ascii_start().first() {
            rest = rest.trim_ascii_start();
            let quoted = matches!(first, b'\'' | b'"');
            let (start, closer) = if quoted { (1, first) } else { (0, separator.0) };
            let end = memchr::memchr(closer, &rest[start..]).map_or(rest.len(), |at| start + at);
            self.push(&rest[start..end])?;
            rest = rest.get(end + 1..).unwrap_or_default();
        }
        Ok(())
    }
}

/// The inside of `[…]` or `{…}`.
pub fn within_brackets(list: &[u8]) -> Option<&[u8]> {
    match list.trim_ascii() {
        [b'[', inside @ .., b']'] | [b'{', inside @ .., b'}'] => Some(inside),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn the_check_by_words_agrees_with_one_by_bytes(text in "[\u{1}a\u{7f}]{0,20}[\0é]?[\u{1}a]{0,20}") {
            let expected = text.is_ascii() && !text.contains('\0');
            prop_assert_eq!(is_ascii_without_nul(text.as_bytes()), expected);
        }
    }
}
