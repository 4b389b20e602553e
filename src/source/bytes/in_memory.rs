//! The steps of reading a stream, on bytes in memory and without threads, for tests and fuzzing.

use std::io::{Cursor, Read};

use anyhow::Result;

use super::chunk::Chunk;
use super::framed_chunk::FramedChunk;
use super::framer::Framer;
use super::transcode;
use crate::decode::{Framing, RawBatch};

/// The start of `bytes` as UTF-8, with any compression and encoding undone.
pub fn unwrapped_start(bytes: &[u8]) -> Result<Vec<u8>> {
    let (mut stream, _) = transcode::unwrap(Box::new(Cursor::new(bytes.to_vec())), None)?;
    let (mut text, mut buffer) = (Vec::new(), [0; 256]);
    while let length @ 1.. = stream.read(&mut buffer)?
        && text.len() < 1 << 16
    {
        text.extend_from_slice(&buffer[..length]);
    }
    Ok(text)
}

/// Each record and its place, when `text` arrives in reads of the given sizes, over and over.
pub fn framed_records(
    mut text: &[u8],
    framing: Framing,
    preamble: usize,
    reads: &[usize],
) -> Result<Vec<(Vec<u8>, String)>> {
    let (mut framer, mut lines) = (Framer::new(framing, preamble), FramedChunk::default());
    let mut records = Vec::new();
    for &size in reads.iter().cycle() {
        if text.is_empty() {
            framer.finish(&mut lines)?;
        } else {
            let mut chunk: Chunk = std::mem::take(&mut lines.chunk);
            chunk.fill(|buffer| text.read(&mut buffer[..size]))?;
            framer.frame(chunk, &mut lines)?;
        }
        lines.number(0, 0);
        let payload = |index| lines.record(index).payload.unwrap_or_default().to_vec();
        records.extend((0..lines.count()).map(|index| (payload(index), lines.place(index))));
        if framer.is_finished() {
            break;
        }
    }
    Ok(records)
}
