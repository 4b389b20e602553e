use std::ops::RangeInclusive;

use anyhow::{Result, bail};

use super::grid::{Grid, SplitRow, has_words, share};
use super::unlabelled::{self, Reading};
use super::{Head, Layout, delimiter, header};
use crate::decode::Framing;
use crate::decode::cells::Cells;
use crate::decode::items::within_brackets;
use crate::decode::syntax::{BasketSyntax, Syntax};
use crate::decode::table::Table;
use crate::decode::words::{DELIMITERS, DelimiterEvidence};
use crate::decode::{Delimiter, Field, Format, Options};
use crate::text::{counted, excerpt, printable};

/// Delimited rows, with their header if they have one.
pub struct Sheet<'a> {
    pub header: Option<SplitRow<'a>>,
    pub body: Grid<'a>,
    /// How many rows were passed over above the header.
    titles: usize,
}

pub fn detect(head: &Head<'_>, options: &Options) -> Result<Layout> {
    let (start, declared) = head.notes(options.skip_rows);
    let is_undirected = options.format.is_none() && options.record_fields().next().is_none();
    if is_undirected && has_printed_lists(&head.after(start)) {
        let layout = Layout::baskets(BasketSyntax::Bracketed, options, "baskets written as lists");
        return Ok(Layout { preamble: start, ..layout });
    }
    let implied = (options.format == Some(Format::Words)).then_some(Delimiter::SPACE);
    let given = options.delimiter.or(declared).or(implied);
    let delimiter = match given {
        Some(delimiter) => delimiter,
        None => match delimiter::detect(head, start)?.unwrap_or(Delimiter::SPACE) {
            Delimiter::SPACE if is_single_column(head, start, options) => Delimiter::COMMA,
            found => found,
        },
    };
    let sheet = Sheet::new(Grid::new(head, start, delimiter), head, options)?;

    let mut options = options.clone();
    let reading = if options.items.is_empty() {
        unlabelled::read(&sheet, &options)?
    } else {
        Reading::Columns(options.items.clone())
    };
    let mut delimiter_evidence = None;
    let (syntax, what) = match reading {
        Reading::Baskets if delimiter == Delimiter::SPACE && is_undirected => {
            if given.is_none() && leaves_delimiter_open(&sheet.body, head) {
                let rows = sheet.body.rows.iter().map(|row| row.raw.text);
                delimiter_evidence = Some(DelimiterEvidence::new(rows));
            }
            (Syntax::Basket(BasketSyntax::words_or_array()), "a basket a row".to_owned())
        }
        Reading::Baskets => {
            (Syntax::Basket(BasketSyntax::Delimited(delimiter)), "a basket a row".to_owned())
        }
        Reading::OneHot(names) => {
            let what = describe_one_hot(&names);
            (Syntax::OneHot(sheet.table(&options)?, names), what)
        }
        Reading::Columns(items) => {
            options.items = items;
            let table = sheet.table(&options)?;
            options.item_separator = sheet.item_separator(&table, &options)?;
            (Syntax::Table(table), describe_columns(&options))
        }
    };
    let header = match (&sheet.header, sheet.titles) {
        (None, _) if matches!(syntax, Syntax::Basket(_)) => String::new(),
        (None, _) => ", no header".to_owned(),
        (Some(_), 0) => ", with a header".to_owned(),
        (Some(_), titles) => {
            format!(", with a header under {}", counted(titles as u64, "title row"))
        }
    };
    let quotes_span_lines = delimiter != Delimiter::SPACE
        || sheet.body.rows.iter().any(|row| row.raw.text.contains(&b'"'));
    Ok(Layout {
        syntax,
        options,
        framing: if quotes_span_lines { Framing::QuotedLines(delimiter) } else { Framing::Lines },
        preamble: sheet.header.as_ref().map_or(start, |row| row.raw.end()),
        description: match delimiter_evidence {
            Some(_) => format!("{what}{header}"),
            None => format!("{delimiter}-separated{header}, {what}"),
        },
        delimiter_evidence,
    })
}

/// Whether the first rows, split into `words`, say too little to be sure that spaces divide items.
fn leaves_delimiter_open(words: &Grid<'_>, head: &Head<'_>) -> bool {
    /// Fewer rows with spaces may be names such as `whole milk`.
    const CONVINCING_ROWS: usize = 20;
    // The first messages of a topic are only its first batch, even if the topic has an end.
    let is_whole_input = head.is_stream() && head.is_whole();
    // If another delimiter occurs, detection has already weighed it against the space.
    let has_delimiter = |cell: &str| cell.bytes().any(|byte| DELIMITERS.contains(&byte));
    !is_whole_input && words.divided_rows() < CONVINCING_ROWS && !words.cells().any(has_delimiter)
}

fn describe_one_hot(names: &[String]) -> String {
    let unnamed = (1..).zip(names).filter(|(_, name)| name.is_empty());
    let left_out: Vec<_> = unnamed.map(|(number, _): (usize, _)| number.to_string()).collect();
    let items = counted((names.len() - left_out.len()) as u64, "item");
    match left_out[..] {
        [] => format!("one-hot with {items}"),
        _ => format!("one-hot with {items} (all but column {})", left_out.join(",")),
    }
}

fn describe_columns(options: &Options) -> String {
    let items: Vec<_> = options.items.iter().map(Field::to_string).collect();
    let split = options.splits_items_by().map_or_else(String::new, |by| format!(" split by {by}"));
    format!("items in column {}{split}", items.join(","))
}

/// What divides the items in these cells, if they are lists.
pub fn list_separator<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Option<Delimiter> {
    if cells.clone().any(|cell| within_brackets(cell.as_bytes()).is_some()) {
        return Some(Delimiter::COMMA);
    }
    let holding = |byte: &u8| cells.clone().filter(|cell| cell.as_bytes().contains(byte)).count();
    // A few commas are part of names, as in `TRAY, BREAKFAST IN BED`.
    let best = b",;|".iter().max_by_key(|byte| holding(byte))?;
    (share(holding(best), cells.count()) >= 0.2).then_some(Delimiter(*best))
}

fn has_printed_lists(head: &Head<'_>) -> bool {
    head.rows(None).any(|row| row.text.starts_with(b"['"))
        && head.rows(None).all(|row| within_brackets(row.text).is_some())
}

/// Whether rows without a delimiter are one column, as CSV writes it, rather than words.
fn is_single_column(head: &Head<'_>, start: usize, options: &Options) -> bool {
    let grid = Grid::new(head, start, Delimiter::COMMA);
    let is_quoted_list = |row: &SplitRow<'_>| row.cells.len() == 1 && row.cells[0].contains(',');
    let names_it = |row: &SplitRow<'_>| {
        options.items.iter().any(|field| field.column_in(&row.cells).is_some())
    };
    let is_declared = options.format == Some(Format::Csv) && !has_words(head, start);
    let is_evident =
        grid.rows.iter().any(is_quoted_list) || grid.rows.first().is_some_and(names_it);
    is_declared || (grid.divided_rows() == 0 && is_evident)
}

impl<'a> Sheet<'a> {
    fn new(grid: Grid<'a>, head: &Head<'_>, options: &Options) -> Result<Self> {
        let found = head.is_stream().then(|| header::find(&grid, options, head.is_whole()));
        let Some(titles) = found.flatten() else {
            return Ok(Self { header: None, body: grid, titles: 0 });
        };
        let header = grid.rows[titles].clone();
        // No record would be rejected for it, and its garbled names may become items.
        if str::from_utf8(header.raw.text).is_err() {
            bail!(
                "its header {} is not UTF-8. Name its code page, such as --encoding windows-1252",
                excerpt(header.raw.text)
            );
        }
        Ok(Self { header: Some(header), body: grid.after(titles + 1), titles })
    }

    /// The columns, for a message.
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

    fn table(&self, options: &Options) -> Result<Table> {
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
        Ok(Table {
            delimiter: self.body.delimiter,
            columns,
            header: self.header.as_ref().map(|row| row.raw.text.to_vec()),
            width: width.unwrap_or(usize::MAX),
            cells: Cells::default(),
        })
    }

    /// Without `--group-by`, a lone column of items must hold lists.
    fn item_separator(&self, table: &Table, options: &Options) -> Result<Option<Delimiter>> {
        let (Some(columns), [field]) = (table.columns.last(), &options.items[..]) else {
            return Ok(options.item_separator);
        };
        let is_lone = columns.start() == columns.end() && !self.body.rows.is_empty();
        if !is_lone || options.item_separator.is_some() || !options.group_by.is_empty() {
            return Ok(options.item_separator);
        }
        let separator = list_separator(self.body.column(*columns.start()));
        if separator.is_none() && options.needs_several_items {
            bail!(
                "column {field} holds one item a row, so no row has an itemset of this size. Gather the rows \
                 of one transaction with --group-by COLUMN, or split the cells with --item-separator. {}",
                self.listing()
            );
        }
        Ok(separator)
    }
}
