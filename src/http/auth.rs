//! Refuses the requests that lack the secret of `--listen-auth`.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use constant_time_eq::constant_time_eq;

use super::responses::error;

/// The middleware. Its refusal makes a browser ask for a user and a password.
pub async fn require(
    State(secret): State<Option<Arc<str>>>,
    request: Request,
    next: Next,
) -> Response {
    let credentials = request.headers().get(header::AUTHORIZATION).and_then(|it| it.to_str().ok());
    if secret.is_none_or(|secret| {
        credentials.and_then(|it| is_right(it, secret.as_bytes())) == Some(true)
    }) {
        return next.run(request).await;
    }
    let why = "give the secret of --listen-auth as a bearer token, or as the password of any user";
    let challenge = [(header::WWW_AUTHENTICATE, r#"Basic realm="topsets", charset="UTF-8""#)];
    (challenge, error(StatusCode::UNAUTHORIZED, why)).into_response()
}

/// A secret of the form `USER:PASSWORD` may also be given as that user and password.
fn is_right(credentials: &str, secret: &[u8]) -> Option<bool> {
    let (scheme, token) = credentials.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(constant_time_eq(token.trim().as_bytes(), secret));
    }
    let pair = BASE64_STANDARD
        .decode(token.trim())
        .ok()
        .filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let password = pair.splitn(2, |&byte| byte == b':').nth(1)?;
    Some(constant_time_eq(password, secret) | constant_time_eq(&pair, secret))
}
