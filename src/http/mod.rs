//! The read-only server of `--listen`.
//!
//! Clients only ever read the board, at their own pace. Their number, the memory that their
//! responses pin, and the time for which they may leave one unread are all limited.

mod api;
mod budget;
mod metrics;
mod page;
mod write_timeout;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use prometheus::core::Collector;
use prometheus::{TEXT_FORMAT, TextEncoder};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use crate::status::SharedStatus;
use api::Api;
use budget::ResponseBudget;
use metrics::StatusCollector;
use write_timeout::WriteTimeout;

/// Further clients wait in the kernel's backlog, where they cost this process nothing.
const MAX_CONNECTIONS: usize = 256;
/// How long a connection may sit without sending a request, or without reading its response.
const IDLE_LIMIT: Duration = Duration::from_secs(10);

/// Serves one board.
#[derive(Clone)]
pub struct Server {
    status: SharedStatus,
    api: Arc<Api>,
    /// Apart from the API's, so that its clients cannot starve a scrape.
    scrapes: ResponseBudget,
}

impl Server {
    /// A server that does not listen yet.
    pub fn new(status: SharedStatus) -> Self {
        Self { api: Arc::new(Api::new(status.clone())), status, scrapes: ResponseBudget::default() }
    }

    /// Answers requests for ever.
    pub async fn serve(self, listener: TcpListener) {
        let for_people = page::routes().merge(Arc::clone(&self.api).routes());
        let routes = Router::new()
            .route("/metrics", get(metrics))
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(readiness))
            .with_state(self)
            .merge(for_people.layer(axum::middleware::map_response(page::guard)));
        let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        while let Ok(place) = Arc::clone(&places).acquire_owned().await {
            let Ok((stream, _)) = listener.accept().await else {
                // Out of file descriptors, most likely; that passes as connections close.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let stream = TokioIo::new(WriteTimeout::new(stream, IDLE_LIMIT));
            let connection = http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(IDLE_LIMIT)
                .max_buf_size(64 * 1024)
                .serve_connection(stream, TowerToHyperService::new(routes.clone()));
            tokio::spawn(async move {
                // A client that hangs up or talks nonsense is no concern of the run's.
                let _ = connection.await;
                drop(place);
            });
        }
    }

    /// Has every stream send what is left and end, and waits a moment for that.
    pub async fn end_streams(self) {
        self.api.end_streams().await;
    }
}

async fn metrics(State(server): State<Server>) -> Response {
    let text = match TextEncoder::new().encode_to_string(&StatusCollector(server.status).collect())
    {
        Ok(text) => text,
        Err(error) => {
            return (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response();
        }
    };
    match server.scrapes.admit(text) {
        Some(body) => ([(header::CONTENT_TYPE, format!("{TEXT_FORMAT}; charset=utf-8"))], body)
            .into_response(),
        None => (StatusCode::SERVICE_UNAVAILABLE, "earlier scrapes are still being read\n")
            .into_response(),
    }
}

async fn readiness(State(server): State<Server>) -> (StatusCode, String) {
    match server.status.snapshot().trouble() {
        None => (StatusCode::OK, "ready\n".to_owned()),
        Some(trouble) => (StatusCode::SERVICE_UNAVAILABLE, format!("{trouble}\n")),
    }
}
