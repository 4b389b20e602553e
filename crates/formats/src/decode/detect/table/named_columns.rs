//! Checks the columns that flags name against what they hold in the first rows.

use anyhow::{Result, ensure};

use super::item_location::ItemSearch;
use crate::decode::Delimiter;
use crate::decode::detect::advice::{Advisor, Refusal, SuggestedFlag, Suggestion};
use crate::decode::detect::formats::JsonColumns;
use crate::decode::detect::list_columns::{ListKind, pieces_recombine, printed_length};
use crate::decode::detect::profile::ColumnProfile;
use crate::decode::field::{Field, Role};
use crate::decode::json::JsonPath;
use crate::decode::rows::{ColumnItem, write_as_json};

impl ItemSearch<'_> {
    fn column_of(&self, field: &Field) -> Option<&ColumnProfile<'_>> {
        Some(&self.profile.columns[self.table.single_column(field)?])
            .filter(|it| !it.cells.is_empty())
    }

    /// Fails if a key is written only on the first row of each transaction, or has several values.
    pub fn check_keys(&self) -> Result<()> {
        let options = self.options;
        let keys_and_times = options.group_by.iter().chain(&options.time);
        for field in keys_and_times.filter(|it| !it.is_message_key()) {
            let is_nested = self.table.find(field).is_some_and(|(_, start)| start.is_some());
            ensure!(
                !is_nested || JsonPath::of(field).marked_arrays.is_empty(),
                "{field} may have several values in one row; choose an element, as in COLUMN[key=NAME].value"
            );
        }
        let is_filtered = |key: &&Field| options.filters.iter().any(|filter| filter.field == **key);
        let keys = options.group_by.iter().filter(|key| !is_filtered(key) && !options.fill_down);
        let mut columns = keys.filter_map(|key| self.column_of(key));
        let sparse = columns.find(|key| key.is_on_first_rows() && key.distinct() > 1);
        let Some(key) = sparse.filter(|key| options.nulls.texts.is_empty() || key.fill < 0.6)
        else {
            return Ok(());
        };
        let problem = format!("the key {} is blank in many rows, and never repeats", key.field);
        let meaning = "a row without a key belongs to the row above";
        let fill_down = Suggestion::new(meaning, [SuggestedFlag::FillDown]);
        let otherwise = format!("To leave those rows out, pass --where '{}!='.", key.field);
        Err(Refusal { otherwise, ..Refusal::new(problem, vec![fill_down]) }.into())
    }

    /// The separator between the items within a cell, which is detected only if the items are in
    /// one column. Fails if its cells may or may not be lists, or have too few items for the query.
    pub fn item_separator(&self) -> Result<Option<Delimiter>> {
        let options = self.options;
        let ([field], None) = (&options.items[..], options.item_separator) else {
            return Ok(options.item_separator);
        };
        let Some(column) = self.column_of(field) else { return Ok(None) };
        let is_grouped = !options.group_by.is_empty();
        let keys = || Advisor::new(self.profile, |at| !self.claimed[at]).keys_for(Some(column));
        let split_by =
            |by| Suggestion::new("each cell is a list", [SuggestedFlag::ItemSeparator(by)]);
        let no_split = SuggestedFlag::ItemSeparator(Delimiter::NONE);
        let whole = Suggestion::new("each cell is one item", [no_split]);
        let is_list = |cell: &str| cell.starts_with(['[', '{']) && printed_length(cell).is_some();
        let has_attributes = options.all_attributes || !options.attributes.is_empty();
        let refusal = match ListKind::of(column.values()) {
            Some(ListKind::Objects) => Refusal::new(
                format!("column {field} holds objects, so --items must name a field inside them"),
                paths_into(column),
            ),
            Some(ListKind::Printed) => return Ok(Some(Delimiter::COMMA)),
            Some(ListKind::Lists(by)) if is_grouped => {
                Refusal::new(format!("column {field} may hold lists"), vec![split_by(by), whole])
            }
            Some(ListKind::Doubtful(by))
                if !is_grouped && self.profile.rows >= 10 && !keys().is_empty() =>
            {
                let suggestions = keys().into_iter().take(1).chain([split_by(by)]).collect();
                let problem =
                    format!("the cells of column {field} may be lists, or names that hold a {by}");
                Refusal::new(problem, suggestions)
            }
            _ if is_grouped => return Ok(None),
            Some(kind) => return Ok(Some(kind.separator())),
            None if column.values().any(is_list) => return Ok(Some(Delimiter::COMMA)),
            None if options.needs_several_items && !has_attributes => {
                let has_words = pieces_recombine(column.values(), Delimiter::SPACE);
                let suggestions =
                    keys().into_iter().chain(has_words.then(|| split_by(Delimiter::SPACE)));
                let problem = format!(
                    "column {field} holds one item per row, so no row has an itemset of this size"
                );
                let otherwise = "--group-by gathers the rows of one transaction, and --item-separator splits cells.".to_owned();
                Refusal { otherwise, ..Refusal::new(problem, suggestions.collect()) }
            }
            None => return Ok(None),
        };
        Err(refusal.into())
    }

    /// What each column stands for under `--attributes`, and the attributes that are not columns.
    pub fn attributes(&self) -> Result<(Vec<ColumnItem>, Vec<Field>)> {
        let mut is_attribute: Vec<_> =
            self.claimed.iter().map(|it| self.options.all_attributes && !it).collect();
        let mut others = Vec::new();
        for field in &self.options.attributes {
            if self.options.is_in_record(field)
                && let (columns, None) = self.table.locate(Role::Attribute, field)?
            {
                (0..).zip(&mut is_attribute).for_each(|(at, it)| *it |= columns.contains(&at));
            } else {
                others.push(field.clone());
            }
        }
        let item = |(column, &is_attribute): (usize, &bool)| match self.table.name_of(column) {
            name if is_attribute && !name.is_empty() => ColumnItem::Attribute(name),
            _ => ColumnItem::None,
        };
        let items =
            is_attribute.iter().enumerate().map(item).filter(|_| is_attribute.contains(&true));
        Ok((items.collect(), others))
    }
}

/// The suggestions that take the items from inside the objects of `column`.
fn paths_into(column: &ColumnProfile<'_>) -> Vec<Suggestion> {
    let as_json = |cell: &str| {
        let mut json = Vec::new();
        write_as_json(cell.as_bytes(), &mut json);
        json
    };
    let cells: Vec<_> = column.values().map(as_json).collect();
    let columns =
        JsonColumns::under(&column.field, &Vec::from_iter(cells.iter().map(Vec::as_slice)));
    let profile = columns.profile();
    let advisor = Advisor::new(&profile, |_| true);
    let are_arrays = column.values().all(|cell| cell.starts_with('['));
    let mut suggestions = if are_arrays { advisor.lists() } else { advisor.items_for(None) };
    if column.values().any(|cell| cell.starts_with('{')) {
        let keys = SuggestedFlag::Items(format!("{}.*", column.field));
        suggestions.push(Suggestion::new("the keys are the items", [keys]));
    }
    suggestions
}
