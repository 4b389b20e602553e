//! Runs questions one at a time, away from the thread that ingests, and refuses those for which
//! there is no time.

use std::io;
use std::ops::Range;
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::channel::oneshot;
use futures::future::{BoxFuture, ready};
use topsets_core::model::{Report, Settings};
use topsets_core::rank::PartialQuery;
use topsets_core::util::{Millis, StopFlag, lock};
use topsets_core::window::SampleSnapshot;
use topsets_history::HistoryReader;
use tracing::warn;

use super::sample_cache::SampleCache;
use super::time_budget::TimeBudget;
use crate::status::{RunStatus, SharedStatus};

/// How many questions may wait while one is answered. A page asks up to four at once.
const MAX_WAITING: usize = 16;
/// How long one question may take while the input is being read, and after it has ended.
const TIME_LIMIT: Duration = Duration::from_secs(2);
const TIME_LIMIT_AFTER_INPUT: Duration = Duration::from_secs(20);
/// What a request is taken to cost apart from its question.
const OVERHEAD: Duration = Duration::from_millis(1);

/// The way to the thread that answers questions. Clones share that thread.
#[derive(Clone)]
pub struct QueryService {
    jobs: SyncSender<QueryJob>,
    budget: SharedBudget,
}

/// What a question is answered from.
pub struct QueryContext {
    pub status: RunStatus,
    cancel: StopFlag,
    cache: Arc<Mutex<SampleCache>>,
}

/// Why a question has no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum QueryRefusal {
    #[error("{0}")]
    Invalid(String),
    #[error("there is no sample to ask yet")]
    NoSample,
    /// Other questions have used up the time for about this long.
    #[error("too many questions are being asked; try again shortly")]
    Busy(Duration),
    #[error("the question takes too long; ask for a lower k, a smaller size, or some items")]
    TooSlow,
    #[error("the question could not be answered; the log says why")]
    Failed,
}

pub type QueryResult<T> = Result<T, QueryRefusal>;

/// An answer that is on its way. Dropping it cancels the question.
pub type PendingAnswer<T> = BoxFuture<'static, QueryResult<T>>;

/// Does the work, or passes on the refusal.
type QueryWork = Box<dyn FnOnce(QueryResult<&QueryContext>) + Send>;

struct QueryJob {
    cancel: StopFlag,
    work: QueryWork,
}

#[derive(Clone, Default)]
struct SharedBudget(Arc<Mutex<TimeBudget>>);

struct CancelOnDrop(StopFlag);

impl QueryService {
    /// Starts the thread, which ends when every clone has been dropped.
    pub fn start(status: SharedStatus) -> io::Result<Self> {
        let (jobs, queue) = sync_channel::<QueryJob>(MAX_WAITING);
        let service = Self { jobs, budget: SharedBudget::default() };
        let (budget, cache) = (service.budget.clone(), Arc::default());
        std::thread::Builder::new()
            .name("queries".into())
            .spawn(move || queue.into_iter().for_each(|job| job.run(&status, &budget, &cache)))?;
        Ok(service)
    }

    /// Queues `work`, or refuses it at once.
    pub fn submit<T: Send + 'static>(
        &self,
        work: impl FnOnce(&QueryContext) -> QueryResult<T> + Send + 'static,
    ) -> PendingAnswer<T> {
        let (cancel, (sender, answer)) = (StopFlag::default(), oneshot::channel());
        let work: QueryWork = Box::new(|context| {
            let _ = sender.send(context.and_then(work));
        });
        let job = QueryJob { cancel: cancel.clone(), work };
        let queue = |()| self.jobs.try_send(job).map_err(|_| QueryRefusal::Busy(Duration::ZERO));
        if let Err(refusal) = self.budget.check().and_then(queue) {
            return ready(Err(refusal)).boxed();
        }
        let guard = CancelOnDrop(cancel);
        Box::pin(async move {
            let _guard = guard;
            answer.await.unwrap_or(Err(QueryRefusal::Failed))
        })
    }
}

impl QueryJob {
    fn run(self, status: &SharedStatus, budget: &SharedBudget, cache: &Arc<Mutex<SampleCache>>) {
        let Self { cancel, work } = self;
        if cancel.is_requested() {
            return;
        }
        if let Err(refusal) = budget.check() {
            return work(Err(refusal));
        }
        let (context, started) = (
            &QueryContext { status: status.current(), cancel, cache: Arc::clone(cache) },
            Instant::now(),
        );
        let has_input_ended = context.status.has_input_ended();
        let limit = if has_input_ended { TIME_LIMIT_AFTER_INPUT } else { TIME_LIMIT };
        // The work runs on one more thread, so that this one can stop it at the limit.
        std::thread::scope(|threads| {
            let (running, ended) = sync_channel::<()>(0);
            let thread = std::thread::Builder::new().spawn_scoped(threads, move || {
                let _running = running;
                work(Ok(context));
            });
            if ended.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) {
                context.cancel.request();
            }
            // If the thread has failed, its question ends as `QueryRefusal::Failed`.
            let _ = thread.map(|thread| thread.join());
        });
        if !has_input_ended {
            lock(&budget.0).charge(started, started.elapsed() + OVERHEAD);
        }
    }
}

impl QueryContext {
    pub fn settings(&self) -> QueryResult<&Settings> {
        self.status.ranking.settings().ok_or(QueryRefusal::NoSample)
    }

    pub fn cache(&self) -> MutexGuard<'_, SampleCache> {
        lock(&self.cache)
    }

    pub fn history(&self) -> QueryResult<&HistoryReader> {
        let why = "a range needs a history; give the run a --window by time";
        self.status.info.history.as_ref().ok_or_else(|| QueryRefusal::Invalid(why.to_owned()))
    }

    /// See [`SampleCache::samples`].
    pub fn samples(
        &self,
        ranges: &[Range<Millis>],
        size: Option<usize>,
    ) -> QueryResult<Vec<Option<SampleSnapshot>>> {
        let (history, settings) = (self.history()?, self.settings()?);
        let read = |cancel| Ok(self.cache().samples(history, (ranges, size), settings, &cancel));
        self.within_time(read)?.map_err(|error| {
            warn!("{error:#}");
            QueryRefusal::Failed
        })
    }

    /// What the transactions are called.
    pub fn unit(&self) -> &'static str {
        self.settings().ok().and_then(|it| it.comparison).map_or("transactions", |it| it.unit)
    }

    /// Answers a question from one of the run's samples.
    pub fn answer(
        &self,
        question: &PartialQuery,
        snapshot: &SampleSnapshot,
    ) -> QueryResult<Report> {
        let settings = self.settings()?;
        self.within_time(|cancel| question.answer(snapshot, settings, cancel))
    }

    /// Does work that ends early if the question is cancelled, and refuses its result if it was.
    pub fn within_time<T>(
        &self,
        work: impl FnOnce(StopFlag) -> Result<T, String>,
    ) -> QueryResult<T> {
        let result = work(self.cancel.clone());
        if self.cancel.is_requested() {
            return Err(QueryRefusal::TooSlow);
        }
        result.map_err(QueryRefusal::Invalid)
    }
}

impl From<String> for QueryRefusal {
    fn from(why: String) -> Self {
        Self::Invalid(why)
    }
}

impl SharedBudget {
    fn check(&self) -> Result<(), QueryRefusal> {
        lock(&self.0).wait(Instant::now()).map_or(Ok(()), |wait| Err(QueryRefusal::Busy(wait)))
    }
}

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.request();
    }
}

#[cfg(test)]
mod tests {
    use futures::executor::block_on;

    use super::*;

    #[test]
    fn a_full_queue_refuses_at_once_and_a_dropped_question_makes_room() {
        let service = QueryService::start(SharedStatus::default()).unwrap();
        let (started, has_started) = sync_channel(1);
        let endless = service.submit(move |context| {
            started.send(()).unwrap();
            while !context.cancel.is_requested() {
                std::thread::yield_now();
            }
            Ok(())
        });
        has_started.recv().unwrap();
        let waiting = Vec::from_iter((0..MAX_WAITING).map(|n| service.submit(move |_| Ok(n))));
        let refused = service.submit(|_| Ok(())).now_or_never();
        assert_eq!(refused, Some(Err(QueryRefusal::Busy(Duration::ZERO))));
        drop(endless);
        assert!(waiting.into_iter().map(block_on).eq((0..MAX_WAITING).map(Ok)));
    }
}
