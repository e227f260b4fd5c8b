//! Keys, transfers, blocks, certificates, execution and lanes.
//!
//! Everything here is pure: no socket, clock, database or ambient randomness. Types that come
//! from outside (`SignedTransfer`, `CertifiedHeader`, `LaneProof`, `CertifiedBatch`, `Block`) have a
//! verified counterpart that only a successful check can build, and execution accepts only those.

mod accounts;
mod allowance;
mod batch;
mod beacon;
mod block;
mod block_error;
mod bls;
pub mod books;
mod certificate;
mod chain;
mod checksum;
pub mod codec;
mod committee;
pub mod decimal;
mod delays;
mod ed25519;
pub mod exchange;
mod execute;
mod execution;
mod genesis;
mod header;
mod header_tree;
mod header_verifier;
mod ids;
pub mod journal;
mod lane;
mod lane_proof;
mod leader_schedule;
mod mode;
mod order;
mod outcome;
mod pairing;
mod placement;
mod price;
mod settlement;
mod small_order;
pub mod snapshot;
mod state;
mod transfer;
mod vote;
mod voting_rule;

pub use accounts::{Account, Escrow};
pub use allowance::{Allowance, Rate};
pub use batch::{BatchError, CertifiedBatch, VerifiedBatch};
pub use beacon::Beacon;
pub use block::{Block, Body, CertifiedBlock, ExecutedBlock, FinalBlock, OutboundBatch};
pub use block_error::{BlockError, MAX_INBOUND_BATCHES};
pub use bls::{NodeSecret, ValidatorKeys, ValidatorSigner};
pub use certificate::{Certificate, CertificateError};
pub use chain::{Chain, SignatureContext};
pub use checksum::StateChecksum;
pub use committee::{Committee, Scheme, Signer};
pub use delays::{RecentDelays, backed_off_ms};
pub use genesis::{
    Allocation, CHAIN_VERSIONS, DEFAULT_BLOCK_ITEMS, Genesis, GenesisError, LATEST_CHAIN_VERSION,
    MAX_BLOCK_ITEMS, MAX_SHARDS, Routing, ShardGenesis,
};
pub use header::{Benched, CertifiedHeader, Header, VerifiedHeader};
pub use header_tree::{Leaf, LeafBatch, ShortHeader};
pub use header_verifier::HeaderVerifier;
pub use ids::{
    Address, BatchNumber, BlockHash, ChainId, Hash, Height, HexError, IdentityKey, Millis, ShardId,
    Signature, TransferId, ValidatorIndex, View, VoteKey, VoteSignature,
};
pub use lane::{BatchCommitment, Item, Lane, LaneCursors, LaneItem};
pub use lane_proof::{LaneHeader, LaneProof, VerifiedLaneProof};
pub use leader_schedule::{BENCH_HEIGHTS, LeaderSchedule};
pub use mode::{Mode, ModeRules};
pub use outcome::{Outcome, Status, outcome_leaf};
pub use pairing::SummedKey;
pub use placement::shard_of;
pub use settlement::Settlement;
pub use small_order::Unspendable;
pub use state::{Snapshot, State};
pub use transfer::{
    AccountKey, MAX_AMOUNT, SignedTransfer, Transfer, TransferError, TransferVerifier,
    VerifiedTransfer,
};
pub use vote::{OwnVote, Phase, Signers, Statement};
pub use voting_rule::{Protocol, ViewChangeProof, VotingRule};

/// A hash map that is quick for keys which are hashes already. Its order differs from run to run,
/// so protocol code may look things up in it but must never act on its iteration order.
pub type FastMap<K, V> = foldhash::HashMap<K, V>;
/// A [`FastMap`] whose entries lie side by side. Large ones then touch fewer pages, and are quick to walk.
pub type DenseMap<K, V> = indexmap::IndexMap<K, V, foldhash::fast::RandomState>;
