//! The text of the values that have no text of their own. It is the same whether they come from
//! Avro, Protobuf or Parquet. Each function writes into `text`, which must be empty.

use std::fmt;
use std::io::Write;

use arrow_buffer::i256;
use base64::display::Base64Display;
use base64::prelude::BASE64_STANDARD;
use jiff::SignedDuration;
use jiff::civil::{DateTime, Time};

const NANOS_PER_SECOND: i128 = 1_000_000_000;
pub const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;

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

/// Writes a whole number with a point before its last `scale` digits.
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

/// The same for a number in two's complement, big-endian. Returns `None` beyond 256 bits.
pub fn long_decimal<'a>(bytes: &[u8], scale: u8, text: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    let sign = if *bytes.first()? < 0x80 { 0 } else { 0xff };
    let (padding, digits) = bytes.split_at(bytes.len().saturating_sub(32));
    let mut extended = [sign; 32];
    extended[32 - digits.len()..].copy_from_slice(digits);
    let fits = padding.iter().all(|&byte| byte == sign) && (extended[0] ^ sign) < 0x80;
    fits.then(|| decimal(i256::from_be_bytes(extended), scale, text))
}

pub fn display(value: impl fmt::Display, text: &mut Vec<u8>) -> &[u8] {
    write!(text, "{value}").expect("writing to a Vec cannot fail");
    text
}

/// The shortest text of a floating-point number, unless it is NaN.
pub fn float(value: impl fmt::Display, text: &mut Vec<u8>) -> Option<&[u8]> {
    Some(display(value, text)).filter(|text| text != b"NaN")
}

/// Bytes as they are if they are plainly text, and otherwise as Base64.
pub fn opaque<'a>(bytes: &'a [u8], text: &'a mut Vec<u8>) -> &'a [u8] {
    let is_control = |c: char| c.is_control() && !c.is_ascii_whitespace();
    match str::from_utf8(bytes).is_ok_and(|text| !text.contains(is_control)) {
        true => bytes,
        false => display(Base64Display::new(bytes, &BASE64_STANDARD), text),
    }
}

pub fn date(epoch_days: i64, text: &mut Vec<u8>) -> &[u8] {
    match civil(i128::from(epoch_days) * NANOS_PER_DAY) {
        Some(midnight) => display(midnight.date(), text),
        None => display(format_args!("{epoch_days} days"), text),
    }
}

pub fn time_of_day(nanos: i128, text: &mut Vec<u8>) -> &[u8] {
    match nanos {
        0..NANOS_PER_DAY => {
            display(Time::midnight() + SignedDuration::from_nanos(nanos as i64), text)
        }
        _ => display(format_args!("{nanos} ns"), text),
    }
}

/// Writes an instant in RFC 3339. One outside the years -9999 to 9999 is not written as a bare
/// number, which `--time` would read in another unit.
pub fn timestamp(epoch_nanos: i128, is_utc: bool, text: &mut Vec<u8>) -> &[u8] {
    match civil(epoch_nanos) {
        Some(time) => display(format_args!("{time}{}", if is_utc { "Z" } else { "" }), text),
        None => display(format_args!("{epoch_nanos} ns"), text),
    }
}

fn civil(epoch_nanos: i128) -> Option<DateTime> {
    let seconds = i64::try_from(epoch_nanos.div_euclid(NANOS_PER_SECOND)).ok()?;
    let since = SignedDuration::new(seconds, epoch_nanos.rem_euclid(NANOS_PER_SECOND) as i32);
    jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0).checked_add(since).ok()
}
