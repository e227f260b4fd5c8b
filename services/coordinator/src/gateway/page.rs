//! The live page. Its files are in the binary, and it reads only this gateway's API.

use actix_web::{HttpRequest, HttpResponse, http::header};
use proxima_service::http::{Answer, HttpError, parameter};

/// Even if text were taken for markup, it could run no script and reach no other host.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const SCRIPT: &str = "text/javascript; charset=utf-8";

macro_rules! files {
    ($($name:literal: $kind:expr),+ $(,)?) => {
        &[$(($name, $kind, include_str!(concat!("../../page/", $name)))),+]
    };
}

/// Each file's name, content type and text.
const FILES: &[(&str, &str, &str)] = files![
    "icon.svg": "image/svg+xml",
    "style.css": "text/css; charset=utf-8",
    "chart.js": SCRIPT,
    "common.js": SCRIPT,
    "lookup.js": SCRIPT,
    "main.js": SCRIPT,
    "ring.js": SCRIPT,
    "tables.js": SCRIPT,
    "trends.js": SCRIPT,
];

/// A live, read-only page of the network, for a browser.
#[utoipa::path(get, path = "/", responses((status = 200, description = "The page.", content_type = "text/html", body = String)))]
pub async fn index() -> HttpResponse {
    let page = include_str!("../../page/index.html");
    answer("text/html; charset=utf-8", page)
}

/// A script, style sheet or image of that page.
#[utoipa::path(get, path = "/page/{file}", params(("file" = String, Path)), responses(
    (status = 200, description = "The file.", content(("text/javascript"), ("text/css"), ("image/svg+xml"))),
))]
pub async fn file(request: HttpRequest) -> Answer<HttpResponse> {
    let wanted: String = parameter(&request, "file")?;
    let found = FILES.iter().find(|(name, ..)| *name == wanted);
    let (_, kind, text) = found.ok_or_else(|| HttpError::not_found("the page has no such file"))?;
    Ok(answer(kind, text))
}

fn answer(content_type: &'static str, text: &'static str) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(content_type)
        .insert_header((header::CONTENT_SECURITY_POLICY, CONTENT_POLICY))
        // An upgrade must not leave a browser with the scripts of two releases.
        .insert_header((header::CACHE_CONTROL, "no-cache"))
        .body(text)
}
