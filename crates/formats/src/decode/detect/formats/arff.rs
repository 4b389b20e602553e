//! Detects Weka's ARFF, and decides from its header which item each attribute stands for.

use anyhow::{Context, Result, bail};
use topsets_core::util::excerpt;

use crate::decode::detect::cell_kind::is_boolean;
use crate::decode::detect::head::{InputHead, RawRow};
use crate::decode::detect::table::{CellGrid, HeadTable, table_layout};
use crate::decode::rows::{
    ArffRows, ColumnItem, RowFormat, RowSplitter, parse_boolean, read_arff_value,
};
use crate::decode::{InputOptions, Layout};

/// An `@attribute` line.
struct ArffAttribute {
    name: String,
    kind: AttributeKind,
}

enum AttributeKind {
    Nominal(Vec<String>),
    Numeric,
    /// A string or a date.
    Other,
}

pub fn fits(head: &InputHead<'_>) -> bool {
    let first = head.lines().find(|row| !row.starts_with("%"));
    head.is_stream() && first.is_some_and(|row| row.starts_with("@relation"))
}

pub fn detect(head: &InputHead<'_>, options: &InputOptions) -> Result<Layout> {
    let data = head.lines().find(|row| row.starts_with("@data") && head.is_stream());
    let preamble =
        data.context("it has no @data line; ARFF is read only from the start of a file")?.end();
    let declarations = head.lines().take_while(|row| row.end() < preamble);
    let attributes = declarations.filter(|row| row.starts_with("@attribute")).map(attribute);
    let attributes: Vec<_> = attributes.collect::<Result<_>>()?;

    let body = head.shortened_after(preamble).after(preamble);
    let rows = || body.lines().filter(|row| !row.starts_with("%"));
    let is_sparse = rows().next().is_some_and(|row| row.starts_with("{"));
    let is_spaced = attributes.len() > 1
        && rows().all(|row| !row.text.contains(&b',') && !row.text.contains(&b'\t'));
    let splitter = |omitted| RowSplitter {
        format: RowFormat::Arff(ArffRows::new(omitted, is_spaced)),
        cells: options.cell_splitter(),
    };
    let written = CellGrid::new(rows(), splitter(vec![String::new(); attributes.len()]));

    // Booleans are items if they are most of the attributes, and otherwise categories like the
    // rest.
    let is_boolean_column = |(column, attribute): (usize, &ArffAttribute)| match &attribute.kind {
        AttributeKind::Nominal(values) => {
            values.len() <= 2 && values.iter().all(|it| is_boolean(it))
        }
        AttributeKind::Numeric => is_sparse || written.holds_booleans(column),
        AttributeKind::Other => false,
    };
    let booleans: Vec<_> = attributes.iter().enumerate().map(is_boolean_column).collect();
    let is_one_hot = booleans.iter().filter(|&&it| it).count() * 2 > booleans.len();
    let item = |(attribute, &is_boolean): (&ArffAttribute, &bool)| match attribute.kind {
        _ if is_boolean && is_one_hot => ColumnItem::Flag(attribute.name.clone()),
        AttributeKind::Nominal(_) => ColumnItem::Attribute(attribute.name.clone()),
        AttributeKind::Numeric | AttributeKind::Other => ColumnItem::None,
    };
    let declared_items: Vec<_> = attributes.iter().zip(&booleans).map(item).collect();
    let item_columns = declared_items.iter().filter(|it| **it != ColumnItem::None).count();
    if !options.locates_items() && item_columns < 2 {
        bail!(
            "it is ARFF with fewer than two nominal or boolean attributes. Name its fields with --items and \
             --group-by, or make each value an item with --attributes all"
        );
    }

    // A value that a sparse row omits is the attribute's first. Some writers list only the items
    // that are present instead. They declare a single value, as in `{t}`, and omitting it means
    // absent.
    let omitted = |(attribute, item): (&ArffAttribute, &ColumnItem)| {
        let AttributeKind::Nominal(values) = &attribute.kind else { return String::new() };
        let first = values.first().cloned().unwrap_or_default();
        let is_false = !options.locates_items() && parse_boolean(first.as_bytes()) == Some(false);
        let is_absent = matches!(item, ColumnItem::Flag(_)) && (values.len() < 2 || is_false);
        if is_absent { String::new() } else { first }
    };
    let omitted = attributes.iter().zip(&declared_items).map(omitted).collect();
    let names = attributes.into_iter().map(|attribute| attribute.name);
    let table = HeadTable::named(names, CellGrid::new(rows(), splitter(omitted)));
    let layout = table_layout(HeadTable { declared_items, ..table }, options)?;
    let description =
        format!("{} ARFF, {}", if is_sparse { "sparse" } else { "dense" }, layout.description);
    Ok(Layout { preamble, description, ..layout })
}

fn attribute(row: RawRow<'_>) -> Result<ArffAttribute> {
    let malformed =
        || format!("{} is not an attribute's name and type; correct it", excerpt(row.text));
    let mut value = Vec::new();
    let mut next = |text, ends: &[u8]| {
        let rest = read_arff_value(text, ends, &mut value)?;
        Some((String::from_utf8(value.clone()).ok()?, rest))
    };
    let (name, kind) = next(&row.text.trim_ascii_start()["@attribute".len()..], b" \t{")
        .with_context(malformed)?;
    if let Some(mut rest) = kind.strip_prefix(b"{") {
        let mut values = Vec::new();
        while !rest.trim_ascii_start().starts_with(b"}") {
            let text;
            (text, rest) = next(rest, b",}").with_context(malformed)?;
            values.push(text);
        }
        return Ok(ArffAttribute { name, kind: AttributeKind::Nominal(values) });
    }
    let (kind, _) = next(kind, b" \t[").with_context(malformed)?;
    let kind = match kind.to_ascii_lowercase().as_str() {
        "numeric" | "real" | "integer" => AttributeKind::Numeric,
        "string" | "date" => AttributeKind::Other,
        "relational" => {
            bail!("it has a relational attribute, which cannot be read; flatten it in Weka")
        }
        _ => bail!(malformed()),
    };
    Ok(ArffAttribute { name, kind })
}
