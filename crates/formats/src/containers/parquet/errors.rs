//! The errors for Parquet files that are damaged, are past a limit, or use an unsupported feature.

use anyhow::{Error, anyhow};
use parquet::errors::ParquetError;
use topsets_core::util::{byte_size, printable};

use crate::containers::producer::damaged;

/// The largest page, whether it is stored or expanded, and the largest array of a batch.
pub const MAX_PAGE_BYTES: usize = 256 << 20;
/// The most memory for the pages, dictionaries and arrays of all columns of a batch together.
pub const MAX_HELD_BYTES: usize = 1 << 30;

fn past_limit(what: &str, limit: usize, advice: &str) -> Error {
    let limit = byte_size(limit as u64);
    anyhow!("{what} more than {limit}, which is the limit; {advice}, or export it as CSV")
}

pub fn page_too_large() -> Error {
    past_limit("one of its pages takes", MAX_PAGE_BYTES, "write it with smaller pages")
}

pub fn pages_too_large() -> Error {
    past_limit("the pages of its columns take", MAX_HELD_BYTES, "write it with smaller pages")
}

pub fn rows_too_large() -> Error {
    let what = "one column of a batch of its rows takes";
    past_limit(what, MAX_PAGE_BYTES, "shorten its longest lists")
}

pub fn damaged_parquet(cause: impl ToString) -> Error {
    damaged("Parquet file", cause)
}

pub fn short_page() -> Error {
    damaged_parquet("a page is shorter than it declares")
}

pub fn misaligned() -> Error {
    damaged_parquet("its columns do not have the same rows")
}

pub fn unsupported(feature: &str) -> Error {
    anyhow!(
        "it uses a feature of Parquet that cannot be read ({}); write it again with default settings",
        printable(feature)
    )
}

/// Words an error of the `parquet` crate for the user.
pub fn parquet_error(error: ParquetError) -> Error {
    match error {
        ParquetError::External(cause) => damaged_parquet(cause),
        ParquetError::NYI(feature) => unsupported(&feature),
        ParquetError::General(cause) | ParquetError::EOF(cause) => damaged_parquet(cause),
        _ => damaged_parquet(error),
    }
}
