//! Reads the pages of a Parquet column, expands them, and separates their levels from their values.

use std::io::{BufReader, Read};
use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;

use super::codecs;
use super::errors::{
    MAX_PAGE_BYTES, damaged_parquet, page_too_large, parquet_error, short_page, unsupported,
};
use crate::containers::region::FileRegion;

/// A Parquet file, as the `parquet` crate reads it.
pub struct ParquetBytes(pub FileRegion);

/// The error for a range of the file that is larger than a page may be.
#[derive(Debug, thiserror::Error)]
#[error("a page is too large")]
struct OversizedRange;

impl Length for ParquetBytes {
    fn len(&self) -> u64 {
        self.0.length()
    }
}

impl ChunkReader for ParquetBytes {
    type T = BufReader<FileRegion>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::with_capacity(1024, self.0.slice(start, u64::MAX)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let mut range = self.0.slice(start, length as u64);
        if range.length() < length as u64 {
            return Err(ParquetError::EOF("a page runs past its end".into()));
        } else if length > MAX_PAGE_BYTES {
            return Err(ParquetError::External(Box::new(OversizedRange)));
        }
        let mut bytes = vec![0; length];
        range.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// A page that has been decompressed.
pub struct ExpandedPage {
    /// The number of entries, including nulls and empty lists.
    pub count: u32,
    /// The repetition and the definition levels, or `None` if the page is a dictionary.
    pub levels: Option<[Bytes; 2]>,
    pub encoding: Encoding,
    pub values: Bytes,
}

/// The pages of one column of one row group.
pub struct ColumnPages {
    pub column: ColumnDescPtr,
    stored: SerializedPageReader<ParquetBytes>,
    codec: Compression,
}

impl ColumnPages {
    pub fn new(file: &Arc<ParquetBytes>, chunk: &ColumnChunkMetaData, rows: usize) -> Result<Self> {
        if chunk.compression() == Compression::LZO {
            return Err(unsupported("LZO compression"));
        } else if chunk.file_path().is_some_and(|path| !path.is_empty()) {
            return Err(unsupported("columns that are stored in other files"));
        } else if chunk.dictionary_page_offset().unwrap_or(0).min(chunk.data_page_offset()) < 0
            || chunk.compressed_size() < 0
        {
            return Err(damaged_parquet("a column has a negative offset or size"));
        }
        // The crate is told that nothing is compressed, so it returns the pages as they are stored.
        // Some writers give 0 as the offset of a dictionary that does not exist.
        let stored = (chunk.clone().into_builder())
            .set_compression(Compression::UNCOMPRESSED)
            .set_dictionary_page_offset(chunk.dictionary_page_offset().filter(|&at| at > 0))
            .build()
            .and_then(|chunk| SerializedPageReader::new(Arc::clone(file), &chunk, rows, None))
            .map_err(parquet_error)?;
        Ok(Self { column: chunk.column_descr_ptr(), stored, codec: chunk.compression() })
    }

    pub fn next_page(&mut self) -> Result<Option<ExpandedPage>> {
        let page = self.stored.get_next_page().map_err(|error| match error {
            ParquetError::External(cause) if cause.is::<OversizedRange>() => page_too_large(),
            _ => parquet_error(error),
        })?;
        let Some(page) = page else { return Ok(None) };
        let (count, mut encoding) = (page.num_values(), page.encoding());
        let (levels, values) = match page {
            Page::DictionaryPage { buf, .. } => {
                encoding = Encoding::PLAIN;
                (None, self.expand(buf)?)
            }
            Page::DataPage { buf, rep_level_encoding, def_level_encoding, .. } => {
                let mut rest = self.expand(buf)?;
                let levels = [
                    take_levels(&mut rest, self.column.max_rep_level(), rep_level_encoding)?,
                    take_levels(&mut rest, self.column.max_def_level(), def_level_encoding)?,
                ];
                (Some(levels), rest)
            }
            Page::DataPageV2 {
                mut buf,
                rep_levels_byte_len,
                def_levels_byte_len,
                is_compressed,
                ..
            } => {
                let levels =
                    [take(&mut buf, rep_levels_byte_len)?, take(&mut buf, def_levels_byte_len)?];
                (Some(levels), if is_compressed { self.expand(buf)? } else { buf })
            }
        };
        Ok(Some(ExpandedPage { count, levels, encoding, values }))
    }

    fn expand(&self, stored: Bytes) -> Result<Bytes> {
        if self.codec == Compression::UNCOMPRESSED {
            return Ok(stored);
        }
        let mut page = Vec::new();
        let fits = codecs::decompress(self.codec, &stored, MAX_PAGE_BYTES, &mut page);
        if !fits.map_err(damaged_parquet)? {
            return Err(page_too_large());
        }
        page.shrink_to_fit();
        Ok(page.into())
    }
}

/// Removes one kind of levels from the start of a data page of version 1.
fn take_levels(page: &mut Bytes, max_level: i16, encoding: Encoding) -> Result<Bytes> {
    if max_level == 0 {
        return Ok(Bytes::new());
    } else if encoding != Encoding::RLE {
        return Err(unsupported(&format!("levels in the encoding {encoding}")));
    }
    let length = u32::from_le_bytes(*take(page, 4)?.first_chunk().ok_or_else(short_page)?);
    take(page, length)
}

fn take(page: &mut Bytes, length: u32) -> Result<Bytes> {
    (length as usize <= page.len()).then(|| page.split_to(length as usize)).ok_or_else(short_page)
}
