//! Gives the `parquet` crate the pages of a row group, expanded and held to the limits on memory.

use std::io::{BufReader, Read};
use std::sync::{Arc, Mutex};

use anyhow::{Error, Result};
use bytes::Bytes;
use parquet::arrow::arrow_reader::RowGroups;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;
use topsets_core::util::lock;

use super::declared::{self, BatchLengths};
use super::errors::{
    MAX_HELD_BYTES, MAX_PAGE_BYTES, damaged_parquet, page_too_large, pages_too_large,
    parquet_error, rows_too_large, short_page, unsupported,
};
use super::schema;
use crate::containers::FileRegion;
use crate::containers::codecs;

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

/// One row group, which the crate reads in batches of `batch_rows`.
pub struct GroupPages<'a> {
    file: &'a Arc<ParquetBytes>,
    metadata: &'a ParquetMetaData,
    group: &'a RowGroupMetaData,
    batch_rows: usize,
    shared: Arc<Mutex<PageState>>,
}

/// What the columns of a row group have in common.
#[derive(Default)]
struct PageState {
    /// The memory of the dictionaries, and of the pages that the current batch has used.
    held: usize,
    /// The part of `held` that later batches will not use.
    finished: usize,
    /// The memory of the pages that have been read since the last batch.
    added: usize,
    /// Why a page was refused. The crate would pass on only the text, among words of its own.
    error: Option<Error>,
}

impl PageState {
    fn fail(&mut self, error: Error) -> ParquetError {
        self.error = Some(error);
        ParquetError::General("a page was refused".into())
    }
}

impl<'a> GroupPages<'a> {
    pub fn new(
        file: &'a Arc<ParquetBytes>,
        metadata: &'a ParquetMetaData,
        group: &'a RowGroupMetaData,
        batch_rows: usize,
    ) -> Self {
        Self { file, metadata, group, batch_rows, shared: Arc::default() }
    }

    /// Notes that a batch has been read, and returns the memory of the pages that it was first to
    /// use.
    pub fn end_batch(&self) -> usize {
        let mut state = lock(&self.shared);
        state.held -= std::mem::take(&mut state.finished);
        std::mem::take(&mut state.added)
    }

    /// Words an error that the crate met while it read these pages.
    pub fn explain(&self, error: impl ToString) -> Error {
        let text = error.to_string();
        let cause = text.rsplit("error: ").next().unwrap_or_default();
        lock(&self.shared).error.take().unwrap_or_else(|| damaged_parquet(cause))
    }

    fn column(&self, chunk: &ColumnChunkMetaData) -> Result<ColumnPages> {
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
            .and_then(|chunk| {
                SerializedPageReader::new(Arc::clone(self.file), &chunk, self.num_rows(), None)
            })
            .map_err(parquet_error)?;
        Ok(ColumnPages {
            column: chunk.column_descr_ptr(),
            stored,
            codec: chunk.compression(),
            batches: BatchLengths::new(self.batch_rows),
            current: 0,
            in_arrays: 0,
            shared: self.shared.clone(),
        })
    }
}

impl RowGroups for GroupPages<'_> {
    fn num_rows(&self) -> usize {
        self.group.num_rows() as usize
    }

    fn column_chunks(&self, column: usize) -> Result<Box<dyn PageIterator>, ParquetError> {
        let pages =
            self.column(self.group.column(column)).map_err(|error| lock(&self.shared).fail(error));
        Ok(Box::new(LoneChunk(Some(Box::new(pages?)))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.group))
    }

    fn metadata(&self) -> &ParquetMetaData {
        self.metadata
    }
}

/// The chunks of a column, of which a row group has one.
struct LoneChunk(Option<Box<dyn PageReader>>);

impl PageIterator for LoneChunk {}

impl Iterator for LoneChunk {
    type Item = Result<Box<dyn PageReader>, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

/// The pages of one column of one row group.
struct ColumnPages {
    column: ColumnDescPtr,
    stored: SerializedPageReader<ParquetBytes>,
    codec: Compression,
    batches: BatchLengths,
    /// The memory of the latest data page, and that of the arrays of a batch.
    current: usize,
    in_arrays: usize,
    shared: Arc<Mutex<PageState>>,
}

impl ColumnPages {
    fn next_page(&mut self) -> Result<Option<Page>> {
        let page = self.stored.get_next_page().map_err(|error| match error {
            ParquetError::External(cause) if cause.is::<OversizedRange>() => page_too_large(),
            _ => parquet_error(error),
        })?;
        let Some(mut page) = page else { return Ok(None) };
        let (repetitions, values) = self.expand(&mut page)?;
        let (count, width) = (page.num_values() as usize, schema::bytes_per_value(&self.column));
        let deltas = declared::delta_footprint(page.encoding(), &values).ok_or_else(short_page)?;
        // A dictionary is decoded at once, and any other page a batch of rows at a time.
        let at_once = match page.is_dictionary_page() {
            true => count,
            false => self.batches.longest(&repetitions, self.column.max_rep_level(), count),
        };
        if deltas > MAX_PAGE_BYTES as u64 {
            return Err(page_too_large());
        } else if at_once * width > MAX_PAGE_BYTES {
            return Err(if page.is_data_page() { rows_too_large() } else { page_too_large() });
        }
        let (bytes, mut state) = (page.buffer().len() + deltas as usize, lock(&self.shared));
        state.added += bytes + count * width;
        state.held += bytes + at_once * width;
        if page.is_data_page() {
            // The arrays grow from page to page, so only the latest count of their values is kept.
            state.held -= std::mem::replace(&mut self.in_arrays, at_once * width);
            state.finished += std::mem::replace(&mut self.current, bytes);
        }
        if state.held > MAX_HELD_BYTES { Err(pages_too_large()) } else { Ok(Some(page)) }
    }

    /// Decompresses a page, and returns its repetition levels and its values.
    fn expand(&self, page: &mut Page) -> Result<(Bytes, Bytes)> {
        match page {
            Page::DictionaryPage { buf, .. } => {
                self.decompress(buf, 0)?;
                Ok((Bytes::new(), buf.clone()))
            }
            Page::DataPage { buf, rep_level_encoding, def_level_encoding, .. } => {
                self.decompress(buf, 0)?;
                let (mut rest, column) = (buf.clone(), &self.column);
                let levels = take_levels(&mut rest, column.max_rep_level(), *rep_level_encoding)?;
                take_levels(&mut rest, column.max_def_level(), *def_level_encoding)?;
                Ok((levels, rest))
            }
            Page::DataPageV2 {
                buf,
                rep_levels_byte_len,
                def_levels_byte_len,
                is_compressed,
                ..
            } => {
                let repetitions = *rep_levels_byte_len as usize;
                let levels = repetitions + *def_levels_byte_len as usize;
                if levels > buf.len() {
                    return Err(short_page());
                } else if std::mem::take(is_compressed) {
                    self.decompress(buf, levels)?;
                }
                Ok((buf.slice(..repetitions), buf.slice(levels..)))
            }
        }
    }

    /// Decompresses the bytes of a page from `start` on.
    fn decompress(&self, stored: &mut Bytes, start: usize) -> Result<()> {
        if self.codec != Compression::UNCOMPRESSED {
            let mut page = stored[..start].to_vec();
            let fits = codecs::decompress(self.codec, &stored[start..], MAX_PAGE_BYTES, &mut page);
            fits.map_err(damaged_parquet)?.then_some(()).ok_or_else(page_too_large)?;
            page.shrink_to_fit();
            *stored = page.into();
        }
        Ok(())
    }
}

impl PageReader for ColumnPages {
    fn get_next_page(&mut self) -> Result<Option<Page>, ParquetError> {
        self.next_page().map_err(|error| lock(&self.shared).fail(error))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>, ParquetError> {
        self.stored.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<(), ParquetError> {
        self.stored.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Result<bool, ParquetError> {
        self.stored.at_record_boundary()
    }
}

impl Iterator for ColumnPages {
    type Item = Result<Page, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

/// Removes one kind of levels from the start of a data page of version 1.
fn take_levels(page: &mut Bytes, max_level: i16, encoding: Encoding) -> Result<Bytes> {
    if max_level == 0 {
        return Ok(Bytes::new());
    } else if encoding != Encoding::RLE {
        return Err(unsupported(&format!("levels in the encoding {encoding}")));
    }
    let end = 4 + u32::from_le_bytes(*page.first_chunk().ok_or_else(short_page)?) as usize;
    (end <= page.len()).then(|| page.split_to(end).slice(4..)).ok_or_else(short_page)
}
