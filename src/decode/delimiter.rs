//! The character that divides the cells of a row, or the items within one field.

use std::fmt;
use std::str::FromStr;

/// A character that divides cells or items. A space stands for any run of whitespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delimiter(pub u8);

impl Delimiter {
    /// Any run of whitespace.
    pub const SPACE: Self = Self(b' ');
    /// A tab.
    pub const TAB: Self = Self(b'\t');
    /// A comma.
    pub const COMMA: Self = Self(b',');
    /// Means that a field is a single item and is not split. Valid text never contains this byte.
    pub const NONE: Self = Self(0);

    const NAMES: [(&str, u8); 5] =
        [("space", b' '), ("comma", b','), ("semicolon", b';'), ("tab", b'\t'), ("bar", b'|')];
}

impl FromStr for Delimiter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = Self::NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        match (named, text.as_bytes()) {
            (Some(&(_, byte)), _) => Ok(Self(byte)),
            (_, br"\t") => Ok(Self(b'\t')),
            (_, &[byte]) if !b"\"\r\n\0".contains(&byte) => Ok(Self(byte)),
            _ => Err("give space, comma, semicolon, tab, bar, or one ASCII character".into()),
        }
    }
}

impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(_, byte)| *byte == self.0) {
            Some((name, _)) => f.write_str(name),
            None => write!(f, "{}", char::from(self.0)),
        }
    }
}
