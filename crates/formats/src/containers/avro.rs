//! Converts an Avro object container file to JSON Lines.
//!
//! The file is a header with a schema, and then compressed blocks that each end with the same marker.

use std::io::{self, BufRead, BufReader, Read, Seek};

use anyhow::{Context, Result, bail, ensure};
use flate2::bufread::DeflateDecoder;
use parquet::basic::Compression;
use topsets_core::util::{byte_size, excerpt};

use super::codecs::decompress;
use super::producer::{BlockSender, ByteStream, ReadProgress, damaged, produce};
use super::region::FileRegion;
use super::row_writer::RowWriter;
use crate::decode::Avro;

/// The most bytes in a block or in a value of the header, stored or expanded.
const MAX_BLOCK_BYTES: usize = 64 << 20;

pub fn convert_avro(file: FileRegion, progress: ReadProgress) -> io::Result<ByteStream> {
    produce(move |sender| convert(file, &progress, sender))
}

fn convert(file: FileRegion, progress: &ReadProgress, sender: &BlockSender) -> Result<()> {
    let (length, input) = (file.length(), &mut BufReader::new(file));
    take(input, 4)?;
    let (mut schema, mut codec) = (Vec::new(), b"null".to_vec());
    while let count = long(input)?
        && count != 0
    {
        // A negative count is followed by the size of those entries.
        if count < 0 {
            long(input)?;
        }
        for _ in 0..count.unsigned_abs() {
            match (&bytes(input)?[..], bytes(input)?) {
                (b"avro.schema", text) => schema = text,
                (b"avro.codec", name) => codec = name,
                _ => {}
            }
        }
    }
    let records =
        Avro::parse(&String::from_utf8_lossy(&schema)).context("its Avro schema cannot be used")?;
    let (marker, mut rows, mut json) =
        (take(input, 16)?, RowWriter::new(sender, length), Vec::new());
    while !input.fill_buf()?.is_empty() {
        let (count, stored) = (long(input)?, bytes(input)?);
        ensure!(take(input, 16)? == marker, damaged("Avro file", "a block lacks its marker"));
        let block = expand(&codec, &stored)?;
        let mut rest = &block[..];
        for _ in 0..count {
            records
                .write_next(&mut rest, &mut json)
                .map_err(|error| damaged("Avro file", error))?;
            rows.row(&json)?;
        }
        ensure!(rest.is_empty(), damaged("Avro file", "a block has more than its records"));
        progress.set(input.stream_position()?, length);
    }
    rows.flush()
}

fn expand(codec: &[u8], stored: &[u8]) -> Result<Vec<u8>> {
    let mut block = Vec::new();
    let fits = match codec {
        b"null" => decompress(Compression::UNCOMPRESSED, stored, MAX_BLOCK_BYTES, &mut block),
        b"zstandard" => {
            decompress(Compression::ZSTD(Default::default()), stored, MAX_BLOCK_BYTES, &mut block)
        }
        b"deflate" => DeflateDecoder::new(stored)
            .take(MAX_BLOCK_BYTES as u64 + 1)
            .read_to_end(&mut block)
            .map(|length| length <= MAX_BLOCK_BYTES),
        b"snappy" => {
            let (stored, checksum) = stored.split_last_chunk().unwrap_or((stored, &[0; 4]));
            let (fits, mut crc) = (
                decompress(Compression::SNAPPY, stored, MAX_BLOCK_BYTES, &mut block),
                flate2::Crc::new(),
            );
            crc.update(&block);
            let is_damaged = matches!(fits, Ok(true)) && crc.sum().to_be_bytes() != *checksum;
            if is_damaged { Err(io::Error::other("a block fails its checksum")) } else { fits }
        }
        _ => bail!(
            "its Avro codec {} is not supported; write it with deflate, snappy or zstandard",
            excerpt(codec)
        ),
    };
    ensure!(fits.map_err(|error| damaged("Avro file", error))?, too_large());
    Ok(block)
}

fn take(input: &mut impl Read, length: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    input.read_exact(&mut bytes).map_err(|error| damaged("Avro file", error))?;
    Ok(bytes)
}

/// Reads a zigzag varint.
fn long(input: &mut impl Read) -> Result<i64> {
    let mut zigzag = 0_u64;
    for shift in (0..64).step_by(7) {
        let byte = take(input, 1)?[0];
        zigzag |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64));
        }
    }
    Err(damaged("Avro file", "a number is over 64 bits"))
}

/// Reads a length and then that many bytes.
fn bytes(input: &mut impl Read) -> Result<Vec<u8>> {
    let length = usize::try_from(long(input)?).ok().filter(|&length| length <= MAX_BLOCK_BYTES);
    take(input, length.with_context(too_large)?)
}

fn too_large() -> String {
    format!(
        "an Avro block is over the limit of {}; write smaller ones",
        byte_size(MAX_BLOCK_BYTES as u64)
    )
}
