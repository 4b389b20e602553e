//! Reads a Parquet file into batches of columns, with the Arrow reader of the `parquet` crate.
//!
//! Start at `file`. `projection` chooses the columns that the flags name, and `schema` their Arrow
//! types. The crate allocates whatever a file declares, so it gets its pages from `pages`, which
//! holds them to limits with the help of `declared`.

mod declared;
mod errors;
mod file;
mod in_memory;
mod pages;
mod projection;
mod schema;

pub use file::ParquetFile;
pub use in_memory::check_parquet_parsers;
