//! Detects the layout of delimited text: its delimiter, its header and where its items are.

use anyhow::Result;

use super::delimited_table::DelimitedTable;
use super::delimiter;
use super::grid::{CellGrid, SplitRow, has_words};
use super::head::InputHead;
use super::item_location::{self, ItemLocation};
use crate::decode::basket_builder::within_brackets;
use crate::decode::delimiter::Delimiter;
use crate::decode::delimiter_evidence::DELIMITERS;
use crate::decode::field::Field;
use crate::decode::layout::{Framing, Layout};
use crate::decode::options::{InputFormat, InputOptions};
use crate::decode::syntax::{BasketSyntax, RecordSyntax};
use crate::util::counted;

pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    let (start, declared) = head.leading_notes(options.skip_rows);
    let has_no_format_or_fields =
        options.format.is_none() && options.record_fields().next().is_none();
    if has_no_format_or_fields && has_printed_lists(&head.after(start)) {
        let layout = Layout::baskets(BasketSyntax::Bracketed, options, "baskets written as lists");
        return Ok(Layout { preamble: start, ..layout });
    }
    let implied = (options.format == Some(InputFormat::Words)).then_some(Delimiter::SPACE);
    let given = options.delimiter.or(declared).or(implied);
    let delimiter = match given {
        Some(delimiter) => delimiter,
        None => match delimiter::detect(head, start)?.unwrap_or(Delimiter::SPACE) {
            Delimiter::SPACE if is_single_column(head, start, options) => Delimiter::COMMA,
            found => found,
        },
    };
    let table = DelimitedTable::new(CellGrid::new(head, start, delimiter), head, options)?;

    let mut options = options.clone();
    let location = if options.items.is_empty() {
        item_location::detect(&table, &options)?
    } else {
        ItemLocation::Columns(options.items.clone())
    };
    let mut is_delimiter_open = false;
    let (syntax, what) = match location {
        ItemLocation::Baskets if delimiter == Delimiter::SPACE && has_no_format_or_fields => {
            is_delimiter_open = given.is_none() && leaves_delimiter_open(&table.body, head);
            (
                RecordSyntax::Basket(BasketSyntax::delimited_or_array(Delimiter::SPACE)),
                "one basket per row".to_owned(),
            )
        }
        ItemLocation::Baskets => (
            RecordSyntax::Basket(BasketSyntax::Delimited(delimiter)),
            "one basket per row".to_owned(),
        ),
        ItemLocation::OneHot(names) => {
            let what = describe_one_hot(&names);
            (RecordSyntax::OneHot(table.syntax(&options)?, names), what)
        }
        ItemLocation::Columns(items) => {
            options.items = items;
            let syntax = table.syntax(&options)?;
            options.item_separator = table.item_separator(&syntax, &options)?;
            (RecordSyntax::Table(syntax), describe_columns(&options))
        }
    };
    let header = match (&table.header, table.titles) {
        (None, _) if matches!(syntax, RecordSyntax::Basket(_)) => String::new(),
        (None, _) => ", no header".to_owned(),
        (Some(_), 0) => ", with a header".to_owned(),
        (Some(_), titles) => {
            format!(", with a header under {}", counted(titles as u64, "title row"))
        }
    };
    let quotes_span_lines = delimiter != Delimiter::SPACE
        || table.body.rows.iter().any(|row| row.raw.text.contains(&b'"'));
    Ok(Layout {
        syntax,
        options,
        framing: if quotes_span_lines { Framing::QuotedLines(delimiter) } else { Framing::Lines },
        preamble: table.header.as_ref().map_or(start, |row| row.raw.end()),
        description: if is_delimiter_open {
            format!("{what}{header}")
        } else {
            format!("{delimiter}-separated{header}, {what}")
        },
        is_delimiter_open,
    })
}

/// Whether the first rows, split into `words`, are not enough to show that spaces divide the items.
fn leaves_delimiter_open(words: &CellGrid<'_>, head: &InputHead<'_>) -> bool {
    /// With fewer rows than this, the spaces may be part of names such as `whole milk`.
    const CONVINCING_ROWS: usize = 20;
    /// A row of this many words is no name. Few rows of that length may fit in the head.
    const CONVINCING_WORDS: usize = 100;
    // The first messages of a topic are only its first batch, even if the topic has an end.
    let is_whole_input = head.is_stream() && head.is_whole();
    // If another delimiter occurs, detection has already chosen the space over it.
    let has_delimiter = |cell: &str| cell.bytes().any(|byte| DELIMITERS.contains(&byte));
    let is_convincing =
        words.divided_rows() >= CONVINCING_ROWS || words.widest() >= CONVINCING_WORDS;
    !is_whole_input && !is_convincing && !words.cells().any(has_delimiter)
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

fn describe_columns(options: &InputOptions) -> String {
    let items: Vec<_> = options.items.iter().map(Field::to_string).collect();
    let split =
        options.effective_item_separator().map_or_else(String::new, |by| format!(" split by {by}"));
    format!("items in column {}{split}", items.join(","))
}

/// Whether the rows are lists as Python prints them, such as `['tea', 'jam']`.
fn has_printed_lists(head: &InputHead<'_>) -> bool {
    head.rows(None).any(|row| row.text.starts_with(b"['"))
        && head.rows(None).all(|row| within_brackets(row.text).is_some())
}

/// Whether rows without a delimiter are a CSV file with one column, and not lists of words.
fn is_single_column(head: &InputHead<'_>, start: usize, options: &InputOptions) -> bool {
    let grid = CellGrid::new(head, start, Delimiter::COMMA);
    let is_quoted_list = |row: &SplitRow<'_>| row.cells.len() == 1 && row.cells[0].contains(',');
    let names_it = |row: &SplitRow<'_>| {
        options.items.iter().any(|field| field.column_in(&row.cells).is_some())
    };
    let is_declared = options.format == Some(InputFormat::Csv) && !has_words(head, start);
    let is_evident =
        grid.rows.iter().any(is_quoted_list) || grid.rows.first().is_some_and(names_it);
    is_declared || (grid.divided_rows() == 0 && is_evident)
}
