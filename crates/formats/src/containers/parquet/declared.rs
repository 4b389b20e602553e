//! Reads the counts in a Parquet file that the `parquet` crate trusts, so that they can be limited.
//!
//! The crate recurses once for each level of the schema, and decodes lists and delta-encoded pages
//! whole, however far they expand. Running out of stack or memory ends the process, and unlike a
//! panic it cannot be caught.

use parquet::basic::Encoding;

use super::errors::MAX_PAGE_BYTES;

/// The types of Thrift's compact protocol that are told apart here.
const STOP: u8 = 0;
const LIST: u8 = 9;
const STRUCT: u8 = 12;
/// The numbers of `FileMetaData.schema` and `SchemaElement.num_children`.
const SCHEMA_FIELD: i16 = 2;
const CHILDREN_FIELD: i16 = 5;
/// How deep the structures of a footer may nest.
const MAX_THRIFT_DEPTH: u8 = 32;

/// How deep the schema in a file's `footer` nests. Returns `None` if the footer is malformed.
pub fn schema_depth(footer: &[u8]) -> Option<usize> {
    let (mut bytes, mut deepest) = (UnreadBytes(footer), 0);
    bytes.each_field(|bytes, field, kind| {
        if field != SCHEMA_FIELD {
            return bytes.skip_value(kind, MAX_THRIFT_DEPTH);
        }
        // For each group that is open, the number of its children that are still to come.
        let mut open = Vec::<u64>::new();
        for _ in 0..bytes.list_header().filter(|_| kind == LIST)?.1 {
            let mut children = 0;
            bytes.each_field(|bytes, field, kind| match field {
                CHILDREN_FIELD => bytes.varint().map(|zigzag| children = zigzag >> 1),
                _ => bytes.skip_value(kind, MAX_THRIFT_DEPTH),
            })?;
            if let Some(siblings) = open.last_mut() {
                *siblings -= 1;
            }
            open.push(children);
            deepest = deepest.max(open.len() - 1);
            while open.pop_if(|left| *left == 0).is_some() {}
        }
        // The crate allocates room for as many children as a group declares.
        open.is_empty().then_some(())
    })?;
    Some(deepest)
}

/// The memory that the `values` of a page take beyond their bytes, if they are delta-encoded byte
/// arrays: for their lengths, and for the prefixes that they share. Returns `None` if they are
/// malformed.
pub fn delta_footprint(encoding: Encoding, values: &[u8]) -> Option<u64> {
    let has_prefixes = encoding == Encoding::DELTA_BYTE_ARRAY;
    if values.is_empty() || !(has_prefixes || encoding == Encoding::DELTA_LENGTH_BYTE_ARRAY) {
        return Some(0);
    }
    let (mut bytes, of_lengths) = (UnreadBytes(values), |count: u64| count.saturating_mul(8));
    let [block_size, miniblocks, count, first] = bytes.delta_header()?;
    if !has_prefixes || of_lengths(count) > MAX_PAGE_BYTES as u64 {
        return Some(of_lengths(count));
    }
    let per_miniblock = block_size.checked_div(miniblocks).filter(|&values| values > 0)?;
    let (mut left, mut prefix) = (count.saturating_sub(1), from_zigzag(first) as u32);
    let mut shared = u64::from(prefix);
    while left > 0 {
        let least_delta = from_zigzag(bytes.varint()?) as u32;
        for &width in bytes.take(miniblocks)? {
            // The miniblocks after the last value take no bytes.
            let count @ 1.. = left.min(per_miniblock) else { break };
            let packed = bytes.take(per_miniblock.checked_mul(width.into())? / 8)?;
            for index in 0..count as usize {
                prefix =
                    prefix.wrapping_add(least_delta).wrapping_add(unpack(packed, width, index));
                shared += u64::from(prefix);
            }
            left -= count;
        }
    }
    Some(shared.max(of_lengths(count.max(bytes.delta_header()?[2]))))
}

/// Follows the repetition levels of a column, to count the values in each batch of its rows.
pub struct BatchLengths {
    batch_rows: usize,
    /// The rows and the values of the current batch, so far.
    rows: usize,
    values: usize,
}

impl BatchLengths {
    pub fn new(batch_rows: usize) -> Self {
        Self { batch_rows, rows: 0, values: 0 }
    }

    /// The most values that a batch has by the end of the next page, which has `count` levels. The
    /// crate fails where the levels are malformed, so the count stops there.
    pub fn longest(&mut self, levels: &[u8], max_level: i16, count: usize) -> usize {
        let Some(width) = max_level.checked_ilog2().map(|bits| bits as u8 + 1) else {
            return self.batch_rows;
        };
        let (mut bytes, mut left, mut longest) = (UnreadBytes(levels), count, 0);
        while let Some(header) = bytes.varint().filter(|_| left > 0) {
            // A run has groups of eight packed levels, or one level that is repeated.
            let (is_packed, length) = (header & 1 == 1, (header >> 1) as u32 as usize);
            let stored = if is_packed { length * usize::from(width) } else { 1 };
            let run = bytes.take(stored.min(bytes.0.len()) as u64).unwrap_or_default();
            let length = left.min(if is_packed { length * 8 } else { length });
            left -= length;
            if !is_packed && run != [0] {
                self.values += length;
                continue;
            }
            for index in 0..length {
                // Level 0 starts a row.
                self.rows += usize::from(unpack(run, width, index) == 0);
                if self.rows > self.batch_rows {
                    (longest, self.rows, self.values) = (longest.max(self.values), 1, 0);
                }
                self.values += 1;
            }
        }
        longest.max(self.values)
    }
}

/// The number at `index` among those of `width` bits in `packed`. Missing bytes count as zeros.
#[inline]
fn unpack(packed: &[u8], width: u8, index: usize) -> u32 {
    let bit = index * usize::from(width);
    let rest = packed.get(bit / 8..).unwrap_or_default();
    let of_last_bytes = || rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    let word = rest.first_chunk().map_or_else(of_last_bytes, |bytes| u64::from_le_bytes(*bytes));
    (word >> (bit % 8) & ((1 << width.min(32)) - 1)) as u32
}

fn from_zigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -(number as i64 & 1)
}

/// The bytes that are still to be read.
struct UnreadBytes<'a>(&'a [u8]);

impl<'a> UnreadBytes<'a> {
    fn take(&mut self, length: u64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(length).ok()?)
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn varint(&mut self) -> Option<u64> {
        let length = self.0.iter().take(10).position(|byte| byte & 0x80 == 0)? + 1;
        let groups = self.take(length as u64)?.iter().rev();
        Some(groups.fold(0, |number, group| number << 7 | u64::from(group & 0x7f)))
    }

    fn delta_header(&mut self) -> Option<[u64; 4]> {
        Some([self.varint()?, self.varint()?, self.varint()?, self.varint()?])
    }

    /// The type and the number of a list's elements.
    fn list_header(&mut self) -> Option<(u8, u64)> {
        let header = self.byte()?;
        Some((header & 15, if header >> 4 == 15 { self.varint()? } else { (header >> 4).into() }))
    }

    /// Calls `read` with the number and the type of each field of a struct, to consume its value.
    fn each_field(&mut self, mut read: impl FnMut(&mut Self, i16, u8) -> Option<()>) -> Option<()> {
        let mut field = 0_i16;
        loop {
            let header = self.byte()?;
            field = match (header >> 4, header & 15) {
                (_, STOP) => return Some(()),
                (0, _) => from_zigzag(self.varint()?) as i16,
                (step, _) => field.checked_add(step.into())?,
            };
            read(self, field, header & 15)?;
        }
    }

    fn skip_value(&mut self, kind: u8, depth: u8) -> Option<()> {
        let depth = depth.checked_sub(1)?;
        // A boolean is part of a field's header, but takes a byte of its own in a list or a map.
        let skip_element = |bytes: &mut Self, kind: u8| bytes.skip_value(kind.max(3), depth);
        match kind {
            1 | 2 => Some(()),
            3 => self.take(1).map(drop),
            4..=6 => self.varint().map(drop),
            7 => self.take(8).map(drop),
            8 => self.varint().and_then(|length| self.take(length)).map(drop),
            LIST | 10 => {
                let (kind, count) = self.list_header()?;
                (0..count).try_for_each(|_| skip_element(self, kind))
            }
            11 => {
                let count = self.varint()?;
                let kinds = if count > 0 { self.byte()? } else { 0 };
                (0..count).try_for_each(|_| {
                    skip_element(self, kinds >> 4).and_then(|()| skip_element(self, kinds & 15))
                })
            }
            STRUCT => self.each_field(|bytes, _, kind| bytes.skip_value(kind, depth)),
            13 => self.take(16).map(drop),
            _ => None,
        }
    }
}
