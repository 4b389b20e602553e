//! The flags that say which fields of a record to use, and which records.

use std::collections::BTreeMap;

use clap::Args;
use topsets_core::util::{Millis, Zone, parse_span};
use topsets_formats::decode::{Field, Filter, NullMarkers, zone_named};

use super::cleaning::CleaningArgs;

/// The flags that choose the fields and filter the records and items.
#[derive(Default, Args)]
#[command(
    next_help_heading = "Fields (a name, a column number from 1, a path such as events[].aid, or @key)"
)]
pub struct FieldArgs {
    /// The fields that hold the items; columns may be a range such as 2- [default: the whole
    /// record]
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    pub(super) items: Vec<Field>,

    /// Make an item FIELD=VALUE of each of these fields, or of all that no other flag names
    #[arg(long, value_name = "FIELD|all", value_delimiter = ',')]
    pub(super) attributes: Vec<Field>,

    /// Keep the values of these fields with each transaction, to say where a change happened. They
    /// are never ranked
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    dimensions: Vec<Field>,
    /// Make this field a dimension, and also rank the transactions of each of its values
    #[arg(long, value_name = "FIELD")]
    pub(super) by: Option<Field>,
    /// Make one transaction from the distinct items of all records that share these fields
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    pub group_by: Vec<Field>,

    /// Divide the records of each key into visits, which end after a silence longer than this
    #[arg(long, value_name = "TIME", value_parser = parse_span)]
    pub session_gap: Option<Millis>,

    /// Let a blank key repeat the one in the row above
    #[arg(long)]
    pub(super) fill_down: bool,

    /// The field that holds the time, or a date field and a time-of-day field [default: the Kafka
    /// timestamp, else the arrival time]
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    pub time: Vec<Field>,

    /// The zone of times that have no offset, and of days, weeks and seasons
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = zone_named)]
    pub timezone: Zone,

    /// Keep only records with FIELD=VALUE; also != < <= > >= for numbers and times, and ~ !~ for a
    /// regular expression. Several = or ~ on one field are alternatives
    #[arg(long = "where", value_name = "FIELD=VALUE")]
    pub(super) filters: Vec<Filter>,

    /// Read this value as empty; may be repeated [default: NA, nan, NaN, NULL and \N where they
    /// fill a table's empty cells]
    #[arg(long, value_name = "TEXT|none", allow_hyphen_values = true)]
    pub(super) null: Vec<String>,

    #[command(flatten)]
    pub cleaning: CleaningArgs,
}

impl FieldArgs {
    /// The field of each dimension, by its name.
    pub(super) fn dimensions(&self) -> BTreeMap<String, Field> {
        self.dimensions.iter().chain(&self.by).map(|it| (it.to_string(), it.clone())).collect()
    }

    pub(super) fn nulls(&self) -> NullMarkers {
        let texts =
            self.null.iter().filter(|text| *text != "none").map(|text| text.trim().to_owned());
        NullMarkers { texts: texts.collect(), are_given: !self.null.is_empty() }
    }
}
