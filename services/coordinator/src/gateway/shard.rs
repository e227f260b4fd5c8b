//! One shard's validators as the gateway knows them, and whom it asks first.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use prometheus::IntCounter;
use proxima_ledger::{Chain, Height, ShardId};
use proxima_service::{
    NodeError,
    config::Addresses,
    http::{Answer, HttpError},
};

use super::acceptances::Acceptances;
use crate::{
    metrics::Metrics,
    upstream::{Call, Reply, Upstream},
};

/// How long answers have to be as recent as one that was passed on. It is not for ever, because a
/// shard that is restored from a backup really does go back.
const FLOOR_LIFE: Duration = Duration::from_secs(10);

/// Validators by index, in the order of asking. Every replica starts with the same order.
pub struct Order(Mutex<Vec<usize>>);

impl Order {
    fn of(size: usize) -> Self {
        Self(Mutex::new((0..size).collect()))
    }

    pub fn now(&self) -> Vec<usize> {
        self.0.lock().clone()
    }

    pub fn starts_with(&self, validator: usize) -> bool {
        self.0.lock().first() == Some(&validator)
    }

    /// Says whether another validator is first because of it.
    pub fn put_last(&self, validator: usize) -> bool {
        let mut order = self.0.lock();
        let first = order.first().copied();
        order.sort_by_key(|each| *each == validator);
        order.first().copied() != first
    }
}

/// One shard's validators: their URLs, the order in which to ask them, and what they accepted.
pub struct Shard {
    pub id: ShardId,
    /// f: how many of its validators may lie.
    pub faults: usize,
    pub quorum: usize,
    /// One that is a block behind loses its place here, which is no reason to move submissions.
    pub readers: Order,
    pub writers: Order,
    /// When a validator's "later" was last put to its peers. It is locked while they are asked.
    pub last_recheck: tokio::sync::Mutex<Option<Instant>>,
    pub acceptances: Acceptances,
    urls: Vec<String>,
    floor: Mutex<(Height, Instant)>,
    upstream: Arc<Upstream>,
    failovers: IntCounter,
}

impl Shard {
    pub fn all(
        chain: &Chain,
        addresses: &Addresses,
        upstream: &Arc<Upstream>,
        metrics: &Metrics,
    ) -> Result<Vec<Self>, NodeError> {
        let committees = (chain.shards()).filter_map(|id| Some((id, chain.committee(id)?)));
        let mut shards = Vec::new();
        for (id, committee) in committees {
            let urls = committee.members().map(|index| addresses.api(id, index));
            shards.push(Self {
                id,
                faults: committee.faults(),
                quorum: committee.quorum(),
                readers: Order::of(committee.size()),
                writers: Order::of(committee.size()),
                last_recheck: None.into(),
                acceptances: Acceptances::one_of(chain.shard_count()),
                urls: urls.collect::<Result<_, _>>()?,
                floor: Mutex::new((Height(0), Instant::now())),
                upstream: upstream.clone(),
                failovers: metrics.failovers.with_label_values(&[id.to_string()]),
            });
        }
        Ok(shards)
    }

    pub fn size(&self) -> usize {
        self.urls.len()
    }

    pub fn url(&self, index: u32) -> Answer<&str> {
        let url = self.urls.get(index as usize).map(String::as_str);
        url.ok_or_else(|| {
            HttpError::not_found(format_args!("shard {} has no validator {index}", self.id))
        })
    }

    /// How long a silent validator is waited for.
    pub fn failover(&self) -> Duration {
        self.upstream.failover
    }

    /// `validator` is from one of the orders.
    pub async fn ask(&self, validator: usize, call: &Call) -> Answer<Reply> {
        self.upstream.ask_ready(&self.urls[validator], call).await
    }

    /// Sends submissions elsewhere, until every other validator has been left too.
    pub fn leave(&self, validator: usize, cause: &str) {
        if self.writers.put_last(validator) {
            self.failovers.inc();
            tracing::debug!("left validator {}-{validator}, which {cause}", self.id);
        }
    }

    /// The latest block from which something has just been passed on.
    pub fn floor(&self) -> Height {
        let (height, raised) = *self.floor.lock();
        if raised.elapsed() < FLOOR_LIFE {
            height
        } else {
            Height(0)
        }
    }

    /// `height` is proven, or an honest validator has reached it.
    pub fn raise_floor(&self, height: Height) {
        let mut floor = self.floor.lock();
        if height >= floor.0 || floor.1.elapsed() >= FLOOR_LIFE {
            *floor = (height, Instant::now());
        }
    }

    /// `failure` is the last of a validator, if any failed.
    pub fn out_of_reach(&self, failure: Option<&(usize, HttpError)>) -> HttpError {
        let (id, needed) = (self.id, self.faults + 1);
        HttpError::unavailable(match failure {
            Some((index, HttpError(error))) => {
                let cause = &error.message;
                format!("shard {id} is out of reach; validator {index}: {cause}")
            }
            None => format!("no {needed} validators of shard {id} give the same recent answer"),
        })
    }
}

/// Whether an error is the validator's own, and so says nothing about the request.
pub fn is_failure(error: &HttpError) -> bool {
    error.0.code.http_status() >= 500
}
