//! A node's role, and the pinned keys and addresses of its peers.

use std::collections::{HashMap, HashSet};
use std::time::Duration;
use std::{fmt, io};

use crate::limits::MAX_CONFIGURED_WAIT;
use crate::{CutSwitch, PublicKey, Seed, Shaping, tls};

/// The one-way latency that a node adds to whatever it sends to a peer, on any link.
pub type Distances = Box<dyn Fn(Peer) -> Duration + Send + Sync>;

/// The other end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Peer {
    Validator {
        shard: u16,
        index: u32,
    },
    /// One replica, under the number that it drew when it started.
    Coordinator {
        instance: u64,
    },
}

impl Peer {
    pub fn is_coordinator(self) -> bool {
        matches!(self, Self::Coordinator { .. })
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Validator { shard, index } => write!(f, "validator {index} of shard {shard}"),
            Self::Coordinator { instance } => write!(f, "coordinator {instance:016x}"),
        }
    }
}

/// What a key stands for in genesis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Validator { shard: u16, index: u32 },
    Coordinator,
}

impl Role {
    pub(crate) fn peer(self, instance: u64) -> Peer {
        match self {
            Self::Validator { shard, index } => Peer::Validator { shard, index },
            Self::Coordinator => Peer::Coordinator { instance },
        }
    }
}

/// A validator's pinned key, and where to dial it.
#[derive(Clone, Debug)]
pub struct Validator {
    pub shard: u16,
    pub index: u32,
    pub key: PublicKey,
    /// `host:port`, resolved anew at every dial.
    pub address: String,
}

/// What a node needs to join its network.
#[derive(Clone, Debug)]
pub struct Config {
    /// Peers that state another chain are refused.
    pub chain_id: [u8; 32],
    /// Must match the key pinned for `role`.
    pub seed: Seed,
    pub role: Role,
    /// The validators of genesis, this node included. A validator ignores other shards' entries.
    pub validators: Vec<Validator>,
    /// The key that all coordinator replicas share.
    pub coordinator_key: PublicKey,
    /// How long a peer may keep us waiting: for a connection, for each half of a handshake, for
    /// room to write, or for a TCP acknowledgement. So it is also how soon a silent cut is noticed.
    /// Raise it where many nodes compete for few cores.
    pub patience: Duration,
    /// Slows what this node sends on links between a coordinator and a validator. Handshakes are not
    /// slowed.
    pub shaping: Option<Shaping>,
    /// The delay of every link varies by up to this much.
    pub jitter: Duration,
    /// The rate that all links share, in each direction.
    pub node_bytes_per_second: Option<u64>,
    pub cut: CutSwitch,
}

/// Why a network did not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("this node's network key is not the one pinned for {0:?}")]
    NotPinned(Role),
    #[error("{0} is listed twice")]
    DuplicateValidator(Peer),
    #[error("{0} shares its network key with another node")]
    DuplicateKey(Peer),
    #[error("the address of {peer} must be host:port, not {address:?}")]
    BadAddress { peer: Peer, address: String },
    #[error("patience must be above zero and at most {MAX_CONFIGURED_WAIT:?}")]
    BadPatience,
    #[error(
        "a bandwidth must be above zero, and a link's delay and jitter at most {MAX_CONFIGURED_WAIT:?}"
    )]
    BadShaping,
    #[error("a coordinator takes no listener: it only dials")]
    CoordinatorListens,
    #[error("the network must be started inside a tokio runtime")]
    NoRuntime,
    #[error("cannot use the peer listener: {0}")]
    Listener(io::Error),
    #[error("cannot set up TLS: {0}")]
    Tls(#[from] rustls::Error),
}

/// The peers of one node. It is not among them itself.
pub(crate) struct Directory {
    pub dialable: HashMap<Peer, Validator>,
    pub admitted: HashMap<PublicKey, Role>,
}

impl Seed {
    /// The key that others must pin to admit this seed's holder.
    pub fn public_key(&self) -> Result<PublicKey, StartError> {
        Ok(tls::credentials(self)?.0)
    }
}

impl Config {
    /// Checks the whole configuration, and picks this node's peers from it.
    pub(crate) fn directory(&self) -> Result<Directory, StartError> {
        if self.patience.is_zero() || self.patience > MAX_CONFIGURED_WAIT {
            return Err(StartError::BadPatience);
        }
        let shaping = self.shaping.unwrap_or_default();
        let rates = [shaping.bytes_per_second, self.node_bytes_per_second];
        if shaping.delay.max(self.jitter) > MAX_CONFIGURED_WAIT || rates.contains(&Some(0)) {
            return Err(StartError::BadShaping);
        }
        let mut dialable = HashMap::new();
        let mut admitted = HashMap::from([(self.coordinator_key, Role::Coordinator)]);
        let mut listed = HashSet::new();
        for validator in &self.validators {
            let Validator { shard, index, .. } = *validator;
            if matches!(self.role, Role::Validator { shard: own, .. } if own != shard) {
                continue;
            }
            let (peer, role) = (
                Peer::Validator { shard, index },
                Role::Validator { shard, index },
            );
            if !listed.insert(peer) {
                return Err(StartError::DuplicateValidator(peer));
            }
            if admitted.insert(validator.key, role).is_some() {
                return Err(StartError::DuplicateKey(peer));
            }
            if !is_host_and_port(&validator.address) {
                let address = validator.address.clone();
                return Err(StartError::BadAddress { peer, address });
            }
            if role != self.role {
                dialable.insert(peer, validator.clone());
            }
        }
        if admitted.remove(&self.seed.public_key()?) != Some(self.role) {
            return Err(StartError::NotPinned(self.role));
        }
        Ok(Directory { dialable, admitted })
    }
}

fn is_host_and_port(address: &str) -> bool {
    address.rsplit_once(':').is_some_and(|(host, port)| {
        !host.is_empty() && !host.contains(['/', ' ']) && port.parse::<u16>().is_ok()
    })
}
