//! Opens a Parquet file, and reads its rows as batches of columns or as text.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, ensure};
use arrow_array::{Array, StructArray};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::arrow::{FieldLevels, ProjectionMask, parquet_to_arrow_field_levels};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::reader::ChunkReader;
use topsets_core::util::byte_size;

use super::errors::{damaged_parquet, misaligned, parquet_error};
use super::pages::{GroupPages, ParquetBytes};
use super::projection::Projection;
use super::{declared, schema};
use crate::containers::limits::ExpansionLimit;
use crate::containers::producer::{ByteStream, Produced, ReadProgress, produce, produce_in_turn};
use crate::containers::row_writer::RowWriter;
use crate::containers::{FileRegion, TextOrigin};
use crate::decode::{ColumnBatch, ColumnRow, InputOptions, RowSyntax};

/// A batch has this many rows, or fewer if rows of the average size would take more than this.
const BATCH_ROWS: u64 = 4096;
const BATCH_BYTES: u64 = 4 << 20;
const MAX_FOOTER_BYTES: u64 = 64 << 20;
/// How deep a schema may nest. A list or a map takes two levels.
const MAX_SCHEMA_DEPTH: usize = 64;

/// A Parquet file, and the columns to read from it.
pub struct ParquetFile {
    bytes: Arc<ParquetBytes>,
    metadata: ParquetMetaData,
    projection: Projection,
    levels: FieldLevels,
    rows: u64,
    progress: ReadProgress,
}

/// How much one pass over a file has read, on all its threads.
#[derive(Default)]
struct PassTotals {
    rows: AtomicU64,
    bytes: AtomicU64,
}

impl ParquetFile {
    /// Reads the footer of the file in `region`, which was found at `path`.
    pub fn open(
        region: FileRegion,
        path: &str,
        options: &InputOptions,
        progress: ReadProgress,
    ) -> Result<Arc<Self>> {
        let bytes = Arc::new(ParquetBytes(region));
        let metadata = read_footer(&bytes)?;
        let schema = metadata.file_metadata().schema_descr_ptr();
        let (stored, fields) = schema::as_stored(&schema).map_err(parquet_error)?;
        let projection = Projection::new(schema, &fields, path, options);
        let rows = count_rows(&metadata, &projection.columns, bytes.0.length())?;
        let mask = ProjectionMask::leaves(&stored, projection.columns.iter().copied());
        let levels =
            parquet_to_arrow_field_levels(&stored, mask, Some(&fields)).map_err(parquet_error)?;
        Ok(Arc::new(Self { bytes, metadata, projection, levels, rows, progress }))
    }

    /// Starts writing the rows as CSV or JSON Lines, for as long as the stream is read.
    pub fn text(self: Arc<Self>) -> io::Result<(ByteStream, TextOrigin)> {
        let is_flat = self.projection.header.is_some();
        let stream = produce(move |sender| {
            let (mut lines, totals) =
                (RowWriter::new(sender, self.bytes.0.length()), &Default::default());
            if let Some(names) = &self.projection.header {
                let mut header = Vec::new();
                for name in names {
                    header.extend((!header.is_empty()).then_some(b','));
                    // Quotes keep a row with the same text from being skipped as a repeated header.
                    RowSyntax::Csv.write_quoted(name.as_bytes(), &mut header);
                }
                lines.row(&header)?;
            }
            for group in self.metadata.row_groups() {
                self.read_group(group, totals, |ref batch, _| {
                    (0..batch.rows)
                        .try_for_each(|index| lines.row(&ColumnRow { batch, index }.text()))
                })?;
            }
            lines.flush()
        })?;
        Ok((stream, if is_flat { TextOrigin::FlatParquet } else { TextOrigin::NestedParquet }))
    }

    /// Starts `threads` threads that read the row groups in turn. For each group, `start` makes a
    /// function whose result for each batch is returned with that batch.
    pub fn batches<T: Send + 'static, F: FnMut(&ColumnBatch) -> T>(
        self: Arc<Self>,
        threads: usize,
        start: impl Fn() -> F + Send + Sync + 'static,
    ) -> io::Result<Produced<(ColumnBatch, T)>> {
        let totals = PassTotals::default();
        produce_in_turn(self.metadata.num_row_groups(), threads, move |job, sender| {
            let mut decode = start();
            self.read_group(self.metadata.row_group(job), &totals, |batch, footprint| {
                let decoded = decode(&batch);
                sender.send_large((batch, decoded), footprint)
            })
        })
    }

    /// Passes each batch of a row group to `take`, with the memory that it adds to the earlier
    /// ones. Fails if a column has more or fewer rows than the footer declares.
    fn read_group(
        &self,
        group: &RowGroupMetaData,
        totals: &PassTotals,
        mut take: impl FnMut(ColumnBatch, usize) -> Result<()>,
    ) -> Result<()> {
        let mut left = group.num_rows() as u64;
        if left == 0 {
            return Ok(());
        }
        let bytes = self.projection.columns.iter().map(|&at| group.column(at)).map(|chunk| {
            let width = schema::bytes_per_value(chunk.column_descr()) as f64;
            chunk.uncompressed_size() as f64 + chunk.num_values() as f64 * width
        });
        let row_bytes = (bytes.sum::<f64>() / left as f64) as u64;
        let batch_rows = (BATCH_BYTES / row_bytes.max(1)).clamp(1, BATCH_ROWS) as usize;
        let pages = GroupPages::new(&self.bytes, &self.metadata, group, batch_rows);
        let reader = ParquetRecordBatchReader::try_new_with_row_groups(
            &self.levels,
            &pages,
            batch_rows,
            None,
        );
        for arrays in reader.map_err(|error| pages.explain(error))? {
            let arrays = StructArray::from(arrays.map_err(|error| pages.explain(error))?);
            // The crate does not check that the columns of a list agree on its length.
            arrays.to_data().validate().map_err(|_| misaligned())?;
            let batch = self.projection.rows(&arrays);
            let add = |total: &AtomicU64, more: usize| {
                total.fetch_add(more as u64, Ordering::Relaxed) + more as u64
            };
            left = left.checked_sub(batch.rows as u64).ok_or_else(misaligned)?;
            ExpansionLimit::ROWS.check(self.bytes.0.length(), add(&totals.bytes, batch.size))?;
            self.progress.set(add(&totals.rows, batch.rows), self.rows);
            take(batch, pages.end_batch())?;
        }
        (left == 0).then_some(()).ok_or_else(misaligned)
    }
}

/// The number of rows. Fails at once if the footer shows that their text would be past the limit.
fn count_rows(metadata: &ParquetMetaData, wanted: &[usize], stored: u64) -> Result<u64> {
    let count = |declared| u64::try_from(declared).map_err(|_| damaged_parquet("a negative count"));
    let (mut rows, mut entries) = (0_u64, 0_u64);
    for group in metadata.row_groups() {
        rows = rows.saturating_add(count(group.num_rows())?);
        for &column in wanted {
            let chunk = group.columns().get(column).ok_or_else(misaligned)?;
            entries = entries.saturating_add(count(chunk.num_values())?);
        }
    }
    ExpansionLimit::ROWS.check(stored, rows.saturating_add(entries))?;
    Ok(rows)
}

fn read_footer(file: &ParquetBytes) -> Result<ParquetMetaData> {
    let end = file.0.length().saturating_sub(8);
    let no_footer = || damaged_parquet("it does not end with a footer");
    let tail = file.get_bytes(end, 8).map_err(|_| no_footer())?;
    ensure!(!tail.ends_with(b"PARE"), "it is encrypted Parquet; write it without encryption");
    let length = tail.strip_suffix(b"PAR1").and_then(<[u8]>::first_chunk).ok_or_else(no_footer)?;
    let length = u64::from(u32::from_le_bytes(*length));
    let start = end.checked_sub(length).ok_or_else(no_footer)?;
    ensure!(
        length <= MAX_FOOTER_BYTES,
        "its footer takes more than {}, which is the limit; write it with fewer row groups",
        byte_size(MAX_FOOTER_BYTES)
    );
    let footer = file.get_bytes(start, length as usize).map_err(parquet_error)?;
    let depth = declared::schema_depth(&footer);
    ensure!(
        depth.ok_or_else(|| damaged_parquet("its footer is malformed"))? <= MAX_SCHEMA_DEPTH,
        "its schema nests more than {MAX_SCHEMA_DEPTH} levels deep, which is the limit; write it \
         with only the columns that are needed"
    );
    ParquetMetaDataReader::decode_metadata(&footer).map_err(parquet_error)
}
