//! Prints reports to standard output as tables, JSON Lines or CSV.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use topsets_core::model::Report;

use super::{csv_rows, diff_table, table};
use crate::tui::console;

/// How reports are written to standard output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputFormat {
    /// A table for people to read.
    Table,
    /// One JSON report per line.
    Json,
    /// One CSV row per itemset, or per rule.
    Csv,
    /// One CSV row per rise or fall.
    ChangesCsv,
}

impl OutputFormat {
    /// The format to use without `--output`.
    pub fn for_stdout() -> Self {
        if io::stdout().is_terminal() { Self::Table } else { Self::Json }
    }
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

impl Printer {
    pub fn new(output: OutputFormat) -> Self {
        Self { output, is_first: true }
    }

    /// Formats one report and writes it in one piece.
    pub fn print(&mut self, report: &Report) -> Result<()> {
        let is_first = std::mem::take(&mut self.is_first);
        let gap = if is_first { "" } else { "\n" };
        let diff =
            report.changes.as_ref().and_then(|changes| Some((changes, changes.diff.as_ref()?)));
        let text = match self.output {
            OutputFormat::Json => (report.to_json() + "\n").into_bytes(),
            OutputFormat::Table if let Some((changes, sides)) = diff => {
                diff_table::render(report, changes, sides).into_bytes()
            }
            OutputFormat::Csv if diff.is_some() => csv_rows::render_changes(report, true)?,
            OutputFormat::ChangesCsv => csv_rows::render_changes(report, is_first)?,
            OutputFormat::Table => format!("{gap}{}", table::render(report)).into_bytes(),
            OutputFormat::Csv => csv_rows::render(report, is_first)?,
        };
        ClosedPipe::check(console::print(text))
    }
}
