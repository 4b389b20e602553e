//! Chooses the columns of a nested Parquet schema that the flags name, and works out how they nest.

use std::ops::Range;

use parquet::basic::{ConvertedType, Repetition};
use parquet::schema::types::Type;

/// How a value is assembled from columns. Each column is given by its place among those read.
#[derive(Debug)]
pub enum ValueShape {
    Column(usize),
    /// A value that is the same in every row.
    Constant(String),
    /// A null struct is written as one whose fields are null, so every row shows every path.
    Struct(Vec<(String, ValueShape)>),
    /// A null list is written as an empty one.
    List(RepeatedGroup, Box<ValueShape>),
    /// A map, written as an object. Its keys are in the last column of the group.
    Map(RepeatedGroup, Box<ValueShape>),
}

/// The columns of a list or a map, and their levels at its elements.
#[derive(Debug)]
pub struct RepeatedGroup {
    pub columns: Range<usize>,
    pub levels: NestingLevels,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct NestingLevels {
    pub definition: u32,
    pub repetition: u32,
}

impl NestingLevels {
    /// The levels inside `field`, which is a child of a group at these levels.
    fn within(self, field: &Type) -> Self {
        let is_required = field.get_basic_info().repetition() == Repetition::REQUIRED;
        Self {
            definition: self.definition + u32::from(!is_required),
            repetition: self.repetition + u32::from(is_repeated(field)),
        }
    }
}

pub fn is_repeated(field: &Type) -> bool {
    field.get_basic_info().repetition() == Repetition::REPEATED
}

/// Returns the fields of a row, and the number in the file of each column that they read.
///
/// A column is read if one of `flags` has every name on its path, or the first name and a `*`. All
/// are read if a flag leads to none, so that the error which follows can list them.
pub fn project(schema: &Type, flags: &[String]) -> (Vec<(String, ValueShape)>, Vec<usize>) {
    let build = |flags: &[String], reads_all: bool| {
        let (path, columns) = Default::default();
        let mut builder = ShapeBuilder { flags, reads_all, path, next_column: 0, columns };
        (builder.fields(schema, NestingLevels::default()), builder.columns)
    };
    let is_unmatched = |flag: &[String]| build(flag, false).1.is_empty();
    build(flags, flags.is_empty() || flags.chunks(1).any(is_unmatched))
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

/// Walks a schema in the order of its columns. A method returns `None` if it reads none of them.
struct ShapeBuilder<'a> {
    flags: &'a [String],
    reads_all: bool,
    /// The names that lead to the current field, without those that only wrap a list or a map.
    path: Vec<String>,
    next_column: usize,
    columns: Vec<usize>,
}

impl ShapeBuilder<'_> {
    fn fields(&mut self, group: &Type, levels: NestingLevels) -> Vec<(String, ValueShape)> {
        let named = group.get_fields().iter().map(|field| self.named(field.name(), field, levels));
        named.flatten().collect()
    }

    fn named(
        &mut self,
        name: &str,
        field: &Type,
        levels: NestingLevels,
    ) -> Option<(String, ValueShape)> {
        self.path.push(name.to_owned());
        let shape = self.field(field, levels);
        self.path.pop().zip(shape)
    }

    fn field(&mut self, field: &Type, outer: NestingLevels) -> Option<ValueShape> {
        let levels = outer.within(field);
        if is_repeated(field) {
            self.list(levels, |builder| builder.value(field, levels))
        } else {
            self.value(field, levels)
        }
    }

    /// The shape of one occurrence of `field`.
    fn value(&mut self, field: &Type, levels: NestingLevels) -> Option<ValueShape> {
        if field.is_primitive() {
            self.next_column += 1;
            let has_path = |flag: &String| {
                let needed = if flag.contains('*') { 1 } else { self.path.len() };
                self.path.iter().take(needed).all(|name| mentions(flag, name, ""))
            };
            return (self.reads_all || self.flags.iter().any(has_path)).then(|| {
                self.columns.push(self.next_column - 1);
                ValueShape::Column(self.columns.len() - 1)
            });
        }
        match (field.get_basic_info().converted_type(), field.get_fields()) {
            (ConvertedType::LIST, [entry]) if is_repeated(entry) => {
                self.annotated_list(field.name(), entry, levels.within(entry))
            }
            (ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE, [entry]) if is_repeated(entry) => {
                self.map(entry, levels.within(entry))
            }
            _ => structure(self.fields(field, levels)),
        }
    }

    fn list(
        &mut self,
        levels: NestingLevels,
        element: impl FnOnce(&mut Self) -> Option<ValueShape>,
    ) -> Option<ValueShape> {
        let first = self.columns.len();
        let element = Box::new(element(self)?);
        Some(ValueShape::List(
            RepeatedGroup { columns: first..self.columns.len(), levels },
            element,
        ))
    }

    /// The repeated `entry` usually wraps the element. Older writers made it the element itself,
    /// and Parquet's specification gives these rules for telling the two apart.
    fn annotated_list(
        &mut self,
        name: &str,
        entry: &Type,
        levels: NestingLevels,
    ) -> Option<ValueShape> {
        let may_wrap =
            entry.is_group() && entry.name() != "array" && entry.name() != format!("{name}_tuple");
        self.list(levels, |builder| match may_wrap.then(|| entry.get_fields()) {
            Some([element]) if !is_repeated(element) => builder.field(element, levels),
            _ => builder.value(entry, levels),
        })
    }

    /// A map is an object, unless a flag puts brackets after its name. It is then a list of
    /// entries, each with a `key` and a `value`.
    fn map(&mut self, entry: &Type, levels: NestingLevels) -> Option<ValueShape> {
        let name = self.path.last()?;
        let is_listed = self.flags.iter().any(|flag| mentions(flag, name, "["));
        match entry.is_group().then(|| entry.get_fields()) {
            Some([key, value]) if key.is_primitive() && !is_repeated(key) && !is_listed => {
                let (first, key_column) = (self.columns.len(), self.next_column);
                self.next_column += 1;
                let value = Box::new(self.field(value, levels)?);
                self.columns.push(key_column);
                let columns = first..self.columns.len();
                Some(ValueShape::Map(RepeatedGroup { columns, levels }, value))
            }
            Some([key, value]) => self.list(levels, |builder| {
                let pair =
                    [builder.named("key", key, levels), builder.named("value", value, levels)];
                structure(pair.into_iter().flatten().collect())
            }),
            _ => self.list(levels, |builder| builder.value(entry, levels)),
        }
    }
}

fn structure(fields: Vec<(String, ValueShape)>) -> Option<ValueShape> {
    (!fields.is_empty()).then_some(ValueShape::Struct(fields))
}
