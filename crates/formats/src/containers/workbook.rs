//! Chooses a sheet of an Excel workbook, and converts it to CSV with a line for each row.

use std::fmt::Write;
use std::io::BufReader;

use anyhow::{Result, bail, ensure};
use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx, XlsxError};
use topsets_core::util::{byte_size, printable, thousands};
use tracing::warn;
use zip::ZipArchive;

use super::archive::{unzip, zip_error};
use super::limits::ExpansionLimit;
use super::origin::TextOrigin;
use super::producer::{ByteStream, ReadProgress, damaged, produce};
use super::region::FileRegion;
use super::row_writer::RowWriter;

/// The largest table of shared strings or of styles. They are held in memory.
const MAX_TABLE_BYTES: u64 = 512 << 20;
/// A style takes far more memory than its XML, so their number is limited too.
const MAX_STYLE_TAGS: u64 = 1_000_000;
/// The number of columns that Excel allows.
const MAX_COLUMNS: u32 = 16_384;
/// The most empty rows between two cells, which is the number of rows that Excel allows.
const MAX_ROW_GAP: u32 = 1 << 20;
/// From here on, a floating-point number cannot hold every whole number.
const FIRST_INEXACT: f64 = (1_u64 << 53) as f64;
const MILLIS_PER_DAY: f64 = 86_400_000.0;

type Workbook = Xlsx<BufReader<FileRegion>>;

/// Starts converting the `wanted` sheet, or else the only visible one with data. Warnings are
/// logged only if `warn_as` gives the workbook's name.
pub fn convert_sheet(
    mut archive: ZipArchive<FileRegion>,
    wanted: Option<&str>,
    mut warn_as: Option<String>,
    progress: ReadProgress,
) -> Result<(ByteStream, TextOrigin)> {
    let stored = archive.clone().into_inner().length();
    check_parts(&mut archive, stored)?;
    let region = archive.into_inner().slice(0, stored);
    let mut workbook = Workbook::new(BufReader::new(region)).map_err(workbook_error)?;
    let sheet = choose_sheet(&mut workbook, wanted)?;
    let origin = TextOrigin::Sheet(sheet.clone());
    let stream = produce(move |sender| {
        let mut cells = workbook.worksheet_cells_reader(&sheet).map_err(workbook_error)?;
        let last_row = u64::from(cells.dimensions().end.0);
        let rows = RowWriter::new(sender, stored);
        let mut grid = GridWriter { rows, at: (0, 0), widest: 0 };
        let mut text = String::new();
        while let Some(cell) = cells.next_cell().map_err(workbook_error)? {
            let (row, column) = cell.get_position();
            if let DataRef::Float(number) = cell.get_value()
                && number.abs() >= FIRST_INEXACT
                && let Some(name) = warn_as.take()
            {
                warn!(
                    "{name}, row {}: a workbook cannot hold every digit of a number as long as \
                     {number:e}, so different ids may have become equal; store long ids as text",
                    u64::from(row) + 1
                );
            }
            text.clear();
            write_cell(cell.get_value(), &mut text)?;
            if !text.is_empty() {
                if row != grid.at.0 {
                    progress.set(row.into(), last_row);
                }
                grid.put(row, column, &text)?;
            }
        }
        progress.set(1, 1);
        grid.end_row()?;
        grid.rows.flush()
    })?;
    Ok((stream, origin))
}

/// Checks the size and the checksum of each XML part. The workbook's parser limits no size, and
/// stops reading a sheet before its checksum is reached.
fn check_parts(archive: &mut ZipArchive<FileRegion>, stored: u64) -> Result<()> {
    let mut expanded = 0_u64;
    for index in 0..archive.len() {
        let part = archive.by_index_data(index).map_err(zip_error)?;
        expanded = expanded.saturating_add(part.size());
        ExpansionLimit::WORKBOOK.check(stored, expanded)?;
        let name = part.name_raw().to_ascii_lowercase();
        let is_table = name.ends_with(b"sharedstrings.xml") || name.ends_with(b"styles.xml");
        ensure!(
            !is_table || part.size() <= MAX_TABLE_BYTES,
            "its strings or styles take more than {}, which is the limit; save the sheet as CSV",
            byte_size(MAX_TABLE_BYTES)
        );
    }
    for index in 0..archive.len() {
        let name = archive.by_index_data(index).map_err(zip_error)?.name_raw().to_ascii_lowercase();
        let (has_styles, mut tags) = (name.ends_with(b"styles.xml"), 0);
        unzip(archive, index, |block| {
            tags += if has_styles { memchr::memchr_iter(b'<', &block).count() as u64 } else { 0 };
            ensure!(
                tags <= MAX_STYLE_TAGS,
                "its styles have more than {} XML tags, which is the limit; save the sheet as CSV",
                thousands(MAX_STYLE_TAGS)
            );
            Ok(())
        })?;
    }
    Ok(())
}

fn choose_sheet(workbook: &mut Workbook, wanted: Option<&str>) -> Result<String> {
    let sheets = workbook.sheets_metadata().to_vec();
    let listing = |indices: &[usize]| {
        let shown = indices.iter().take(40);
        let shown = shown.map(|&at| format!("{} `{}`", at + 1, printable(&sheets[at].name)));
        format!("The sheets are: {}", shown.collect::<Vec<_>>().join(", "))
    };
    let all: Vec<_> = (0..sheets.len()).collect();
    if let Some(wanted) = wanted {
        let is_named = |name: &str| name.trim().to_lowercase() == wanted.trim().to_lowercase();
        let found = (sheets.iter().find(|sheet| sheet.name == wanted))
            .or_else(|| sheets.iter().find(|sheet| is_named(&sheet.name)))
            .or_else(|| sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?));
        let problem = match found {
            None => "there is no such sheet",
            Some(sheet)
                if sheet.typ == SheetType::WorkSheet && has_data(workbook, &sheet.name)? =>
            {
                return Ok(sheet.name.clone());
            }
            Some(_) => "that sheet has no data",
        };
        bail!("--sheet {}: {problem}. {}", printable(wanted), listing(&all));
    }
    let mut filled = Vec::new();
    for (index, sheet) in sheets.iter().enumerate() {
        let is_shown = sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible;
        if is_shown && filled.len() < 40 && has_data(workbook, &sheet.name)? {
            filled.push(index);
        }
    }
    match filled[..] {
        [] => bail!("no visible sheet has data; --sheet names a hidden one. {}", listing(&all)),
        [only] => Ok(sheets[only].name.clone()),
        _ => {
            bail!("several of its sheets have data; choose one with --sheet. {}", listing(&filled))
        }
    }
}

fn has_data(workbook: &mut Workbook, sheet: &str) -> Result<bool> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(workbook_error)?;
    let mut text = String::new();
    while text.is_empty()
        && let Some(cell) = cells.next_cell().map_err(workbook_error)?
    {
        write_cell(cell.get_value(), &mut text)?;
    }
    Ok(!text.is_empty())
}

fn workbook_error(error: XlsxError) -> anyhow::Error {
    damaged("workbook", error)
}

/// Places cells, which arrive in order but with gaps, in the rows and columns of a CSV file.
struct GridWriter<'a> {
    rows: RowWriter<'a>,
    /// The row and the column of the latest cell.
    at: (u32, u32),
    /// The last column that has had a cell. Rows are padded to it, as Excel pads those of a CSV.
    widest: u32,
}

impl GridWriter<'_> {
    fn put(&mut self, row: u32, column: u32, text: &str) -> Result<()> {
        let is_in_order = (row, column) > self.at || self.rows.is_row_empty();
        if !is_in_order || column >= MAX_COLUMNS || row.saturating_sub(self.at.0) > MAX_ROW_GAP {
            let place = format!("a cell of row {} is out of place", u64::from(row) + 1);
            return Err(damaged("workbook", place));
        }
        while self.at.0 < row {
            self.end_row()?;
        }
        self.move_to(column);
        self.widest = self.widest.max(column);
        self.rows.cell(text.as_bytes())
    }

    fn end_row(&mut self) -> Result<()> {
        if !self.rows.is_row_empty() {
            self.move_to(self.widest);
        }
        self.at = (self.at.0.saturating_add(1), 0);
        self.rows.end_row()
    }

    fn move_to(&mut self, column: u32) {
        (self.at.1..column).for_each(|_| self.rows.raw(b","));
        self.at.1 = column;
    }
}

/// Writes a cell's value. An error such as `#N/A` is no value, so it is written as an empty cell.
fn write_cell(value: &DataRef<'_>, text: &mut String) -> std::fmt::Result {
    // A line break becomes Unicode's line separator, so that each row of the sheet is one line.
    let mut write_lines = |lines: &str| match memchr::memchr2(b'\n', b'\r', lines.as_bytes()) {
        Some(_) => text.write_str(&lines.replace("\r\n", "\n").replace(['\n', '\r'], "\u{2028}")),
        None => text.write_str(lines),
    };
    match value {
        DataRef::Empty | DataRef::Error(_) => Ok(()),
        DataRef::SharedString(lines) => write_lines(lines),
        DataRef::String(lines) | DataRef::DateTimeIso(lines) | DataRef::DurationIso(lines) => {
            write_lines(lines)
        }
        DataRef::Bool(value) => write!(text, "{value}"),
        DataRef::Int(number) => write!(text, "{number}"),
        DataRef::Float(number) if number.fract() == 0.0 => write!(text, "{}", number + 0.0),
        // Excel shows 15 digits, which hides the rounding errors of formulas.
        DataRef::Float(number) => {
            write!(text, "{}", format!("{number:.14e}").parse().unwrap_or(*number))
        }
        DataRef::DateTime(moment) => write_moment(moment, text),
    }
}

/// Writes a date, a time of day, both, or a duration, to the millisecond.
fn write_moment(moment: &ExcelDateTime, text: &mut String) -> std::fmt::Result {
    let days = moment.as_f64();
    let mut millis = (days * MILLIS_PER_DAY).round() as u64;
    if !(0.0..3e6).contains(&days) {
        return write!(text, "{days}");
    }
    if !moment.is_duration() && days >= 1.0 {
        let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
        write!(text, "{year:04}-{month:02}-{day:02}")?;
        // The date may have been rounded up to midnight, so the time must come from the same call.
        millis = ((u64::from(hour) * 60 + u64::from(minute)) * 60 + u64::from(second)) * 1000
            + u64::from(milli);
        if millis == 0 {
            return Ok(());
        }
        text.push('T');
    }
    let seconds = millis / 1000;
    write!(text, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    match millis % 1000 {
        0 => Ok(()),
        fraction => write!(text, ".{fraction:03}"),
    }
}
