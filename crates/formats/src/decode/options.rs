//! The user's options for reading the input.

use std::ops::Range;

use encoding_rs::Encoding;
use topsets_core::util::{Millis, Zone};

use super::cells::CellSplitter;
use super::cleaning::ItemCleaner;
use super::delimiter::Delimiter;
use super::field::{Field, Role};
use super::filter::{Conditions, Filter};
use super::key_checks::KeyChecks;
use super::logs::LinePattern;
use super::nulls::NullMarkers;
use super::quoting::Quoting;
use super::schema::SchemaSource;
use super::timestamp::{DateOrder, TimeReader};
use super::values::FieldSet;

/// The input options that the user gave. Those that are not set are detected from the input.
#[derive(Clone, Debug, Default)]
pub struct InputOptions {
    pub format: InputFormat,
    /// The pattern whose groups are the fields of each line.
    pub pattern: Option<LinePattern>,
    /// The delimiter between the cells of a row.
    pub delimiter: Option<Delimiter>,
    /// How a cell holds a delimiter, a quote or a line end.
    pub quoting: Option<Quoting>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// Whether the text was written from a schema, so that each line is a record, and a header
    /// names fields and not baskets.
    pub has_schema: bool,
    /// The names of the columns, for a table that does not give them.
    pub column_names: Vec<String>,
    /// The texts that stand for an empty cell.
    pub nulls: NullMarkers,
    /// Whether a key such as `NA` is missing, wherever it first occurs. Only detection sets this.
    pub has_null_keys: bool,
    /// Whether the first records have every field of the items, so that none is mistyped, and a
    /// record without them only has no items. Only detection sets this.
    pub are_item_fields_seen: bool,
    /// Whether a blank key repeats the one above.
    pub fill_down: bool,
    /// How many rows come before the header or the data.
    pub skip_rows: Option<usize>,
    pub encoding: Option<&'static Encoding>,
    /// The name or the number of the sheet to read from a workbook.
    pub sheet: Option<String>,
    /// Where the schemas of Avro or Protobuf messages are.
    pub schemas: Option<SchemaSource>,
    /// The fields that hold items. It is empty if the whole record is the basket.
    pub items: Vec<Field>,
    /// The fields whose values are items of the form `field=value`.
    pub attributes: Vec<Field>,
    /// Whether every field that no other flag names is an attribute.
    pub all_attributes: bool,
    /// The name and the field of each dimension.
    pub dimensions: Vec<(String, Field)>,
    /// The separator between the items within one field, which may be [`Delimiter::NONE`].
    pub item_separator: Option<Delimiter>,
    /// The fields that make up the key.
    pub group_by: Vec<Field>,
    /// The field that holds the time, or two fields that hold a date and a time of day.
    pub time: Vec<Field>,
    /// Whether the day or the month comes first in a date such as `01/02/2024`.
    pub date_order: Option<DateOrder>,
    /// How times are written, in the notation of `strftime`, or `epoch`.
    pub time_format: Option<String>,
    /// The zone of the times that have no offset.
    pub zone: Zone,
    /// The only times whose records are read, if that is limited.
    pub during: Option<Range<Millis>>,
    /// Conditions that a record must meet.
    pub filters: Vec<Filter>,
    /// Whether keys are divided into visits, which a record that fails those conditions must not prolong.
    pub has_session_gap: bool,
    /// The keys that lead to a JSON array whose elements are records. Only detection sets this.
    pub elements_at: Option<String>,
    /// The rules that change items or leave them out.
    pub cleaner: ItemCleaner,
    /// The maximum number of distinct items in a record, unless it is the default.
    pub max_items: Option<usize>,
    /// Whether the query asks only for itemsets of two or more items, which records with a single
    /// item cannot contain.
    pub needs_several_items: bool,
    /// Whether the layout is to describe every field, including those that no flag names.
    pub describes_fields: bool,
    /// The keys and values of the `key=value` folders that the file is in. Detection keeps only those
    /// that stand in for a field.
    pub folder_fields: Vec<(String, String)>,
    pub key_checks: KeyChecks,
}

impl InputOptions {
    /// Lists every field that the flags name, with its role.
    ///
    /// A field's index in this list is its number in a `FieldSet`.
    pub(super) fn fields(&self) -> impl Iterator<Item = (Role, &Field)> {
        let with_role = |role| move |field| (role, field);
        (self.group_by.iter().map(with_role(Role::Key)))
            .chain(self.time.iter().map(with_role(Role::Time)))
            .chain(self.filters.iter().map(|filter| &filter.field).map(with_role(Role::Filter)))
            .chain(self.items.iter().map(with_role(Role::Item)))
            .chain(self.attributes.iter().map(with_role(Role::Attribute)))
            .chain(self.dimensions.iter().map(|(_, field)| field).map(with_role(Role::Dimension)))
    }

    /// The set of the fields that `is_wanted` accepts, given each with its role.
    pub(super) fn fields_where(&self, is_wanted: impl Fn(Role, &Field) -> bool) -> FieldSet {
        let numbered = self.fields().enumerate().filter(|(_, (role, it))| is_wanted(*role, it));
        numbered.fold(0, |set, (number, _)| set | 1 << number)
    }

    /// Whether a flag says where the items are.
    pub(super) fn locates_items(&self) -> bool {
        !self.items.is_empty() || !self.attributes.is_empty() || self.all_attributes
    }

    /// Whether the flags treat a record as having fields.
    pub(super) fn uses_fields(&self) -> bool {
        self.all_attributes || self.record_fields().next().is_some()
    }

    pub(super) fn cell_splitter(&self) -> CellSplitter {
        CellSplitter::new(self.quoting.unwrap_or_default(), self.nulls.clone())
    }

    pub(super) fn conditions(&self) -> Conditions {
        let with_its_fields = |filter: &Filter| {
            let fields = self.fields_where(|role, it| role == Role::Filter && *it == filter.field);
            (filter.clone(), fields)
        };
        Conditions::new(
            self.filters.iter().map(with_its_fields).collect(),
            self.zone,
            self.time_reader(),
        )
    }

    pub(super) fn time_reader(&self) -> TimeReader {
        TimeReader::new(self.date_order, self.zone).with_format(self.time_format.as_deref())
    }

    /// The value of a field that is the key of a folder.
    pub(super) fn folder_value(&self, field: &Field) -> Option<&str> {
        let is_named = |key| field.column_in(std::slice::from_ref(key)).is_some();
        self.folder_fields.iter().find(|(key, _)| is_named(key)).map(|(_, value)| value.as_str())
    }

    /// Whether a field is found in a record, and is not a message's key or a folder's.
    pub(super) fn is_in_record(&self, field: &Field) -> bool {
        !field.is_message_key() && self.folder_value(field).is_none()
    }

    /// The separator between the items within one field, or `None` if fields are not split.
    pub(super) fn effective_item_separator(&self) -> Option<Delimiter> {
        self.item_separator.filter(|&by| by != Delimiter::NONE)
    }

    /// Whether any field is the Kafka message's key.
    pub fn reads_message_key(&self) -> bool {
        self.fields().any(|(_, field)| field.is_message_key())
    }

    /// The fields that must be found inside a record.
    pub(super) fn record_fields(&self) -> impl Iterator<Item = (Role, &Field)> {
        self.fields().filter(|(_, field)| self.is_in_record(field))
    }
}

/// The values of `--format`, whose help describes each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum InputFormat {
    #[default]
    Auto,
    Words,
    Csv,
    OneHot,
    Spmf,
    Orange,
    Arff,
    AccessLog,
    W3c,
    Log,
    Logfmt,
    Json,
}
