//! Reads the counts in a Parquet file that the `parquet` crate trusts, so that they can be limited.
//!
//! The crate recurses once for each level of the schema, and allocates as many lengths as a
//! delta-encoded page declares. Running out of stack or memory ends the process, and unlike a
//! panic it cannot be caught.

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

/// The number of lengths that the delta-encoded byte arrays in `values` declare. With prefixes, it
/// is the larger of two such numbers. Returns `None` if the values are malformed.
pub fn most_delta_lengths(values: &[u8], has_prefixes: bool) -> Option<u64> {
    let mut bytes = UnreadBytes(values);
    let [block_size, miniblocks, count, _first] = bytes.delta_header()?;
    if !has_prefixes {
        return Some(count);
    }
    let per_miniblock = block_size.checked_div(miniblocks).filter(|&values| values > 0)?;
    let mut left = count.saturating_sub(1);
    while left > 0 {
        let _least_delta = bytes.varint()?;
        for &bit_width in bytes.take(miniblocks)? {
            if left > 0 {
                bytes.take(per_miniblock.checked_mul(bit_width.into())? / 8)?;
            }
            left = left.saturating_sub(per_miniblock);
        }
    }
    Some(count.max(bytes.delta_header()?[2]))
}

/// The bytes that are still to be read.
pub struct UnreadBytes<'a>(pub &'a [u8]);

impl<'a> UnreadBytes<'a> {
    pub fn take(&mut self, length: u64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(length).ok()?)
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub fn varint(&mut self) -> Option<u64> {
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
                (0, _) => {
                    self.varint().map(|zigzag| (zigzag >> 1) as i16 ^ -(zigzag as i16 & 1))?
                }
                (step, _) => field.checked_add(step.into())?,
            };
            read(self, field, header & 15)?;
        }
    }

    /// Skips the value of a field.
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
