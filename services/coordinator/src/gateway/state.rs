//! What the gateway's handlers share.

use std::sync::Arc;

use proxima_ledger::{Chain, ShardId};
use proxima_service::{
    NodeError,
    config::NodeConfig,
    http::{Answer, ConcurrencyLimit, Draining, HttpError},
};
use tokio::sync::Semaphore;

use super::{ended::Ended, latency::Samples, overview::Overviews, shard::Shard};
use crate::{
    actor::Inspector, fault::Fault, metrics::Metrics, registry::Registry, sightings::Sightings,
    upstream::Upstream,
};

/// Reads of whole blocks that are being passed on. Each may hold megabytes.
const MAX_BULK_READS: usize = 16;
/// Proofs being checked. Each takes a thread for a pairing.
const MAX_PROOF_CHECKS: usize = 2;
/// Polls for outcomes that wait. Each holds a connection to every validator of its shard.
const MAX_LONG_POLLS: usize = 512;

/// The state behind the gateway's routes: the shards, the other replicas and the limits on costly
/// requests.
pub struct Gateway {
    pub chain: Arc<Chain>,
    pub metrics: Arc<Metrics>,
    pub registry: Registry,
    pub draining: Draining,
    pub fault: Fault,
    pub sightings: Arc<Sightings>,
    pub(super) samples: Samples,
    pub(super) ended: Ended,
    pub(super) overviews: Overviews,
    pub(super) upstream: Arc<Upstream>,
    pub(super) shards: Vec<Shard>,
    pub(super) inspector: Inspector,
    pub(super) bulk_reads: ConcurrencyLimit,
    pub(super) proof_checks: ConcurrencyLimit,
    pub(super) long_polls: Semaphore,
}

impl Gateway {
    pub fn new(
        chain: Arc<Chain>,
        config: &NodeConfig,
        inspector: Inspector,
        metrics: Arc<Metrics>,
    ) -> Result<Self, NodeError> {
        let upstream = Arc::new(Upstream::new(config)?);
        let shards = Shard::all(&chain, &config.addresses, &upstream, &metrics)?;
        Ok(Self {
            sightings: Arc::new(Sightings::new(chain.shard_count())),
            samples: Samples::new(shards.iter().map(|it| it.faults).max().unwrap_or(0)),
            shards,
            chain,
            metrics,
            registry: Registry::default(),
            draining: Draining::default(),
            fault: Fault::default(),
            ended: Ended::default(),
            overviews: Overviews::default(),
            upstream,
            inspector,
            bulk_reads: ConcurrencyLimit::new(MAX_BULK_READS, "reads of blocks"),
            proof_checks: ConcurrencyLimit::new(MAX_PROOF_CHECKS, "proofs"),
            long_polls: Semaphore::new(MAX_LONG_POLLS),
        })
    }

    pub(super) fn shard(&self, id: ShardId) -> Answer<&Shard> {
        (self.shards.get(usize::from(id.0)))
            .ok_or_else(|| HttpError::not_found(format_args!("there is no shard {id}")))
    }
}
