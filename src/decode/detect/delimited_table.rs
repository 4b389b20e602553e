//! The first rows of a delimited input, split into a header and a body.

use std::ops::RangeInclusive;

use anyhow::{Result, bail};

use super::grid::{CellGrid, SplitRow, share};
use super::head::InputHead;
use super::header;
use crate::decode::basket_builder::within_brackets;
use crate::decode::cells::CellSplitter;
use crate::decode::delimiter::Delimiter;
use crate::decode::field::Field;
use crate::decode::options::InputOptions;
use crate::decode::table::TableSyntax;
use crate::util::{excerpt, printable};

/// Delimited rows, with their header if they have one.
pub struct DelimitedTable<'a> {
    pub header: Option<SplitRow<'a>>,
    pub body: CellGrid<'a>,
    /// The number of title rows that were skipped above the header.
    pub titles: usize,
}

impl<'a> DelimitedTable<'a> {
    pub fn new(grid: CellGrid<'a>, head: &InputHead<'_>, options: &InputOptions) -> Result<Self> {
        let found = head.is_stream().then(|| header::find(&grid, options, head.is_whole()));
        let Some(titles) = found.flatten() else {
            return Ok(Self { header: None, body: grid, titles: 0 });
        };
        let header = grid.rows[titles].clone();
        // An invalid header must fail here. It would not cause any record to be rejected, and its
        // garbled names could become items.
        if str::from_utf8(header.raw.text).is_err() {
            bail!(
                "its header {} is not UTF-8. Name its code page, such as --encoding windows-1252",
                excerpt(header.raw.text)
            );
        }
        Ok(Self { header: Some(header), body: grid.after(titles + 1), titles })
    }

    /// Lists the columns for an error message.
    pub fn listing(&self) -> String {
        let (row, lead) = match (&self.header, self.body.rows.first()) {
            (Some(header), _) => (header, "The columns are"),
            (None, Some(first)) => (first, "It has no header; its first row is"),
            (None, None) => return "It has no rows".to_owned(),
        };
        let shown = (1..)
            .zip(&*row.cells)
            .take(40)
            .map(|(number, cell)| format!("{number} `{}`", printable(cell)));
        format!("{lead}: {}", shown.collect::<Vec<_>>().join(", "))
    }

    pub fn width(&self) -> usize {
        self.header.as_ref().map_or_else(|| self.body.widest(), |header| header.cells.len())
    }

    /// The columns that a field names.
    pub fn columns_of(&self, flag: &str, field: &Field) -> Result<RangeInclusive<usize>> {
        let has_no_data = self.body.rows.is_empty();
        let may_exist = |columns: &RangeInclusive<usize>| {
            let is_range = columns.start() < columns.end();
            is_range || has_no_data || *columns.start() < self.width()
        };
        if let Some(columns) = field.column_numbers().filter(may_exist) {
            return Ok(columns);
        }
        match self.header.as_ref().map(|header| field.column_in(&header.cells)) {
            Some(Some(column)) => Ok(column..=column),
            None if has_no_data => Ok(0..=0),
            _ => bail!("{flag} {field}: there is no such column. {}", self.listing()),
        }
    }

    pub fn syntax(&self, options: &InputOptions) -> Result<TableSyntax> {
        let resolve = |(flag, field): (&str, &Field)| {
            if field.is_message_key() { Ok(0..=0) } else { self.columns_of(flag, field) }
        };
        let columns: Vec<_> = options.fields().map(resolve).collect::<Result<_>>()?;
        let is_open_ended = columns.iter().any(|columns| *columns.end() == usize::MAX);
        let width = match &self.header {
            _ if is_open_ended => None,
            Some(header) => Some(header.cells.len()),
            None => self.body.width().filter(|_| self.body.rows.len() >= 2),
        };
        Ok(TableSyntax {
            delimiter: self.body.delimiter,
            columns,
            header: self.header.as_ref().map(|row| row.raw.text.to_vec()),
            width: width.unwrap_or(usize::MAX),
            cells: CellSplitter::default(),
        })
    }

    /// Returns the separator between the items within a cell.
    ///
    /// It is detected only if the items are in a single column and there is no `--group-by`. That
    /// column must then hold lists if the query needs itemsets of several items.
    pub fn item_separator(
        &self,
        syntax: &TableSyntax,
        options: &InputOptions,
    ) -> Result<Option<Delimiter>> {
        let (Some(columns), [field]) = (syntax.columns.last(), &options.items[..]) else {
            return Ok(options.item_separator);
        };
        let is_lone = columns.start() == columns.end() && !self.body.rows.is_empty();
        if !is_lone || options.item_separator.is_some() || !options.group_by.is_empty() {
            return Ok(options.item_separator);
        }
        let separator = list_separator(self.body.column(*columns.start()));
        if separator.is_none() && options.needs_several_items {
            bail!(
                "column {field} holds one item per row, so no row has an itemset of this size. Gather the rows \
                 of one transaction with --group-by COLUMN, or split the cells with --item-separator. {}",
                self.listing()
            );
        }
        Ok(separator)
    }
}

/// Returns the separator between the items in these cells, if the cells are lists.
pub fn list_separator<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Option<Delimiter> {
    if cells.clone().any(|cell| within_brackets(cell.as_bytes()).is_some()) {
        return Some(Delimiter::COMMA);
    }
    let holding = |byte: &u8| cells.clone().filter(|cell| cell.as_bytes().contains(byte)).count();
    // A separator that occurs in few cells is part of a name, as in `TRAY, BREAKFAST IN BED`.
    let best = b",;|".iter().max_by_key(|byte| holding(byte))?;
    (share(holding(best), cells.count()) >= 0.2).then_some(Delimiter(*best))
}
