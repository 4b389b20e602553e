//! Recognises the format of an input. Each format has a module, with a `fits` that says whether the
//! head is in that format, and a `detect` that gives its layout.

mod access_log;
mod arff;
mod choice;
mod delimited;
mod json;
mod json_columns;
mod json_fields;
mod labelled;
mod logs;
mod nested_json;
mod orange;
mod printed_lists;
mod spmf;
mod w3c;

pub use choice::detect;
pub use json::{records as json_records, with_valid_numbers};
pub use json_columns::JsonColumns;
