use encoding_rs::Encoding;

use super::delimiter::Delimiter;
use super::field::{Field, Filter};
use super::schema::SchemaSource;
use super::timestamp::DateOrder;
use crate::model::defaults;

/// What the user has said about the input. Whatever is left open is detected.
#[derive(Clone, Debug)]
pub struct InputOptions {
    /// The format of a record.
    pub format: Option<InputFormat>,
    /// What divides the cells of a row.
    pub delimiter: Option<Delimiter>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// How many rows come before the header or the data.
    pub skip_rows: Option<usize>,
    /// The text encoding.
    pub encoding: Option<&'static Encoding>,
    /// Where the schemas of Avro or Protobuf messages are.
    pub schemas: Option<SchemaSource>,
    /// The fields that hold items; none if the whole record is the basket.
    pub items: Vec<Field>,
    /// What divides the items within one field, which may be [`Delimiter::NONE`].
    pub item_separator: Option<Delimiter>,
    /// The fields that make the key.
    pub group_by: Vec<Field>,
    /// The field that holds the time, or a date and a time of day.
    pub time: Vec<Field>,
    /// How to read `01/02/2024`.
    pub date_order: Option<DateOrder>,
    /// Conditions that a record must meet.
    pub filters: Vec<Filter>,
    /// Items to leave out.
    pub exclude: Vec<String>,
    /// The most distinct items in a record.
    pub max_items: usize,
    /// Whether only itemsets of several items are wanted, so that one-item records give nothing.
    pub needs_several_items: bool,
}

impl Default for InputOptions {
    fn default() -> Self {
        Self {
            format: None,
            delimiter: None,
            header: None,
            skip_rows: None,
            encoding: None,
            schemas: None,
            items: Vec::new(),
            item_separator: None,
            group_by: Vec::new(),
            time: Vec::new(),
            date_order: None,
            filters: Vec::new(),
            exclude: Vec::new(),
            max_items: defaults::MAX_ITEMS,
            needs_several_items: false,
        }
    }
}

impl InputOptions {
    /// Every field named, with its flag: keys, times, filters, then items.
    ///
    /// A field's place in this list is its number wherever values are gathered.
    pub(super) fn fields(&self) -> impl Iterator<Item = (&'static str, &Field)> {
        let flagged = |flag| move |field| (flag, field);
        (self.group_by.iter().map(flagged("--group-by")))
            .chain(self.time.iter().map(flagged("--time")))
            .chain(self.filters.iter().map(|filter| &filter.field).map(flagged("--where")))
            .chain(self.items.iter().map(flagged("--items")))
    }

    /// What divides the items within one field, if anything does.
    pub(super) fn splits_items_by(&self) -> Option<Delimiter> {
        self.item_separator.filter(|&by| by != Delimiter::NONE)
    }

    /// Whether any field is the Kafka message's key.
    pub fn reads_message_key(&self) -> bool {
        self.fields().any(|(_, field)| field.is_message_key())
    }

    /// The fields that must be found inside a record.
    pub(super) fn record_fields(&self) -> impl Iterator<Item = (&'static str, &Field)> {
        self.fields().filter(|(_, field)| !field.is_message_key())
    }
}

/// The format of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InputFormat {
    /// Detect it from the first records
    Auto,
    /// A basket a line, items split by whitespace
    Words,
    /// Delimited rows: a basket each, or a table with --items
    Csv,
    /// A column for each item, holding 0/1 or true/false
    OneHot,
    /// SPMF: -1 and -2 as separators, and @ITEM names
    Spmf,
    /// JSON Lines, or one big JSON array
    Json,
}
