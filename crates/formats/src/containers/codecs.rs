//! Decompresses a Parquet page or an Avro block, up to a limit.
//!
//! The `parquet` crate can do this, but it allocates whatever size a page declares, and reads gzip
//! and Brotli to their end however far they expand.

use std::io::{self, Read};

use lz4_flex::block::{DecompressError, decompress_into};
use parquet::basic::Compression;

/// Appends the expansion of `stored` to `page`. Returns false if it has more than `limit` bytes.
pub fn decompress(
    codec: Compression,
    stored: &[u8],
    limit: usize,
    page: &mut Vec<u8>,
) -> io::Result<bool> {
    let start = page.len();
    let stream: Box<dyn Read> = match codec {
        // A page in which every value is null may have no bytes at all.
        _ if stored.is_empty() => return Ok(true),
        Compression::UNCOMPRESSED => Box::new(stored),
        Compression::GZIP(_) => Box::new(flate2::bufread::MultiGzDecoder::new(stored)),
        Compression::ZSTD(_) => Box::new(zstd::Decoder::with_buffer(stored)?),
        Compression::BROTLI(_) => Box::new(brotli_decompressor::Decompressor::new(stored, 1 << 16)),
        Compression::SNAPPY => {
            let length = snap::raw::decompress_len(stored)?;
            if length <= limit {
                page.resize(start + length, 0);
                snap::raw::Decoder::new().decompress(stored, &mut page[start..])?;
            }
            return Ok(length <= limit);
        }
        Compression::LZ4_RAW => return lz4_block(stored, limit, page),
        // Writers disagree on whether this codec has Hadoop's framing.
        Compression::LZ4 => {
            return hadoop_lz4(stored, limit, page).map(Ok).unwrap_or_else(|| {
                page.truncate(start);
                lz4_block(stored, limit, page)
            });
        }
        Compression::LZO => return Err(io::ErrorKind::Unsupported.into()),
    };
    let mut stream = stream.take(limit as u64);
    stream.read_to_end(page)?;
    Ok(stream.into_inner().read(&mut [0])? == 0)
}

/// Expands an LZ4 block, which does not record its size, by trying larger and larger buffers.
fn lz4_block(stored: &[u8], limit: usize, page: &mut Vec<u8>) -> io::Result<bool> {
    let (start, mut room) = (page.len(), stored.len());
    loop {
        room = room.saturating_mul(4).min(limit);
        page.resize(start + room, 0);
        match decompress_into(stored, &mut page[start..]) {
            Ok(length) => {
                page.truncate(start + length);
                return Ok(true);
            }
            Err(DecompressError::OutputTooSmall { .. }) if room < limit => {}
            Err(DecompressError::OutputTooSmall { .. }) => return Ok(false),
            Err(error) => return Err(io::Error::other(error)),
        }
    }
}

/// Expands LZ4 blocks that each follow their expanded and stored sizes. Returns `None` if the bytes
/// are not framed in that way.
fn hadoop_lz4(mut stored: &[u8], mut limit: usize, page: &mut Vec<u8>) -> Option<bool> {
    while !stored.is_empty() {
        let (expanded, rest) = stored.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (block, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        let (start, expanded) = (page.len(), u32::from_be_bytes(*expanded) as usize);
        if expanded > limit {
            return Some(false);
        }
        page.resize(start + expanded, 0);
        decompress_into(block, &mut page[start..]).ok().filter(|&length| length == expanded)?;
        (stored, limit) = (rest, limit - expanded);
    }
    Some(true)
}
