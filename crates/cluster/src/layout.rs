//! Where a network's nodes listen and are reached: all that differs from one target to another.

use std::net::SocketAddr;

use proxima_ledger::Genesis;
use proxima_service::config::ValidatorAddress;
use serde::{Deserialize, Serialize};

use crate::{ClusterError, ValidatorApi, containers, node::validators_of, ports::Ports};

/// What runs a network's nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Target {
    /// Processes on this machine, on loopback.
    Local,
    /// Containers on one Docker host.
    Compose,
    /// Pods of the Helm chart.
    K8s,
}

/// The hosts and ports of every node.
pub(crate) struct Layout {
    pub validators: Vec<ValidatorPlace>,
    /// Where each replica's API listens.
    pub coordinators: Vec<SocketAddr>,
    /// As seen from outside the network.
    pub gateway: String,
    /// The validators that can be reached from outside the network.
    pub outside: Vec<ValidatorApi>,
}

pub(crate) struct ValidatorPlace {
    pub peer_listen: SocketAddr,
    pub api_listen: SocketAddr,
    /// As seen by the other nodes.
    pub address: ValidatorAddress,
}

impl Layout {
    pub fn new(target: Target, genesis: &Genesis, coordinators: u32) -> Result<Self, ClusterError> {
        match target {
            Target::Local => {
                let mut ports = Ports::default();
                Self::local(genesis, coordinators, || ports.claim_any())
            }
            Target::Compose => {
                let gateway = containers::published_gateway()?;
                Ok(containers::layout(genesis, coordinators, gateway))
            }
            Target::K8s => {
                let gateway = containers::forwarded_gateway();
                Ok(containers::layout(genesis, coordinators, gateway))
            }
        }
    }

    /// Draws addresses from `next`: each validator's for peers and for its API, then each
    /// coordinator's.
    pub fn local(
        genesis: &Genesis,
        coordinators: u32,
        mut next: impl FnMut() -> Result<SocketAddr, ClusterError>,
    ) -> Result<Self, ClusterError> {
        let (mut validators, mut outside) = (Vec::new(), Vec::new());
        for (shard, index) in validators_of(genesis) {
            let (peer_listen, api_listen) = (next()?, next()?);
            let (peer, api) = (peer_listen.to_string(), http_url(api_listen));
            validators.push(ValidatorPlace {
                peer_listen,
                api_listen,
                address: ValidatorAddress {
                    shard,
                    index,
                    peer,
                    api: api.clone(),
                },
            });
            outside.push(ValidatorApi { shard, index, api });
        }
        let coordinators: Vec<_> = (0..coordinators)
            .map(|_| next())
            .collect::<Result<_, _>>()?;
        let gateway = coordinators.first().copied().map(http_url);
        Ok(Self {
            gateway: gateway.ok_or(ClusterError::Settings("a network needs a coordinator"))?,
            validators,
            coordinators,
            outside,
        })
    }
}

pub(crate) fn http_url(address: SocketAddr) -> String {
    format!("http://{address}")
}
