//! Steps through the entries of one Parquet column, which it decodes a batch at a time.

use std::cell::Cell;

use anyhow::Result;
use bytes::Bytes;
use parquet::basic::Encoding;
use topsets_core::util::byte_size;

use super::decoders::{ValueDecoder, value_decoder};
use super::errors::{
    MAX_PAGE_BYTES, damaged_parquet, misaligned, page_too_large, past_limit, short_page,
};
use super::hybrid::HybridDecoder;
use super::pages::{ColumnPages, ExpandedPage};
use super::texts::{TextSpan, ValueTexts};
use crate::containers::row_writer::{RowSyntax, RowWriter};

/// How many entries are decoded at once.
const BATCH_ENTRIES: usize = 1024;
/// The most memory for the current pages and the dictionaries of all columns together.
const MAX_HELD_BYTES: usize = 1 << 30;

/// The position in one column of one row group.
///
/// Each entry has a definition level, which says how much of the column's path is present, and a
/// repetition level, which says in which list it continues. Only a fully defined entry has a value.
pub struct ColumnCursor<'a> {
    pages: ColumnPages,
    page: Option<OpenPage>,
    texts: ValueTexts,
    dictionary: Vec<TextSpan>,
    /// The levels of the batch. They are empty if they can only be 0.
    repetitions: Vec<u32>,
    definitions: Vec<u32>,
    /// The text of each entry of the batch. It is empty only at the end of the column.
    spans: Vec<TextSpan>,
    next: usize,
    indices: Vec<u32>,
    /// The memory of all columns together, and this column's part of it.
    held_by_all: &'a Cell<usize>,
    held: usize,
}

/// The data page that is being decoded.
struct OpenPage {
    entries_left: usize,
    repetitions: Option<HybridDecoder>,
    definitions: Option<HybridDecoder>,
    values: PageValues,
    footprint: usize,
}

enum PageValues {
    Indices(HybridDecoder),
    Direct(Box<dyn ValueDecoder>),
}

impl<'a> ColumnCursor<'a> {
    pub fn new(
        pages: ColumnPages,
        syntax: RowSyntax,
        held_by_all: &'a Cell<usize>,
    ) -> Result<Self> {
        let mut cursor = Self {
            texts: ValueTexts::new(&pages.column, syntax),
            pages,
            page: None,
            dictionary: Vec::new(),
            repetitions: Vec::new(),
            definitions: Vec::new(),
            spans: Vec::new(),
            next: 0,
            indices: Vec::new(),
            held_by_all,
            held: 0,
        };
        cursor.read_batch()?;
        Ok(cursor)
    }

    /// The definition level of the next entry.
    #[inline]
    pub fn definition(&self) -> u32 {
        self.definitions.get(self.next).copied().unwrap_or(0)
    }

    /// The repetition level of the next entry. It is 0 at the start of a row, and after the last.
    #[inline]
    pub fn repetition(&self) -> u32 {
        self.repetitions.get(self.next).copied().unwrap_or(0)
    }

    pub fn has_ended(&self) -> bool {
        self.spans.is_empty()
    }

    /// Adds the next entry to `row`.
    #[inline(always)]
    pub fn write_next(&mut self, row: &mut RowWriter<'_>) -> Result<()> {
        self.texts.write(*self.spans.get(self.next).ok_or_else(misaligned)?, row);
        self.skip()
    }

    /// Adds the next entry to `row` as the key of a JSON object, which must be a string.
    pub fn write_next_as_key(&mut self, row: &mut RowWriter<'_>) -> Result<()> {
        let span = *self.spans.get(self.next).ok_or_else(misaligned)?;
        let quote: &[u8] = if self.texts.is_quoted(span) { b"" } else { b"\"" };
        row.raw(quote);
        self.texts.write(span, row);
        row.raw(quote);
        self.skip()
    }

    /// Passes over the next entry.
    #[inline(always)]
    pub fn skip(&mut self) -> Result<()> {
        self.next += 1;
        if self.next < self.spans.len() { Ok(()) } else { self.read_batch() }
    }

    #[inline(never)]
    fn read_batch(&mut self) -> Result<()> {
        if self.next > self.spans.len() {
            return Err(misaligned());
        }
        self.next = 0;
        self.spans.clear();
        self.repetitions.clear();
        self.definitions.clear();
        self.texts.start_batch();
        while self.page.as_ref().is_none_or(|page| page.entries_left == 0) {
            self.page = None;
            let Some(page) = self.pages.next_page()? else { return Ok(()) };
            match page.levels.clone() {
                Some(levels) => self.page = Some(self.open(page, levels)?),
                None => self.read_dictionary(page)?,
            }
        }
        self.decode_entries()?;
        self.texts.end_batch();
        self.count_memory()
    }

    fn open(&self, page: ExpandedPage, [repetitions, definitions]: [Bytes; 2]) -> Result<OpenPage> {
        let (column, ExpandedPage { count, encoding, values, .. }) = (&self.pages.column, page);
        let stored = repetitions.len() + definitions.len() + values.len();
        let (values, decoding) = match encoding {
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY => {
                // A page of nulls may lack even the width of its indices.
                let width = values.first().copied().unwrap_or(0).into();
                let indices = HybridDecoder::new(values.slice(values.len().min(1)..), width);
                (PageValues::Indices(indices.ok_or_else(bad_index)?), 0)
            }
            _ => {
                let (decoder, footprint) = value_decoder(column, encoding, values, count)?;
                (PageValues::Direct(decoder), footprint)
            }
        };
        let levels = |bytes, max: i16| HybridDecoder::new(bytes, max.checked_ilog2()? + 1);
        Ok(OpenPage {
            entries_left: count as usize,
            repetitions: levels(repetitions, column.max_rep_level()),
            definitions: levels(definitions, column.max_def_level()),
            values,
            footprint: stored + decoding,
        })
    }

    /// Writes each entry of a dictionary as text, once for all its uses.
    fn read_dictionary(&mut self, page: ExpandedPage) -> Result<()> {
        let count = page.count as usize;
        if !self.dictionary.is_empty() {
            return Err(damaged_parquet("a column has two dictionaries"));
        } else if count > page.values.len() * 8 {
            return Err(short_page());
        } else if count * size_of::<TextSpan>() > MAX_PAGE_BYTES {
            return Err(page_too_large());
        }
        let (mut decoder, _) =
            value_decoder(&self.pages.column, page.encoding, page.values, page.count)?;
        while let left @ 1.. = count - self.dictionary.len() {
            decoder.read(left.min(BATCH_ENTRIES), &mut self.texts, &mut self.dictionary)?;
        }
        self.texts.keep();
        self.count_memory()
    }

    /// Decodes the next entries of the open page.
    fn decode_entries(&mut self) -> Result<()> {
        let Some(page) = &mut self.page else { return Ok(()) };
        let count = page.entries_left.min(BATCH_ENTRIES);
        page.entries_left -= count;
        let defined = self.pages.column.max_def_level() as u32;
        for (decoder, levels, max) in [
            (
                &mut page.repetitions,
                &mut self.repetitions,
                self.pages.column.max_rep_level() as u32,
            ),
            (&mut page.definitions, &mut self.definitions, defined),
        ] {
            let Some(decoder) = decoder else { continue };
            decoder.read(count, levels).ok_or_else(short_page)?;
            if levels.iter().fold(false, |any, &level| any | (level > max)) {
                return Err(damaged_parquet("a value is nested more deeply than its column"));
            }
        }
        let nulls: u32 = self.definitions.iter().map(|&level| u32::from(level < defined)).sum();
        let mut values = count - nulls as usize;
        match &mut page.values {
            _ if values == 0 => {}
            PageValues::Direct(decoder) => {
                decoder.read(values, &mut self.texts, &mut self.spans)?
            }
            PageValues::Indices(decoder) => {
                decoder.read(values, &mut self.indices).ok_or_else(short_page)?;
                let (dictionary, mut are_valid) = (&self.dictionary[..], true);
                self.spans.extend(self.indices.iter().map(|&index| {
                    are_valid &= (index as usize) < dictionary.len();
                    dictionary.get(index as usize).copied().unwrap_or_default()
                }));
                are_valid.then_some(()).ok_or_else(bad_index)?;
            }
        }
        if nulls > 0 {
            // The values move to their places from the last to the first, so none is overwritten.
            self.spans.resize(count, self.texts.null);
            for entry in (0..count).rev() {
                let has_value = self.definitions[entry] == defined;
                values -= usize::from(has_value);
                self.spans[entry] = if has_value { self.spans[values] } else { self.texts.null };
            }
        }
        Ok(())
    }

    fn count_memory(&mut self) -> Result<()> {
        let spans = self.dictionary.capacity() + self.spans.capacity();
        let numbers =
            self.repetitions.capacity() + self.definitions.capacity() + self.indices.capacity();
        let held = self.page.as_ref().map_or(0, |page| page.footprint)
            + self.texts.footprint()
            + spans * size_of::<TextSpan>()
            + numbers * size_of::<u32>();
        let released = std::mem::replace(&mut self.held, held);
        self.held_by_all.update(|all| all - released + held);
        if self.held_by_all.get() > MAX_HELD_BYTES {
            let limit = byte_size(MAX_HELD_BYTES as u64);
            return Err(past_limit(format!("the pages of its columns take more than {limit}")));
        }
        Ok(())
    }
}

fn bad_index() -> anyhow::Error {
    damaged_parquet("a value is not in its column's dictionary")
}
