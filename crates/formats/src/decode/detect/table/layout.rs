//! Builds the layout of a table from its first rows and the user's options.

use anyhow::Result;
use topsets_core::util::counted;

use super::head_table::HeadTable;
use super::item_location::{ItemLocation, ItemSearch};
use super::nulls::detect_nulls;
use crate::decode::basket_syntax::BasketSyntax;
use crate::decode::detect::advice::{Refusal, summaries};
use crate::decode::detect::profile::{ColumnProfile, TableProfile};
use crate::decode::rows::{ColumnItem, FillDown, RowRewriter, TableSyntax};
use crate::decode::syntax::RecordSyntax;
use crate::decode::{Delimiter, Field, InputFormat, InputOptions, Layout};

/// The layout of `table`. Its description says where the items are, and the caller adds the format.
pub fn table_layout(mut table: HeadTable<'_>, options: &InputOptions) -> Result<Layout> {
    let mut options = options.clone();
    detect_nulls(&mut table, &mut options);
    // A row of totals is unlike the others, and would blur what the columns hold.
    if table.names.is_some() {
        table.body.rows.retain(|row| !row.is_totals());
    }
    let profile = table.profile();
    let fields = if options.describes_fields { summaries(&profile) } else { Vec::new() };
    match read_columns(&table, &profile, options) {
        Ok(layout) if matches!(layout.syntax, RecordSyntax::Basket(_)) => Ok(layout),
        Ok(layout) => Ok(Layout { fields, ..layout }),
        Err(mut error) => {
            if let Some(refusal) = error.downcast_mut::<Refusal>() {
                (refusal.listing, refusal.fields) = (table.listing(), fields);
            }
            Err(error)
        }
    }
}

fn read_columns(
    table: &HeadTable<'_>,
    profile: &TableProfile<'_>,
    mut options: InputOptions,
) -> Result<Layout> {
    let mut column_items = Vec::new();
    if !options.locates_items() {
        let claimed = &table.claimed(&options)?;
        match (ItemSearch { table, profile, options: &options, claimed }).locate()? {
            ItemLocation::Fields(numbers) => options.items = numbers.parse().into_iter().collect(),
            ItemLocation::Columns(items) => column_items = items,
            ItemLocation::Baskets => {
                let by = table.body.splitter.delimiter().unwrap_or(Delimiter::SPACE);
                let description = format!("one basket per row{}", describe_nulls(&options));
                return Ok(Layout::baskets(BasketSyntax::Delimited(by), &options, description));
            }
        }
    }
    let claimed = &table.claimed(&options)?;
    let search = ItemSearch { table, profile, options: &options, claimed };
    search.check_keys()?;
    let item_separator = search.item_separator()?;
    if column_items.is_empty() {
        (column_items, options.attributes) = search.attributes()?;
    }
    options.item_separator = item_separator;

    let is_boolean = |(item, column): (&ColumnItem, &ColumnProfile<'_>)| {
        !matches!(item, ColumnItem::Flag(_)) || column.holds_booleans()
    };
    let expects_booleans = options.format == InputFormat::Auto
        && table.declared_items.is_empty()
        && column_items.iter().zip(&profile.columns).all(is_boolean);
    let syntax = TableSyntax { expects_booleans, ..table.syntax(&options, column_items)? };
    let (keys, times) = (options.group_by.len(), options.time.len());
    let rewriter = options.fill_down.then(|| FillDown::new(&syntax, keys, keys + times)).flatten();
    let description = describe(&options, &syntax.column_items) + &describe_nulls(&options);
    let layout = Layout::new(RecordSyntax::Table(Box::new(syntax)), options, description);
    Ok(Layout { rewriter: rewriter.map(RowRewriter::FillDown), ..layout })
}

fn describe(options: &InputOptions, columns: &[ColumnItem]) -> String {
    let count =
        |is_counted: fn(&ColumnItem) -> bool| columns.iter().filter(|it| is_counted(it)).count();
    let mut parts = Vec::new();
    if !options.items.is_empty() {
        let items: Vec<_> = options.items.iter().map(Field::to_string).collect();
        let split = options.effective_item_separator().map(|by| format!(" split by {by}"));
        parts.push(format!("items in column {}{}", items.join(","), split.unwrap_or_default()));
    }
    if let flags @ 1.. = count(|it| matches!(it, ColumnItem::Flag(_))) {
        parts.push(format!("one-hot with {}", counted(flags as u64, "item")));
    }
    let attributes = count(|it| matches!(it, ColumnItem::Attribute(_))) + options.attributes.len();
    if attributes > 0 {
        parts.push(counted(attributes as u64, "attribute"));
    }
    let unused =
        (1..).zip(columns).filter(|(_, it)| matches!(it, ColumnItem::None | ColumnItem::RowLabel));
    let left_out: Vec<_> = unused.map(|(number, _): (usize, _)| number.to_string()).collect();
    let description = if parts.is_empty() { "no items".to_owned() } else { parts.join(" and ") };
    match left_out.is_empty() || options.locates_items() {
        true => description,
        false => format!("{description} (all but column {})", left_out.join(",")),
    }
}

fn describe_nulls(options: &InputOptions) -> String {
    match &options.nulls.texts[..] {
        markers @ [_, ..] if !options.nulls.are_given => {
            format!(", with {} as an empty cell (--null none keeps it)", markers.join(" or "))
        }
        _ => String::new(),
    }
}
