//! Prints reports to standard output as tables, JSON Lines or CSV.

use std::io;

use anyhow::{Context, Result};

use super::table;
use crate::model::{Report, Window};
use crate::tui::console;
use crate::util::label_quoting;

/// How reports are written to standard output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputFormat {
    /// A table for people to read.
    Table,
    /// One JSON report per line.
    Json,
    /// One CSV row per itemset.
    Csv,
}

/// The error for a standard output that its reader has closed. It ends the run with no message and
/// exit status 0.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub struct ClosedPipe;

impl ClosedPipe {
    /// Converts the result of a write to standard output. A broken pipe becomes [`ClosedPipe`].
    pub fn check(written: io::Result<()>) -> Result<()> {
        match written {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Self.into()),
            written => written.context("cannot write to standard output"),
        }
    }
}

/// Writes reports to standard output.
#[derive(Debug)]
pub struct Printer {
    output: OutputFormat,
    is_first: bool,
}

const CSV_HEADER: [&str; 14] = [
    "rank",
    "items",
    "count",
    "frequency",
    "lower",
    "upper",
    "lift",
    "certain",
    "status",
    "final",
    "sample_size",
    "window_start",
    "window_end",
    "report",
];

impl Printer {
    /// Creates a printer for the given format.
    pub fn new(output: OutputFormat) -> Self {
        Self { output, is_first: true }
    }

    /// Formats one report and writes it in one piece.
    pub fn print(&mut self, report: &Report) -> Result<()> {
        let is_first = std::mem::take(&mut self.is_first);
        let text = match self.output {
            OutputFormat::Json => (report.to_json() + "\n").into_bytes(),
            OutputFormat::Table => {
                format!("{}{}", if is_first { "" } else { "\n" }, table::render(report))
                    .into_bytes()
            }
            OutputFormat::Csv => csv_rows(report, is_first)?,
        };
        ClosedPipe::check(console::print(text))
    }
}

fn csv_rows(report: &Report, with_header: bool) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    if with_header {
        writer.write_record(CSV_HEADER.into_iter().chain(report.revision.map(|_| "revision")))?;
    }
    let (start, end) = report.window.as_ref().map(Window::bounds).unwrap_or_default();
    for row in &report.itemsets {
        // A spreadsheet would run a cell that starts like this as a formula.
        let items = label_quoting(&row.items, |item| item.starts_with(['=', '+', '-', '@']));
        let row_cells = (
            row.rank,
            items,
            row.count,
            row.frequency,
            row.lower,
            row.upper,
            row.lift,
            row.certain,
        );
        writer.serialize((
            row_cells,
            report.status,
            report.is_final,
            report.sample_size,
            &start,
            &end,
            &report.id,
            report.revision.as_slice(),
        ))?;
    }
    Ok(writer.into_inner()?)
}
