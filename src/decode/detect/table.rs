use anyhow::{Result, anyhow, bail};

use super::grid::{Grid, SplitRow};
use super::unlabelled::{self, Reading};
use super::{Draft, Framing, Head, delimiter};
use crate::decode::cells::Cells;
use crate::decode::items::within_brackets;
use crate::decode::json::Paths;
use crate::decode::syntax::{BasketSyntax, Syntax};
use crate::decode::table::Table;
use crate::decode::{Delimiter, Field, Format, Options};
use crate::text::{counted, printable};

/// How far down a header may be, below titles and notes.
const MAX_TITLE_ROWS: usize = 12;

/// Delimited rows, with their header if they have one.
pub struct Sheet<'a> {
    pub header: Option<SplitRow<'a>>,
    pub body: Grid<'a>,
    /// How many rows were passed over above the header.
    titles: usize,
}

pub fn draft(head: &Head<'_>, options: &Options) -> Result<Draft> {
    let (start, declared) = skip_notes(head, options);
    if options.format.is_none()
        && options.record_fields().next().is_none()
        && has_printed_lists(head)
    {
        return Ok(Draft::baskets(BasketSyntax::Bracketed, options, "baskets written as lists"));
    }
    let given = options
        .delimiter
        .or(declared)
        .or((options.format == Some(Format::Words)).then_some(Delimiter::SPACE));
    let found = if given.is_some() { given } else { delimiter::detect(head, start)? };
    let has_fields = options.record_fields().next().is_some();
    let is_column = found.is_none_or(|by| by == Delimiter::SPACE)
        && given.is_none()
        && is_single_column(head, start, options);
    let delimiter = if is_column { Delimiter::COMMA } else { found.unwrap_or(Delimiter::SPACE) };
    let sheet = Sheet::new(Grid::new(head, start, delimiter), head, options);

    let mut options = options.clone();
    let reading = if options.items.is_empty() {
        unlabelled::read(&sheet, &options)?
    } else {
        Reading::Columns(options.items.clone())
    };
    let names = sheet.header.as_ref().map(|row| row.cells.clone());
    let (syntax, what) = match reading {
        Reading::Baskets
            if delimiter == Delimiter::SPACE && options.format.is_none() && !has_fields =>
        {
            let syntax =
                BasketSyntax::WordsOrArray { array: Paths::root(), tentative: found.is_none() };
            (Syntax::Basket(syntax), "a basket a row".to_owned())
        }
        Reading::Baskets => {
            (Syntax::Basket(BasketSyntax::Delimited(delimiter)), "a basket a row".to_owned())
        }
        Reading::OneHot(items) => {
            let what = format!(
                "one-hot with {}",
                counted(items.iter().filter(|name| !name.is_empty()).count() as u64, "item")
            );
            (Syntax::OneHot(sheet.table(&options)?, items), what)
        }
        Reading::Columns(items) => {
            options.items = items;
            let table = sheet.table(&options)?;
            options.item_separator = sheet.item_separator(&table, &options)?;
            let items: Vec<_> = options.items.iter().map(Field::to_string).collect();
            let split =
                options.item_separator.map_or_else(String::new, |by| format!(" split by {by}"));
            (Syntax::Table(table), format!("items in column {}{split}", items.join(",")))
        }
    };
    let header = match (&names, sheet.titles) {
        (None, _) if matches!(syntax, Syntax::Basket(_)) => String::new(),
        (None, _) => ", no header".to_owned(),
        (Some(_), 0) => ", with a header".to_owned(),
        (Some(_), titles) => {
            format!(", with a header under {}", counted(titles as u64, "title row"))
        }
    };
    let quotes_span_lines = delimiter != Delimiter::SPACE
        || sheet.body.rows.iter().any(|row| row.raw.text.contains(&b'"'));
    Ok(Draft {
        syntax,
        options,
        framing: if quotes_span_lines { Framing::QuotedLines(delimiter) } else { Framing::Lines },
        preamble: sheet.header.as_ref().map_or(start, |row| row.raw.end()),
        description: format!("{delimiter}-separated{header}, {what}"),
    })
}

/// What divides the items in these cells, if they are lists.
pub fn list_separator<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Option<Delimiter> {
    if cells.clone().any(|cell| within_brackets(cell.as_bytes()).is_some()) {
        return Some(Delimiter::COMMA);
    }
    let holding = |byte: &u8| cells.clone().filter(|cell| cell.as_bytes().contains(byte)).count();
    // A few commas are part of names, as in `TRAY, BREAKFAST IN BED`.
    let best = b",;|".iter().max_by_key(|byte| holding(byte))?;
    (holding(best) * 5 >= cells.count().max(1)).then_some(Delimiter(*best))
}

/// Passes over `--skip-rows`, `# ` comments and Excel's `sep=` line, which declares the delimiter.
fn skip_notes(head: &Head<'_>, options: &Options) -> (usize, Option<Delimiter>) {
    let (mut start, mut declared) = (0, None);
    for (index, row) in head.rows(None).enumerate().filter(|_| head.is_stream()) {
        match row.text {
            [b's', b'e', b'p', b'=', byte] | [b'"', b's', b'e', b'p', b'=', byte, b'"'] => {
                declared = Some(Delimiter(*byte))
            }
            _ if index < options.skip_rows.unwrap_or(0) => {}
            [b'#', b' ', ..] if options.skip_rows.is_none() => {}
            _ => break,
        }
        start = row.end();
    }
    (start, declared)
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
    options.format == Some(Format::Csv)
        && Grid::new(head, start, Delimiter::SPACE).divided_rows() == 0
        || (grid.divided_rows() == 0
            && (grid.rows.iter().any(is_quoted_list) || grid.rows.first().is_some_and(names_it)))
}

impl<'a> Sheet<'a> {
    fn new(grid: Grid<'a>, head: &Head<'_>, options: &Options) -> Self {
        match Self::find_header(&grid, options).filter(|_| head.is_stream()) {
            Some(titles) => Self {
                header: Some(grid.rows[titles].clone()),
                body: grid.after(titles + 1),
                titles,
            },
            None => Self { header: None, body: grid, titles: 0 },
        }
    }

    fn find_header(grid: &Grid<'_>, options: &Options) -> Option<usize> {
        let depth =
            if options.skip_rows.is_some() { 1 } else { MAX_TITLE_ROWS }.min(grid.rows.len());
        if options.header == Some(false)
            || (options.header.is_none() && options.format == Some(Format::Words))
        {
            return None;
        }
        let names: Vec<_> = options
            .record_fields()
            .map(|(_, field)| field)
            .filter(|field| field.column_numbers().is_none())
            .collect();
        let named_in = |row: &usize| {
            names.iter().filter(|field| field.column_in(&grid.rows[*row].cells).is_some()).count()
        };
        if let Some(row) = (0..depth).rev().max_by_key(named_in).filter(|row| named_in(row) > 0) {
            return Some(row);
        }
        // Titles and notes fill far fewer cells than the header under them.
        let is_under_titles = |row: usize| {
            grid.rows[..row]
                .iter()
                .all(|title| title.filled() == 1 || title.filled() * 2 <= grid.rows[row].filled())
        };
        let detected = (0..depth).find(|&row| {
            is_under_titles(row)
                && (row == 0 || grid.rows[row].filled() > 1)
                && grid.has_header_at(row)
        });
        let is_needed = options.header == Some(true) || !names.is_empty();
        detected.or((is_needed && depth > 0).then_some(0))
    }

    /// The columns, for a message.
    pub fn listing(&self) -> String {
        let (row, lead) = match (&self.header, self.body.rows.first()) {
            (Some(header), _) => (header, "The columns are"),
            (None, Some(first)) => (first, "It has no header; its first row is"),
            (None, None) => return "It has no rows".to_owned(),
        };
        let shown = (1..)
            .zip(&row.cells)
            .take(40)
            .map(|(number, cell)| format!("{number} `{}`", printable(cell)));
        format!("{lead}: {}", shown.collect::<Vec<_>>().join(", "))
    }

    pub fn width(&self) -> usize {
        self.header.as_ref().map_or_else(|| self.body.widest(), |header| header.cells.len())
    }

    /// The columns that a field names.
    pub fn columns_of(&self, flag: &str, field: &Field) -> Result<std::ops::RangeInclusive<usize>> {
        let exists = |columns: &std::ops::RangeInclusive<usize>| {
            *columns.start() < self.width()
                || self.body.rows.is_empty()
                || columns.start() < columns.end()
        };
        let named =
            || Some(field.column_in(&self.header.as_ref()?.cells)?).map(|column| column..=column);
        let columns = field.column_numbers().filter(exists).or_else(named);
        columns
            .or((self.header.is_none() && self.body.rows.is_empty()).then_some(0..=0))
            .ok_or_else(|| anyhow!("{flag} {field}: there is no such column. {}", self.listing()))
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
