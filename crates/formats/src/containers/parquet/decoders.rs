//! Decodes the values of a Parquet page that does not use a dictionary, and those of a dictionary.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use parquet::basic::{Encoding, Type};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{
    BoolType, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, FloatType, Int32Type,
    Int64Type, Int96Type,
};
use parquet::schema::types::{self, ColumnDescriptor};

use super::declared;
use super::errors::{MAX_PAGE_BYTES, page_too_large, parquet_error, short_page};
use super::texts::{TextSpan, ValueTexts};
use super::values::{PhysicalValue, bytes_text};

/// The values of one page, without its nulls.
pub trait ValueDecoder {
    /// Adds the next `count` values to `texts`, and their places there to `spans`.
    fn read(
        &mut self,
        count: usize,
        texts: &mut ValueTexts,
        spans: &mut Vec<TextSpan>,
    ) -> Result<()>;
}

/// Returns a decoder for up to `count` values of `column`, and the memory that it takes apart from
/// `bytes`.
pub fn value_decoder(
    column: &ColumnDescriptor,
    encoding: Encoding,
    bytes: Bytes,
    count: u32,
) -> Result<(Box<dyn ValueDecoder>, usize)> {
    let footprint = delta_footprint(encoding, &bytes)?;
    let page = LonePage::new(encoding, bytes.clone(), count);
    let decoder: Box<dyn ValueDecoder> = match column.physical_type() {
        Type::BYTE_ARRAY if encoding == Encoding::PLAIN => Box::new(PlainByteArrays(bytes)),
        Type::BYTE_ARRAY => page.decoder::<ByteArrayType>(column),
        Type::FIXED_LEN_BYTE_ARRAY => page.decoder::<FixedLenByteArrayType>(column),
        Type::BOOLEAN => page.decoder::<BoolType>(column),
        Type::INT32 => page.decoder::<Int32Type>(column),
        Type::INT64 => page.decoder::<Int64Type>(column),
        Type::INT96 => page.decoder::<Int96Type>(column),
        Type::FLOAT => page.decoder::<FloatType>(column),
        Type::DOUBLE => page.decoder::<DoubleType>(column),
    };
    Ok((decoder, footprint))
}

/// The memory for the lengths of delta-encoded byte arrays. Fails if they, or the prefixes that the
/// arrays share, take more than a page may.
fn delta_footprint(encoding: Encoding, bytes: &Bytes) -> Result<usize> {
    let has_prefixes = encoding == Encoding::DELTA_BYTE_ARRAY;
    if bytes.is_empty() || !(has_prefixes || encoding == Encoding::DELTA_LENGTH_BYTE_ARRAY) {
        return Ok(0);
    }
    let lengths = declared::most_delta_lengths(bytes, has_prefixes).ok_or_else(short_page)?;
    let footprint = lengths.saturating_mul(2 * size_of::<i32>() as u64);
    let mut prefixes = Vec::new();
    if has_prefixes && footprint <= MAX_PAGE_BYTES as u64 {
        let integers = types::Type::primitive_type_builder("prefix", Type::INT32).build();
        LonePage::new(Encoding::DELTA_BINARY_PACKED, bytes.clone(), lengths as u32)
            .reader::<Int32Type>(Arc::new(integers.map_err(parquet_error)?))
            .read_records(lengths as usize, None, None, &mut prefixes)
            .map_err(parquet_error)?;
    }
    let shared: u64 = prefixes.iter().map(|&length| u64::from(length.cast_unsigned())).sum();
    if footprint.max(shared) > MAX_PAGE_BYTES as u64 {
        return Err(page_too_large());
    }
    Ok(footprint as usize)
}

/// Byte arrays that each follow their length. The crate would count a reference for each.
struct PlainByteArrays(Bytes);

impl ValueDecoder for PlainByteArrays {
    fn read(
        &mut self,
        count: usize,
        texts: &mut ValueTexts,
        spans: &mut Vec<TextSpan>,
    ) -> Result<()> {
        let (mut rest, mut scratch) = (&self.0[..], Vec::new());
        let mut previous = None;
        for _ in 0..count {
            let (length, after) = rest.split_first_chunk().ok_or_else(short_page)?;
            let length = u32::from_le_bytes(*length) as usize;
            let value;
            (value, rest) = after.split_at_checked(length).ok_or_else(short_page)?;
            let span = match previous {
                Some((same, span)) if same == value => span,
                _ => {
                    scratch.clear();
                    texts.push(bytes_text(value, texts.meaning, &mut scratch))?
                }
            };
            previous = Some((value, span));
            spans.push(span);
        }
        self.0 = self.0.slice(self.0.len() - rest.len()..);
        Ok(())
    }
}

/// Values that the `parquet` crate decodes.
struct TypedValues<T: DataType> {
    reader: ColumnReaderImpl<T>,
    values: Vec<T::T>,
}

impl<T: DataType<T: PhysicalValue>> ValueDecoder for TypedValues<T> {
    fn read(
        &mut self,
        count: usize,
        texts: &mut ValueTexts,
        spans: &mut Vec<TextSpan>,
    ) -> Result<()> {
        self.values.clear();
        self.reader.read_records(count, None, None, &mut self.values).map_err(parquet_error)?;
        if self.values.len() != count {
            return Err(short_page());
        }
        // Keys and times often come in runs, which are written once.
        let mut scratch = Vec::new();
        for run in self.values.chunk_by(|one, next| one == next) {
            scratch.clear();
            let span = texts.push(run[0].text(texts.meaning, &mut scratch))?;
            spans.resize(spans.len() + run.len(), span);
        }
        Ok(())
    }
}

/// Encoded values, as the only page of a column without levels. That is the one way in which the
/// crate offers its decoders.
struct LonePage(Option<Page>);

impl LonePage {
    fn new(encoding: Encoding, buf: Bytes, num_values: u32) -> Self {
        Self(Some(Page::DataPage {
            buf,
            num_values,
            encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        }))
    }

    fn reader<T: DataType>(self, kind: types::TypePtr) -> ColumnReaderImpl<T> {
        let column = ColumnDescriptor::new(kind, 0, 0, types::ColumnPath::new(Vec::new()));
        ColumnReaderImpl::new(Arc::new(column), Box::new(self))
    }

    fn decoder<T: DataType<T: PhysicalValue>>(
        self,
        column: &ColumnDescriptor,
    ) -> Box<dyn ValueDecoder> {
        Box::new(TypedValues::<T> {
            reader: self.reader(column.self_type_ptr()),
            values: Vec::new(),
        })
    }
}

impl PageReader for LonePage {
    fn get_next_page(&mut self) -> parquet::errors::Result<Option<Page>> {
        Ok(self.0.take())
    }

    fn peek_next_page(&mut self) -> parquet::errors::Result<Option<PageMetadata>> {
        let count = self.0.as_ref().map(|page| Some(page.num_values() as usize));
        Ok(count.map(|count| PageMetadata { num_rows: count, num_levels: count, is_dict: false }))
    }

    fn skip_next_page(&mut self) -> parquet::errors::Result<()> {
        self.get_next_page().map(drop)
    }
}

impl Iterator for LonePage {
    type Item = parquet::errors::Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}
