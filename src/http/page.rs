//! The live page. Its files are embedded in the binary and served unchanged.

use axum::Router;
use axum::http::{HeaderValue, header};
use axum::response::Response;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLE: &str = "text/css; charset=utf-8";

/// The path, the content type and the text of a file in `page/`.
macro_rules! page_file {
    ($name:literal, $kind:expr) => {
        (concat!("/", $name), $kind, include_str!(concat!("page/", $name)))
    };
}

const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    page_file!("icon.svg", "image/svg+xml"),
    page_file!("chart.css", STYLE),
    page_file!("explore.css", STYLE),
    page_file!("page.css", STYLE),
    page_file!("ranking.css", STYLE),
    page_file!("address.js", SCRIPT),
    page_file!("breakdown.js", SCRIPT),
    page_file!("chart.js", SCRIPT),
    page_file!("diff.js", SCRIPT),
    page_file!("dom.js", SCRIPT),
    page_file!("explore.js", SCRIPT),
    page_file!("incidents.js", SCRIPT),
    page_file!("page.js", SCRIPT),
    page_file!("ranking.js", SCRIPT),
    page_file!("request.js", SCRIPT),
    page_file!("search.js", SCRIPT),
    page_file!("timeline.js", SCRIPT),
];

/// The content security policy. It forbids resources from other origins, inline scripts and styles,
/// and any script that turns text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

pub fn routes() -> Router {
    FILES.iter().fold(Router::new(), |routes, &(path, kind, text)| {
        routes.route(path, get(async move || ([(header::CONTENT_TYPE, kind)], text)))
    })
}

/// Adds the security and caching headers to a response of the page or the API.
pub async fn add_headers(mut response: Response) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, text)| (name, HeaderValue::from_static(text))));
    response
}
