//! The gateway's requests to other nodes.
//!
//! It keeps to one validator a shard, so that a user reads what they have just written, and moves
//! on when that one fails. Every replica starts with the same one, for users behind a balancer.

use std::{
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use actix_web::{HttpRequest, HttpResponse, http::StatusCode};
use bytes::{Bytes, BytesMut};
use proxima_client::api::{ApiError, ErrorResponse, limits::MAX_RESPONSE_BYTES};
use proxima_ledger::{Chain, ShardId, ValidatorIndex};
use proxima_service::{
    NodeError,
    config::NodeConfig,
    http::{Answer, HttpError, REQUEST_ID, RequestId},
};
use reqwest::{header::CONTENT_TYPE, redirect};
use serde::de::DeserializeOwned;
use tokio::time::sleep;

use crate::metrics::Metrics;

const DEFAULT_FAILOVER: Duration = Duration::from_secs(2);
/// No further validator is tried once a request has taken this many times the failover time.
const FAILOVERS_PER_REQUEST: u32 = 3;
/// For a node that shows signs of life. It is above the longest poll and the slowest admission.
const ANSWER_DEADLINE: Duration = Duration::from_secs(20);
/// Below a node's keep-alive, so that a request never races the closing of its connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_IDLE_CONNECTIONS: usize = 64;
/// How long a validator that was left may be the only one to hold a transfer that it admitted.
const HANDOVER: Duration = Duration::from_secs(10);

/// A request to pass on.
#[derive(Clone)]
pub struct Call {
    /// Built by the gateway from parameters that it has parsed, never copied from the caller.
    path: String,
    query: String,
    body: Option<Bytes>,
    id: RequestId,
}

impl Call {
    /// A `GET` of `path` with the query of `cause`.
    pub fn get(cause: &HttpRequest, path: impl Into<String>) -> Self {
        Self {
            path: path.into(),
            query: cause.query_string().into(),
            body: None,
            id: RequestId::of(cause),
        }
    }

    pub fn post(cause: &HttpRequest, path: &str, body: Bytes) -> Self {
        Self {
            body: Some(body),
            ..Self::get(cause, path)
        }
    }
}

/// A node's successful answer.
pub struct Reply {
    status: u16,
    content_type: &'static str,
    body: Bytes,
}

impl Reply {
    pub fn json<T: DeserializeOwned>(&self) -> Answer<T> {
        serde_json::from_slice(&self.body)
            .map_err(|_| HttpError::unavailable("a node's answer is malformed"))
    }

    pub fn passed_on(self) -> HttpResponse {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::OK);
        HttpResponse::build(status)
            .content_type(self.content_type)
            .body(self.body)
    }
}

struct Shard {
    /// By validator index.
    urls: Vec<String>,
    choice: Mutex<Choice>,
}

#[derive(Default)]
struct Choice {
    current: usize,
    /// The last validator that was left after it had answered, and when.
    left: Option<(usize, Instant)>,
    has_answered: bool,
}

impl Shard {
    fn choice(&self) -> MutexGuard<'_, Choice> {
        self.choice.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Says whether the choice moved: of concurrent requests that fail, only the first moves it.
    fn note(&self, index: usize, has_failed: bool) -> bool {
        let mut choice = self.choice();
        if choice.current != index {
            return false;
        }
        if has_failed {
            choice.current = (index + 1) % self.urls.len();
            if choice.has_answered {
                choice.left = Some((index, Instant::now()));
            }
        }
        choice.has_answered = !has_failed;
        choice.current != index
    }
}

pub struct Upstream {
    http: reqwest::Client,
    shards: Vec<Shard>,
    failover: Duration,
    metrics: Arc<Metrics>,
}

impl Upstream {
    pub fn new(
        chain: &Chain,
        config: &NodeConfig,
        metrics: Arc<Metrics>,
    ) -> Result<Self, NodeError> {
        let mut shards = Vec::new();
        for shard in chain.shards() {
            let members = chain
                .committee(shard)
                .into_iter()
                .flat_map(|committee| committee.members());
            shards.push(Shard {
                urls: members
                    .map(|index| config.addresses.api(shard, index))
                    .collect::<Result<_, _>>()?,
                choice: Mutex::default(),
            });
        }
        let http = reqwest::Client::builder()
            .no_proxy()
            .redirect(redirect::Policy::none())
            .timeout(ANSWER_DEADLINE)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS);
        Ok(Self {
            http: http.build().map_err(io::Error::other)?,
            shards,
            failover: config
                .timing
                .failover_ms
                .map_or(DEFAULT_FAILOVER, Duration::from_millis),
            metrics,
        })
    }

    /// Asks a shard's validators in turn until one gives a success or blames the caller.
    pub async fn ask_shard(&self, id: ShardId, call: &Call) -> Answer<Reply> {
        let shard = self.shard(id)?;
        let (started, first) = (Instant::now(), shard.choice().current);
        let mut cause = String::new();
        for index in (first..shard.urls.len()).chain(0..first) {
            let answer = self.ask(&shard.urls[index], call, "/readyz").await;
            let failure = answer
                .as_ref()
                .err()
                .filter(|error| error.0.code.http_status() >= 500);
            if shard.note(index, failure.is_some()) {
                self.metrics
                    .failovers
                    .with_label_values(&[id.to_string()])
                    .inc();
            }
            let Some(HttpError(failure)) = failure else {
                return answer;
            };
            cause = format!("validator {index}: {}", failure.message);
            if started.elapsed() >= FAILOVERS_PER_REQUEST * self.failover {
                break;
            }
        }
        Err(HttpError::unavailable(format_args!(
            "shard {id} is out of reach; {cause}"
        )))
    }

    /// Asks the validator that was left a moment ago, if there is one.
    pub async fn ask_former(&self, id: ShardId, call: &Call) -> Option<Reply> {
        let shard = self.shard(id).ok()?;
        let (index, _) = shard
            .choice()
            .left
            .filter(|(_, when)| when.elapsed() < HANDOVER)?;
        self.ask_node(&shard.urls[index], call).await.ok()
    }

    /// Asks one validator, whatever its state.
    pub async fn ask_validator(
        &self,
        shard: ShardId,
        index: ValidatorIndex,
        call: &Call,
    ) -> Answer<Reply> {
        let url = self.shard(shard)?.urls.get(index.0 as usize);
        let url = url.ok_or_else(|| {
            HttpError::not_found(format_args!("shard {shard} has no validator {index}"))
        })?;
        self.ask_node(url, call).await
    }

    /// `url` is from the configuration or the registry.
    pub async fn ask_node(&self, url: &str, call: &Call) -> Answer<Reply> {
        self.ask(url, call, "/healthz").await
    }

    fn shard(&self, id: ShardId) -> Answer<&Shard> {
        (self.shards.get(usize::from(id.0)))
            .ok_or_else(|| HttpError::not_found(format_args!("there is no shard {id}")))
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
            if body.len() + chunk.len() > MAX_RESPONSE_BYTES {
                return Err(HttpError::unavailable("the node's answer is too large"));
            }
            body.extend_from_slice(&chunk);
        }
        let reply = Reply {
            status: response.status().as_u16(),
            content_type: known_content_type(&response),
            body: body.freeze(),
        };
        if response.status().is_success() {
            return Ok(reply);
        }
        let ErrorResponse { error } = reply.json()?;
        Err(ApiError::new(error.code, error.message).into())
    }
}

/// A faulty node is not to serve a web page under the gateway's name.
fn known_content_type(response: &reqwest::Response) -> &'static str {
    let given = response.headers().get(CONTENT_TYPE);
    let mut known = ["application/json", proxima_service::metrics::CONTENT_TYPE].into_iter();
    known
        .find(|known| given.is_some_and(|given| given == known))
        .unwrap_or("application/octet-stream")
}
