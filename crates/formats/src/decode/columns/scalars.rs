//! A column of single values, and the text that stands for each.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, BinaryViewArray, BooleanArray, FixedSizeBinaryArray, Float32Array, Float64Array,
    Int32Array, Int64Array,
};
use arrow_buffer::NullBuffer;
use arrow_schema::DataType;
use half::f16;
use topsets_core::util::Millis;

use crate::decode::logical_types::{
    NANOS_PER_DAY, Uuid, date, decimal, display, float, long_decimal, opaque, time_of_day,
    timestamp,
};
use crate::decode::timestamp::WrittenTime;

/// The Julian day number of 1 January 1970.
const JULIAN_EPOCH: i128 = 2_440_588;
/// The start of the year 9999.
const LATEST_MILLIS: Millis = 253_370_764_800_000;

/// What the stored values of a column stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueMeaning {
    /// A signed number or a boolean.
    Plain,
    /// Bytes of no stated kind.
    Bytes,
    Text,
    Unsigned,
    Decimal {
        scale: u8,
    },
    Date,
    TimeOfDay {
        unit_nanos: i64,
    },
    Timestamp {
        unit_nanos: i64,
        is_utc: bool,
    },
    /// An instant, as the nanoseconds of a day and then its Julian number.
    Int96,
    Uuid,
    Float16,
}

/// A column of single values.
#[derive(Debug)]
pub struct Scalars {
    stored: StoredValues,
    nulls: Option<NullBuffer>,
    meaning: ValueMeaning,
}

#[derive(Debug)]
enum StoredValues {
    Boolean(BooleanArray),
    Int32(Int32Array),
    Int64(Int64Array),
    Float32(Float32Array),
    Float64(Float64Array),
    Bytes(BinaryViewArray),
    FixedBytes(FixedSizeBinaryArray),
    Constant(String),
}

impl Scalars {
    /// Takes the values of `array`, which must have one of the types that Parquet stores.
    pub fn new(array: &dyn Array, nulls: Option<NullBuffer>, meaning: ValueMeaning) -> Self {
        let stored = match array.data_type() {
            DataType::Boolean => StoredValues::Boolean(array.as_boolean().clone()),
            DataType::Int32 => StoredValues::Int32(array.as_primitive().clone()),
            DataType::Int64 => StoredValues::Int64(array.as_primitive().clone()),
            DataType::Float32 => StoredValues::Float32(array.as_primitive().clone()),
            DataType::Float64 => StoredValues::Float64(array.as_primitive().clone()),
            DataType::BinaryView => StoredValues::Bytes(array.as_binary_view().clone()),
            _ => StoredValues::FixedBytes(array.as_fixed_size_binary().clone()),
        };
        Self { stored, nulls, meaning }
    }

    /// A column that has `text` in every row.
    pub fn constant(text: String) -> Self {
        Self { stored: StoredValues::Constant(text), nulls: None, meaning: ValueMeaning::Text }
    }

    /// A value as text, which may be written in `scratch`. A null and a NaN have none.
    #[inline]
    pub fn text<'a>(&'a self, index: usize, scratch: &'a mut Vec<u8>) -> Option<&'a [u8]> {
        self.is_valid(index).then(|| scratch.clear())?;
        match &self.stored {
            StoredValues::Bytes(array) if self.meaning == ValueMeaning::Text => {
                Some(array.value(index))
            }
            StoredValues::Bytes(array) => bytes(array.value(index), self.meaning, scratch),
            StoredValues::FixedBytes(array) => bytes(array.value(index), self.meaning, scratch),
            StoredValues::Boolean(array) => Some(display(array.value(index), scratch)),
            StoredValues::Int32(array) if self.meaning == ValueMeaning::Unsigned => {
                Some(display(array.value(index).cast_unsigned(), scratch))
            }
            StoredValues::Int32(array) => {
                Some(integer(array.value(index).into(), self.meaning, scratch))
            }
            StoredValues::Int64(array) => Some(integer(array.value(index), self.meaning, scratch)),
            // Adding zero turns -0 into 0.
            StoredValues::Float32(array) => float(array.value(index) + 0.0, scratch),
            StoredValues::Float64(array) => float(array.value(index) + 0.0, scratch),
            StoredValues::Constant(text) => Some(text.as_bytes()),
        }
    }

    /// The time that a value's text would be read as, if it is known without that text.
    #[inline]
    pub fn time(&self, index: usize) -> Option<WrittenTime> {
        let (StoredValues::Int64(array), ValueMeaning::Timestamp { unit_nanos, is_utc }) =
            (&self.stored, self.meaning)
        else {
            return None;
        };
        let millis = array.value(index).div_euclid(1_000_000 / unit_nanos);
        let written =
            if is_utc { WrittenTime::Instant(millis) } else { WrittenTime::Local(millis) };
        (self.is_valid(index) && (0..LATEST_MILLIS).contains(&millis)).then_some(written)
    }

    /// Whether JSON writes `text`, which is a value of this column, without quotes.
    pub fn is_literal(&self, text: &[u8]) -> bool {
        use ValueMeaning::{Decimal, Float16, Plain, Unsigned};
        let is_number = || text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'.'));
        matches!(self.meaning, Plain | Unsigned | Decimal { .. } | Float16)
            && (is_number() || matches!(text, b"true" | b"false"))
    }

    pub(super) fn is_blank(&self, index: usize) -> bool {
        match self.stored {
            StoredValues::Int32(_) | StoredValues::Int64(_) => !self.is_valid(index),
            _ => self.text(index, &mut Vec::new()).is_none_or(|text| text.trim_ascii().is_empty()),
        }
    }

    /// The least number of bytes that these values take as text.
    pub(super) fn size(&self, indices: Range<usize>) -> usize {
        let valid = indices.clone().filter(|&index| self.is_valid(index));
        match &self.stored {
            // A view starts with the length of its value.
            StoredValues::Bytes(array) => valid.map(|at| array.views()[at] as u32 as usize).sum(),
            StoredValues::FixedBytes(array) => valid.count() * array.value_length() as usize,
            StoredValues::Constant(text) => indices.len() * text.len(),
            _ => indices.len(),
        }
    }

    #[inline]
    fn is_valid(&self, index: usize) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(index))
    }
}

fn bytes<'a>(bytes: &'a [u8], meaning: ValueMeaning, scratch: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    Some(match (meaning, bytes) {
        (ValueMeaning::Text, _) => bytes,
        (ValueMeaning::Decimal { scale }, _) if long_decimal(bytes, scale, scratch).is_some() => {
            scratch
        }
        (ValueMeaning::Uuid, _) if let Ok(uuid) = bytes.try_into() => display(Uuid(uuid), scratch),
        (ValueMeaning::Float16, &[low, high]) => {
            float(f16::from_le_bytes([low, high]).to_f32() + 0.0, scratch)?
        }
        (ValueMeaning::Int96, _) => {
            let (nanos, day) = (bytes.first_chunk()?, bytes.last_chunk()?);
            let days = i128::from(i32::from_le_bytes(*day)) - JULIAN_EPOCH;
            timestamp(days * NANOS_PER_DAY + i128::from(i64::from_le_bytes(*nanos)), true, scratch)
        }
        // Older writers do not mark their strings as text.
        _ => opaque(bytes, scratch),
    })
}

fn integer(number: i64, meaning: ValueMeaning, scratch: &mut Vec<u8>) -> &[u8] {
    let times = |unit_nanos: i64| i128::from(number) * i128::from(unit_nanos);
    match meaning {
        ValueMeaning::Unsigned => display(number.cast_unsigned(), scratch),
        ValueMeaning::Decimal { scale } => decimal(number, scale, scratch),
        ValueMeaning::Timestamp { unit_nanos, is_utc } => {
            timestamp(times(unit_nanos), is_utc, scratch)
        }
        ValueMeaning::Date => date(number, scratch),
        ValueMeaning::TimeOfDay { unit_nanos } => time_of_day(times(unit_nanos), scratch),
        _ => {
            scratch.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
            scratch
        }
    }
}
