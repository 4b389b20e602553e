//! Writes the values of a Parquet column as text, according to the column's logical type.

use std::fmt::Display;
use std::io::Write;

use base64::display::Base64Display;
use base64::prelude::BASE64_STANDARD;
use jiff::SignedDuration;
use jiff::civil::{DateTime, Time, date};
use jiff::fmt::temporal::DateTimePrinter;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::data_type::{ByteArray, FixedLenByteArray, Int96};
use parquet::schema::types::ColumnDescriptor;

const NANOS_PER_SECOND: i128 = 1_000_000_000;
const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;
/// The Julian day number of 1 January 1970.
const JULIAN_EPOCH: i128 = 2_440_588;
/// The most bytes and the largest scale of a decimal. These are twice what any writer allows.
const MAX_DECIMAL_BYTES: usize = 64;
const MAX_DECIMAL_SCALE: i32 = 160;

/// What the values of a column mean.
#[derive(Clone, Copy, Debug)]
pub enum ValueMeaning {
    /// A signed number, a boolean, or bytes of no stated kind.
    Plain,
    Text,
    Unsigned,
    Decimal {
        scale: i32,
    },
    Date,
    TimeOfDay {
        unit_nanos: i128,
    },
    Timestamp {
        unit_nanos: i128,
        is_utc: bool,
    },
    Uuid,
    Float16,
}

impl ValueMeaning {
    pub fn of(column: &ColumnDescriptor) -> Self {
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        // The crate derives the older, converted type from the logical type wherever there is one.
        use ConvertedType as Old;
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(kind)), _) => {
                Self::Timestamp { unit_nanos: nanos(&kind.unit), is_utc: kind.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(kind)), _) => Self::TimeOfDay { unit_nanos: nanos(&kind.unit) },
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (Some(LogicalType::Float16), _) => Self::Float16,
            (_, Old::UTF8 | Old::ENUM | Old::JSON) => Self::Text,
            (_, Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64) => Self::Unsigned,
            (_, Old::DECIMAL) => Self::Decimal { scale: column.type_scale() },
            (_, Old::DATE) => Self::Date,
            (_, Old::TIME_MILLIS) => Self::TimeOfDay { unit_nanos: 1_000_000 },
            (_, Old::TIME_MICROS) => Self::TimeOfDay { unit_nanos: 1000 },
            (_, Old::TIMESTAMP_MILLIS) => Self::Timestamp { unit_nanos: 1_000_000, is_utc: true },
            (_, Old::TIMESTAMP_MICROS) => Self::Timestamp { unit_nanos: 1000, is_utc: true },
            _ => Self::Plain,
        }
    }
}

/// A value of one of Parquet's physical types.
pub trait PhysicalValue {
    /// The value as text, which may be written in the empty `scratch`. A NaN has no text.
    fn text<'a>(&'a self, meaning: ValueMeaning, scratch: &'a mut Vec<u8>) -> &'a [u8];
}

impl PhysicalValue for bool {
    fn text<'a>(&'a self, _: ValueMeaning, _: &'a mut Vec<u8>) -> &'a [u8] {
        if *self { b"true" } else { b"false" }
    }
}

impl PhysicalValue for i32 {
    fn text<'a>(&'a self, meaning: ValueMeaning, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        match meaning {
            ValueMeaning::Unsigned => display(self.cast_unsigned(), scratch),
            _ => integer((*self).into(), meaning, scratch),
        }
    }
}

impl PhysicalValue for i64 {
    fn text<'a>(&'a self, meaning: ValueMeaning, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        integer(*self, meaning, scratch)
    }
}

impl PhysicalValue for Int96 {
    fn text<'a>(&'a self, _: ValueMeaning, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        let words = self.data();
        let within_day = i128::from(words[1].cast_signed()) << 32 | i128::from(words[0]);
        let days = i128::from(words[2].cast_signed()) - JULIAN_EPOCH;
        timestamp(days * NANOS_PER_DAY + within_day, true, scratch)
    }
}

impl PhysicalValue for f32 {
    fn text<'a>(&'a self, _: ValueMeaning, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        // Adding zero turns -0 into 0.
        if self.is_nan() { b"" } else { display(self + 0.0, scratch) }
    }
}

impl PhysicalValue for f64 {
    fn text<'a>(&'a self, _: ValueMeaning, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        if self.is_nan() { b"" } else { display(self + 0.0, scratch) }
    }
}

impl PhysicalValue for FixedLenByteArray {
    fn text<'a>(&'a self, meaning: ValueMeaning, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        ByteArray::text(self, meaning, scratch)
    }
}

impl PhysicalValue for ByteArray {
    fn text<'a>(&'a self, meaning: ValueMeaning, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        bytes_text(self.data(), meaning, scratch)
    }
}

/// A byte array as text, which may be written in the empty `scratch`.
#[inline]
pub fn bytes_text<'a>(
    bytes: &'a [u8],
    meaning: ValueMeaning,
    scratch: &'a mut Vec<u8>,
) -> &'a [u8] {
    let is_control = |c: char| c.is_control() && !c.is_ascii_whitespace();
    match (meaning, bytes) {
        (ValueMeaning::Text, _) => bytes,
        (ValueMeaning::Decimal { scale }, _) => write_decimal(bytes, scale, scratch),
        (ValueMeaning::Uuid, _) => {
            for (index, byte) in bytes.iter().enumerate() {
                scratch.extend(matches!(index, 4 | 6 | 8 | 10).then_some(b'-'));
                scratch.extend([byte >> 4, byte & 15].map(|at| b"0123456789abcdef"[at as usize]));
            }
            scratch
        }
        (ValueMeaning::Float16, &[low, high]) => float16(u16::from_le_bytes([low, high]), scratch),
        // Older writers do not mark their strings as text.
        _ if str::from_utf8(bytes).is_ok_and(|text| !text.contains(is_control)) => bytes,
        _ => display(Base64Display::new(bytes, &BASE64_STANDARD), scratch),
    }
}

fn display(value: impl Display, scratch: &mut Vec<u8>) -> &[u8] {
    write!(scratch, "{value}").expect("writing to a Vec cannot fail");
    scratch
}

fn integer(number: i64, meaning: ValueMeaning, scratch: &mut Vec<u8>) -> &[u8] {
    let wide = i128::from(number);
    match meaning {
        ValueMeaning::Unsigned => display(number.cast_unsigned(), scratch),
        ValueMeaning::Decimal { scale } => write_decimal(&number.to_be_bytes(), scale, scratch),
        ValueMeaning::Timestamp { unit_nanos, is_utc } => {
            timestamp(wide * unit_nanos, is_utc, scratch)
        }
        ValueMeaning::Date => match civil(wide * NANOS_PER_DAY) {
            Some(midnight) => display(midnight.date(), scratch),
            None => display(format_args!("{number} days"), scratch),
        },
        ValueMeaning::TimeOfDay { unit_nanos } => match wide * unit_nanos {
            nanos @ 0..NANOS_PER_DAY => {
                display(Time::midnight() + SignedDuration::from_nanos(nanos as i64), scratch)
            }
            nanos => display(format_args!("{nanos} ns"), scratch),
        },
        _ => {
            scratch.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
            scratch
        }
    }
}

/// Writes an instant in RFC 3339. One outside the years -9999 to 9999 is not written as a bare
/// number, which `--time` would read in another unit.
fn timestamp(epoch_nanos: i128, is_utc: bool, scratch: &mut Vec<u8>) -> &[u8] {
    match civil(epoch_nanos) {
        Some(time) => {
            let printed = DateTimePrinter::new().print_datetime(&time, &mut *scratch);
            printed.expect("writing to a Vec cannot fail");
            scratch.extend(is_utc.then_some(b'Z'));
            scratch
        }
        None => display(format_args!("{epoch_nanos} ns"), scratch),
    }
}

fn civil(epoch_nanos: i128) -> Option<DateTime> {
    let seconds = i64::try_from(epoch_nanos.div_euclid(NANOS_PER_SECOND)).ok()?;
    let since = SignedDuration::new(seconds, epoch_nanos.rem_euclid(NANOS_PER_SECOND) as i32);
    date(1970, 1, 1).at(0, 0, 0, 0).checked_add(since).ok()
}

fn float16(bits: u16, scratch: &mut Vec<u8>) -> &[u8] {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f32::from(bits & 1023));
    let magnitude = match exponent {
        0 => fraction * 2_f32.powi(-24),
        31 if fraction > 0.0 => return b"",
        31 => f32::INFINITY,
        _ => (1024.0 + fraction) * 2_f32.powi(exponent - 25),
    };
    display(if bits >> 15 == 1 { 0.0 - magnitude } else { magnitude }, scratch)
}

/// Writes every digit of a decimal, given as a big-endian two's complement number and a scale.
pub fn write_decimal<'a>(bytes: &[u8], scale: i32, text: &'a mut Vec<u8>) -> &'a [u8] {
    if bytes.len() > MAX_DECIMAL_BYTES || scale > MAX_DECIMAL_SCALE {
        return display(Base64Display::new(bytes, &BASE64_STANDARD), text);
    }
    let (scale, mut buffer) = (scale.max(0) as usize, [0; MAX_DECIMAL_BYTES]);
    let mut magnitude = &mut buffer[..bytes.len()];
    magnitude.copy_from_slice(bytes);
    let is_negative = bytes.first().is_some_and(|byte| byte & 0x80 != 0);
    if is_negative {
        let mut carries = true;
        for byte in magnitude.iter_mut().rev() {
            (*byte, carries) = (!*byte).overflowing_add(carries.into());
        }
    }
    // Long division by ten gives the digits from last to first.
    for written in 0.. {
        while let [0, ..] = magnitude {
            magnitude = &mut magnitude[1..];
        }
        if magnitude.is_empty() && written > scale {
            break;
        } else if written == scale && scale > 0 {
            text.push(b'.');
        }
        let mut remainder = 0;
        for byte in magnitude.iter_mut() {
            let dividend = remainder << 8 | u16::from(*byte);
            (*byte, remainder) = ((dividend / 10) as u8, dividend % 10);
        }
        text.push(b'0' + remainder as u8);
    }
    text.extend(is_negative.then_some(b'-'));
    text.reverse();
    text
}
