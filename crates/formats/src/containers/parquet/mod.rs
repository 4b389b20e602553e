//! Converts a Parquet file to CSV, or to JSON Lines if a list, a struct or a map is needed.
//!
//! Start at `convert`. `shape` chooses the columns that the flags name, and `assembly` makes rows
//! of them. A `column` steps through the `pages` that `codecs` decompresses, with `hybrid` for
//! their levels and dictionary indices, and `decoders` for their values. `values` writes those as
//! text, which `texts` holds. `declared` checks the sizes that the `parquet` crate would trust.

mod assembly;
mod codecs;
mod column;
mod convert;
mod declared;
mod decoders;
mod errors;
mod hybrid;
mod in_memory;
mod pages;
mod shape;
mod texts;
mod values;

pub use convert::convert_parquet;
pub use in_memory::check_parquet_parsers;
