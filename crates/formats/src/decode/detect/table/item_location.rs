//! Finds the items of a table for which no flag says where they are.

use anyhow::Result;
use topsets_core::util::printable;

use super::grid::SplitRow;
use super::head_table::HeadTable;
use super::header::numbered_columns;
use super::one_hot::{OneHotColumns, is_sparse_matrix};
use super::signs::TableSigns;
use crate::decode::detect::advice::{Advisor, Refusal, SuggestedFlag, Suggestion, names_items};
use crate::decode::detect::cell_kind::{is_numeric, is_successor};
use crate::decode::detect::list_columns::ListKind;
use crate::decode::detect::profile::TableProfile;
use crate::decode::rows::ColumnItem;
use crate::decode::{InputFormat, InputOptions};

/// Where the items of a row are.
pub enum ItemLocation {
    /// Every cell is an item.
    Baskets,
    /// The items are in the columns with these numbers, as `--items` would give them.
    Fields(String),
    /// Each column stands for an item.
    Columns(Vec<ColumnItem>),
}

/// The first rows of a table and the user's options, from which the items are located.
pub struct ItemSearch<'a> {
    pub table: &'a HeadTable<'a>,
    pub profile: &'a TableProfile<'a>,
    pub options: &'a InputOptions,
    /// For each column, whether a flag names it.
    pub claimed: &'a [bool],
}

impl<'a> ItemSearch<'a> {
    /// Detects where the items are. Fails with a [`Refusal`] if flags have to say so.
    pub fn locate(&self) -> Result<ItemLocation> {
        let Self { table, profile, options, claimed } = *self;
        if !table.declared_items.is_empty() {
            let free = |(item, &is_claimed): (&ColumnItem, _)| {
                if is_claimed { ColumnItem::None } else { item.clone() }
            };
            let items = table.declared_items.iter().zip(claimed).map(free);
            return Ok(ItemLocation::Columns(items.collect()));
        }
        if let Some(items) = self.one_hot_items()? {
            return Ok(ItemLocation::Columns(items));
        }
        if let Some(first) = self.start_of_numbered_items() {
            return Ok(ItemLocation::Fields(format!("{}-", first + 1)));
        }
        if options.uses_fields() {
            let free: Vec<_> = (0..claimed.len()).filter(|&column| !claimed[column]).collect();
            return match free[..] {
                [only] => Ok(ItemLocation::Fields((only + 1).to_string())),
                _ => Err(self.refuse("--items must name the column that holds the items")),
            };
        }
        if !table.body.is_delimited() {
            let problem = "its records are events, so flags must say which belong together";
            return Err(self.refuse(problem));
        }
        if options.format != InputFormat::Auto {
            return Ok(ItemLocation::Baskets);
        }
        let is_one_column = !table.body.is_spaced() && table.body.widest() == 1;
        if is_one_column && ListKind::of(profile.columns[0].values()).is_some() {
            return Ok(ItemLocation::Fields("1".to_owned()));
        }
        if let Some(last) = (0..4)
            .find(|&column| self.counts_the_rest(column))
            .or(self.numbers_events().then_some(1))
        {
            return Ok(ItemLocation::Fields(format!("{}-", last + 2)));
        }
        let signs = self.signs();
        let is_table = self.has_names_of_fields()
            || is_sparse_matrix(table)
            || signs.has_fields()
            || signs.starts_with_id()
            || signs.values_collide(0);
        if is_table {
            return Err(self.refuse("it looks like a table, whose cells are not all items"));
        }
        Ok(ItemLocation::Baskets)
    }

    fn signs(&self) -> TableSigns<'a> {
        TableSigns { body: &self.table.body, profile: self.profile }
    }

    /// Whether the header names several fields. `--header yes` alone means that baskets follow it.
    fn has_names_of_fields(&self) -> bool {
        let named = || self.profile.columns.iter().filter(|column| !column.name.is_empty());
        let holds_own_names =
            self.profile.rows > 0 && named().all(|it| it.values().all(|cell| cell == it.name));
        (self.options.header.is_none() || self.options.has_schema)
            && named().count() > 1
            && !holds_own_names
    }

    /// What each column stands for, if the table is one-hot. Fails if it may be.
    fn one_hot_items(&self) -> Result<Option<Vec<ColumnItem>>> {
        let Self { table, profile, options, claimed } = *self;
        if options.format != InputFormat::Auto {
            let items = || OneHotColumns::new(profile, claimed).items(table, true);
            return Ok((options.format == InputFormat::OneHot).then(items));
        }
        if table.names.is_none() || !table.body.is_rectangular() || !table.body.is_delimited() {
            return Ok(None);
        }
        let columns = OneHotColumns::new(profile, claimed);
        if !columns.are_mostly_booleans(profile.rows) {
            return Ok(None);
        }
        let is_other = |column: usize| !claimed[column] && columns.is_other(column);
        let others = Advisor::new(profile, is_other);
        let has_item_column =
            (0..claimed.len()).any(|at| is_other(at) && names_items(profile.columns[at].name));
        let has_key = || !options.group_by.is_empty() || others.has_key_and_item();
        let problem = match columns.quantity_column() {
            _ if others.has_runs_of_items() || (has_item_column && has_key()) => {
                "it has columns of booleans, but also one that may hold the items".to_owned()
            }
            _ if columns.has_many_categories() => {
                "it has columns of booleans among columns of categories".to_owned()
            }
            Some(column) => format!(
                "it looks one-hot, but `{}` holds numbers that may not be quantities of an item. \
                 If they are not, also pass --exclude with that name",
                printable(&table.name_of(column))
            ),
            None => return Ok(Some(columns.items(table, false))),
        };
        Err(self.refuse(&problem))
    }

    /// The first of the columns under names such as `Item 1, Item 2`, if those hold baskets.
    fn start_of_numbered_items(&self) -> Option<usize> {
        let (first, stem) = numbered_columns(self.table.names.as_ref()?)?;
        let signs = self.signs();
        let has_item_names = names_items(&stem);
        let are_alike = !signs.values_collide(first)
            && (has_item_names || stem.is_empty() || !signs.has_columns_of_different_kinds(first));
        let has_runs = || {
            self.options.group_by.is_empty()
                && !has_item_names
                && signs.body.cells().all(|it| !it.is_empty())
                && Advisor::new(self.profile, |at| !self.claimed[at]).has_runs_of_items()
        };
        ((has_item_names || first <= 2) && are_alike && !has_runs()).then_some(first)
    }

    /// Whether a column holds the number of cells after it. In cSPADE's format, the third does.
    fn counts_the_rest(&self, column: usize) -> bool {
        let (body, columns) = (&self.table.body, &self.profile.columns);
        let counts_rest = body.rows.iter().all(|row| {
            row.filled()
                .checked_sub(column + 1)
                .is_some_and(|rest| row.cell(column).parse() == Ok(rest))
        });
        let varies = columns.len() > column + 1 && columns[column].distinct() > 1;
        counts_rest
            && varies
            && (body.rows.len() >= 20 || columns[column + 1].share_of(is_numeric) < 0.95)
    }

    /// Whether rows of several lengths start with the number of a sequence and of an event in it.
    fn numbers_events(&self) -> bool {
        let body = &self.table.body;
        let follows = |[row, next]: &[SplitRow<'_>; 2]| match row.cell(0) == next.cell(0) {
            true => is_successor(row.cell(1), next.cell(1)),
            false => next.cell(1) == body.rows[0].cell(1),
        };
        body.rows.len() >= 20
            && !body.is_rectangular()
            && body.widest() > 2
            && matches!(body.rows[0].cell(1), "0" | "1")
            && self.profile.columns[1].distinct() > 1
            && body.rows.array_windows().all(follows)
    }

    fn refuse(&self, problem: &str) -> anyhow::Error {
        let Self { table, profile, options, claimed } = *self;
        let (signs, columns) = (self.signs(), OneHotColumns::new(profile, claimed));
        let is_delimited = table.body.is_delimited();
        let is_matrix = match table.names {
            Some(_) => columns.may_be_crosstab() || columns.are_mostly_booleans(profile.rows),
            None => is_sparse_matrix(table),
        };
        let is_free = |at: usize| {
            !claimed[at] && (!is_matrix || columns.is_other(at) || columns.has_many_categories())
        };
        let (advisor, values_collide) = (Advisor::new(profile, is_free), signs.values_collide(0));
        let mut suggestions = match options.group_by.first() {
            Some(key) => advisor.items_for(table.single_column(key).map(|at| &profile.columns[at])),
            None if values_collide
                && !advisor.has_runs_of_items()
                && !signs.has_columns_of_different_kinds(0) =>
            {
                Vec::from_iter(advisor.attributes())
            }
            None => advisor.all(),
        };
        let has_item_column =
            profile.columns.iter().any(|it| names_items(it.name)) && !suggestions.is_empty();
        let is_ragged = profile.columns.last().is_some_and(|last| last.fill < 0.9);
        let is_row_id = profile.columns.first().is_some_and(|first| first.is_unique());
        let mut add = |is_likeliest: bool, meaning, flag| {
            let at = if is_likeliest { 0 } else { suggestions.len() };
            suggestions.insert(at, Suggestion::new(meaning, [flag]));
        };
        if is_matrix {
            let meaning = "each column is an item, with booleans or quantities";
            add(!has_item_column, meaning, SuggestedFlag::OneHot);
        } else if is_delimited
            && !values_collide
            && let Some(first) = signs.start_of_baskets()
        {
            let flag = SuggestedFlag::Items(format!("{}-", first + 1));
            add(is_ragged || is_row_id, "each row ends with a basket", flag);
        }
        let format = if table.body.is_spaced() { "words" } else { "csv" };
        let is_header_guessed = table.header.is_some() && options.header.is_none();
        let header =
            if is_header_guessed { " (with --header no if the first row is a basket)" } else { "" };
        let mut otherwise =
            "--group-by, --items and --attributes take any of its columns.".to_owned();
        if is_delimited && !options.uses_fields() {
            otherwise += &format!(" If every cell is an item, pass --format {format}{header}.");
        }
        if table.body.is_spaced() && table.names.is_none() {
            otherwise += " If it is a log, name its fields with --pattern.";
        }
        Refusal { otherwise, ..Refusal::new(problem, suggestions) }.into()
    }
}
