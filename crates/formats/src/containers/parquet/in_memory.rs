//! Runs this crate's own parsers of Parquet's structures on bytes in memory, for fuzzing.

use parquet::basic::Compression;

use super::hybrid::HybridDecoder;
use super::{codecs, declared, values};

/// Passes `bytes` to each parser, and panics if one returns more than it may.
pub fn check_parquet_parsers(bytes: &[u8]) {
    const LIMIT: usize = 1 << 16;
    let _ = declared::schema_depth(bytes);
    let _ = declared::most_delta_lengths(bytes, true);
    values::write_decimal(bytes, i32::from(bytes.first().copied().unwrap_or(0)), &mut Vec::new());
    if let [width, runs @ ..] = bytes
        && let Some(mut decoder) = HybridDecoder::new(runs.to_vec().into(), (*width).into())
    {
        let mut numbers = Vec::new();
        for count in [1, 7, 100, 1000] {
            assert!(decoder.read(count, &mut numbers).is_none() || numbers.len() == count);
        }
    }
    for codec in [Compression::SNAPPY, Compression::LZ4, Compression::LZ4_RAW] {
        let mut page = Vec::new();
        if let Ok(true) = codecs::decompress(codec, bytes, LIMIT, &mut page) {
            assert!(page.len() <= LIMIT, "{codec} passed the limit");
        }
    }
}
