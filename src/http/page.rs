//! The live page. Its files are embedded in the binary and served unchanged.

use axum::Router;
use axum::http::{HeaderValue, header};
use axum::response::Response;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 11] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page.css", "text/css; charset=utf-8", include_str!("page/page.css")),
    ("/explore.css", "text/css; charset=utf-8", include_str!("page/explore.css")),
    ("/page.js", SCRIPT, include_str!("page/page.js")),
    ("/alerts.js", SCRIPT, include_str!("page/alerts.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/explore.js", SCRIPT, include_str!("page/explore.js")),
    ("/itemset.js", SCRIPT, include_str!("page/itemset.js")),
    ("/ranking.js", SCRIPT, include_str!("page/ranking.js")),
    ("/request.js", SCRIPT, include_str!("page/request.js")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
];

/// The content security policy. It forbids resources from other origins, inline scripts and styles,
/// and any script that turns text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

pub fn routes() -> Router {
    FILES.into_iter().fold(Router::new(), |routes, (path, kind, text)| {
        routes.route(path, get(async move || ([(header::CONTENT_TYPE, kind)], text)))
    })
}

/// Adds the security, caching and connection headers to a response of the page or the API.
pub async fn add_headers(mut response: Response) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
        // Idle browsers and pollers must not hold the connections that scrapes need.
        (header::CONNECTION, "close"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, text)| (name, HeaderValue::from_static(text))));
    response
}
