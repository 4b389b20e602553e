use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use encoding_rs::Encoding;

use super::chunk::{CHUNK_BYTES, Chunk};
use super::foresight::Foresight;
use super::{Input, transcode};

/// How many chunks a reader may be ahead.
const READ_AHEAD: usize = 4;
const WAIT: Duration = Duration::from_millis(20);

/// What the readers have next.
pub enum Next {
    Chunk(Chunk),
    Waiting,
    Ended,
}

/// An input's chunks in order, read and scanned on other threads.
///
/// A plain file gets several readers, which take its chunks in turn. A memory map would spare
/// their copying, but turns a file truncated meanwhile into a crash.
pub struct Chunks {
    name: String,
    readers: Vec<Receiver<io::Result<Chunk>>>,
    turn: usize,
    spare: Spare,
    wrapping: Arc<OnceLock<String>>,
    pub foresight: Foresight,
}

/// Used chunks. There are never more than were in flight at once.
type Spare = Arc<Mutex<Vec<Chunk>>>;

impl Chunks {
    pub fn start(
        input: &Input,
        encoding: Option<&'static Encoding>,
        threads: usize,
        bytes_read: &Arc<AtomicU64>,
    ) -> Result<Self> {
        let (spare, wrapping, foresight) = Default::default();
        let mut chunks = Self {
            name: input.to_string(),
            readers: Vec::new(),
            turn: 0,
            spare,
            wrapping,
            foresight,
        };
        if let Some(file) =
            open_plain(input, encoding).with_context(|| format!("cannot open {input}"))?
        {
            let file = Arc::new(file);
            for first in 0..threads {
                let (file, bytes_read) = (Arc::clone(&file), Arc::clone(bytes_read));
                let mut offset = (first * CHUNK_BYTES) as u64;
                chunks.spawn(move |feed| {
                    feed.pump(
                        |buffer| {
                            let length = read_fully_at(&file, buffer, offset)?;
                            offset += (threads * CHUNK_BYTES) as u64;
                            bytes_read.fetch_add(length as u64, Ordering::Relaxed);
                            Ok(length)
                        },
                        CHUNK_BYTES,
                    )
                })?;
            }
        } else {
            let (input, bytes_read, wrapping) =
                (input.clone(), Arc::clone(bytes_read), Arc::clone(&chunks.wrapping));
            chunks.spawn(move |feed| {
                let (mut text, layers) =
                    transcode::unwrap(Box::new(Metered(input.open()?, bytes_read)), encoding)?;
                wrapping.get_or_init(|| layers);
                feed.pump(|buffer| text.read(buffer), 1)
            })?;
        }
        Ok(chunks)
    }

    /// The compression and encoding undone, each followed by a comma and a space.
    pub fn wrapping(&self) -> &str {
        self.wrapping.get().map_or("", String::as_str)
    }

    pub fn next(&mut self) -> Result<Next> {
        let Some(reader) = self.readers.get(self.turn) else { return Ok(Next::Ended) };
        match reader.recv_timeout(WAIT) {
            Ok(chunk) => {
                let chunk = chunk.with_context(|| format!("cannot read {}", self.name))?;
                self.turn = (self.turn + 1) % self.readers.len();
                if self.readers.len() > 1 && chunk.bytes().len() < CHUNK_BYTES {
                    // Should the file be growing, the next reader's chunk would leave a hole.
                    self.readers.clear();
                }
                Ok(Next::Chunk(chunk))
            }
            Err(RecvTimeoutError::Timeout) => Ok(Next::Waiting),
            Err(RecvTimeoutError::Disconnected) => Ok(Next::Ended),
        }
    }

    pub fn recycle(&self, chunk: Chunk) {
        if chunk.is_allocated() {
            self.spare.lock().unwrap_or_else(PoisonError::into_inner).push(chunk);
        }
    }

    fn spawn(
        &mut self,
        read: impl FnOnce(&mut Feed) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let (sender, receiver) = sync_channel(READ_AHEAD);
        let mut feed =
            Feed { sender, spare: Arc::clone(&self.spare), foresight: self.foresight.share() };
        self.readers.push(receiver);
        let reader = std::thread::Builder::new().name("read".into());
        reader
            .spawn(move || read(&mut feed).or_else(|error| feed.sender.send(Err(error))))
            .map(drop)
    }
}

/// A reader's end of the channel.
struct Feed {
    sender: SyncSender<io::Result<Chunk>>,
    spare: Spare,
    foresight: Foresight,
}

impl Feed {
    /// Sends chunks until a read gives fewer than `least` bytes, or nobody listens.
    fn pump(
        &mut self,
        mut read: impl FnMut(&mut [u8]) -> io::Result<usize>,
        least: usize,
    ) -> io::Result<()> {
        loop {
            let mut chunk =
                self.spare.lock().unwrap_or_else(PoisonError::into_inner).pop().unwrap_or_default();
            match chunk.fill(&mut read) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                filled => filled?,
            }
            self.foresight.apply(&mut chunk);
            let length = chunk.bytes().len();
            if length == 0 || self.sender.send(Ok(chunk)).is_err() || length < least {
                return Ok(());
            }
        }
    }
}

/// Counts the bytes read through it.
struct Metered(File, Arc<AtomicU64>);

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|&length| _ = self.1.fetch_add(length as u64, Ordering::Relaxed))
    }
}

/// Opens the input if it is a regular file of plain UTF-8.
fn open_plain(input: &Input, encoding: Option<&'static Encoding>) -> Result<Option<File>> {
    if input.size()?.is_none() {
        return Ok(None);
    }
    let (file, mut start) = (input.open()?, [0; 4]);
    let length = read_fully_at(&file, &mut start, 0)?;
    Ok(transcode::is_plain(&start[..length], encoding).then_some(file))
}

fn read_fully_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match file.read_at(&mut buffer[filled..], offset + filled as u64)? {
            0 => break,
            length => filled += length,
        }
    }
    Ok(filled)
}
