//! The read-only HTTP server of `--listen`. Start at `Server::serve`, which routes requests to
//! `metrics`, `api`, `questions` and `page`. Clients only read the shared status, at their own pace.
//! The server limits their number, the memory that their responses hold (`budget`), and how long
//! they may leave a response unread (`write_timeout`). `families` builds what `metrics` exports,
//! `parameters` reads the questions, `auth` checks the secret, and `responses` has the errors.

mod alert_metrics;
mod api;
mod auth;
mod budget;
mod families;
mod metrics;
mod page;
mod parameters;
mod questions;
mod responses;
mod write_timeout;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use prometheus::{TEXT_FORMAT, TextEncoder};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;

use crate::queries::QueryService;
use crate::status::SharedStatus;
use api::Api;
use budget::ResponseBudget;
use write_timeout::WriteTimeout;

/// The most connections served at once. A further one replaces the oldest that has not yet sent a
/// request, or else waits.
const MAX_CONNECTIONS: usize = 256;
/// How long a connection may sit without sending a request, or without reading its response.
const IDLE_LIMIT: Duration = Duration::from_secs(10);

/// The HTTP server for one run.
#[derive(Clone)]
pub struct Server {
    status: SharedStatus,
    api: Arc<Api>,
    queries: QueryService,
    /// The budget for `/metrics`. It is separate from the API's, so that API clients cannot starve
    /// a scrape.
    scrape_budget: ResponseBudget,
}

impl Server {
    /// Creates a server that does not listen yet.
    pub fn new(status: SharedStatus, queries: QueryService) -> Self {
        let api = Arc::new(Api::new(status.clone()));
        Self { status, api, queries, scrape_budget: ResponseBudget::default() }
    }

    /// Answers requests for ever.
    pub async fn serve(self, listener: TcpListener, secret: Option<Arc<str>>) {
        let page_and_api = page::routes()
            .merge(Arc::clone(&self.api).routes())
            .merge(questions::routes(self.status.clone(), self.queries.clone()));
        let routes = Router::new()
            .route("/metrics", get(metrics))
            .with_state(self.clone())
            .merge(page_and_api.layer(axum::middleware::map_response(page::add_headers)))
            .layer(axum::middleware::from_fn_with_state(secret, auth::require))
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(readiness).with_state(self));
        let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        // The connections that may still be idle, oldest first, each with whether it has a request.
        let mut idle = VecDeque::<(AbortHandle, Arc<AtomicBool>)>::new();
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                // The process has probably run out of file descriptors. Some will be freed as
                // connections close.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            // Connections that have just been accepted get the chance to read their requests.
            tokio::task::yield_now().await;
            idle.retain(|(task, has_request)| {
                !task.is_finished() && !has_request.load(Ordering::Relaxed)
            });
            idle.pop_front_if(|_| permits.available_permits() == 0)
                .inspect(|(task, _)| task.abort());
            let Ok(permit) = Arc::clone(&permits).acquire_owned().await else { return };

            let has_request = Arc::new(AtomicBool::new(false));
            let (service, noted) =
                (TowerToHyperService::new(routes.clone()), Arc::clone(&has_request));
            let respond = service_fn(move |request| {
                noted.store(true, Ordering::Relaxed);
                service.call(request)
            });
            let connection = http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(IDLE_LIMIT)
                .keep_alive(false)
                .max_buf_size(64 * 1024)
                .serve_connection(TokioIo::new(WriteTimeout::new(stream, IDLE_LIMIT)), respond);
            let task = tokio::spawn(async move {
                // A client that disconnects or sends an invalid request does not affect the run.
                let _ = connection.await;
                drop(permit);
            });
            idle.push_back((task.abort_handle(), has_request));
        }
    }

    /// Tells every event stream to send its remaining events and end, and waits briefly for that.
    pub async fn end_streams(self) {
        self.api.end_streams().await;
    }
}

async fn metrics(State(server): State<Server>) -> axum::response::Result<impl IntoResponse> {
    let families = metrics::collect(&server.status.current());
    let text = TextEncoder::new().encode_to_string(&families);
    let text = text.map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    let body = server.scrape_budget.admit(text);
    let body =
        body.ok_or((StatusCode::SERVICE_UNAVAILABLE, "earlier scrapes are still being read\n"))?;
    Ok(([(header::CONTENT_TYPE, format!("{TEXT_FORMAT}; charset=utf-8"))], body))
}

async fn readiness(State(server): State<Server>) -> (StatusCode, String) {
    match server.status.current().not_ready_reason() {
        None => (StatusCode::OK, "ready\n".to_owned()),
        Some(trouble) => (StatusCode::SERVICE_UNAVAILABLE, format!("{trouble}\n")),
    }
}
