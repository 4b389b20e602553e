//! Writes UUIDs and decimals as text, which is the same whether they come from Avro or Parquet.

use std::fmt;
use std::io::Write;

/// Sixteen bytes, which are shown as five groups of hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Uuid(pub [u8; 16]);

impl fmt::Display for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const PLACES: [usize; 16] = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
        let (mut text, digit) = ([b'-'; 36], |value: u8| b"0123456789abcdef"[value as usize]);
        for (at, byte) in PLACES.into_iter().zip(self.0) {
            (text[at], text[at + 1]) = (digit(byte >> 4), digit(byte & 15));
        }
        f.write_str(str::from_utf8(&text).expect("the digits are ASCII"))
    }
}

/// Writes a whole number with a point before its last `scale` digits. `text` must be empty.
pub fn decimal(unscaled: impl fmt::Display, scale: u8, text: &mut Vec<u8>) -> &[u8] {
    write!(text, "{unscaled}").expect("writing to a Vec cannot fail");
    let sign = usize::from(text.starts_with(b"-"));
    let zeros = (sign + usize::from(scale) + 1).saturating_sub(text.len());
    text.splice(sign..sign, std::iter::repeat_n(b'0', zeros));
    if scale > 0 {
        text.insert(text.len() - usize::from(scale), b'.');
    }
    text
}
