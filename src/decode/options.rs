use std::fmt;
use std::str::FromStr;

use encoding_rs::Encoding;

use super::{DateOrder, Field, Filter, Schemas};

/// What the user has said about the input. Whatever is left open is detected.
#[derive(Clone, Debug)]
pub struct Options {
    /// The format of a record.
    pub format: Option<Format>,
    /// What divides the cells of a row.
    pub delimiter: Option<Delimiter>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// How many rows come before the header or the data.
    pub skip_rows: Option<usize>,
    /// The text encoding.
    pub encoding: Option<&'static Encoding>,
    /// Where the schemas of Avro or Protobuf messages are.
    pub schemas: Option<Schemas>,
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

impl Default for Options {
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
            max_items: 4096,
            needs_several_items: false,
        }
    }
}

impl Options {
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// Detect it from the first records
    Auto,
    /// A basket a line, items split by whitespace
    #[value(alias = "fimi")]
    Words,
    /// Delimited rows: a basket each, or a table with --items
    #[value(alias = "tsv")]
    Csv,
    /// A column for each item, holding 0/1 or true/false
    OneHot,
    /// SPMF: -1 and -2 as separators, and @ITEM names
    Spmf,
    /// JSON Lines, or one big JSON array
    #[value(alias = "jsonl")]
    Json,
}

/// A character that divides cells or items. A space stands for any run of whitespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delimiter(pub u8);

impl Delimiter {
    /// Any run of whitespace.
    pub const SPACE: Self = Self(b' ');
    /// A tab.
    pub const TAB: Self = Self(b'\t');
    /// A comma.
    pub const COMMA: Self = Self(b',');
    /// Says that a field is one item. No text holds this byte.
    pub const NONE: Self = Self(0);

    const NAMES: [(&str, u8); 5] =
        [("space", b' '), ("comma", b','), ("semicolon", b';'), ("tab", b'\t'), ("bar", b'|')];
}

impl FromStr for Delimiter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = Self::NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        match (named, text.as_bytes()) {
            (Some(&(_, byte)), _) => Ok(Self(byte)),
            (_, br"\t") => Ok(Self(b'\t')),
            (_, &[byte]) if !b"\"\r\n\0".contains(&byte) => Ok(Self(byte)),
            _ => Err("give space, comma, semicolon, tab, bar, or one ASCII character".into()),
        }
    }
}

impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(_, byte)| *byte == self.0) {
            Some((name, _)) => f.write_str(name),
            None => write!(f, "{}", char::from(self.0)),
        }
    }
}
