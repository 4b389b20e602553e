//! Runs a converter on threads of its own, and presents what it writes as a stream.

use std::cell::Cell;
use std::io::{self, BufRead, Cursor, Read};
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Once};

use anyhow::{Result, anyhow};
use topsets_core::util::printable;

/// The size at which a converter passes on what it has written.
pub const BLOCK_BYTES: usize = 128 * 1024;
/// How many blocks may wait to be read.
const QUEUED_BLOCKS: usize = 4;
/// How many blocks a thread may write before its turn comes, which is most of a usual row group.
const BLOCKS_AHEAD: usize = 256;
/// How the error for a panic in this crate starts.
const OWN_BUG: &str = "it has met a bug in topsets";

/// A stream of bytes that can move to another thread.
pub type ByteStream = Box<dyn Read + Send>;

/// A block of bytes, `None` for the end of a job, or the error that ended the stream.
type BlockMessage = Result<Option<Vec<u8>>>;

/// Where a converter sends its bytes.
pub struct BlockSender(SyncSender<BlockMessage>);

impl BlockSender {
    /// Waits for room in the queue. Fails once the stream has been dropped, which ends the thread.
    pub fn send(&self, block: Vec<u8>) -> Result<()> {
        self.0.send(Ok(Some(block))).map_err(|_| anyhow!("it is no longer being read"))
    }

    /// Runs a job and sends its outcome. Returns whether more jobs are wanted.
    fn run(&self, job: impl FnOnce() -> Result<()>) -> bool {
        let outcome = catch_panic(job);
        let has_succeeded = outcome.is_ok();
        self.0.send(outcome.map(|()| None)).is_ok() && has_succeeded
    }
}

/// Starts `convert`, and returns the stream of what it sends. If it fails, so does the stream.
pub fn produce(
    convert: impl FnOnce(&BlockSender) -> Result<()> + Send + 'static,
) -> io::Result<ByteStream> {
    let queue = spawn(QUEUED_BLOCKS, move |sender| _ = sender.run(|| convert(sender)))?;
    Ok(ProducedStream::boxed(vec![queue], 1))
}

/// Starts `threads` threads that take the numbers below `jobs` in turn. Returns the stream of what
/// `convert` sends for each number, in order.
pub fn produce_in_turn(
    jobs: usize,
    threads: usize,
    convert: impl Fn(usize, &BlockSender) -> Result<()> + Send + Sync + 'static,
) -> io::Result<ByteStream> {
    let (convert, threads) = (Arc::new(convert), threads.min(jobs));
    let queues = (0..threads).map(|first| {
        let convert = Arc::clone(&convert);
        spawn(if threads > 1 { BLOCKS_AHEAD } else { QUEUED_BLOCKS }, move |sender| {
            (first..jobs).step_by(threads).all(|job| sender.run(|| convert(job, sender)));
        })
    });
    Ok(ProducedStream::boxed(queues.collect::<io::Result<_>>()?, jobs))
}

fn spawn(
    blocks: usize,
    work: impl FnOnce(&BlockSender) + Send + 'static,
) -> io::Result<Receiver<BlockMessage>> {
    let (sender, queue) = sync_channel(blocks);
    std::thread::Builder::new().name("convert".into()).spawn(move || work(&BlockSender(sender)))?;
    Ok(queue)
}

struct ProducedStream {
    /// The queue of each thread.
    queues: Vec<Receiver<BlockMessage>>,
    /// The jobs whose bytes have not all been read.
    jobs: Range<usize>,
    block: Cursor<Vec<u8>>,
}

impl ProducedStream {
    fn boxed(queues: Vec<Receiver<BlockMessage>>, jobs: usize) -> ByteStream {
        Box::new(Self { queues, jobs: 0..jobs, block: Cursor::default() })
    }
}

impl Read for ProducedStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.jobs.is_empty() && self.block.fill_buf()?.is_empty() {
            let queue = &self.queues[self.jobs.start % self.queues.len()];
            match queue.recv().map_err(io::Error::other)? {
                Ok(Some(block)) => self.block = Cursor::new(block),
                Ok(None) => self.jobs.start += 1,
                Err(error) => return Err(io::Error::other(format!("{error:#}"))),
            }
        }
        self.block.read(buffer)
    }
}

/// Runs `work`, and turns a panic in another crate into an error without printing it. The crates
/// that parse containers panic on some damaged files. A panic in this crate is printed as a bug.
pub fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    thread_local!(static IS_CATCHING: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let (previous, own_folder) = (panic::take_hook(), Path::new(file!()).ancestors().nth(3));
        panic::set_hook(Box::new(move |panic| {
            let place = panic.location().map(|place| Path::new(place.file())).zip(own_folder);
            if !IS_CATCHING.get() || place.is_some_and(|(file, own)| file.starts_with(own)) {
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
