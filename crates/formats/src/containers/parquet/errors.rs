//! The errors for Parquet files that are damaged, are past a limit, or use an unsupported feature.

use anyhow::{Error, anyhow};
use parquet::errors::ParquetError;
use topsets_core::util::{byte_size, printable};

use crate::containers::producer::damaged;

/// The largest page, whether it is stored, expanded or written as text.
pub const MAX_PAGE_BYTES: usize = 256 << 20;

pub fn past_limit(what: String) -> Error {
    anyhow!("{what}, which is the limit; write it with smaller pages, or export it as CSV")
}

pub fn page_too_large() -> Error {
    past_limit(format!("one of its pages takes more than {}", byte_size(MAX_PAGE_BYTES as u64)))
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
