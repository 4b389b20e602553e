//! `/api`: the latest report, and streams of server-sent events.
//!
//! A stream has no queue of its own. It reads the shared status when its client is ready for more,
//! so a slow client skips events and never slows the pipeline.

use std::convert::Infallible;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use futures::{StreamExt, stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, timeout};
use topsets_core::pipeline::Clock;
use topsets_core::util::lock;

use super::budget::ResponseBudget;
use super::responses::{JSON, refuse_if_worker, unavailable};
use crate::status::{SharedStatus, ViewModel};
use crate::system_clock::SystemClock;

/// Streams may use a quarter of the connections, which leaves the rest for scrapes and probes.
const MAX_STREAMS: u32 = 64;
const POLL_INTERVAL: Duration = Duration::from_millis(50);
const VIEW_MODEL_INTERVAL: Duration = Duration::from_millis(500);
/// An idle stream sends a comment this often, because proxies close idle connections.
const HEARTBEAT: Duration = Duration::from_secs(15);
/// How long a run that is shutting down waits for its streams to end.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Api {
    status: SharedStatus,
    streams: Arc<Semaphore>,
    is_ending: AtomicBool,
    budget: ResponseBudget,
    report: JsonCache,
    view_model: JsonCache,
}

/// The most recently serialised JSON and its event number. Clients share it, so many clients cost
/// little more than one.
#[derive(Default)]
struct JsonCache(Mutex<Option<(u64, Bytes)>>);

/// An event's number, which differs from one event to the next, and its data.
type StreamEvent = (u64, Bytes);

/// A function that returns the event after the one with the given number, if there is one yet.
type EventFeed = fn(&Api, Option<u64>) -> Option<StreamEvent>;

struct Subscriber {
    api: Arc<Api>,
    feed: EventFeed,
    last_sent: Option<u64>,
    _permit: OwnedSemaphorePermit,
}

impl Api {
    pub fn new(status: SharedStatus) -> Self {
        Self {
            status,
            streams: Arc::new(Semaphore::new(MAX_STREAMS as usize)),
            is_ending: AtomicBool::new(false),
            budget: ResponseBudget::default(),
            report: JsonCache::default(),
            view_model: JsonCache::default(),
        }
    }

    pub fn routes(self: Arc<Self>) -> Router {
        Router::new()
            .route("/api/report", get(latest_report))
            .route("/api/reports", get(reports))
            .route("/api/page", get(async |State(api)| subscribe(api, Self::next_view_model)))
            .with_state(self)
    }

    pub async fn end_streams(&self) {
        self.is_ending.store(true, Ordering::Relaxed);
        let _ = timeout(SHUTDOWN_TIMEOUT, self.streams.acquire_many(MAX_STREAMS)).await;
    }

    fn next_report(&self, after: Option<u64>) -> Option<StreamEvent> {
        let (number, report) = self.status.published().after(after)?;
        self.report.get(number, || self.budget.admit(report.to_json()))
    }

    fn next_view_model(&self, after: Option<u64>) -> Option<StreamEvent> {
        let now = SystemClock.now();
        let period = (now.as_millis() / VIEW_MODEL_INTERVAL.as_millis()) as u64;
        let number = if self.is_ending.load(Ordering::Relaxed) { u64::MAX } else { period };
        if after == Some(number) {
            return None;
        }
        self.view_model.get(number, || {
            self.budget
                .admit(serde_json::to_string(&ViewModel::at(&self.status.current(), now)).ok()?)
        })
    }
}

impl JsonCache {
    fn get(&self, number: u64, make: impl FnOnce() -> Option<Bytes>) -> Option<StreamEvent> {
        let mut cached = lock(&self.0);
        cached.take_if(|(kept, _)| *kept != number);
        if cached.is_none() {
            *cached = Some((number, make()?));
        }
        cached.clone()
    }
}

impl Subscriber {
    /// Waits for the next event or heartbeat and returns its chunks, or `None` when the run is
    /// over.
    async fn next(&mut self) -> Option<Vec<Bytes>> {
        let idle_since = Instant::now();
        while idle_since.elapsed() < HEARTBEAT {
            let is_ending = self.api.is_ending.load(Ordering::Relaxed);
            if let Some((number, json)) = (self.feed)(&self.api, self.last_sent) {
                self.last_sent = Some(number);
                // Yielding lets signals and scrapes be handled while there is a lot to send.
                tokio::task::yield_now().await;
                return Some(vec![format!("id: {number}\ndata: ").into(), json, "\n\n".into()]);
            }
            if is_ending {
                return None;
            }
            self.last_sent.get_or_insert(0);
            sleep(POLL_INTERVAL).await;
        }
        Some(vec![":\n\n".into()])
    }
}

async fn latest_report(State(api): State<Arc<Api>>) -> Response {
    refuse_if_worker(&api.status).unwrap_or_else(|| match api.next_report(None) {
        Some((_, json)) => ([JSON], json).into_response(),
        None if api.status.published().latest().is_none() => {
            unavailable("no report has been published yet")
        }
        None => unavailable("earlier reports are still being read"),
    })
}

async fn reports(State(api): State<Arc<Api>>) -> Response {
    refuse_if_worker(&api.status).unwrap_or_else(|| subscribe(api, Api::next_report))
}

fn subscribe(api: Arc<Api>, feed: EventFeed) -> Response {
    let Ok(permit) = Arc::clone(&api.streams).try_acquire_owned() else {
        return unavailable(&format!("{MAX_STREAMS} streams are open, which is the limit"));
    };
    let subscriber = Subscriber { api, feed, last_sent: None, _permit: permit };
    let events = stream::unfold(subscriber, |mut subscriber| async {
        Some((stream::iter(subscriber.next().await?), subscriber))
    });
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    (headers, Body::from_stream(events.flatten().map(Ok::<_, Infallible>))).into_response()
}
