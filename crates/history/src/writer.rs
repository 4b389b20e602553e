//! Queues a run's past panes, and stores them on a thread of its own.

use std::fs::File;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use topsets_core::model::Windowing;
use topsets_core::stored::StoredSettings;
use topsets_core::util::{Millis, byte_size, counted, fitting, lock};
use topsets_core::window::{History, PanePart, PastPane};
use tracing::{info, warn};

use crate::folder::HistoryFolder;
use crate::manifest::{Manifest, Retention};
use crate::reader::HistoryReader;
use crate::segment;
use crate::store::{SEGMENT_BYTES, SegmentStore};

/// The longest that a pane waits for others to share its segment, and the time between two tries
/// while writing fails.
const WRITE_EVERY: Duration = Duration::from_secs(1);

/// The thread is woken when the queued panes take the first of these in memory, and the pipeline
/// waits while they take the second.
const QUEUE_BYTES: (usize, usize) = (256 << 10, SEGMENT_BYTES / 2);

/// While writing fails, panes are kept for another try until they take this much memory.
const RETRY_BYTES: usize = 8 * SEGMENT_BYTES;

/// How to write a history.
#[derive(Clone, Debug)]
pub struct WriterOptions {
    /// The settings that shape the samples. Those of an existing history must be the same.
    pub settings: StoredSettings,
    pub windowing: Windowing,
    /// The bounds that were asked for. Any other stays as the history has it.
    pub size: Option<u64>,
    pub keep: Option<Millis>,
    /// How far back the run needs the history to reach, unless `keep` is given.
    pub least_keep: Millis,
    /// If the history is only there for seasons or charts, about how many transactions to store of
    /// each pane.
    pub quota_per_pane: Option<usize>,
}

/// How writing is going.
#[derive(Clone, Debug, Default)]
pub struct HistoryHealth {
    pub bytes: u64,
    /// The times from the oldest stored pane to the newest.
    pub span: Option<Range<Millis>>,
    /// How many tries to write have failed, and why the last did, if it did.
    pub failures: u64,
    pub trouble: Option<String>,
    /// How many panes were given up because writing failed for too long.
    pub lost_panes: u64,
}

/// The only writer of a history. Its folder stays locked until it has finished.
pub struct HistoryWriter {
    link: HistoryLink,
    /// The earliest time that the history covers, including what is queued.
    start: Option<Millis>,
    generation: u64,
    quota: usize,
    thread: JoinHandle<()>,
    _lock: Option<File>,
}

/// Lets other threads read a history that is being written, and wait for its writer.
#[derive(Clone, Debug)]
pub struct HistoryLink {
    pub reader: HistoryReader,
    shared: Arc<(Mutex<WriterQueue>, Condvar)>,
}

/// What the writer's thread shares with the others. The condition variable tells of every change.
#[derive(Debug, Default)]
struct WriterQueue {
    panes: Vec<PastPane>,
    bytes: usize,
    /// How many panes have been queued, and how many had been when the thread last tried to write
    /// all.
    queued: u64,
    tried: u64,
    /// The time up to which the thread has tried to write the run's panes.
    tried_until: Option<Millis>,
    /// Someone waits until the thread has tried this many.
    awaited: u64,
    /// Whether no more panes will be queued, or the thread has ended.
    is_closed: bool,
    health: HistoryHealth,
}

impl HistoryWriter {
    /// Creates the history if necessary, locks it, and starts the thread. An error leaves an
    /// existing history as it was.
    pub fn open(folder: HistoryFolder, options: WriterOptions) -> Result<Self> {
        let lock = folder.lock()?;
        let found = Manifest::read(&folder)?;
        let Retention { size, keep } = found.as_ref().map(|it| it.retention).unwrap_or_default();
        match &found {
            Some(found) => {
                if let Some(difference) =
                    options.settings.difference(&found.settings, "this run", "the history")
                {
                    bail!(
                        "the settings do not fit the history in {folder}: {difference}. Use the \
                         history's settings, or an empty folder"
                    );
                }
            }
            // A volume's root has `lost+found`, and a writer that was killed may have left a part.
            None => ensure!(
                folder.list()?.iter().all(|it| it == "lost+found" || it.ends_with(".partial")),
                "{folder} is neither a history nor empty; give --history a folder of its own"
            ),
        }
        let keep = options.keep.unwrap_or(keep.max(options.least_keep));
        let retention = Retention { size: options.size.unwrap_or(size), keep };
        let manifest = Manifest { settings: options.settings, retention };
        if found.as_ref() != Some(&manifest) {
            manifest.write(&folder)?;
        }
        let reader = HistoryReader::new(folder.clone(), manifest);
        let store =
            SegmentStore::open(reader.clone(), options.windowing, options.quota_per_pane.is_some());
        let store = store.with_context(|| format!("cannot use the history in {folder}"))?;
        let (generation, quota) = (store.generation, options.quota_per_pane.unwrap_or(usize::MAX));
        let link = HistoryLink { reader, shared: Arc::default() };
        link.queue().health =
            HistoryHealth { bytes: store.bytes(), span: store.span(), ..Default::default() };
        let (start, of_thread) = (store.span().map(|span| span.start), QueueCloser(link.clone()));
        let thread = std::thread::Builder::new().name("history".into());
        let thread = thread.spawn(move || {
            let closer = of_thread;
            closer.0.write_until_closed(store);
        })?;
        Ok(Self { link, start, generation, quota, thread, _lock: lock })
    }

    /// A number that is higher after every run that has added to the history, and 0 before the
    /// first.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// The way to the history from other threads.
    pub fn link(&self) -> &HistoryLink {
        &self.link
    }

    /// Waits until every pane is written. Fails if any could not be.
    pub fn finish(self) -> Result<()> {
        drop(QueueCloser(self.link.clone()));
        let folder = self.link.reader.folder();
        ensure!(
            self.thread.join().is_ok(),
            "the thread that writes the history in {folder} has stopped"
        );
        let HistoryHealth { trouble, lost_panes, .. } = self.link.health();
        let lost = counted(lost_panes, "pane");
        match trouble {
            Some(trouble) => {
                bail!("{trouble}. It lacks {lost}; read those times again with `top --history`")
            }
            None => ensure!(
                lost_panes == 0,
                "the history in {folder} lacks {lost} that could not be written"
            ),
        }
        Ok(())
    }
}

impl History for HistoryWriter {
    fn store(&mut self, pane: PastPane<PanePart>) {
        self.start =
            self.start.into_iter().chain(pane.covered.ranges().first().map(|it| it.start)).min();
        // The copy is compact, and lets the next pane reuse the memory of this one.
        let pane = pane.to_stored(self.quota);
        let mut queue = self.link.wait_while(|queue| queue.bytes >= QUEUE_BYTES.1);
        if queue.is_closed {
            queue.health.lost_panes += 1;
            return;
        }
        queue.bytes += segment::footprint(&pane);
        queue.panes.push(pane);
        queue.queued += 1;
        if queue.bytes >= QUEUE_BYTES.0 {
            self.link.shared.1.notify_all();
        }
    }

    fn start(&self) -> Option<Millis> {
        self.start
    }

    fn recall(&mut self, range: Range<Millis>, quota: usize, spare: usize) -> Vec<PastPane> {
        if self.link.queue().tried_until.is_none_or(|until| until < range.end) {
            self.link.flush();
        }
        self.link.reader.recall(&range, quota, spare).unwrap_or_else(|error| {
            warn!("{error:#}; that season is left out of the baseline");
            Vec::new()
        })
    }
}

impl HistoryLink {
    pub fn health(&self) -> HistoryHealth {
        self.queue().health.clone()
    }

    /// Waits until the writer has tried to write every pane that it has been given so far.
    pub fn flush(&self) {
        let mut queue = self.queue();
        let awaited = queue.queued;
        queue.awaited = awaited;
        drop(queue);
        self.shared.1.notify_all();
        drop(self.wait_while(|queue| queue.tried < awaited));
    }

    fn queue(&self) -> MutexGuard<'_, WriterQueue> {
        lock(&self.shared.0)
    }

    fn wait_while(&self, condition: impl Fn(&WriterQueue) -> bool) -> MutexGuard<'_, WriterQueue> {
        let waited =
            self.shared.1.wait_while(self.queue(), |queue| !queue.is_closed && condition(queue));
        waited.unwrap_or_else(PoisonError::into_inner)
    }

    /// The loop of the writer's thread.
    fn write_until_closed(&self, mut store: SegmentStore) {
        let (mut unwritten, mut newest, mut flushed_at) = (Vec::new(), None, Instant::now());
        loop {
            let taken = self.take_queued();
            newest = taken.panes.last().map(|pane| pane.extent.end).or(newest);
            unwritten.extend(taken.panes);
            // Between flushes only full segments are written, and nothing while writing fails.
            let flushes = taken.awaited > taken.tried
                || taken.is_closed
                || flushed_at.elapsed() >= WRITE_EVERY;
            let mut outcome = Ok(());
            if flushes || taken.health.trouble.is_none() {
                // Space is freed first, since that may be what a full disk needs.
                outcome = store.keep_in_bounds().and(store.add(&mut unwritten, flushes));
            }
            let waiting = unwritten.first().filter(|_| !flushes).map(|pane| pane.extent.start);
            let lost =
                drop_oldest_beyond(if taken.is_closed { 0 } else { RETRY_BYTES }, &mut unwritten);

            let mut queue = self.queue();
            queue.tried_until = waiting.or(newest);
            queue.health.lost_panes += lost as u64;
            if flushes {
                (queue.tried, flushed_at) = (taken.queued, Instant::now());
            }
            drop(queue);
            self.shared.1.notify_all();
            if flushes || outcome.is_err() {
                self.note(outcome.and_then(|()| store.join_small()), &store);
            }
            if taken.is_closed {
                break;
            }
        }
        if store.repeated > 0 {
            let panes = counted(store.repeated, "pane");
            info!(
                "the history already had {panes} of this run, with as many records or more, and keeps its own"
            );
        }
    }

    /// Waits for work or for [`WRITE_EVERY`], and returns the queue as it was before it was
    /// emptied.
    fn take_queued(&self) -> WriterQueue {
        let may_wait = |it: &mut WriterQueue| {
            !it.is_closed && it.bytes < QUEUE_BYTES.0 && it.awaited <= it.tried
        };
        let waited = self.shared.1.wait_timeout_while(self.queue(), WRITE_EVERY, may_wait);
        let mut queue = waited.unwrap_or_else(PoisonError::into_inner).0;
        let taken = WriterQueue {
            panes: std::mem::take(&mut queue.panes),
            health: queue.health.clone(),
            ..*queue
        };
        queue.bytes = 0;
        self.shared.1.notify_all();
        taken
    }

    /// Updates the health, and logs when writing starts to fail or recovers.
    fn note(&self, outcome: Result<()>, store: &SegmentStore) {
        let folder = self.reader.folder();
        let trouble =
            outcome.err().map(|error| format!("cannot write the history in {folder}: {error:#}"));
        let before = self.health();
        match (&trouble, before.trouble) {
            (Some(trouble), None) => warn!(
                "{trouble}. If the disk is full, make room or lower --history-size. Up to {} of panes wait \
                 for another try, and older ones become a gap",
                byte_size(RETRY_BYTES as u64)
            ),
            (None, Some(_)) => info!("the history is being written again"),
            _ => {}
        }
        let failures = before.failures + u64::from(trouble.is_some());
        self.queue().health = HistoryHealth {
            bytes: store.bytes(),
            span: store.span(),
            failures,
            trouble,
            lost_panes: before.lost_panes,
        };
    }
}

/// Removes the oldest panes until the rest take at most `bytes`, and returns how many those were.
fn drop_oldest_beyond(bytes: usize, panes: &mut Vec<PastPane>) -> usize {
    let kept = fitting(panes.iter().rev().map(segment::footprint), bytes);
    panes.drain(..panes.len() - kept).len()
}

/// Closes the queue, so that nobody waits for a thread that has ended.
struct QueueCloser(HistoryLink);

impl Drop for QueueCloser {
    fn drop(&mut self) {
        self.0.queue().is_closed = true;
        self.0.shared.1.notify_all();
    }
}
