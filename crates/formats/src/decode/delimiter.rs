//! The text that divides the cells of a row, or the items within one field.

use std::fmt;
use std::str::FromStr;

/// One or a few characters that divide cells or items. A space stands for any run of whitespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delimiter {
    bytes: [u8; Self::MAX_BYTES],
    length: u8,
}

impl Delimiter {
    /// Any run of whitespace.
    pub const SPACE: Self = Self::of(b" ");
    pub const TAB: Self = Self::of(b"\t");
    /// Any line break. It divides only the items within a field.
    pub const NEWLINE: Self = Self::of(b"\n");
    pub const COMMA: Self = Self::of(b",");
    /// Means that a field is a single item and is not split. Valid text never contains this byte.
    pub const NONE: Self = Self::of(b"\0");

    const MAX_BYTES: usize = 7;
    const NAMES: [(&str, &[u8]); 8] = [
        ("space", b" "),
        ("comma", b","),
        ("semicolon", b";"),
        ("tab", b"\t"),
        ("bar", b"|"),
        ("newline", b"\n"),
        ("ctrl-a", b"\x01"),
        ("unit-separator", b"\x1f"),
    ];

    /// The delimiter `text`, which must have 1 to 7 bytes.
    pub const fn of(text: &[u8]) -> Self {
        let mut bytes = [0; Self::MAX_BYTES];
        bytes.split_at_mut(text.len()).0.copy_from_slice(text);
        Self { bytes, length: text.len() as u8 }
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..usize::from(self.length)]
    }

    /// The delimiter's byte, if it has only one and is not the space.
    #[inline]
    pub fn single_byte(&self) -> Option<u8> {
        (self.length == 1 && *self != Self::SPACE).then_some(self.bytes[0])
    }

    /// The last byte that is not padding. A quote after it opens a quoted cell.
    pub fn last_byte(&self) -> u8 {
        *self.as_bytes().trim_ascii_end().last().unwrap_or(&self.bytes[0])
    }

    pub fn is_in(&self, text: &[u8]) -> bool {
        memchr::memmem::find(text, self.as_bytes()).is_some()
    }

    /// How many bytes of `text` come before the first delimiter, or its length if it has none.
    #[inline(always)]
    pub fn cell_length(&self, text: &[u8]) -> usize {
        match (self.length, self.bytes[0]) {
            (1, b' ') => text.iter().position(u8::is_ascii_whitespace),
            (1, only) => text.iter().position(|&byte| byte == only),
            _ => self.find_long(text),
        }
        .unwrap_or(text.len())
    }

    #[inline(never)]
    fn find_long(&self, text: &[u8]) -> Option<usize> {
        memchr::memchr_iter(self.bytes[0], text).find(|&at| text[at..].starts_with(self.as_bytes()))
    }

    /// What follows the delimiter with which `text` starts.
    #[inline(always)]
    pub fn after<'a>(&self, text: &'a [u8]) -> &'a [u8] {
        if *self == Self::SPACE { text.trim_ascii_start() } else { &text[self.length.into()..] }
    }
}

impl FromStr for Delimiter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = Self::NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        // A word is more likely a mistyped name than a delimiter.
        let is_word = text.len() > 1 && text.bytes().all(|byte| byte.is_ascii_alphabetic());
        let is_valid = (1..=Self::MAX_BYTES).contains(&text.len())
            && !text.contains(['"', '\r', '\n', '\0'])
            && !is_word;
        match named {
            Some((_, bytes)) => Ok(Self::of(bytes)),
            None if text == r"\t" => Ok(Self::TAB),
            None if is_valid => Ok(Self::of(text.as_bytes())),
            None => {
                Err("give space, comma, semicolon, tab, bar, ctrl-a, or the delimiter itself, \
                         of up to 7 bytes"
                    .into())
            }
        }
    }
}

impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(_, bytes)| *bytes == self.as_bytes()) {
            Some((name, _)) => f.write_str(name),
            None if *self == Self::NONE => f.write_str("none"),
            None => f.write_str(&String::from_utf8_lossy(self.as_bytes())),
        }
    }
}
