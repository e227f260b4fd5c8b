//! Requests under one base URL, each with a deadline and a bound on the answer's size.

use std::{error::Error, fmt, sync::Arc, time::Duration};

use reqwest::{Method, RequestBuilder, Response, header, redirect};
use serde::{Serialize, de::DeserializeOwned};
use url::{Host, Url};

use crate::{
    Access, ClientError, Failure,
    api::{
        ApiError, ErrorResponse, PRUNED_STATUS, PrunedResponse, excerpt, limits::MAX_RESPONSE_BYTES,
    },
    throttle::{LIMIT_PATIENCE, Throttle},
};

/// How long a request may take, from connecting to the answer's last byte. A wait for a rate limit
/// does not count.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Below a node's keep-alive, so that a request never races the node's closing of the connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_IDLE_CONNECTIONS: usize = 64;

/// Clones share their connections, and their pace under a rate limit.
#[derive(Clone, Debug)]
pub(crate) struct Endpoint {
    http: reqwest::Client,
    /// Without a closing slash.
    pub(crate) base: String,
    pub(crate) timeout: Duration,
    pub(crate) throttle: Arc<Throttle>,
    /// How long a rate limit is waited for. `None` where no proxy is expected.
    pub(crate) limit_patience: Option<Duration>,
    /// Whether a password or token leaves this machine without TLS.
    pub(crate) exposes_secret: bool,
}

impl Endpoint {
    pub(crate) fn new(text: &str, access: &Access) -> Result<Self, ClientError> {
        let unusable = |cause: &dyn fmt::Display| ClientError {
            url: without_secrets(text).to_owned(),
            failure: Failure::Url(cause.to_string()),
        };
        let text = text.trim();
        let scheme = if text.contains("://") { "" } else { "http://" };
        let mut url = Url::parse(&format!("{scheme}{text}")).map_err(|error| unusable(&error))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(unusable(&"it must start with http:// or https://"));
        }
        // A password with one of these spills out of its place, and the URL would show it.
        if url.query().is_some() || url.fragment().is_some() || url.path().contains('@') {
            return Err(unusable(
                &"it must not have a ? or # part, and any of @ / ? # in a password must be \
                  percent-encoded",
            ));
        }
        let authorization = (access.take_authorization(&mut url)).map_err(|it| unusable(&it))?;
        let (is_local, has_secret) = (is_this_machine(&url), authorization.is_some());
        let headers = authorization.map(|value| (header::AUTHORIZATION, value));
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(access.roots_for(&url).client_config())
            .default_headers(headers.into_iter().collect())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS)
            .redirect(redirect::Policy::none());
        if is_local {
            builder = builder.no_proxy();
        }
        Ok(Self {
            http: builder.build().map_err(|error| unusable(&error))?,
            base: url.as_str().trim_end_matches('/').to_owned(),
            timeout: DEFAULT_TIMEOUT,
            throttle: Arc::default(),
            limit_patience: Some(LIMIT_PATIENCE),
            exposes_secret: has_secret && !is_local && url.scheme() == "http",
        })
    }

    /// The same server, with `path` added to the base.
    pub(crate) fn under(&self, path: &str) -> Self {
        Self {
            base: format!("{}{path}", self.base),
            ..self.clone()
        }
    }

    pub(crate) fn get(&self, path: &str) -> Call {
        self.call(Method::GET, path)
    }

    pub(crate) fn post(&self, path: &str, body: &(impl Serialize + ?Sized)) -> Call {
        let call = self.call(Method::POST, path);
        Call {
            request: call.request.json(body),
            ..call
        }
    }

    fn call(&self, method: Method, path: &str) -> Call {
        let url = format!("{}{path}", self.base);
        Call {
            request: self.http.request(method, &url),
            url,
            timeout: self.timeout,
            throttle: self.throttle.clone(),
            limit_patience: self.limit_patience,
        }
    }
}

/// Whatever stands before an @ may be a password, and whatever follows a ? or # a token.
fn without_secrets(url: &str) -> &str {
    let after_user = url.rsplit('@').next().unwrap_or_default();
    after_user.split(['?', '#']).next().unwrap_or_default()
}

fn is_this_machine(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback() || address.is_unspecified(),
        Some(Host::Ipv6(address)) => {
            address.to_canonical().is_loopback() || address.is_unspecified()
        }
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        None => false,
    }
}

/// A request that has not been sent yet.
pub(crate) struct Call {
    request: RequestBuilder,
    url: String,
    timeout: Duration,
    throttle: Arc<Throttle>,
    limit_patience: Option<Duration>,
}

impl Call {
    pub(crate) fn query(self, query: &impl Serialize) -> Self {
        Self {
            request: self.request.query(query),
            ..self
        }
    }

    /// For a long poll, which the node may hold for `wait` before it starts on the answer.
    pub(crate) fn held_for(self, wait: Duration) -> Self {
        Self {
            timeout: self.timeout.saturating_add(wait),
            ..self
        }
    }

    pub(crate) async fn json<T: DeserializeOwned>(self) -> Result<T, ClientError> {
        self.read(|body| serde_json::from_slice(&body)).await
    }

    /// Sends the request, and gives the body of a successful answer to `decode`.
    pub(crate) async fn read<T, E: fmt::Display>(
        self,
        decode: impl FnOnce(Vec<u8>) -> Result<T, E>,
    ) -> Result<T, ClientError> {
        (self.send_past_limit().await)
            .and_then(|body| decode(body).map_err(|cause| Failure::Malformed(excerpt(cause))))
            .map_err(|failure| ClientError {
                url: self.url,
                failure,
            })
    }

    /// A node's own 429 or 503 has the API's body, so one without is a proxy's. Every request of the
    /// API is safe to repeat.
    async fn send_past_limit(&self) -> Result<Vec<u8>, Failure> {
        let Some(patience) = self.limit_patience else {
            return self.send().await;
        };
        let mut first_sent = None;
        loop {
            let last_sent = self.throttle.take_turn().await;
            let answer = self.send().await;
            let Err(Failure::Status {
                status: status @ (429 | 503),
                retry_after,
            }) = answer
            else {
                self.throttle.note_answer();
                return answer;
            };
            let sent = [*first_sent.get_or_insert(last_sent), last_sent];
            if !self.throttle.note_refusal(sent, retry_after, patience) {
                return Err(Failure::Limited {
                    status,
                    retry_after,
                });
            }
        }
    }

    async fn send(&self) -> Result<Vec<u8>, Failure> {
        // No body is a stream, so only a request that could not be built has no copy.
        let unbuilt = || Failure::Url("no request can be made of it".into());
        let request = self.request.try_clone().ok_or_else(unbuilt)?;
        let answer = tokio::time::timeout(self.timeout, exchange(request)).await;
        answer.unwrap_or(Err(Failure::Timeout(self.timeout)))
    }
}

async fn exchange(request: RequestBuilder) -> Result<Vec<u8>, Failure> {
    let response = request.send().await.map_err(unreachable)?;
    let status = response.status();
    let retry_after = (response.headers().get(header::RETRY_AFTER))
        .and_then(|value| value.to_str().ok()?.parse().ok())
        .map(Duration::from_secs);
    let body = bounded_body(response).await?;
    if status.is_success() {
        return Ok(body);
    }
    if status.as_u16() == PRUNED_STATUS
        && let Ok(PrunedResponse { mut error }) = serde_json::from_slice(&body)
    {
        error.message = excerpt(&error.message);
        return Err(Failure::Pruned(error));
    }
    Err(match serde_json::from_slice(&body) {
        Ok(ErrorResponse { error }) => Failure::Refused {
            error: ApiError::new(error.code, excerpt(&error.message)),
            retry_after,
        },
        Err(_) => Failure::Status {
            status: status.as_u16(),
            retry_after,
        },
    })
}

async fn bounded_body(mut response: Response) -> Result<Vec<u8>, Failure> {
    if response.content_length() > Some(MAX_RESPONSE_BYTES as u64) {
        return Err(Failure::TooLarge);
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
        if body.len() + chunk.len() > MAX_RESPONSE_BYTES {
            return Err(Failure::TooLarge);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// The innermost cause is the one that tells a user something, such as "Connection refused".
fn unreachable(error: reqwest::Error) -> Failure {
    let mut cause: &dyn Error = &error;
    while let Some(inner) = cause.source() {
        cause = inner;
    }
    let cause = excerpt(cause);
    let advice = if cause.contains("UnknownIssuer") {
        " (name its CA with --ca-file or PROXIMA_CA_FILE)"
    } else if cause.contains("InvalidContentType") {
        " (it does not speak TLS; try http://)"
    } else {
        proxima_files::tls::what_to_reissue(&cause)
    };
    Failure::Unreachable(cause + advice)
}
