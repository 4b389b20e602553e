//! Chooses the columns of a Parquet file that the flags name, and makes rows of their arrays.

use arrow_array::cast::AsArray;
use arrow_array::{Array, MapArray, StructArray};
use arrow_buffer::NullBuffer;
use arrow_schema::{DataType, Fields};
use parquet::schema::types::{SchemaDescPtr, SchemaDescriptor};

use super::schema::meaning_of;
use crate::containers::folder::folder_fields;
use crate::decode::{ColumnBatch, ColumnTree, InputOptions, Scalars};

/// What is read from a file.
pub struct Projection {
    /// The number in the file of each column that is read, in order.
    pub columns: Vec<usize>,
    /// The names of all cells of a row, if only single values are read.
    pub header: Option<Vec<String>>,
    schema: SchemaDescPtr,
    paths: NamedPaths,
    /// The keys and values of the folders that flags name.
    partitions: Vec<(String, String)>,
}

/// The paths that the flags name.
#[derive(Default)]
struct NamedPaths {
    flags: Vec<String>,
    reads_all: bool,
}

impl Projection {
    /// Chooses among the columns of `schema`, which Arrow reads as `fields`. The `key=value`
    /// folders of the file's `path` are further columns, if a flag names them.
    pub fn new(schema: SchemaDescPtr, fields: &Fields, path: &str, options: &InputOptions) -> Self {
        let roots = schema.root_schema().get_fields();
        let mut names: Vec<_> = roots.iter().map(|field| field.name().to_owned()).collect();
        let mut partitions = Vec::new();
        for (key, value) in folder_fields(path) {
            let is_new = !names.iter().any(|name| name.eq_ignore_ascii_case(&key));
            if is_new && options.names_column(&key) {
                names.push(key.clone());
                partitions.push((key, value));
            }
        }
        let (all, named) = (Vec::from_iter(0..schema.num_columns()), options.named_columns(&names));
        let is_named =
            |&at: &usize| named.as_ref().is_none_or(|it| it[schema.get_column_root_idx(at)]);
        let is_flat = |&at: &usize| {
            schema.get_column_root(at).is_primitive() && schema.column(at).max_rep_level() == 0
        };
        let columns: Vec<_> = all.iter().copied().filter(is_named).collect();
        if columns.iter().all(is_flat) {
            let paths = NamedPaths::default();
            return Self { columns, header: Some(names), schema, paths, partitions };
        }

        // The walk that makes rows also shows which columns it needs, when it is given no rows.
        let no_rows = StructArray::new_null(fields.clone(), 0);
        let needed_by = |paths: &NamedPaths| ArrayWalk::run(&no_rows, &schema, &all, paths).1;
        let mut flags = options.named_paths();
        flags.retain(|flag| partitions.iter().all(|(key, _)| key != flag));
        // All are read if a flag leads to none, so that the error which follows can list them.
        let leads_nowhere = |flag: &[String]| {
            needed_by(&NamedPaths { flags: flag.to_vec(), reads_all: false }).is_empty()
        };
        let reads_all = flags.is_empty() || flags.chunks(1).any(leads_nowhere);
        let paths = NamedPaths { flags, reads_all };
        Self { columns: needed_by(&paths), header: None, schema, paths, partitions }
    }

    /// Makes rows of `arrays`, which must hold [`Self::columns`].
    pub fn rows(&self, arrays: &StructArray) -> ColumnBatch {
        let constant = |text: &str| ColumnTree::Scalars(Scalars::constant(text.to_owned()));
        let mut fields = Vec::new();
        if self.header.is_some() {
            // A column that no flag names is left empty, so that the others keep their numbers.
            let width = self.schema.root_schema().get_fields().len();
            fields.resize_with(width, || (String::new(), constant("")));
            for (array, &at) in arrays.columns().iter().zip(&self.columns) {
                let meaning = meaning_of(&self.schema.column(at));
                let cells = Scalars::new(array, array.nulls().cloned(), meaning);
                fields[self.schema.get_column_root_idx(at)].1 = ColumnTree::Scalars(cells);
            }
        } else {
            fields = ArrayWalk::run(arrays, &self.schema, &self.columns, &self.paths).0;
        }
        fields.extend(self.partitions.iter().map(|(key, value)| (key.clone(), constant(value))));
        ColumnBatch::new(fields, arrays.len(), self.header.is_some())
    }
}

impl NamedPaths {
    /// A column is read if one flag has every name on its path, or the first name and a `*`.
    fn include(&self, path: &[&str]) -> bool {
        let has_path = |flag: &String| {
            let needed = if flag.contains('*') { 1 } else { path.len() };
            path.iter().take(needed).all(|name| mentions(flag, name, ""))
        };
        self.reads_all || self.flags.iter().any(has_path)
    }
}

/// Whether `flag` has `name` as a whole step of its path, followed by `suffix`.
fn mentions(flag: &str, name: &str, suffix: &str) -> bool {
    let is_edge = |next: Option<char>| next.is_none_or(|c| !c.is_alphanumeric() && c != '_');
    let starts = flag.char_indices().map(|(at, _)| flag.split_at(at));
    starts.filter(|(before, _)| is_edge(before.chars().next_back())).any(|(_, rest)| {
        rest.strip_prefix(name)
            .is_some_and(|after| is_edge(after.chars().next()) && after.starts_with(suffix))
    })
}

/// Walks nested arrays in the order of their columns. A method returns `None` if no flag names any
/// of those that it passes.
struct ArrayWalk<'a> {
    schema: &'a SchemaDescriptor,
    paths: &'a NamedPaths,
    /// The numbers in the file of the columns that the arrays hold.
    columns: &'a [usize],
    /// For each of them that has been passed, whether it is needed.
    is_needed: Vec<bool>,
    /// The names that lead to the current array.
    path: Vec<&'a str>,
}

impl<'a> ArrayWalk<'a> {
    /// Returns the fields of a row, and the numbers of the columns that they need.
    fn run(
        arrays: &'a StructArray,
        schema: &'a SchemaDescriptor,
        columns: &'a [usize],
        paths: &'a NamedPaths,
    ) -> (Vec<(String, ColumnTree)>, Vec<usize>) {
        let mut walk = Self { schema, paths, columns, is_needed: Vec::new(), path: Vec::new() };
        let fields = walk.fields(arrays, None);
        let needed = columns.iter().zip(walk.is_needed).filter(|(_, is_needed)| *is_needed);
        (fields, needed.map(|(&column, _)| column).collect())
    }

    fn fields(
        &mut self,
        group: &'a StructArray,
        nulls: Option<&NullBuffer>,
    ) -> Vec<(String, ColumnTree)> {
        let fields = group.fields().iter().zip(group.columns());
        fields.filter_map(|(field, array)| self.named(field.name(), array, nulls)).collect()
    }

    fn named(
        &mut self,
        name: &'a str,
        array: &'a dyn Array,
        outer_nulls: Option<&NullBuffer>,
    ) -> Option<(String, ColumnTree)> {
        self.path.push(name);
        let column = self.column(array, outer_nulls);
        self.path.pop().map(str::to_owned).zip(column)
    }

    /// A required field has no nulls of its own, so it takes those of the structs around it.
    fn column(
        &mut self,
        array: &'a dyn Array,
        outer_nulls: Option<&NullBuffer>,
    ) -> Option<ColumnTree> {
        let nulls = NullBuffer::union(outer_nulls, array.nulls());
        match array.data_type() {
            DataType::Struct(_) => structure(self.fields(array.as_struct(), nulls.as_ref())),
            DataType::List(_) => {
                let lists = array.as_list::<i32>();
                let elements = self.column(lists.values(), None)?;
                Some(ColumnTree::List(lists.offsets().clone(), Box::new(elements)))
            }
            DataType::Map(..) => self.map(array.as_map()),
            _ => {
                let is_named = self.paths.include(&self.path);
                let scalars = self.scalars(array, nulls, is_named);
                is_named.then_some(ColumnTree::Scalars(scalars))
            }
        }
    }

    fn scalars(
        &mut self,
        array: &dyn Array,
        nulls: Option<NullBuffer>,
        is_needed: bool,
    ) -> Scalars {
        let column = self.schema.column(self.columns[self.is_needed.len()]);
        self.is_needed.push(is_needed);
        Scalars::new(array, nulls, meaning_of(&column))
    }

    /// A map is an object, unless a flag puts brackets after its name. It is then a list of
    /// entries, each with a `key` and a `value`.
    fn map(&mut self, maps: &'a MapArray) -> Option<ColumnTree> {
        let (name, start, offsets) =
            (*self.path.last()?, self.is_needed.len(), maps.offsets().clone());
        let is_listed = self.paths.flags.iter().any(|flag| mentions(flag, name, "["));
        if !is_listed && !maps.key_type().is_nested() {
            let keys = self.scalars(maps.keys(), maps.keys().nulls().cloned(), false);
            let values = self.column(maps.values(), None)?;
            self.is_needed[start] = true;
            return Some(ColumnTree::Map(offsets, keys, Box::new(values)));
        }
        let key = self.named("key", maps.keys(), None);
        let middle = self.is_needed.len();
        let value = self.named("value", maps.values(), None);
        // The crate reads a map only with both its keys and its values.
        match (&key, &value) {
            (None, Some(_)) => self.is_needed[start..middle].fill(true),
            (Some(_), None) => self.is_needed[middle..].fill(true),
            _ => {}
        }
        Some(ColumnTree::List(
            offsets,
            Box::new(structure(key.into_iter().chain(value).collect())?),
        ))
    }
}

fn structure(fields: Vec<(String, ColumnTree)>) -> Option<ColumnTree> {
    (!fields.is_empty()).then_some(ColumnTree::Struct(fields))
}
