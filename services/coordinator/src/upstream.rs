//! The gateway's requests to other nodes, one at a time. Nothing in an answer is believed here.

use std::{io, time::Duration};

use actix_web::{HttpRequest, HttpResponse, http::StatusCode};
use bytes::{Bytes, BytesMut};
use proxima_api::{
    ApiError, ErrorResponse, PRUNED_STATUS, PrunedResponse, limits::MAX_RESPONSE_BYTES,
};
use proxima_files::tls::Roots;
use proxima_ledger::Height;
use proxima_service::{
    NodeError,
    config::{DEFAULT_FAILOVER, NodeConfig},
    http::{Answer, HttpError, REQUEST_ID, RequestId},
};
use reqwest::{header::CONTENT_TYPE, redirect};
use serde::Deserialize;
use tokio::time::sleep;

/// For a node that shows signs of life. It is above the longest poll and the slowest admission.
const ANSWER_DEADLINE: Duration = Duration::from_secs(20);
/// Below a node's keep-alive, so that a request never races the closing of its connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_IDLE_CONNECTIONS: usize = 64;

/// A request to pass on.
#[derive(Clone)]
pub struct Call {
    /// Built by the gateway from parameters that it has parsed, never copied from the caller.
    path: String,
    query: String,
    body: Option<Bytes>,
    id: RequestId,
    max_answer_bytes: usize,
}

impl Call {
    /// A `GET` of `path` with no query.
    pub fn new(id: RequestId, path: impl Into<String>) -> Self {
        Self {
            path: path.into(),
            query: String::new(),
            body: None,
            id,
            max_answer_bytes: MAX_RESPONSE_BYTES,
        }
    }

    /// A `GET` of `path` with the query of `cause`.
    pub fn get(cause: &HttpRequest, path: impl Into<String>) -> Self {
        Self::new(RequestId::of(cause), path).with_query(cause.query_string().into())
    }

    pub fn post(id: RequestId, path: &str, body: Bytes) -> Self {
        Self {
            body: Some(body),
            ..Self::new(id, path)
        }
    }

    pub fn with_query(self, query: String) -> Self {
        Self { query, ..self }
    }

    /// For a route whose honest answers are small, so that a liar's cost little memory too.
    pub fn answered_within(self, max_answer_bytes: usize) -> Self {
        Self {
            max_answer_bytes,
            ..self
        }
    }
}

/// A node's successful answer, or its word that the blocks with the answer are pruned.
pub struct Reply {
    status: u16,
    content_type: &'static str,
    body: Bytes,
}

impl Reply {
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Answer<T> {
        serde_json::from_slice(&self.body)
            .map_err(|_| HttpError::unavailable("a node's answer is malformed"))
    }

    /// The node's oldest block, if it says that earlier ones are pruned.
    pub fn pruned_before(&self) -> Option<Height> {
        let answer = (self.status == PRUNED_STATUS).then(|| self.json::<PrunedResponse>().ok());
        Some(answer??.error.oldest_block)
    }

    pub fn passed_on(self) -> HttpResponse {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::OK);
        HttpResponse::build(status)
            .content_type(self.content_type)
            .body(self.body)
    }
}

pub struct Upstream {
    http: reqwest::Client,
    /// How long a silent node is waited for.
    pub failover: Duration,
}

impl Upstream {
    pub fn new(config: &NodeConfig) -> Result<Self, NodeError> {
        let http = reqwest::Client::builder()
            .tls_backend_preconfigured(Roots::default().client_config())
            .no_proxy()
            .redirect(redirect::Policy::none())
            .timeout(ANSWER_DEADLINE)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS);
        Ok(Self {
            http: http.build().map_err(io::Error::other)?,
            failover: config
                .timing
                .failover_ms
                .map_or(DEFAULT_FAILOVER, Duration::from_millis),
        })
    }

    /// Asks a validator that has to be ready, although it may be backfilling.
    pub async fn ask_ready(&self, url: &str, call: &Call) -> Answer<Reply> {
        self.ask(url, call, "/readyz?serving=true").await
    }

    /// Asks a node, whatever its state. `url` is from the configuration or the registry.
    pub async fn ask_node(&self, url: &str, call: &Call) -> Answer<Reply> {
        self.ask(url, call, "/healthz").await
    }

    /// A long poll or a large array may rightly take long, so a timeout could not tell a busy node
    /// from a paused one. Instead, a node that keeps a request waiting has to answer `pulse`.
    async fn ask(&self, url: &str, call: &Call, pulse: &str) -> Answer<Reply> {
        let flatline = async {
            loop {
                sleep(self.failover / 2).await;
                let beat = self
                    .http
                    .get(format!("{url}{pulse}"))
                    .timeout(self.failover / 2)
                    .send()
                    .await;
                if !beat.is_ok_and(|response| response.status().is_success()) {
                    break;
                }
            }
        };
        tokio::select! {
            biased;
            answer = self.exchange(url, call) => answer,
            () = flatline => Err(HttpError::unavailable("the node is silent, or not ready")),
        }
    }

    async fn exchange(&self, url: &str, call: &Call) -> Answer<Reply> {
        let separator = if call.query.is_empty() { "" } else { "?" };
        let url = format!("{url}{}{separator}{}", call.path, call.query);
        let request = match &call.body {
            Some(body) => self.http.post(url).body(body.clone()),
            None => self.http.get(url),
        };
        let unreachable = |error: reqwest::Error| {
            tracing::debug!(id = %call.id.0, "cannot pass a request on: {error:?}");
            HttpError::unavailable("the node does not answer")
        };
        let mut response = request
            .header(REQUEST_ID, call.id.0.to_string())
            .send()
            .await
            .map_err(unreachable)?;
        let mut body = BytesMut::new();
        while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
            if body.len() + chunk.len() > call.max_answer_bytes {
                return Err(HttpError::unavailable("the node's answer is too large"));
            }
            body.extend_from_slice(&chunk);
        }
        let reply = Reply {
            status: response.status().as_u16(),
            content_type: known_content_type(&response),
            body: body.freeze(),
        };
        if response.status().is_success() || reply.pruned_before().is_some() {
            return Ok(reply);
        }
        let ErrorResponse { error } = reply.json()?;
        Err(ApiError::new(error.code, error.message).into())
    }
}

/// Passes on only the API's content types, so that a faulty node cannot serve a web page from the
/// gateway's origin.
fn known_content_type(response: &reqwest::Response) -> &'static str {
    let given = response.headers().get(CONTENT_TYPE);
    let mut known = ["application/json", proxima_service::metrics::CONTENT_TYPE].into_iter();
    known
        .find(|known| given.is_some_and(|given| given == known))
        .unwrap_or("application/octet-stream")
}
