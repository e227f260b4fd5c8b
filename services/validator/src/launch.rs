//! Starting a validator, and joining its parts.

use std::{
    net::TcpListener,
    sync::{Arc, OnceLock},
};

use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use proxima_files::{FileError, FirstStartMarker, read_chain, read_node_secret};
use proxima_ledger::{
    Chain, Height, Millis, NodeSecret, ShardId, Signer, TransferVerifier, ValidatorIndex,
    snapshot::Retention,
};
use proxima_net::{Distances, Network, Role};
use proxima_replica::{Conduct, KeyHistory, Replica, ReplicaConfig};
use proxima_service::{
    NodeError, NodeHandle,
    config::{ConfigError, ValidatorConfig},
    database,
    http::{self, Api, Documents},
    links,
    metrics::MetricDescription,
    node::{self, FLUSH_DEADLINE, Stop},
    process,
};
use proxima_store::{Location, StoreError, ValidatorStore};
use tokio::time::timeout;

use crate::{
    actor::{self, Outputs},
    admission, api,
    budget::Budget,
    intake, journal,
    metrics::Metrics,
    readiness::Readiness,
    running::{Running, Validator},
    snapshots::{self, Keeper},
    sync_server::SyncRequests,
    tuning::{replica_limits, replica_pacing, replica_timing},
};

/// Runs a validator until SIGTERM or SIGINT, or until it fails. `misbehave` may make a faulty
/// conduct from the validator's own signer.
pub fn run(
    config: ValidatorConfig,
    misbehave: impl FnOnce(Arc<dyn Signer>) -> Option<Box<dyn Conduct>>,
) -> Result<(), NodeError> {
    process::run(config.node.exit_on_stdin_close, || {
        let chain = read_chain(&config.node.genesis)?;
        let launch = Launch::prepare(config, chain)?;
        let conduct = misbehave(Arc::new(launch.secret.signer()));
        launch.start(conduct)
    })
}

/// Runs validators of one network in one process, until its standard input closes. They share
/// only the checked genesis. Their keys must never have signed: see [`KeyHistory::Newborn`].
pub fn run_newborn(configs: Vec<ValidatorConfig>, chain: &Arc<Chain>) -> Result<(), NodeError> {
    let start = |config| {
        let launch = Launch {
            is_newborn: true,
            ..Launch::prepare(config, chain.clone())?
        };
        launch.start(None)
    };
    process::run_all(true, || configs.into_iter().map(start).collect())
}

/// The metrics that a validator of this chain would serve.
pub fn describe_metrics(chain: &Chain) -> Result<Vec<MetricDescription>, NodeError> {
    let routes = http::route_labels(&api::openapi());
    let metrics = Metrics::new(chain, ShardId(0), ValidatorIndex(0), routes)?;
    Ok(metrics.node.families.describe())
}

/// All that a validator starts from. A process that hosts many shares one `chain` among them.
#[derive(Debug)]
pub struct Launch {
    /// Its genesis and key files are not read, and its listen addresses not bound.
    pub config: ValidatorConfig,
    pub chain: Arc<Chain>,
    pub secret: NodeSecret,
    pub api_listener: TcpListener,
    pub peer_listener: TcpListener,
    /// See [`KeyHistory::Newborn`].
    pub is_newborn: bool,
}

impl Launch {
    /// Reads the key file and binds the listen addresses.
    fn prepare(config: ValidatorConfig, chain: Arc<Chain>) -> Result<Self, NodeError> {
        Ok(Self {
            secret: read_node_secret(&config.node.key_file)?,
            api_listener: node::listen("api_listen", config.node.api_listen)?,
            peer_listener: node::listen("peer_listen", config.peer_listen)?,
            is_newborn: false,
            config,
            chain,
        })
    }

    /// Returns at once. The store is opened on the validator's own threads, and a failure to do so
    /// comes from [`NodeHandle::failure`].
    pub fn start(self, conduct: Option<Box<dyn Conduct>>) -> Result<NodeHandle, NodeError> {
        self.check_key()?;
        let ValidatorConfig {
            shard,
            index,
            delivery,
            ref rejoins,
            ref node,
            ..
        } = self.config;
        let role = Role::Validator {
            shard: shard.0,
            index: index.0,
        };
        let openapi = api::openapi();
        let validator = Arc::new(Validator {
            metrics: Arc::new(Metrics::new(
                &self.chain,
                shard,
                index,
                http::route_labels(&openapi),
            )?),
            chain: self.chain.clone(),
            shard,
            index,
            settings: api::node_settings(
                node.database.kind(),
                delivery,
                proxima_files::read_regions(&node.genesis)?.as_ref(),
                node.retention,
                &node.tuning(),
            ),
            api_lie: conduct.as_ref().and_then(|conduct| conduct.api_lie()),
            running: OnceLock::new(),
        });
        let parts = Parts {
            validator: validator.clone(),
            location: database::location(node)?,
            links: links::config(node, &self.chain, role, &self.secret)?,
            distances: links::distances(node, role)?,
            replica: ReplicaConfig {
                index,
                timing: replica_timing(&node.timing),
                pacing: replica_pacing(&node.timing, &node.link),
                limits: replica_limits(&node.limits),
                delivery,
                snapshots: Some(node.retention.into()),
                incarnation: rand::random(),
                key_history: if self.is_newborn {
                    KeyHistory::Newborn
                } else {
                    KeyHistory::Unknown
                },
                // Any earlier one is from an earlier loss.
                rejoin_through: rejoins
                    .iter()
                    .filter(|rejoin| (rejoin.shard, rejoin.index) == (shard, index))
                    .map(|rejoin| rejoin.through)
                    .max(),
                conduct,
            },
            marker: FirstStartMarker::beside(&node.key_file),
            retention: node.retention,
            secret: self.secret,
            peer_listener: self.peer_listener,
        };
        let api = Api {
            listener: self.api_listener,
            limits: node.limits,
            metrics: validator.metrics.node.clone(),
            documents: Documents::new(&self.chain, &node.addresses, &openapi),
            routes: Arc::new(move |config| api::routes(config, validator.clone())),
        };
        let span = tracing::info_span!("validator", %shard, %index);
        let cut = parts.links.cut.clone();
        Ok(NodeHandle::spawn(span, api, async move |stop| parts.run(stop).await)?.cut_by(cut))
    }

    /// Opening a store takes it from its owner, so a wrong key has to be found before that.
    fn check_key(&self) -> Result<(), NodeError> {
        let ValidatorConfig {
            shard,
            index,
            ref node,
            ..
        } = self.config;
        let members = self.chain.genesis().shards.get(usize::from(shard.0));
        let keys = members.and_then(|members| members.validators.get(index.0 as usize));
        let keys = keys.ok_or_else(|| {
            ConfigError::new(
                node.genesis.display(),
                format_args!("it has no validator {index} in shard {shard}"),
            )
        })?;
        if *keys != self.secret.validator_keys() {
            let cause =
                format!("it is not the key that genesis gives validator {index} of shard {shard}");
            return Err(FileError::new(&node.key_file, cause).into());
        }
        Ok(())
    }
}

fn take_marker(marker: &FirstStartMarker) -> bool {
    marker.take().unwrap_or_else(|error| {
        let path = marker.path().display();
        tracing::warn!("cannot remove {path}, so it is ignored; remove it by hand: {error}");
        false
    })
}

/// What moves to the validator's own thread.
struct Parts {
    validator: Arc<Validator>,
    location: Location,
    links: proxima_net::Config,
    distances: Distances,
    replica: ReplicaConfig,
    marker: FirstStartMarker,
    retention: Retention,
    secret: NodeSecret,
    peer_listener: TcpListener,
}

impl Parts {
    async fn run(self, stop: Stop) -> Result<(), NodeError> {
        let Validator {
            ref chain,
            shard,
            index,
            ref metrics,
            ..
        } = *self.validator;
        let opening = database::persist("open the store", async || {
            let (store, recovered) =
                ValidatorStore::open(&self.location, chain.clone(), shard, index).await?;
            Ok((store.snapshots().await?, store, recovered))
        });
        let (stored_snapshots, store, recovered) = tokio::select! {
            opened = opening => opened?,
            () = stop.requested() => return Ok(()),
        };
        // The marker goes whatever the store holds, since the key may sign from here on.
        let mut config = self.replica;
        if take_marker(&self.marker) && config.key_history == KeyHistory::Unknown {
            config.key_history = KeyHistory::Unused;
        }
        match config.rejoin_through {
            None => {}
            Some(Height(0)) => tracing::warn!("told that its shard is new: a quorum is enough"),
            Some(through) => tracing::warn!(
                "told to rejoin: it will vote even if it should sit out through height {through}"
            ),
        }
        if config.conduct.is_some() {
            tracing::warn!("this validator misbehaves on purpose");
        }
        // Checking the blocks that it voted for takes a while, but nothing else runs here yet.
        let signer = Arc::new(self.secret.signer());
        let replica = Replica::new(config, signer, recovered, stored_snapshots, Millis(0))
            .map_err(|cause| StoreError::Corrupt(cause.to_string()))?;
        let listener = Some(self.peer_listener);
        let (network, inbound) =
            Network::start_at(self.distances, self.links, listener, metrics.node.clone())?;
        tracing::info!(height = %replica.state().height(), "started on {}", self.location);

        let readiness = Arc::new(Readiness::new(store.clone()));
        let (journal, writer) = journal::open(store.clone(), readiness.clone(), metrics.clone());
        let (snapshots, snapshot_work) = snapshots::queues();
        // Backfills have a queue of their own, so that its rests keep no peer from catching up.
        let [sync_requests, backfill_requests] = std::array::from_fn(|_| SyncRequests::default());
        let outputs = Outputs {
            network: network.clone(),
            journal,
            sync_requests: sync_requests.clone(),
            backfill_requests: backfill_requests.clone(),
            snapshots,
            readiness: readiness.clone(),
            metrics: metrics.clone(),
        };
        let verifier = Arc::new(TransferVerifier::new(chain.id()));
        let (actor, actor_stopped) = actor::spawn(replica, verifier.clone(), outputs)?;
        let (admission, admitting) =
            admission::open(verifier.clone(), actor.requests.clone(), readiness.clone());
        let running = Running::new(actor.requests.clone(), admission, store.reader(), readiness);
        let running = self.validator.running.get_or_init(|| running);

        let budget_bytes = self.retention.budget_bytes();
        (metrics.snapshots.store_budget_bytes).set(budget_bytes.unwrap_or(0) as f64);
        let budget = budget_bytes.map(Budget::new);
        let keeper = Keeper {
            chain,
            store: &store,
            followers: &running.followers,
            budget: budget.as_ref(),
            events: actor.snapshots,
            metrics,
        };
        let taking_in = intake::run(inbound, actor.events, verifier, metrics);
        let serve = async |requests: &SyncRequests| {
            requests.serve(store.reader(), network.clone(), shard).await;
            NodeError::Crashed("serving of blocks")
        };
        let keeping = keeper.run(snapshot_work);
        let failure = |result: Result<(), StoreError>, part| {
            result.map_or_else(NodeError::from, |()| NodeError::Crashed(part))
        };
        // None of these ends while all is well. A `select!` would poll them all for every frame.
        let mut parts = FuturesUnordered::from_iter([
            (journal::keep_checkpoints(&store, metrics).map(NodeError::from)).boxed_local(),
            (actor_stopped.map(|()| NodeError::Crashed("replica"))).boxed_local(),
            (taking_in.map(|()| NodeError::Crashed("peer intake"))).boxed_local(),
            (admitting.map(|()| NodeError::Crashed("admission of transfers"))).boxed_local(),
            serve(&sync_requests).boxed_local(),
            serve(&backfill_requests).boxed_local(),
            (keeping.map(|result| failure(result, "making of snapshots"))).boxed_local(),
        ]);
        let mut writer = Box::pin(writer);
        let result = tokio::select! {
            () = stop.requested() => Ok(()),
            result = &mut writer => return Err(failure(result, "replica")),
            Some(error) = parts.next() => Err(error),
        };
        drop(parts);
        // The end of the intake stops the actor, and the end of the actor stops the writer.
        network.shutdown();
        let flush = async {
            let flushed = writer.await;
            store.close().await;
            flushed
        };
        timeout(FLUSH_DEADLINE, flush).await.unwrap_or(Ok(()))?;
        result
    }
}
