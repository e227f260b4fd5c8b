//! Every request and response of the HTTP API, shared by the services and their clients.

mod account;
mod balance_proof;
mod block;
mod error;
mod fault;
pub mod limits;
mod network;
mod proof;
mod pruned;
pub mod schema;
mod settings;
mod snapshot;
mod submission;
mod text;
mod traffic;
mod transfer;

pub use account::{AccountView, HistoryEntry, HistoryPage, HistoryQuery};
pub use balance_proof::{BalanceProof, BalanceProofError, ProvenBalance};
pub use block::{
    BatchView, BlockOutcomes, BlockView, BlocksQuery, CertificateView, OutcomesPage, OutcomesQuery,
};
pub use error::{ApiError, ErrorCode, ErrorResponse};
pub use fault::FaultView;
pub use network::{
    CoordinatorList, CoordinatorStatus, Health, InboundLane, LaneProgress, Network, OutboundLane,
    PoolSizes, Reputation, ShardHeight, ShardInfo, ValidatorInfo, ValidatorStatus,
};
pub use proof::{Proof, ProofError, Proven};
pub use pruned::{PRUNED_STATUS, Pruned, PrunedResponse};
pub use settings::NodeSettings;
pub use snapshot::{SnapshotList, SnapshotView};
pub use submission::{
    Accepted, Submission, SubmitRequest, SubmitResult, Submitted, TransferRequest, parse_submitted,
};
pub use text::{excerpt, printable};
pub use traffic::{LaneItems, Traffic};
pub use transfer::{Stage, TransferStatus, TransferView};
