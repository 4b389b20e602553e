//! Finds the items of a table for which no flag says where they are.

use anyhow::Result;
use topsets_core::util::printable;

use super::head_table::HeadTable;
use super::header::numbered_columns;
use super::one_hot::{OneHotColumns, is_sparse_matrix};
use super::signs::TableSigns;
use crate::decode::detect::advice::{Advisor, Refusal, SuggestedFlag, Suggestion, names_items};
use crate::decode::detect::cell_kind::is_numeric;
use crate::decode::detect::list_columns::ListKind;
use crate::decode::detect::profile::TableProfile;
use crate::decode::options::{InputFormat, InputOptions};
use crate::decode::rows::ColumnItem;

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
            return Ok(ItemLocation::Columns(
                table.declared_items.iter().zip(claimed).map(free).collect(),
            ));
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
        if table.body.splitter.delimiter().is_none() {
            return Err(
                self.refuse("its records are events, so flags must say which belong together")
            );
        }
        if options.format.is_some_and(|format| format != InputFormat::Auto) {
            return Ok(ItemLocation::Baskets);
        }
        let is_one_column = !table.body.is_spaced() && table.body.widest() == 1;
        if is_one_column && ListKind::of(profile.columns[0].values()).is_some() {
            return Ok(ItemLocation::Fields("1".to_owned()));
        }
        if self.starts_with_count() {
            return Ok(ItemLocation::Fields("2-".to_owned()));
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

    fn advisor(&self) -> Advisor<'a> {
        Advisor::new(self.profile, |column| !self.claimed[column])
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
        let may_be_one_hot = match options.format {
            Some(format) => format == InputFormat::OneHot,
            None => {
                table.names.is_some()
                    && table.body.is_rectangular()
                    && table.body.splitter.delimiter().is_some()
            }
        };
        let Some(columns) = may_be_one_hot.then(|| OneHotColumns::new(profile, claimed)) else {
            return Ok(None);
        };
        if options.format.is_some() {
            return Ok(Some(columns.items(table, true)));
        }
        if !columns.are_mostly_booleans(profile.rows) {
            return Ok(None);
        }
        let others = Advisor::new(profile, |column| !claimed[column] && columns.is_other(column));
        let has_item_column = (0..claimed.len()).any(|at| {
            !claimed[at] && columns.is_other(at) && names_items(profile.columns[at].name)
        });
        let problem = match columns.quantity_column() {
            _ if others.has_runs_of_items()
                || (has_item_column
                    && (!options.group_by.is_empty() || others.has_key_and_item())) =>
            {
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
        let is_named_well = names_items(&stem) || first <= 2;
        let are_alike = !signs.values_collide(first)
            && (names_items(&stem)
                || stem.is_empty()
                || !signs.has_columns_of_different_kinds(first));
        let has_runs = || {
            self.options.group_by.is_empty()
                && !names_items(&stem)
                && signs.body.cells().all(|it| !it.is_empty())
                && self.advisor().has_runs_of_items()
        };
        (is_named_well && are_alike && !has_runs()).then_some(first)
    }

    /// Whether each row starts with the number of its items.
    fn starts_with_count(&self) -> bool {
        let (body, columns) = (&self.table.body, &self.profile.columns);
        let counts_rest = body.rows.iter().all(|row| row.cell(0).parse() == Ok(row.filled() - 1));
        let varies = columns.len() > 1 && columns[0].distinct() > 1;
        counts_rest && varies && (body.rows.len() >= 20 || columns[1].share_of(is_numeric) < 0.95)
    }

    fn refuse(&self, problem: &str) -> anyhow::Error {
        let Self { table, profile, options, claimed } = *self;
        let (signs, columns) = (self.signs(), OneHotColumns::new(profile, claimed));
        let is_delimited = table.body.splitter.delimiter().is_some();
        let is_matrix = match table.names {
            Some(_) => columns.may_be_crosstab() || columns.are_mostly_booleans(profile.rows),
            None => is_sparse_matrix(table),
        };
        let is_free = |at: usize| {
            !claimed[at] && (!is_matrix || columns.is_other(at) || columns.has_many_categories())
        };
        let (advisor, values_collide) = (Advisor::new(profile, is_free), signs.values_collide(0));
        let one_hot = Suggestion::new(
            "each column is an item, with booleans or quantities",
            [SuggestedFlag::OneHot],
        );
        let after_id = signs
            .start_of_baskets()
            .filter(|_| is_delimited && !is_matrix && !values_collide)
            .map(|first| {
                Suggestion::new(
                    "each row ends with a basket",
                    [SuggestedFlag::Items(format!("{}-", first + 1))],
                )
            });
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
        for (suggestion, is_first) in
            [(after_id, is_ragged || is_row_id), (is_matrix.then_some(one_hot), !has_item_column)]
        {
            suggestions.splice(
                if is_first { 0..0 } else { suggestions.len()..suggestions.len() },
                suggestion,
            );
        }
        let format = if table.body.is_spaced() { "words" } else { "csv" };
        let header = if table.header.is_some() && options.header.is_none() {
            " (with --header no if the first row is a basket)"
        } else {
            ""
        };
        let mut otherwise =
            "--group-by, --items and --attributes take any of its columns.".to_owned();
        if is_delimited && !options.uses_fields() {
            otherwise += &format!(" If every cell is an item, pass --format {format}{header}.");
        }
        Refusal { otherwise, ..Refusal::new(problem, suggestions) }.into()
    }
}
