//! Where a network's nodes listen and are reached: all that differs from one target to another.

use std::net::{Ipv4Addr, SocketAddr};

use proxima_ledger::Genesis;
use proxima_service::config::ValidatorAddress;

use crate::{ClusterError, NodeId, Target, ValidatorApi, node::validators_of, ports::Ports};

/// The ports on which a node listens inside its container.
pub(crate) const API_PORT: u16 = 8080;
const PEER_PORT: u16 = 7000;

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
                let gateway = usual_or_free(API_PORT)?;
                Ok(container_layout(genesis, coordinators, gateway))
            }
            Target::K8s => {
                let gateway = forwarded_gateway();
                Ok(container_layout(genesis, coordinators, gateway))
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

/// Every node is a host that bears its name, and only the gateway is reached from outside.
fn container_layout(genesis: &Genesis, coordinators: u32, gateway: SocketAddr) -> Layout {
    let listen = |port| SocketAddr::from((Ipv4Addr::UNSPECIFIED, port));
    let validators = validators_of(genesis).map(|(shard, index)| {
        let host = NodeId::Validator { shard, index };
        ValidatorPlace {
            peer_listen: listen(PEER_PORT),
            api_listen: listen(API_PORT),
            address: ValidatorAddress {
                shard,
                index,
                peer: format!("{host}:{PEER_PORT}"),
                api: format!("http://{host}:{API_PORT}"),
            },
        }
    });
    Layout {
        validators: validators.collect(),
        coordinators: vec![listen(API_PORT); coordinators as usize],
        gateway: http_url(gateway),
        outside: Vec::new(),
    }
}

/// Where the chart's notes have `kubectl port-forward` put the gateway.
pub(crate) fn forwarded_gateway() -> SocketAddr {
    (Ipv4Addr::LOCALHOST, API_PORT).into()
}

/// The loopback address at `port` if that is free, or else at any free port.
pub(crate) fn usual_or_free(port: u16) -> Result<SocketAddr, ClusterError> {
    let (mut ports, usual) = (Ports::default(), (Ipv4Addr::LOCALHOST, port).into());
    if ports.claim(usual)? {
        Ok(usual)
    } else {
        ports.claim_any()
    }
}
