//! Writes and reads a segment, which is a Parquet file with the samples of consecutive panes.
//!
//! The rows are in order of priority, whatever their panes. Every prefix of the file is therefore a
//! uniform sample of all its panes, and a reader loads only the row groups that it needs. The
//! file's name has the hash of the footer, and the footer has that of each row group.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result};

use arrow_array::cast::AsArray;
use arrow_array::types::{TimestampMillisecondType, UInt64Type};
use arrow_array::{
    Array, ArrayRef, ListArray, RecordBatch, StringArray, TimestampMillisecondArray, UInt64Array,
};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field};
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::basic::{Compression, Encoding};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use topsets_core::model::{Basket, BasketBuf, PartId, VALUE_MARK, value_in};
use topsets_core::sample::{BasketList, Priority, StoredSample, sampling_rate, threshold_for};
use topsets_core::stored::FormatError;
use topsets_core::util::{Millis, PaddedBytes};
use topsets_core::window::PastPane;
use xxhash_rust::xxh3::xxh3_64;

use crate::folder::HistoryFile;
use crate::manifest::{VERSION, parse_versioned};
use crate::segment_metadata::{PartSummary, RowGroupV1, SegmentV1, freeze, late_for, thaw};
use crate::segment_name::SegmentName;

/// The key of the file's metadata that describes its panes.
const METADATA_KEY: &str = "topsets";

/// The columns that hold lists of texts. Only they are compressed, for the sake of their
/// dictionaries.
const TEXT_COLUMNS: [&str; 2] = ["items", "dimensions"];
/// How many rows are encoded at once.
const BATCH_ROWS: usize = 1024;
/// The first row group ends after this many rows, and each further one after four times as many.
const FIRST_GROUP_ROWS: usize = 512;

/// About how many bytes a pane takes apart from its transactions.
const PANE_OVERHEAD: usize = 256;

/// About how many bytes a pane takes in a segment, if it has `rows` transactions of `items` items.
/// Items are stored as numbers in a dictionary, so their length hardly matters.
pub fn stored_bytes(rows: f64, items: f64) -> f64 {
    PANE_OVERHEAD as f64 + rows * (8.0 + 1.5 * items)
}

/// A segment whose footer is intact.
pub struct Segment {
    pub name: SegmentName,
    pub panes: Vec<PastPane<PartSummary>>,
    file: HistoryFile,
    metadata: ArrowReaderMetadata,
    row_groups: Vec<RowGroupV1>,
}

/// The first row groups of a segment, which are intact.
pub struct SegmentRows<'a> {
    segment: &'a Segment,
    /// The start of the file, and how many row groups that holds.
    bytes: Bytes,
    row_groups: usize,
}

/// Why a segment cannot be used.
pub enum SegmentError {
    Format(FormatError),
    Io(io::Error),
}

impl From<io::Error> for SegmentError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

const WRONG_HASH: SegmentError = SegmentError::Format(FormatError::Damaged("wrong checksum"));

/// One row of a segment, apart from its items.
#[derive(Clone, Copy, Debug)]
pub struct SegmentRow {
    pub priority: Priority,
    /// The index of its pane in [`Segment::panes`], and of its part in that pane.
    pub pane: usize,
    pub part: usize,
}

/// The memory that `pane` takes, in bytes.
pub fn footprint(pane: &PastPane) -> usize {
    PANE_OVERHEAD + pane.parts.iter().map(|(_, sample)| sample.baskets.footprint()).sum::<usize>()
}

/// The name and the contents of the segment for `panes`, which are in order and not none.
pub fn encode(panes: &[PastPane], generation: u64) -> Result<(SegmentName, Vec<u8>)> {
    let parts =
        panes.iter().flat_map(|pane| pane.parts.iter().map(|part| (pane.extent.start, part)));
    let parts = Vec::from_iter(parts);
    let mut rows = Vec::with_capacity(parts.iter().map(|(_, (_, it))| it.baskets.count()).sum());
    for (index, (_, (_, sample))) in parts.iter().enumerate() {
        rows.extend(sample.baskets.iter().map(|(priority, basket)| (priority, index, basket)));
    }
    rows.sort_unstable_by_key(|&(priority, ..)| priority);

    let properties = WriterProperties::builder()
        .set_offset_index_disabled(true)
        .set_max_row_group_row_count(None)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_column_dictionary_enabled("priority".into(), false)
        .set_column_encoding("priority".into(), Encoding::DELTA_BINARY_PACKED);
    let properties = TEXT_COLUMNS.into_iter().fold(properties, |properties, name| {
        let path = [name, "list", "element"].map(String::from).to_vec();
        properties.set_column_compression(path.into(), Compression::ZSTD(Default::default()))
    });
    let schema = to_batch(&[], &parts)?.schema();
    let mut writer = ArrowWriter::try_new(Vec::new(), schema, Some(properties.build()))?;
    let (mut row_groups, mut first, mut start) = (Vec::new(), 0, 0);
    while first < rows.len() {
        let next = (4 * first).max(FIRST_GROUP_ROWS).min(rows.len());
        for rows in rows[first..next].chunks(BATCH_ROWS) {
            writer.write(&to_batch(rows, &parts)?)?;
        }
        writer.flush()?;
        writer.sync()?;
        let (end, hash) = (writer.inner().len(), xxh3_64(&writer.inner()[start..]));
        row_groups.push(RowGroupV1 { priority: rows[first].0, end: end as u64, hash });
        (first, start) = (next, end);
    }
    let frozen =
        SegmentV1 { version: VERSION, panes: panes.iter().map(freeze).collect(), row_groups };
    writer.append_key_value_metadata(KeyValue::new(
        METADATA_KEY.to_owned(),
        serde_json::to_string(&frozen)?,
    ));
    let bytes = writer.into_inner()?;
    let footer = footer_length(&bytes[bytes.len() - 8..]) as usize;
    let name = SegmentName {
        span: panes[0].extent.start..panes[panes.len() - 1].extent.end,
        generation,
        rows: rows.len() as u64,
        kibibytes: panes.iter().map(footprint).sum::<usize>().div_ceil(1024) as u64,
        checksum: xxh3_64(&bytes[bytes.len() - footer..]),
    };
    Ok((name, bytes))
}

/// The length of a Parquet file's footer, with its `last` eight bytes, which state it.
fn footer_length(last: &[u8]) -> u64 {
    last.first_chunk().map_or(0, |length| u64::from(u32::from_le_bytes(*length))) + 8
}

/// The columns for some rows, each of which has an index into `parts`.
fn to_batch(
    rows: &[(Priority, usize, Basket<'_>)],
    parts: &[(Millis, &(i64, StoredSample))],
) -> Result<RecordBatch> {
    let (mut items, mut values, mut distinct) = (TextLists::new(), TextLists::new(), Vec::new());
    for (at, (.., basket)) in rows.iter().enumerate() {
        // The baskets are in the order of their panes, so each read would miss the cache.
        rows.get(at + 16).inspect(|(.., ahead)| ahead.padded().prefetch());
        basket.distinct_items(&mut distinct);
        for &entry in &distinct {
            match value_in(entry.get()) {
                Some(value) => values.push(entry.last(value.len()))?,
                None => items.push(entry)?,
            }
        }
        items.end_list();
        values.end_list();
    }
    let of_rows = || rows.iter().map(|&(_, part, _)| parts[part]);
    let panes = TimestampMillisecondArray::from_iter_values(of_rows().map(|(start, _)| start));
    let deadlines = match of_rows().any(|(_, part)| late_for(part.0).is_some()) {
        true => TimestampMillisecondArray::from_iter(of_rows().map(|(_, part)| late_for(part.0))),
        false => TimestampMillisecondArray::new_null(rows.len()),
    };
    let columns: [(_, ArrayRef, _); 6] = [
        ("pane", Arc::new(panes.with_timezone("UTC")), false),
        ("items", items.finish()?, false),
        ("dimensions", values.finish()?, false),
        ("priority", Arc::new(UInt64Array::from_iter_values(rows.iter().map(|row| row.0))), false),
        (
            "threshold",
            Arc::new(UInt64Array::from_iter_values(of_rows().map(|(_, part)| part.1.threshold))),
            false,
        ),
        ("late_for", Arc::new(deadlines.with_timezone("UTC")), true),
    ];
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}

/// Builds a column that has a list of texts in each row.
struct TextLists {
    text: Vec<u8>,
    text_ends: Vec<i32>,
    list_ends: Vec<i32>,
}

impl TextLists {
    fn new() -> Self {
        Self { text: Vec::new(), text_ends: vec![0], list_ends: vec![0] }
    }

    #[inline]
    fn push(&mut self, text: PaddedBytes<'_>) -> Result<()> {
        text.append_to(&mut self.text);
        self.text_ends.push(i32::try_from(self.text.len())?);
        Ok(())
    }

    fn end_list(&mut self) {
        self.list_ends.push(self.text_ends.len() as i32 - 1);
    }

    fn finish(self) -> Result<ArrayRef> {
        let [text_ends, list_ends] =
            [self.text_ends, self.list_ends].map(|ends| OffsetBuffer::new(ends.into()));
        let texts = Arc::new(StringArray::try_new(text_ends, self.text.into(), None)?);
        let element = Arc::new(Field::new("element", DataType::Utf8, false));
        Ok(Arc::new(ListArray::try_new(element, list_ends, texts, None)?))
    }
}

impl Segment {
    /// Checks and reads the footer of the file `name`.
    pub fn open(name: &SegmentName, file: HistoryFile) -> Result<Self, SegmentError> {
        let last = |length: u64| file.read(file.size().saturating_sub(length)..file.size());
        let footer = last(footer_length(&last(8)?))?;
        if xxh3_64(&footer) != name.checksum {
            return Err(WRONG_HASH);
        }
        let metadata = ArrowReaderMetadata::load(&footer, Default::default());
        let metadata =
            metadata.map_err(|_| SegmentError::Format(FormatError::Damaged("not Parquet")))?;
        let pairs = metadata.metadata().file_metadata().key_value_metadata();
        let json = pairs.into_iter().flatten().find(|pair| pair.key == METADATA_KEY);
        let json = json.and_then(|pair| pair.value.as_deref()).unwrap_or_default();
        let SegmentV1 { panes, row_groups, .. } =
            parse_versioned(json.as_bytes()).map_err(SegmentError::Format)?;
        let panes = panes.into_iter().map(thaw).collect();
        Ok(Self { name: name.clone(), panes, file, metadata, row_groups })
    }

    /// The size of the file, in bytes.
    pub fn size(&self) -> u64 {
        self.file.size()
    }

    /// Loads and checks the row groups that have the rows up to `limit`.
    pub fn load(&self, limit: Priority) -> Result<SegmentRows<'_>, SegmentError> {
        let needed = &self.row_groups[..self.row_groups.partition_point(|it| it.priority <= limit)];
        let bytes = self.file.read(0..needed.last().map_or(0, |it| it.end).min(self.size()))?;
        let mut start = 0;
        for &RowGroupV1 { end, hash, .. } in needed {
            if bytes.get(start..end as usize).map(xxh3_64) != Some(hash) {
                return Err(WRONG_HASH);
            }
            start = end as usize;
        }
        Ok(SegmentRows { segment: self, bytes, row_groups: needed.len() })
    }
}

impl SegmentRows<'_> {
    /// Passes `take` the rows up to `limit` that `is_wanted` accepts, in order of priority.
    pub fn scan(
        &self,
        limit: Priority,
        is_wanted: impl Fn(SegmentRow) -> bool,
        mut take: impl FnMut(SegmentRow, Basket<'_>),
    ) -> Result<()> {
        const MALFORMED: &str = "a segment's rows do not fit its metadata";
        let Segment { panes: stored, metadata, .. } = self.segment;
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(
            self.bytes.clone(),
            metadata.clone(),
        );
        let reader = reader.with_row_groups((0..self.row_groups).collect());
        let mut basket = BasketBuf::default();
        for batch in reader.with_batch_size(FIRST_GROUP_ROWS).build()? {
            let batch = batch?;
            let columns = || {
                let times = |name| {
                    batch.column_by_name(name)?.as_primitive_opt::<TimestampMillisecondType>()
                };
                let priorities =
                    batch.column_by_name("priority")?.as_primitive_opt::<UInt64Type>()?;
                let lists = |name| {
                    let lists = batch.column_by_name(name)?.as_list_opt::<i32>()?;
                    Some((lists.value_offsets(), lists.values().as_string_opt::<i32>()?))
                };
                let entries =
                    [(lists("items")?, None), (lists("dimensions")?, Some(VALUE_MARK as u8))];
                Some((times("pane")?, times("late_for")?, priorities, entries))
            };
            let (panes, deadlines, priorities, entries) = columns().context(MALFORMED)?;
            for (at, &priority) in priorities.values().iter().enumerate() {
                if priority > limit {
                    return Ok(());
                }
                let missed =
                    if deadlines.is_null(at) { PartId::ON_TIME } else { deadlines.value(at) };
                let pane = stored.binary_search_by_key(&panes.value(at), |it| it.extent.start);
                let pane = pane.ok().context(MALFORMED)?;
                let part = stored[pane].parts.iter().position(|part| part.0 == missed);
                let row = SegmentRow { priority, pane, part: part.context(MALFORMED)? };
                if is_wanted(row) {
                    basket.clear();
                    for ((offsets, texts), mark) in entries {
                        for index in offsets[at]..offsets[at + 1] {
                            basket.packed_mut().extend(mark);
                            basket.push(texts.value(index as usize).as_bytes());
                        }
                    }
                    take(row, basket.basket());
                }
            }
        }
        Ok(())
    }

    /// The panes with these indices. `limit_of` gives the threshold to which each is thinned.
    pub fn read(
        &self,
        indices: Range<usize>,
        limit_of: impl Fn(&PastPane<PartSummary>) -> Priority,
    ) -> Result<Vec<PastPane>> {
        let without_rows = |pane: &PastPane<PartSummary>| {
            let limit = limit_of(pane);
            pane.map(|&PartSummary { threshold, totals, .. }| StoredSample {
                threshold: threshold.min(limit),
                totals,
                baskets: BasketList::default(),
            })
        };
        let mut panes =
            Vec::from_iter(self.segment.panes[indices.clone()].iter().map(without_rows));
        let limit = panes.iter().flat_map(|pane| &pane.parts).map(|(_, it)| it.threshold).max();
        self.scan(
            limit.unwrap_or(0),
            |row| indices.contains(&row.pane),
            |row, basket| {
                let (_, sample) = &mut panes[row.pane - indices.start].parts[row.part];
                if row.priority <= sample.threshold {
                    sample.baskets.push(row.priority, basket);
                }
            },
        )?;
        Ok(panes)
    }

    /// All the panes, thinned to `threshold`.
    pub fn read_all(&self, threshold: Priority) -> Result<Vec<PastPane>> {
        self.read(0..self.segment.panes.len(), |_| threshold)
    }
}

/// The threshold that leaves about `wanted` of the transactions in some parts.
pub fn threshold_leaving<'a>(
    wanted: f64,
    parts: impl Iterator<Item = &'a PartSummary>,
) -> Priority {
    // Priorities are uniform, so this is how many transactions there would be with none left out.
    let all: f64 = parts.map(|part| part.rows as f64 / sampling_rate(part.threshold)).sum();
    threshold_for(wanted, all.ceil() as usize, Priority::MAX)
}
