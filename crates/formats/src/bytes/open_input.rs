//! Reads one file or pipe: first its head, to detect the layout, and then its records.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::task::Poll;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::chunk::Chunk;
use super::chunk_reader::ChunkReader;
use super::framed_chunk::FramedChunk;
use super::framer::Framer;
use super::input_file::InputFile;
use crate::decode::{InputHead, InputOptions};

/// How long to wait after a live stream's first line for more lines to detect the format from.
const DETECTION_WAIT: Duration = Duration::from_millis(250);

pub struct OpenInput {
    pub file: Arc<InputFile>,
    pub chunks: ChunkReader,
    /// The chunks that were read for detection and are not yet framed.
    queued: VecDeque<Chunk>,
    head: Vec<u8>,
    /// How many bytes to detect the layout from. It doubles until those bytes suffice.
    head_length: usize,
    skip_rows: usize,
    first_line_at: Option<Instant>,
    has_ended: bool,
}

/// The result of an attempt to frame the next chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FramingOutcome {
    /// A chunk was framed. It need not hold the end of any record.
    Chunk,
    /// No bytes are available yet.
    Waiting,
    /// The last record has been framed.
    Ended,
}

impl OpenInput {
    /// Starts reading `file` from its first byte.
    pub fn start(
        file: Arc<InputFile>,
        options: &InputOptions,
        threads: usize,
        is_live: bool,
        bytes_read: &Arc<AtomicU64>,
    ) -> Result<Self> {
        Ok(Self {
            chunks: ChunkReader::start(&file, options, threads, is_live, bytes_read)?,
            file,
            queued: VecDeque::new(),
            head: Vec::new(),
            head_length: InputHead::WANTED_BYTES,
            skip_rows: options.skip_rows.unwrap_or(0),
            first_line_at: None,
            has_ended: false,
        })
    }

    /// Whether the last byte has been read.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Reads one more chunk, and returns the first bytes once they suffice to detect the layout.
    pub fn read_head(&mut self, is_live: bool) -> Result<Option<Vec<u8>>> {
        match self.chunks.next()? {
            Poll::Ready(Some(chunk)) => {
                self.head.extend_from_slice(chunk.bytes());
                self.queued.push_back(chunk.shrunk());
                self.chunks.recycle(chunk);
            }
            Poll::Ready(None) => self.has_ended = true,
            Poll::Pending => {}
        }
        // Trying fixed lengths gives the same head however the bytes were cut into reads.
        while self.head_length < self.head.len()
            && !InputHead::suffices(&self.head[..self.head_length], self.skip_rows)
        {
            self.head_length *= 2;
        }
        let head_length = Some(self.head_length).filter(|&length| length < self.head.len());
        if is_live
            && self.first_line_at.is_none()
            && InputHead::has_begun(&self.head, self.skip_rows)
        {
            self.first_line_at = Some(Instant::now());
        }
        let has_waited = self.first_line_at.is_some_and(|at| at.elapsed() > DETECTION_WAIT);
        if head_length.is_none() && !self.has_ended && !has_waited {
            return Ok(None);
        }
        self.head.truncate(head_length.unwrap_or(usize::MAX));
        Ok(Some(std::mem::take(&mut self.head)))
    }

    /// Replaces `framed` with the records that end in the next chunk.
    pub fn frame_next(
        &mut self,
        framer: &mut Framer,
        framed: &mut FramedChunk,
    ) -> Result<FramingOutcome> {
        self.chunks.recycle(std::mem::take(&mut framed.chunk));
        let next = match self.queued.pop_front() {
            Some(chunk) => Poll::Ready(Some(chunk)),
            None if self.has_ended => Poll::Ready(None),
            None => self.chunks.next()?,
        };
        let result = match next {
            Poll::Ready(Some(chunk)) => framer.frame(chunk, framed),
            Poll::Pending => return Ok(FramingOutcome::Waiting),
            Poll::Ready(None) if framer.is_finished() => return Ok(FramingOutcome::Ended),
            Poll::Ready(None) => {
                self.has_ended = true;
                framer.finish(framed)
            }
        };
        result.with_context(|| format!("cannot read {}", self.file.name))?;
        Ok(FramingOutcome::Chunk)
    }
}
