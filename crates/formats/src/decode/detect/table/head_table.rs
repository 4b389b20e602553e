//! The first rows of a table, with the names of its columns if it has them.

use std::ops::RangeInclusive;
use std::rc::Rc;

use anyhow::{Context, Result};
use topsets_core::util::printable;

use super::grid::CellGrid;
use crate::decode::InputOptions;
use crate::decode::detect::head::RawRow;
use crate::decode::detect::profile::{ColumnProfile, TableProfile};
use crate::decode::field::{Field, Role};
use crate::decode::json::JsonPaths;
use crate::decode::logs::structure_in;
use crate::decode::rows::{ColumnItem, FieldColumns, NestedCells, TableSyntax};

type FieldLocation<'f> = (RangeInclusive<usize>, Option<&'f str>);

/// The rows of a head, in any format that has rows and columns.
pub struct HeadTable<'a> {
    /// The names of the columns, from a header, from the format or from the user.
    pub names: Option<Rc<[String]>>,
    /// The header as written, if the names come from one.
    pub header: Option<RawRow<'a>>,
    pub body: CellGrid<'a>,
    /// The item that each column stands for, if the format declares it, as ARFF does.
    pub declared_items: Vec<ColumnItem>,
}

impl<'a> HeadTable<'a> {
    /// A table whose format names its columns.
    pub fn named(names: impl IntoIterator<Item = impl Into<String>>, body: CellGrid<'a>) -> Self {
        let names = Some(names.into_iter().map(Into::into).collect());
        Self { names, header: None, body, declared_items: Vec::new() }
    }

    pub fn width(&self) -> usize {
        self.names.as_ref().map_or_else(|| self.body.widest(), |names| names.len())
    }

    /// A column's name, or its number if the table has no names.
    pub fn name_of(&self, column: usize) -> String {
        let name = |names: &Rc<[String]>| names.get(column).cloned().unwrap_or_default();
        self.names.as_ref().map_or_else(|| (column + 1).to_string(), name)
    }

    pub fn profile(&self) -> TableProfile<'_> {
        let mut cells = vec![Vec::new(); self.width()];
        for (row, split) in self.body.rows.iter().enumerate() {
            let filled = cells.iter_mut().zip(&*split.cells).filter(|(_, cell)| !cell.is_empty());
            filled.for_each(|(column, cell)| column.push((row, cell.as_str())));
        }
        let (names, rows) = (self.names.as_deref().unwrap_or_default(), self.body.rows.len());
        let profile = |(column, cells)| {
            let name = names.get(column).map_or("", String::as_str);
            let field = if is_usable(name, column, names) {
                name.to_owned()
            } else {
                (column + 1).to_string()
            };
            ColumnProfile::new(name, field, cells, rows)
        };
        TableProfile { rows, columns: cells.into_iter().enumerate().map(profile).collect() }
    }

    /// Lists the columns for an error message.
    pub fn listing(&self) -> String {
        const SHOWN: usize = 40;
        let (cells, lead) = match (&self.names, self.body.rows.first()) {
            (Some(names), _) => (names, "The columns are"),
            (None, Some(first)) => (&first.cells, "It has no header; its first row is"),
            (None, None) => return "It has no rows".to_owned(),
        };
        let numbered = (1..).zip(&**cells).take(SHOWN);
        let shown: Vec<_> =
            numbered.map(|(number, cell)| format!("{number} `{}`", printable(cell))).collect();
        format!("{lead}: {}{}", shown.join(", "), if cells.len() > SHOWN { ", …" } else { "" })
    }

    /// The columns that a field names. If the field is a path into the cells of one, also the name
    /// with which the path begins.
    pub fn find<'f>(&self, field: &'f Field) -> Option<FieldLocation<'f>> {
        let has_no_data = self.body.rows.is_empty();
        let may_exist = |columns: &RangeInclusive<usize>| {
            let is_range = columns.start() < columns.end();
            is_range || has_no_data || *columns.start() < self.width()
        };
        if let Some(columns) = field.column_numbers().filter(may_exist) {
            return Some((columns, None));
        }
        let holds_json = |column| {
            self.body.column(column).all(|cell| !cell.contains(|c: char| c.is_alphanumeric()))
                || self
                    .body
                    .column(column)
                    .any(|cell| cell.starts_with(['[', '{']) || structure_in(cell).is_some())
        };
        match self.names.as_ref().map(|names| field.path_start_in(names)) {
            Some(Some((column, start))) if start.is_none() || holds_json(column) => {
                Some((column..=column, start))
            }
            None if has_no_data => Some((0..=0, None)),
            _ => None,
        }
    }

    /// Does the same, and fails if there is no such column.
    pub fn locate<'f>(&self, role: Role, field: &'f Field) -> Result<FieldLocation<'f>> {
        self.find(field)
            .with_context(|| format!("{role} {field}: there is no such column. {}", self.listing()))
    }

    /// The column that a field names, if it is just one and has values in the head.
    pub fn single_column(&self, field: &Field) -> Option<usize> {
        let (columns, nested) = self.find(field).filter(|_| !field.is_message_key())?;
        let is_single = nested.is_none() && columns.start() == columns.end();
        Some(*columns.start()).filter(|&column| is_single && column < self.width())
    }

    /// For each column, whether a flag names it.
    pub fn claimed(&self, options: &InputOptions) -> Result<Vec<bool>> {
        let located = options.record_fields().map(|(role, field)| Ok(self.locate(role, field)?.0));
        let ranges: Vec<_> = located.collect::<Result<_>>()?;
        Ok((0..self.width()).map(|column| ranges.iter().any(|it| it.contains(&column))).collect())
    }

    pub fn syntax(
        &self,
        options: &InputOptions,
        column_items: Vec<ColumnItem>,
    ) -> Result<TableSyntax> {
        let (mut columns, mut nested) = (Vec::new(), Vec::new());
        for (number, (role, field)) in options.fields().enumerate() {
            let (range, start) =
                if options.is_in_record(field) { self.locate(role, field)? } else { (0..=0, None) };
            columns.push(range);
            nested.extend(start.map(|name| (number, name.to_owned())));
        }
        let is_open_ended = columns.iter().any(|columns| *columns.end() == usize::MAX);
        let width = match &self.names {
            _ if is_open_ended => None,
            Some(names) => Some(names.len()),
            None if !column_items.is_empty() => Some(column_items.len()),
            None => self.body.width().filter(|_| self.body.rows.len() >= 2),
        };
        Ok(TableSyntax {
            rows: self.body.splitter.clone(),
            columns: FieldColumns::new(columns),
            nested: NestedCells::new(&nested, JsonPaths::of_options(options)),
            column_items,
            expects_booleans: false,
            header: self.header.map(|row| row.text.to_vec()),
            width: width.unwrap_or(usize::MAX),
        })
    }
}

/// Whether a flag that gives `name` would mean this column.
fn is_usable(name: &str, column: usize, names: &[String]) -> bool {
    let is_plain = !name.contains(',') && !name.starts_with(['-', '@']) && printable(name) == name;
    // The search takes quadratic time, and nobody names a column that far to the right.
    let means_column = |field: Field| {
        field.column_numbers().is_none() && field.column_in(&names[..=column]) == Some(column)
    };
    is_plain && column < 1000 && name != "all" && name.parse().is_ok_and(means_column)
}
