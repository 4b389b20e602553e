//! Detects the layout of delimited text: its delimiter, its quoting and its header.

use anyhow::{Result, ensure};
use topsets_core::util::{counted, excerpt, printable};

use crate::decode::basket_syntax::BasketSyntax;
use crate::decode::delimiter_evidence::DELIMITERS;

use crate::decode::detect::head::{InputHead, RawRow};
use crate::decode::detect::table::{
    CellGrid, HeadTable, SplitRow, detect_delimiter, detect_quoting, find_header, has_row_names,
    has_words, pivot_header, table_layout,
};
use crate::decode::syntax::RecordSyntax;
use crate::decode::{Delimiter, Framing, InputFormat, InputOptions, Layout, Quoting};

/// `declared` is the delimiter that Excel's `sep=` line gives, if the input had one.
pub fn detect(
    head: &InputHead<'_>,
    declared: Option<Delimiter>,
    options: &InputOptions,
) -> Result<Layout> {
    let implied = (options.format == InputFormat::Words).then_some(Delimiter::SPACE);
    let given = options.delimiter.or(declared).or(implied);
    let delimiter = match given {
        Some(delimiter) => delimiter,
        None => match detect_delimiter(head, options)?.unwrap_or(Delimiter::SPACE) {
            Delimiter::SPACE if is_single_column(head, options) => Delimiter::COMMA,
            found => found,
        },
    };
    let quoting = options.quoting.unwrap_or_else(|| detect_quoting(head, delimiter));
    let options = &InputOptions { quoting: Some(quoting), ..options.clone() };
    let grid = CellGrid::delimited(head, delimiter, options.cell_splitter());
    let titles = head.is_stream().then(|| find_header(&grid, options, head.is_whole())).flatten();
    let table = split_off_header(grid, titles, options)?;

    let header_end = table.header.map_or(0, |row| row.end());
    let is_rule =
        |row: &RawRow<'_>| row.text.contains(&b'-') && table.body.splitter.is_blank(row.text);
    let rule =
        head.rows(header_end, Framing::Lines).next().filter(|row| header_end > 0 && is_rule(row));
    let preamble = rule.map_or(header_end, |row| row.end());
    let has_quotes = table.body.rows.iter().any(|row| row.raw.text.contains(&b'"'));
    let is_open = given.is_none() && leaves_delimiter_open(&table.body, head);
    let mut layout = table_layout(table, options)?;
    let is_baskets = matches!(layout.syntax, RecordSyntax::Basket(_));
    if is_baskets && delimiter == Delimiter::SPACE && options.format == InputFormat::Auto {
        layout.syntax = RecordSyntax::Basket(BasketSyntax::delimited_or_array(delimiter));
        layout.is_delimiter_open = is_open;
    }
    let header = match titles {
        None if is_baskets => String::new(),
        None => ", no header".to_owned(),
        Some(0) => ", with a header".to_owned(),
        Some(titles) => format!(", with a header under {}", counted(titles as u64, "title row")),
    };
    let dialect = match quoting {
        Quoting::Double => "",
        Quoting::Backslash => " with backslash escapes",
        Quoting::None => " without quoting",
    };
    let separated = format!("{}-separated{dialect}", printable(&delimiter.to_string()));
    let description = match layout.is_delimiter_open {
        true => format!("{}{header}", layout.description),
        false => format!("{separated}{header}, {}", layout.description),
    };
    let spans_lines = delimiter != Delimiter::SPACE || has_quotes;
    let framing = if spans_lines { Framing::of_rows(delimiter, quoting) } else { Framing::Lines };
    Ok(Layout { framing, preamble, description, ..layout })
}

/// The table whose header is below this many title rows, or which has none.
fn split_off_header<'a>(
    grid: CellGrid<'a>,
    titles: Option<usize>,
    options: &InputOptions,
) -> Result<HeadTable<'a>> {
    let header = titles.map(|titles| grid.rows[titles].clone());
    // An invalid header must fail here. It would not cause any record to be rejected, and its
    // garbled names could become items.
    if let Some(text) = header.as_ref().map(|row| row.raw.text) {
        ensure!(
            str::from_utf8(text).is_ok(),
            "its header {} is not UTF-8. Name its code page, such as --encoding windows-1252",
            excerpt(text)
        );
    }
    let given = Some(&options.column_names[..]).filter(|names| !names.is_empty());
    let index_columns =
        pivot_header(&grid).filter(|(index, _)| Some(*index) == titles).map_or(0, |it| it.1);
    let body = titles.map(|titles| grid.after(titles + 1 + index_columns.min(1))).unwrap_or(grid);
    let names = header.as_ref().map(|row| {
        let name = |(at, name): (usize, &String)| {
            if at < index_columns { String::new() } else { name.replace('\n', " ") }
        };
        has_row_names(row, &body)
            .then(String::new)
            .into_iter()
            .chain(row.cells.iter().enumerate().map(name))
            .collect()
    });
    let (names, header) = (given.map(Into::into).or(names), header.map(|row| row.raw));
    Ok(HeadTable { names, header, body, declared_items: Vec::new() })
}

/// Whether the first rows, split into `words`, are not enough to show that spaces divide the items.
fn leaves_delimiter_open(words: &CellGrid<'_>, head: &InputHead<'_>) -> bool {
    /// With fewer rows than this, the spaces may be part of names such as `whole milk`.
    const CONVINCING_ROWS: usize = 20;
    /// One row of this many words is enough. It cannot be a name, and few such rows fit in the
    /// head.
    const CONVINCING_WORDS: usize = 100;
    // The first messages of a topic are only its first batch, even if the topic has an end.
    let is_whole_input = head.is_stream() && head.is_whole();
    // If another delimiter occurs, detection has already chosen the space over it.
    let has_delimiter = |cell: &str| cell.bytes().any(|byte| DELIMITERS.contains(&byte));
    let is_convincing =
        words.divided_rows() >= CONVINCING_ROWS || words.widest() >= CONVINCING_WORDS;
    !is_whole_input && !is_convincing && !words.cells().any(has_delimiter)
}

/// Whether rows without a delimiter are a CSV file with one column, and not lists of words.
fn is_single_column(head: &InputHead<'_>, options: &InputOptions) -> bool {
    let is_declared = options.format == InputFormat::Csv && !has_words(head);
    if options.items.is_empty() && head.lines().all(|row| !row.text.contains(&b',')) {
        return is_declared;
    }
    let grid = CellGrid::delimited(head, Delimiter::COMMA, options.cell_splitter());
    let is_quoted_list = |row: &SplitRow<'_>| row.cells.len() == 1 && row.cells[0].contains(',');
    let names_it = |row: &SplitRow<'_>| {
        options.items.iter().any(|field| field.column_in(&row.cells).is_some())
    };
    let is_evident =
        grid.rows.iter().any(is_quoted_list) || grid.rows.first().is_some_and(names_it);
    is_declared || (grid.divided_rows() == 0 && is_evident)
}
