//! The flags that say which fields of a record to use, and which records.

use clap::Args;

use super::cleaning::CleaningArgs;
use crate::decode::{Field, Filter};

/// The flags that choose the fields and filter the records and items.
#[derive(Debug, Default, Args)]
#[command(
    next_help_heading = "Fields (a name, a column number from 1, a path such as events[].aid, or @key)"
)]
pub struct FieldArgs {
    /// The fields that hold the items; columns may be a range such as 2- [default: the whole
    /// record]
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    pub(super) items: Vec<Field>,

    /// Make one transaction from the distinct items of all records that share these fields
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    pub group_by: Vec<Field>,

    /// The field that holds the time, or a date field and a time-of-day field [default: the Kafka
    /// timestamp, else the arrival time]
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    pub time: Vec<Field>,

    /// Keep only records with FIELD=VALUE; also != < <= > >= for numbers and times, and ~ !~ for a
    /// regular expression. Several = or ~ on one field are alternatives
    #[arg(long = "where", value_name = "FIELD=VALUE")]
    pub(super) filters: Vec<Filter>,

    #[command(flatten)]
    pub cleaning: CleaningArgs,
}
