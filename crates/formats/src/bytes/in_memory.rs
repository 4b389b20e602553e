//! Runs transcoding and framing on bytes in memory, without threads, for tests and fuzzing.

use std::io::{Cursor, Read};

use anyhow::Result;

use super::chunk::Chunk;
use super::framed_chunk::FramedChunk;
pub use super::framer::Framer;
use super::{stream, transcode};
use crate::decode::RawBatch;

/// The start of `bytes` as UTF-8, with any compression and encoding undone.
pub fn utf8_head(bytes: &[u8]) -> Result<Vec<u8>> {
    let (stream, _) = stream::decompress(Box::new(Cursor::new(bytes.to_vec())))?;
    let (mut stream, _) = transcode::to_utf8(stream, None, Default::default(), false)?;
    let (mut text, mut buffer) = (Vec::new(), [0; 256]);
    while let length @ 1.. = stream.read(&mut buffer)?
        && text.len() < 1 << 16
    {
        text.extend_from_slice(&buffer[..length]);
    }
    Ok(text)
}

/// Returns each record and its location, when `text` arrives in reads that cycle through the sizes
/// in `reads`.
pub fn framed_records(
    mut text: &[u8],
    mut framer: Framer,
    reads: &[usize],
) -> Result<Vec<(Vec<u8>, String)>> {
    let (mut records, mut framed) = (Vec::new(), FramedChunk::default());
    for &size in reads.iter().cycle() {
        if text.is_empty() {
            framer.finish(&mut framed)?;
        } else {
            let mut chunk: Chunk = std::mem::take(&mut framed.chunk);
            chunk.fill(|buffer| text.read(&mut buffer[..size]))?;
            framer.frame(chunk, &mut framed)?;
        }
        framed.number(0, 0);
        let payload = |index| framed.record(index).payload.unwrap_or_default().to_vec();
        records.extend((0..framed.count()).map(|index| (payload(index), framed.location(index))));
        if framer.is_finished() {
            break;
        }
    }
    Ok(records)
}
