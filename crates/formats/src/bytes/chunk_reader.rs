//! Reads an input's chunks on background threads, and returns them in order.

use std::fs::File;
use std::io::{self, Read};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::Poll;
use std::time::Duration;

use anyhow::{Context, Result};

use super::chunk::{CHUNK_BYTES, Chunk};
use super::input_file::{Conversion, InputFile, read_fully_at};
use super::read_ahead::ReadAheadDecoder;
use super::reorder_buffer::{ChunkClaim, ReorderBuffer};
use crate::containers::catch_panic;
use crate::decode::InputOptions;

/// How many chunks may be read ahead, for each thread that reads.
const READ_AHEAD: usize = 4;
/// The same for events with times, which take longer to decode. It lets reading go on while the
/// pipeline closes a window.
const READ_AHEAD_OF_EVENTS: usize = 16;
/// How long one call waits for the next chunk.
pub const CHUNK_WAIT: Duration = Duration::from_millis(20);

/// Returns an input's chunks in order, while other threads read and scan ahead.
///
/// A plain file is a regular file of uncompressed UTF-8. Any thread can read any chunk of one, so
/// the calling thread reads a chunk itself rather than wait. A memory map is slower, and would
/// crash if the file were truncated during the read.
pub struct ChunkReader {
    name: String,
    filler: ChunkFiller,
    plain: Option<Arc<CountingFile>>,
    has_ended: bool,
    conversion: Arc<OnceLock<Conversion>>,
}

impl ChunkReader {
    /// Starts reading. A plain file is read by `threads` threads, including the caller's. Any other
    /// input is read by one background thread.
    pub fn start(
        file: &Arc<InputFile>,
        options: &InputOptions,
        threads: usize,
        is_live: bool,
        bytes_read: &Arc<AtomicU64>,
    ) -> Result<Self> {
        let plain = file
            .open_plain(options.encoding)
            .with_context(|| format!("cannot open {}", file.name))?;
        let depth = if options.time.is_empty() { READ_AHEAD } else { READ_AHEAD_OF_EVENTS };
        let reorder_buffer = Arc::new(ReorderBuffer::new(depth * threads));
        let chunks = Self {
            name: file.name.clone(),
            filler: ChunkFiller { reorder_buffer, read_ahead: ReadAheadDecoder::default() },
            plain: plain.map(|file| Arc::new(CountingFile(file, Arc::clone(bytes_read)))),
            has_ended: false,
            conversion: Arc::default(),
        };
        if let Some(file) = &chunks.plain {
            for file in std::iter::repeat_n(Arc::clone(file), threads - 1) {
                chunks.filler.spawn(move |number, buffer| file.read_chunk(number, buffer))?;
            }
            return Ok(chunks);
        }
        let (file, options, bytes_read) =
            (Arc::clone(file), options.clone(), Arc::clone(bytes_read));
        let (conversion, mut stream) = (Arc::clone(&chunks.conversion), None);
        chunks.filler.spawn(move |_, buffer| {
            // Opening a named pipe waits for a writer, and opening an archive may take long, so
            // that is also done on this thread.
            let text = match &mut stream {
                Some(text) => text,
                None => {
                    let (text, how) =
                        catch_panic(|| file.open_text(&options, is_live, &bytes_read))
                            .map_err(|error| io::Error::other(format!("{error:#}")))?;
                    conversion.get_or_init(|| how);
                    stream.insert(text)
                }
            };
            text.read(buffer)
        })?;
        Ok(chunks)
    }

    /// How the input became text. It is known once the first chunk has been read.
    pub fn conversion(&self) -> Conversion {
        self.conversion.get().cloned().unwrap_or_default()
    }

    pub fn read_ahead(&self) -> &ReadAheadDecoder {
        &self.filler.read_ahead
    }

    /// The next chunk, or `None` after the last, if it comes soon.
    pub fn next(&mut self) -> Result<Poll<Option<Chunk>>> {
        if self.has_ended {
            return Ok(Poll::Ready(None));
        }
        let Some(chunk) = self.take() else { return Ok(Poll::Pending) };
        let chunk = chunk.with_context(|| format!("cannot read {}", self.name))?;
        // A short chunk ends a plain file. If the file were growing, reading the next chunk would
        // skip the bytes in between.
        let min_length = if self.plain.is_some() { CHUNK_BYTES } else { 1 };
        self.has_ended = chunk.bytes().len() < min_length;
        Ok(Poll::Ready(Some(chunk).filter(|chunk| !chunk.bytes().is_empty())))
    }

    pub fn recycle(&self, chunk: Chunk) {
        self.filler.reorder_buffer.recycle(chunk);
    }

    /// Ends the threads that read ahead.
    pub fn stop(&self) {
        self.filler.reorder_buffer.close();
    }

    fn take(&mut self) -> Option<io::Result<Chunk>> {
        while let Some(file) = &self.plain {
            if let Some(chunk) = self.filler.reorder_buffer.take(Duration::ZERO) {
                return Some(chunk);
            }
            let Some(claim) = self.filler.reorder_buffer.try_claim() else { break };
            self.filler.fill(claim, |number, buffer| file.read_chunk(number, buffer));
        }
        self.filler.reorder_buffer.take(CHUNK_WAIT)
    }
}

impl Drop for ChunkReader {
    fn drop(&mut self) {
        self.stop();
    }
}

/// The state that one thread needs to fill chunks.
struct ChunkFiller {
    reorder_buffer: Arc<ReorderBuffer>,
    read_ahead: ReadAheadDecoder,
}

impl ChunkFiller {
    /// Fills chunks on a new thread, until the input ends or fails or the reorder buffer is closed.
    fn spawn(
        &self,
        mut read: impl FnMut(u64, &mut [u8]) -> io::Result<usize> + Send + 'static,
    ) -> io::Result<()> {
        let mut filler = Self {
            reorder_buffer: Arc::clone(&self.reorder_buffer),
            read_ahead: self.read_ahead.share(),
        };
        let fill_all = move || {
            while filler.reorder_buffer.claim().is_some_and(|claim| filler.fill(claim, &mut read)) {
            }
        };
        std::thread::Builder::new().name("read".into()).spawn(fill_all).map(drop)
    }

    /// Fills a claimed chunk by calling `read` with its number. Returns whether any bytes were
    /// read.
    fn fill(
        &mut self,
        ChunkClaim { number, mut chunk }: ChunkClaim,
        mut read: impl FnMut(u64, &mut [u8]) -> io::Result<usize>,
    ) -> bool {
        let filled = loop {
            match chunk.fill(|buffer| read(number, buffer)) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                filled => break filled,
            }
        };
        let has_bytes = filled.is_ok() && !chunk.bytes().is_empty();
        if has_bytes {
            chunk.decode_ahead(&mut self.read_ahead);
        }
        self.reorder_buffer.put(number, filled.map(|()| chunk));
        has_bytes
    }
}

/// A regular file, and the count of the bytes read from it.
struct CountingFile(File, Arc<AtomicU64>);

impl CountingFile {
    fn read_chunk(&self, number: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let length = read_fully_at(&self.0, buffer, number * CHUNK_BYTES as u64)?;
        self.1.fetch_add(length as u64, Ordering::Relaxed);
        Ok(length)
    }
}
