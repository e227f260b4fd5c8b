//! A network's directory, and the processes of a local network.
//!
//! [`init`] turns [`Settings`] into keys, genesis and configuration in a [`NetworkDir`].
//! [`LocalNetwork`] runs such a directory, one process a node, and [`Throwaway`] runs one that
//! leaves nothing behind. A [`Connection`] reaches a running network of any target.

mod config_edit;
mod configs;
mod connection;
mod containers;
mod database;
mod death;
mod directory;
mod error;
mod faults;
mod files;
mod gitignore;
mod given;
mod init;
pub mod janitor;
mod layout;
mod local;
mod lost_stores;
mod manifest;
mod node;
mod overview;
mod ports;
mod process;
mod prometheus;
mod readiness;
pub mod rollout;
mod settings;
mod throwaway;

pub use connection::Connection;
pub use death::Death;
pub use directory::NetworkDir;
pub use error::ClusterError;
pub use faults::FaultWatch;
pub use init::{Origin, init};
pub use local::LocalNetwork;
pub use manifest::{Manifest, Roster, RosterEntry, Storage, Target, ValidatorApi};
pub use node::NodeId;
pub use overview::Overview;
pub use process::{HOST_COMMAND, raise_open_file_limit};
pub use readiness::{Unready, await_ready};
pub use settings::{DEFAULT_SHARDS, FAUCETS_TOTAL, Faulty, RoutingKind, Settings, WALLET_BALANCE};
pub use throwaway::Throwaway;
