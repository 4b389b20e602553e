//! Runs a converter on threads of its own, and returns what it makes in order.

use std::cell::Cell;
use std::io::{self, BufRead, Cursor, Read};
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Once};
use std::task::Poll;
use std::time::Duration;

use anyhow::{Result, anyhow};
use topsets_core::util::printable;

/// The size at which a converter passes on what it has written.
pub const BLOCK_BYTES: usize = 128 * 1024;
/// How many blocks may wait to be read.
const QUEUED_BLOCKS: usize = 4;
/// How many blocks' worth a thread may make before its turn comes, which is a usual row group.
const BLOCKS_AHEAD: usize = 128;
/// How the error for a panic in topsets itself starts.
const OWN_BUG: &str = "it has met a bug in topsets";

/// A stream of bytes that can move to another thread.
pub type ByteStream = Box<dyn Read + Send>;

enum JobMessage<T> {
    Made(T),
    /// Takes a place in a queue on behalf of a large value, so that the queue bounds memory.
    Filler,
    Ended(Result<()>),
}

/// Where a converter sends its blocks of bytes, or other values.
pub struct BlockSender<T = Vec<u8>>(SyncSender<JobMessage<T>>);

impl<T> BlockSender<T> {
    /// Waits for room in the queue. Fails once nothing reads it, which ends the thread.
    pub fn send(&self, block: T) -> Result<()> {
        self.send_large(block, 0)
    }

    /// Does the same for a value that takes `bytes` more memory than a block.
    pub fn send_large(&self, value: T, bytes: usize) -> Result<()> {
        let fillers = (0..BLOCKS_AHEAD.min(bytes / BLOCK_BYTES)).map(|_| JobMessage::Filler);
        let mut messages = std::iter::once(JobMessage::Made(value)).chain(fillers);
        messages
            .try_for_each(|it| self.0.send(it))
            .map_err(|_| anyhow!("it is no longer being read"))
    }

    /// Runs a job and sends its outcome. Returns whether more jobs are wanted.
    fn run(&self, job: impl FnOnce() -> Result<()>) -> bool {
        let outcome = catch_panic(job);
        let has_succeeded = outcome.is_ok();
        self.0.send(JobMessage::Ended(outcome)).is_ok() && has_succeeded
    }
}

/// Starts `convert`, and returns the stream of what it sends. If it fails, so does the stream.
pub fn produce(
    convert: impl FnOnce(&BlockSender) -> Result<()> + Send + 'static,
) -> io::Result<ByteStream> {
    let queue = spawn(QUEUED_BLOCKS, move |sender| _ = sender.run(|| convert(sender)))?;
    Ok(Box::new(ProducedStream(Produced { queues: vec![queue], jobs: 0..1 }, Cursor::default())))
}

/// Starts `threads` threads that take the numbers below `jobs` in turn. Returns what `convert`
/// sends for each number, in order.
pub fn produce_in_turn<T: Send + 'static>(
    jobs: usize,
    threads: usize,
    convert: impl Fn(usize, &BlockSender<T>) -> Result<()> + Send + Sync + 'static,
) -> io::Result<Produced<T>> {
    let (convert, threads) = (Arc::new(convert), threads.min(jobs));
    let queues = (0..threads).map(|first| {
        let convert = Arc::clone(&convert);
        // A lone thread only has to stay ahead of the reader, and a short queue stays in the cache.
        spawn(if threads > 1 { BLOCKS_AHEAD } else { BLOCKS_AHEAD / 8 }, move |sender| {
            (first..jobs).step_by(threads).all(|job| sender.run(|| convert(job, sender)));
        })
    });
    Ok(Produced { queues: queues.collect::<io::Result<_>>()?, jobs: 0..jobs })
}

fn spawn<T: Send + 'static>(
    blocks: usize,
    work: impl FnOnce(&BlockSender<T>) + Send + 'static,
) -> io::Result<Receiver<JobMessage<T>>> {
    let (sender, queue) = sync_channel(blocks);
    std::thread::Builder::new().name("convert".into()).spawn(move || work(&BlockSender(sender)))?;
    Ok(queue)
}

/// What the threads of a converter send.
pub struct Produced<T> {
    /// The queue of each thread.
    queues: Vec<Receiver<JobMessage<T>>>,
    /// The jobs whose values have not all been taken.
    jobs: Range<usize>,
}

impl<T> Produced<T> {
    /// The next value, or `None` after the last, unless that takes longer than `wait`.
    pub fn poll(&mut self, wait: Duration) -> Result<Poll<Option<T>>> {
        while !self.jobs.is_empty() {
            match self.queues[self.jobs.start % self.queues.len()].recv_timeout(wait) {
                Ok(JobMessage::Made(value)) => return Ok(Poll::Ready(Some(value))),
                Ok(JobMessage::Filler) => {}
                Ok(JobMessage::Ended(outcome)) => outcome.map(|()| self.jobs.start += 1)?,
                Err(RecvTimeoutError::Timeout) => return Ok(Poll::Pending),
                Err(error) => return Err(error.into()),
            }
        }
        Ok(Poll::Ready(None))
    }
}

/// Blocks of bytes, and the one that is being read.
struct ProducedStream(Produced<Vec<u8>>, Cursor<Vec<u8>>);

impl Read for ProducedStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.1.fill_buf()?.is_empty() {
            let next = self.0.poll(Duration::MAX).map_err(|it| io::Error::other(format!("{it:#}")));
            let Poll::Ready(Some(block)) = next? else { break };
            self.1 = Cursor::new(block);
        }
        self.1.read(buffer)
    }
}

/// Runs `work`, and turns a panic in a dependency into an error without printing it. The crates
/// that parse containers panic on some damaged files. A panic in topsets is printed as a bug.
pub fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    thread_local!(static IS_CATCHING: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        // The sources are in the workspace's folder, or in those of the published crates.
        let is_own = |file: &str| file.starts_with("crates") || file.contains("topsets-");
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_CATCHING.get() || panic.location().is_some_and(|place| is_own(place.file())) {
                IS_CATCHING.set(false);
                previous(panic);
            }
        }));
    });
    let was_catching = IS_CATCHING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    let is_foreign = IS_CATCHING.replace(was_catching);
    outcome.unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no detail");
        Err(if is_foreign {
            damaged("file", text)
        } else {
            anyhow!("{OWN_BUG}: {}", printable(text))
        })
    })
}

/// The error for a container that cannot be parsed. `cause` may quote the file's bytes.
pub fn damaged(what: &str, cause: impl ToString) -> anyhow::Error {
    let cause: String = cause.to_string().chars().take(200).collect();
    anyhow!(
        "the {what} is damaged or cut short ({}); check that it is complete, or write it again",
        printable(&cause)
    )
}

/// Counts a container's bytes as read, in step with the share of its contents that is converted.
pub struct ReadProgress {
    bytes_read: Arc<AtomicU64>,
    uncounted: u64,
    counted: AtomicU64,
}

impl ReadProgress {
    /// The container has `uncounted` bytes that `bytes_read` does not include yet.
    pub fn new(bytes_read: &Arc<AtomicU64>, uncounted: u64) -> Self {
        Self { bytes_read: Arc::clone(bytes_read), uncounted, counted: AtomicU64::new(0) }
    }

    /// Records that `done` of `total` rows or bytes have been converted.
    pub fn set(&self, done: u64, total: u64) {
        let share = u128::from(self.uncounted) * u128::from(done.min(total));
        let due = (share / u128::from(total.max(1))) as u64;
        let counted = self.counted.fetch_max(due, Ordering::Relaxed);
        self.bytes_read.fetch_add(due.saturating_sub(counted), Ordering::Relaxed);
    }
}
