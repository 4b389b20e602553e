//! Runs this crate's own parsers of Parquet's structures on bytes in memory, for fuzzing.

use parquet::basic::{Compression, Encoding};

use super::declared::{self, BatchLengths};
use crate::containers::codecs;

/// Passes `bytes` to each parser, and panics if one returns more than it may.
pub fn check_parquet_parsers(bytes: &[u8]) {
    const LIMIT: usize = 1 << 16;
    let _ = declared::schema_depth(bytes);
    let _ = declared::delta_footprint(Encoding::DELTA_BYTE_ARRAY, bytes);
    if let [max_level, runs @ ..] = bytes {
        assert!(BatchLengths::new(7).longest(runs, (*max_level).into(), LIMIT) <= LIMIT);
    }
    for codec in [Compression::SNAPPY, Compression::LZ4, Compression::LZ4_RAW] {
        let mut page = Vec::new();
        if let Ok(true) = codecs::decompress(codec, bytes, LIMIT, &mut page) {
            assert!(page.len() <= LIMIT, "{codec} passed the limit");
        }
    }
}
