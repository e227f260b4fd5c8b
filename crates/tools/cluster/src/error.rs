//! Why a network could not be made, run or reached. Each message is one line and holds no password.

use std::{
    io,
    path::{Path, PathBuf},
    time::Duration,
};

use proxima_client::{ClientError, Failure};
use proxima_files::FileError;
use proxima_ledger::{ChainId, GenesisError, Unspendable};
use proxima_service::config::ConfigError;
use proxima_store::StoreError;

use crate::{Death, NodeId};

#[derive(Debug, thiserror::Error)]
pub enum ClusterError {
    #[error("{0}")]
    Settings(&'static str),
    #[error(
        "a shard of {size} survives at most {most} faulty validators; lower --byzantine, or raise --validators"
    )]
    TooFaulty { size: u32, most: u32 },
    #[error("{0}; change the network flags")]
    Genesis(#[from] GenesisError),
    #[error("--fund: {0}")]
    Fund(#[from] Unspendable),
    #[error(
        "{} holds a network with {held}, which {asked} contradicts; leave that out, or use another --dir",
        dir.display()
    )]
    Contradiction {
        dir: PathBuf,
        held: String,
        asked: String,
    },
    #[error(
        "{0} holds no network; start one with `proxima up --dir {0}`, or name another with --dir"
    )]
    NoNetwork(String),
    #[error("{} exists and belongs to no finished network; move it, or use another --dir", .0.display())]
    InTheWay(PathBuf),
    #[error(transparent)]
    Unreadable(#[from] FileError),
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("{0}; check --database-url or DATABASE_URL")]
    Database(#[from] StoreError),
    #[error(
        "the schemas of chain {chain:.16} are left in the database; drop them by hand: {cause}"
    )]
    Schemas { chain: ChainId, cause: StoreError },
    #[error(
        "the network in {dir} has run, but every store of {whose} is gone, so payments would be \
         forgotten; restore a backup of the whole network, or to start afresh with new keys, remove \
         {dir} or use another --dir",
        dir = dir.display()
    )]
    StoresGone { dir: PathBuf, whose: String },
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        action: &'static str,
        path: PathBuf,
        cause: io::Error,
    },
    #[error("{} is in use by another `proxima up`; stop that first, or use another --dir", .0.display())]
    Locked(PathBuf),
    #[error("no loopback port is free; stop another network, or ask for fewer nodes")]
    NoFreePort,
    #[error("{} did not start: {}", .0.node, .0.cause())]
    Start(Death),
    #[error("{node} was not ready after {} s; its log ends: {last_line}", waited.as_secs())]
    NotReady {
        node: NodeId,
        waited: Duration,
        last_line: String,
    },
    #[error("this network has no {0}")]
    NoSuchNode(NodeId),
    #[error("cannot {action} {node}: {cause}")]
    Fault {
        action: &'static str,
        node: NodeId,
        cause: io::Error,
    },
    #[error("{0}; check that the network is up, and --dir or --url")]
    Request(#[from] ClientError),
    #[error("{url} serves another network than the one in {}; check --dir and --url", dir.display())]
    OtherNetwork { url: String, dir: PathBuf },
    #[error("cannot make a temporary directory; set TMPDIR to a writable one")]
    NoScratch,
    #[error("the throwaway network was not wholly removed")]
    Leftovers,
}

impl ClusterError {
    /// Whether the cause is wrong usage or unreadable input, which trying again cannot mend.
    pub fn is_usage(&self) -> bool {
        match self {
            Self::Settings(_)
            | Self::TooFaulty { .. }
            | Self::Genesis(_)
            | Self::Fund(_)
            | Self::Contradiction { .. }
            | Self::NoNetwork(_)
            | Self::NoSuchNode(_)
            | Self::InTheWay(_)
            | Self::OtherNetwork { .. }
            | Self::Unreadable(_)
            | Self::Config(_) => true,
            Self::Database(error) => matches!(error, StoreError::Url(_)),
            Self::Request(error) => matches!(error.failure, Failure::Url(_)),
            Self::Start(death) => death.was_misconfigured(),
            Self::Schemas { .. }
            | Self::StoresGone { .. }
            | Self::Io { .. }
            | Self::Locked(_)
            | Self::NoFreePort
            | Self::NotReady { .. }
            | Self::Fault { .. }
            | Self::NoScratch
            | Self::Leftovers => false,
        }
    }

    /// For `map_err`.
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io {
            action,
            path: path.to_owned(),
            cause,
        }
    }
}

/// A setting that an existing network does not have.
pub(crate) struct Mismatch {
    pub held: String,
    pub asked: String,
}
