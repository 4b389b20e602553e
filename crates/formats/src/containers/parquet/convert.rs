//! Reads a Parquet file's footer, chooses between CSV and JSON Lines, and writes the rows.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, ensure};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::reader::ChunkReader;
use parquet::schema::types::{SchemaDescriptor, TypePtr};
use percent_encoding::percent_decode_str;
use topsets_core::util::byte_size;

use super::assembly::RowTemplate;
use super::column::ColumnCursor;
use super::declared;
use super::errors::{damaged_parquet, misaligned, parquet_error};
use super::pages::{ColumnPages, ParquetBytes};
use super::shape::{self, ValueShape};
use crate::containers::limits::ExpansionLimit;
use crate::containers::origin::TextOrigin;
use crate::containers::producer::{ByteStream, ReadProgress, produce_in_turn};
use crate::containers::region::FileRegion;
use crate::containers::row_writer::{RowSyntax, RowWriter};
use crate::decode::InputOptions;

/// How many rows are written between two reports of progress.
const PROGRESS_ROWS: u64 = 1 << 14;
const MAX_FOOTER_BYTES: u64 = 64 << 20;
/// How deep a schema may nest. A list or a map takes two levels.
const MAX_SCHEMA_DEPTH: usize = 64;
/// The folder name that Hive and Spark give to a null.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// What is read from a file, and how it is written.
struct ReadPlan {
    syntax: RowSyntax,
    /// The first line of CSV.
    header: Option<Vec<u8>>,
    template: RowTemplate,
    /// The number in the file of each column that is read.
    wanted: Vec<usize>,
}

/// Starts converting the Parquet file in `region`. The `key=value` folders of its `path` are further
/// columns, if a flag names them.
pub fn convert_parquet(
    region: FileRegion,
    path: &str,
    options: &InputOptions,
    threads: usize,
    progress: ReadProgress,
) -> Result<(ByteStream, TextOrigin)> {
    let (stored, file) = (region.length(), Arc::new(ParquetBytes(region)));
    let metadata = read_footer(&file)?;
    let plan = ReadPlan::new(metadata.file_metadata().schema_descr(), path, options);
    let total = count_rows(&metadata, &plan.wanted, stored)?;
    let origin = match plan.syntax {
        RowSyntax::Csv => TextOrigin::FlatParquet,
        RowSyntax::Json => TextOrigin::NestedParquet,
    };
    // Reading keys or times takes one thread longer than writing the rows, so more would only wait.
    let threads = if options.group_by.is_empty() && options.time.is_empty() { threads } else { 1 };
    let (jobs, written, done) =
        (metadata.num_row_groups().max(1), AtomicU64::new(0), AtomicU64::new(0));
    let stream = produce_in_turn(jobs, threads, move |job, sender| {
        let mut rows = RowWriter::new(sender, stored, &written);
        if let (0, Some(header)) = (job, &plan.header) {
            rows.raw(header);
            rows.end_row()?;
        }
        if let Some(group) = metadata.row_groups().get(job).filter(|group| group.num_rows() > 0) {
            plan.write_group(&file, group, &mut rows, |count| {
                progress.set(done.fetch_add(count, Ordering::Relaxed) + count, total);
            })?;
        }
        rows.flush()
    })?;
    Ok((stream, origin))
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

impl ReadPlan {
    fn new(schema: &SchemaDescriptor, path: &str, options: &InputOptions) -> Self {
        let (syntax, fields, wanted) = choose_fields(schema, path, options);
        let header = (syntax == RowSyntax::Csv).then(|| {
            let mut header = Vec::new();
            for (name, _) in &fields {
                header.extend((!header.is_empty()).then_some(b','));
                // The quotes keep a row with the same text from being skipped as a repeated header.
                syntax.write_quoted(name.as_bytes(), &mut header);
            }
            header
        });
        Self { syntax, header, template: RowTemplate::new(fields, syntax), wanted }
    }

    /// Writes the rows of a row group, and tells `note_rows` of them as it goes. Fails if a column
    /// has more or fewer rows than the footer declares.
    fn write_group(
        &self,
        file: &Arc<ParquetBytes>,
        group: &RowGroupMetaData,
        rows: &mut RowWriter<'_>,
        note_rows: impl Fn(u64),
    ) -> Result<()> {
        let (held_bytes, mut left) = (Cell::new(0), group.num_rows() as u64);
        let columns = self.wanted.iter().map(|&column| {
            let pages = ColumnPages::new(file, group.column(column), left as usize)?;
            ColumnCursor::new(pages, self.syntax, &held_bytes)
        });
        let mut columns = columns.collect::<Result<Vec<_>>>()?;
        let is_nested = self.syntax == RowSyntax::Json;
        while let count @ 1.. = left.min(PROGRESS_ROWS) {
            for _ in 0..count {
                if is_nested && columns.iter().any(|column| column.repetition() != 0) {
                    return Err(misaligned());
                }
                self.template.write(&mut columns, rows)?;
                if rows.is_row_empty() {
                    // An empty line is no record, and the rows after it would get wrong numbers.
                    rows.raw(b"\"\"");
                }
                rows.end_row()?;
            }
            left -= count;
            note_rows(count);
        }
        columns.iter().all(ColumnCursor::has_ended).then_some(()).ok_or_else(misaligned)
    }
}

/// Returns the syntax that the named columns need, the fields of a row, and the number in the file
/// of each column that those read.
fn choose_fields(
    schema: &SchemaDescriptor,
    path: &str,
    options: &InputOptions,
) -> (RowSyntax, Vec<(String, ValueShape)>, Vec<usize>) {
    let fields = schema.root_schema().get_fields();
    let mut names: Vec<_> = fields.iter().map(|field| field.name().to_owned()).collect();
    let mut constants = Vec::new();
    for (key, value) in partitions(path) {
        let is_new = !names.iter().any(|name| name.eq_ignore_ascii_case(&key));
        if is_new && options.names_column(&key) {
            names.push(key.clone());
            constants.push((key, ValueShape::Constant(value)));
        }
    }
    let is_flat = |at: usize| fields[at].is_primitive() && !shape::is_repeated(&fields[at]);
    let named = options.named_columns(&names);
    let is_read = |at: usize| named.as_ref().is_none_or(|named| named[at]);
    if !(0..fields.len()).filter(|&at| is_read(at)).all(is_flat) {
        let mut flags = options.named_paths();
        flags.retain(|flag| constants.iter().all(|(key, _)| key != flag));
        let (mut shapes, wanted) = shape::project(schema.root_schema(), &flags);
        shapes.extend(constants);
        return (RowSyntax::Json, shapes, wanted);
    }
    // A column that no flag names is left empty, so that the others keep their numbers.
    let unread = |field: &TypePtr| (field.name().to_owned(), ValueShape::Constant(String::new()));
    let (mut cells, mut wanted) = (fields.iter().map(unread).collect::<Vec<_>>(), Vec::new());
    for column in 0..schema.num_columns() {
        let field = schema.get_column_root_idx(column);
        if is_read(field) {
            cells[field].1 = ValueShape::Column(wanted.len());
            wanted.push(column);
        }
    }
    cells.extend(constants);
    (RowSyntax::Csv, cells, wanted)
}

/// The keys and values of the `key=value` folders in `path`, from the innermost outwards.
fn partitions(path: &str) -> impl Iterator<Item = (String, String)> {
    let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let pairs = path.rsplit('/').skip(1).filter_map(|folder| folder.split_once('='));
    pairs.map(move |(key, value)| {
        (decode(key), if value == NULL_PARTITION { String::new() } else { decode(value) })
    })
}
