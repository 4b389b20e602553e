//! The JSON responses that the routes under `/api` share.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::status::{RunStage, SharedStatus};

pub const JSON: (header::HeaderName, &str) = (header::CONTENT_TYPE, "application/json");

pub fn error(status: StatusCode, why: &str) -> Response {
    (status, [JSON], serde_json::json!({ "error": why }).to_string()).into_response()
}

/// Tells the client to try again in a second.
pub fn unavailable(why: &str) -> Response {
    ([(header::RETRY_AFTER, "1")], error(StatusCode::SERVICE_UNAVAILABLE, why)).into_response()
}

pub fn refuse_if_worker(status: &SharedStatus) -> Option<Response> {
    let why = "a worker has no ranking; ask the process that runs topsets merge";
    (status.info().stage == RunStage::Sampling).then(|| error(StatusCode::NOT_FOUND, why))
}
