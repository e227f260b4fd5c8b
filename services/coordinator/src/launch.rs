//! Starting a coordinator, and joining its parts.

use std::{
    env, fs,
    net::{SocketAddr, TcpListener},
    sync::Arc,
    time::Duration,
};

use proxima_files::{FileError, read_chain, read_node_secret};
use proxima_ledger::{Chain, Millis, NodeSecret, exchange::CoordinatorId, snapshot::Retention};
use proxima_net::{Distances, Network, Peer, Role};
use proxima_relay::{Relay, Timing};
use proxima_service::{
    NodeError, NodeHandle,
    config::{self, CoordinatorConfig},
    database,
    http::{self, Api, Documents},
    links,
    metrics::MetricDescription,
    node::{self, FLUSH_DEADLINE, Stop},
    overlay, process,
};
use proxima_store::{CoordinatorStore, Location};
use tokio::{
    sync::mpsc,
    time::{sleep, timeout},
};

use crate::{
    actor::{self, Inspections, Outputs},
    exchange_log,
    gateway::{self, Gateway},
    metrics::Metrics,
};

/// Runs a coordinator until SIGTERM or SIGINT, or until it fails. Once told to stop, it serves on
/// for `drain` while it says that it is not ready.
pub fn run(config: CoordinatorConfig, drain: Duration) -> Result<(), NodeError> {
    process::run(config.node.exit_on_stdin_close, || {
        let chain = read_chain(&config.node.genesis)?;
        Launch::prepare(config, chain)?.start(drain)
    })
}

/// The metrics that a coordinator of this chain would serve.
pub fn describe_metrics(chain: &Chain) -> Result<Vec<MetricDescription>, NodeError> {
    let metrics = Metrics::new(chain, http::route_labels(&gateway::openapi()))?;
    Ok(metrics.node.families.describe())
}

/// All that a coordinator starts from.
#[derive(Debug)]
pub struct Launch {
    /// Its genesis and key files are not read, and its listen address not bound.
    pub config: CoordinatorConfig,
    pub chain: Arc<Chain>,
    pub secret: NodeSecret,
    pub api_listener: TcpListener,
}

impl Launch {
    /// Reads the key file and binds the listen address.
    fn prepare(config: CoordinatorConfig, chain: Arc<Chain>) -> Result<Self, NodeError> {
        Ok(Self {
            secret: read_node_secret(&config.node.key_file)?,
            api_listener: node::listen("api_listen", config.node.api_listen)?,
            config,
            chain,
        })
    }

    /// Returns at once. The store is opened on the coordinator's own threads, and a failure to do
    /// so comes from [`NodeHandle::failure`].
    pub fn start(self, drain: Duration) -> Result<NodeHandle, NodeError> {
        let Self {
            config:
                CoordinatorConfig {
                    advertise_url,
                    node,
                },
            chain,
            secret,
            api_listener,
        } = self;
        if secret.identity() != chain.genesis().coordinator {
            return Err(FileError::new(
                &node.key_file,
                "it is not the key that genesis gives the coordinator",
            )
            .into());
        }
        let openapi = gateway::openapi();
        let metrics = Arc::new(Metrics::new(&chain, http::route_labels(&openapi))?);
        let (inspector, inspections) = actor::inspections();
        let gateway = Gateway::new(chain.clone(), &node, inspector, metrics.clone())?;
        let gateway = Arc::new(gateway);
        let parts = Parts {
            gateway: gateway.clone(),
            location: database::location(&node)?,
            links: links::config(&node, &chain, Role::Coordinator, &secret)?,
            distances: links::distances(&node, Role::Coordinator)?,
            timing: relay_timing(&node.timing),
            advertise_url: advertise_url.unwrap_or(own_url(api_listener.local_addr()?)),
            retention: node.retention,
            drain,
            inspections,
        };
        let api = Api {
            listener: api_listener,
            limits: node.limits,
            metrics: metrics.node.clone(),
            documents: Documents::new(&chain, &node.addresses, &openapi),
            routes: Arc::new(move |config| gateway::routes(config, gateway.clone())),
        };
        let cut = parts.links.cut.clone();
        let work = async move |stop| parts.run(stop).await;
        let handle = NodeHandle::spawn(tracing::info_span!("coordinator"), api, work)?;
        Ok(handle.draining_for(drain).cut_by(cut))
    }
}

/// A relay's timing, from the keys that a configuration sets.
pub fn relay_timing(keys: &config::Timing) -> Timing {
    overlay!(Timing::default(), keys, [poll_ms, retry_ms, cover_ms])
}

/// A listener on every interface has no address of its own, so the host's name stands in.
fn own_url(listening: SocketAddr) -> String {
    let host_name = env::var("HOSTNAME").or_else(|_| fs::read_to_string("/etc/hostname"));
    match host_name {
        Ok(name) if listening.ip().is_unspecified() => {
            format!("http://{}:{}", name.trim(), listening.port())
        }
        _ => format!("http://{listening}"),
    }
}

/// What moves to the coordinator's own thread.
struct Parts {
    gateway: Arc<Gateway>,
    location: Location,
    links: proxima_net::Config,
    distances: Distances,
    timing: Timing,
    advertise_url: String,
    retention: Retention,
    drain: Duration,
    inspections: Inspections,
}

impl Parts {
    async fn run(self, stop: Stop) -> Result<(), NodeError> {
        let Gateway {
            chain,
            metrics,
            registry,
            draining,
            fault,
            sightings,
            ..
        } = &*self.gateway;
        let (network, inbound) =
            Network::start_at(self.distances, self.links, None, metrics.node.clone())?;
        let Peer::Coordinator { instance } = network.local() else {
            return Err(NodeError::Crashed("network"));
        };
        let id = CoordinatorId(instance);
        let (log, backlog) = exchange_log::open(metrics.clone());
        let outputs = Outputs {
            network: network.clone(),
            log,
            fault: fault.clone(),
            sightings: sightings.clone(),
            metrics: metrics.clone(),
        };
        let relay = Relay::new(id, chain.clone(), self.timing, Millis(0));
        let (recall, logged) = mpsc::channel(1);
        let actor_stopped = actor::spawn(relay, inbound, self.inspections, logged, outputs)?;

        // Batches move meanwhile, and wait in the backlog to be logged.
        let mut keeping_records = Box::pin(async {
            let opening = async || CoordinatorStore::open(&self.location, chain.id(), id).await;
            let store = database::persist("open the store", opening).await?;
            tracing::info!(%id, "started on {}", self.location);
            match database::persist("read the log", async || store.newest_logged().await).await {
                Ok(newest) => drop(recall.send(newest).await),
                Err(error) => tracing::error!("cannot read the log of exchanges: {error}"),
            }
            tokio::select! {
                () = backlog.write_to(&store) => {}
                () = exchange_log::keep_pruned(&store, self.retention, chain.shard_count()) => {}
                () = registry.keep_listed(&store, &self.advertise_url) => {}
            }
            store.close().await;
            Ok::<_, NodeError>(())
        });
        let drained = async {
            stop.requested().await;
            draining.start();
            tokio::join!(registry.leave(), sleep(self.drain));
        };
        tokio::select! {
            () = drained => {}
            result = &mut keeping_records => return result.and(Err(NodeError::Crashed("relay"))),
            () = actor_stopped => return Err(NodeError::Crashed("relay")),
            () = gateway::follow_up(&self.gateway) => return Err(NodeError::Crashed("gateway")),
        }
        // The end of the network stops the actor, and the end of the actor stops the log.
        network.shutdown();
        timeout(FLUSH_DEADLINE, keeping_records)
            .await
            .unwrap_or(Ok(()))
    }
}
