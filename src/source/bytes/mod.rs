//! Files and pipes: opened, read in large chunks on other threads, and cut into records.

mod chunk;
mod chunks;
mod foresight;
mod framer;
mod input;
mod lines;
mod marker;
#[cfg(any(test, feature = "internals"))]
pub mod replay;
mod scan;
mod shelf;
mod transcode;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tracing::info;
use xxhash_rust::xxh3::xxh3_64;

use super::{Event, Health, Source, Vitals};
use crate::decode::{Decoder, Framing, Head, Options, detect};
use crate::pipeline::{Batch, Standing};
use crate::sample::PartitionId;
use crate::store::{Bookmark, Position};
use crate::text::counted;
use chunk::Chunk;
use chunks::{Chunks, Next};
use framer::Framer;
pub use input::Input;
use lines::Lines;

/// How long a live stream's first line waits for more to detect the format from.
const DETECTION_WAIT: Duration = Duration::from_millis(250);
/// How many first bytes tell one input from another.
const FINGERPRINT_BYTES: usize = 4096;

/// Files and pipes, read one after another as a single partition.
pub struct ByteSource {
    waiting: VecDeque<Input>,
    open: Option<Open>,
    options: Options,
    threads: usize,
    /// Whether a pause in a pipe lets windows close by the clock.
    is_live: bool,
    /// Records before its `next` were read by an earlier run, or earlier in this one.
    bookmark: Bookmark,
    has_fingerprint: bool,
    next_ordinal: u64,
    lines: Lines,
    is_quiet: bool,
    bytes_read: Arc<AtomicU64>,
    bytes_total: Option<u64>,
    last_description: String,
    announces_layouts: bool,
}

struct Open {
    input: Input,
    chunks: Chunks,
    /// Chunks that were read for detection and are not yet framed.
    queued: VecDeque<Chunk>,
    head: Vec<u8>,
    first_line_at: Option<Instant>,
    has_ended: bool,
    reader: Option<(Framer, Decoder)>,
}

impl ByteSource {
    /// Checks that `inputs` can be read, with up to `threads` reading each plain file.
    pub fn new(inputs: Vec<Input>, options: Options, threads: usize) -> Result<Self> {
        let sizes = inputs.iter().map(Input::size).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            waiting: inputs.into(),
            open: None,
            options,
            threads,
            is_live: false,
            bookmark: Bookmark::default(),
            has_fingerprint: false,
            next_ordinal: 0,
            lines: Lines::default(),
            is_quiet: false,
            bytes_read: Arc::default(),
            bytes_total: sizes.into_iter().sum(),
            last_description: String::new(),
            announces_layouts: true,
        })
    }

    /// Follows a live stream, going on from where an earlier run stopped if there was one.
    pub fn watching(self, bookmark: Option<Bookmark>) -> Self {
        Self { is_live: self.bytes_total.is_none(), bookmark: bookmark.unwrap_or_default(), ..self }
    }

    /// Does not log how inputs are read, which an earlier pass has said.
    pub fn unannounced(self) -> Self {
        Self { announces_layouts: false, ..self }
    }

    /// Reads on towards the open input's layout, and says whether it is known.
    fn detect_layout(&mut self) -> Result<bool> {
        let Some(open) = self.open.as_mut().filter(|open| open.reader.is_none()) else {
            return Ok(true);
        };
        match open.chunks.next()? {
            Next::Chunk(chunk) => {
                open.head.extend_from_slice(chunk.bytes());
                open.queued.push_back(chunk.shrunk());
                open.chunks.recycle(chunk);
            }
            Next::Ended => open.has_ended = true,
            Next::Waiting => {}
        }
        // The same bytes give the same head, however they were cut into reads.
        let lengths = (0..).map(|doublings| Head::WANTED_BYTES << doublings);
        let enough = lengths
            .take_while(|&length| length < open.head.len())
            .find(|&length| Head::suffices(&open.head[..length]));
        if open.first_line_at.is_none()
            && open.head.trim_ascii_start().iter().any(|byte| b"\n\r".contains(byte))
        {
            open.first_line_at = Some(Instant::now());
        }
        let has_waited =
            self.is_live && open.first_line_at.is_some_and(|at| at.elapsed() > DETECTION_WAIT);
        if enough.is_none() && !open.has_ended && !has_waited {
            return Ok(false);
        }
        let head = std::mem::take(&mut open.head);
        let text = &head[..enough.unwrap_or(head.len())];
        let layout = detect(&Head::Stream { text, is_whole: open.has_ended }, &self.options);
        let layout = layout.with_context(|| format!("cannot read {}", open.input))?;
        let description = format!("{}{}", open.chunks.wrapping(), layout.description);
        if self.announces_layouts && description != self.last_description && !text.is_empty() {
            info!("reading {} as {description}", open.input);
        }
        self.last_description = description;
        self.lines.name = open.input.to_string();
        if layout.decoder.reads_header()
            && matches!(layout.framing, Framing::Lines | Framing::QuotedLines(_))
        {
            open.chunks.foresight().teach(&layout.decoder);
        }
        open.reader = Some((Framer::new(layout.framing, layout.preamble), layout.decoder));
        if !std::mem::replace(&mut self.has_fingerprint, true) {
            self.find_place(text)?;
        }
        Ok(true)
    }

    /// Decides whether the input that starts with `head` is the bookmarked one again.
    fn find_place(&mut self, head: &[u8]) -> Result<()> {
        let saved = self.bookmark;
        let is_same = head.get(..saved.head_length as usize).is_some_and(|start| xxh3_64(start) == saved.head_hash)
            // A pipe's first line or two may well come again without being a replay.
            && (!self.is_live || saved.head_length == FINGERPRINT_BYTES as u64);
        if saved.next == 0 {
            // Nothing was read before, so there is no place to find.
        } else if is_same {
            info!(
                "passing over the {} that the state has read",
                counted(saved.next - saved.first, "record")
            );
        } else {
            ensure!(
                self.is_live,
                "{} is not the input that --state was reading; give that input, or an empty --state",
                self.lines.name
            );
            info!(
                "taking {} as what follows the {} that the state has read",
                self.lines.name,
                counted(saved.next, "record")
            );
            self.bookmark.first = saved.next;
        }
        let start = &head[..head.len().min(FINGERPRINT_BYTES)];
        (self.bookmark.head_length, self.bookmark.head_hash) = (start.len() as u64, xxh3_64(start));
        self.next_ordinal = self.bookmark.first;
        Ok(())
    }

    /// Frames the open input's next chunk into `lines`, and says whether there was one.
    fn frame_next(&mut self) -> Result<bool> {
        let Some(Open { chunks, queued, has_ended, reader: Some((framer, _)), input, .. }) =
            &mut self.open
        else {
            return Ok(false);
        };
        chunks.recycle(std::mem::take(&mut self.lines.chunk));
        let next = match queued.pop_front() {
            Some(chunk) => Next::Chunk(chunk),
            None if *has_ended => Next::Ended,
            None => chunks.next()?,
        };
        self.is_quiet = matches!(next, Next::Waiting);
        let framed = match next {
            Next::Chunk(chunk) => framer.frame(chunk, &mut self.lines),
            Next::Waiting => return Ok(false),
            Next::Ended if framer.is_finished() => {
                self.open = None;
                return Ok(false);
            }
            Next::Ended => {
                *has_ended = true;
                framer.finish(&mut self.lines)
            }
        };
        framed.with_context(|| format!("cannot read {input}"))?;
        let records = self.lines.number(self.next_ordinal, self.bookmark.next);
        self.next_ordinal += records;
        self.bookmark.next = self.bookmark.next.max(self.next_ordinal);
        Ok(self.lines.count() > 0)
    }
}

impl Source for ByteSource {
    fn poll(&mut self, _held: &[PartitionId]) -> Result<Event<'_>> {
        if self.open.is_none() {
            let Some(input) = self.waiting.pop_front() else {
                let is_short = self.next_ordinal < self.bookmark.next;
                ensure!(
                    !is_short,
                    "{} is shorter than when --state read it; give all of it, or an empty --state",
                    self.lines.name
                );
                return Ok(Event::End);
            };
            let chunks =
                Chunks::start(&input, self.options.encoding, self.threads, &self.bytes_read)?;
            let (queued, head) = Default::default();
            self.open = Some(Open {
                input,
                chunks,
                queued,
                head,
                first_line_at: None,
                has_ended: false,
                reader: None,
            });
        }
        let has_records = self.detect_layout()? && self.frame_next()?;
        Ok(match self.open.as_mut().and_then(|open| open.reader.as_mut()) {
            Some((_, decoder)) if has_records => Event::Records(&self.lines, decoder),
            _ => Event::Quiet,
        })
    }

    fn standings(&self) -> Vec<(PartitionId, Standing)> {
        vec![(0, if self.is_live && self.is_quiet { Standing::CaughtUp } else { Standing::Behind })]
    }

    fn position(&self) -> Position {
        Position::Bytes(self.bookmark)
    }

    fn vitals(&self) -> Vitals {
        let (done, total) = (Arc::clone(&self.bytes_read), self.bytes_total);
        Arc::new(move || Health { done: done.load(Ordering::Relaxed), total, ..Health::default() })
    }
}
