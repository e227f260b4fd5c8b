//! Final blocks, and what they did to transfers.

use proxima_ledger::{
    BatchCommitment, BatchNumber, BlockHash, Certificate, CertifiedBlock, Chain, Hash, Header,
    Height, Lane, Phase, ShardId, Status, TransferId, ValidatorIndex, View, VoteSignature,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{
    TransferView,
    limits::{MAX_PAGE_BLOCKS, MAX_WAIT_MS},
    schema,
};

/// The answer to `GET /v1/blocks/{height}`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct BlockView {
    #[schema(value_type = schema::Hex32)]
    pub hash: BlockHash,
    #[schema(value_type = u16)]
    pub shard: ShardId,
    #[schema(value_type = u64)]
    pub height: Height,
    #[schema(value_type = schema::Hex32)]
    pub parent: BlockHash,
    #[schema(value_type = u32)]
    pub proposer: ValidatorIndex,
    /// The Merkle root of the block's outcomes.
    #[schema(value_type = schema::Hex32)]
    pub outcomes: Hash,
    /// A running hash of every write to the state.
    #[schema(value_type = schema::Hex32)]
    pub state: Hash,
    /// The batches that the block applies.
    pub inbound: Vec<BatchView>,
    /// The batches that the block emits.
    pub outbound: Vec<BatchView>,
    /// Null at height 0, which follows from genesis alone.
    pub certificate: Option<CertificateView>,
    pub transfers: Vec<TransferView>,
}

impl BlockView {
    pub fn new(certified: &CertifiedBlock, chain: &Chain) -> Self {
        let transfers = certified.block.transfers.iter();
        Self {
            certificate: Some((&certified.certificate).into()),
            transfers: transfers
                .map(|signed| TransferView::new(signed.transfer, chain.id()))
                .collect(),
            ..Self::of_header(&certified.block.header, chain)
        }
    }

    /// Height 0.
    pub fn genesis(chain: &Chain, shard: ShardId) -> Self {
        Self::of_header(&Header::genesis(chain.id(), shard), chain)
    }

    fn of_header(header: &Header, chain: &Chain) -> Self {
        Self {
            hash: header.hash(chain),
            shard: header.shard,
            height: header.height,
            parent: header.parent,
            proposer: header.proposer,
            outcomes: header.outcomes,
            state: header.state,
            inbound: header.inbound.iter().map(BatchView::from).collect(),
            outbound: header.outbound.iter().map(BatchView::from).collect(),
            certificate: None,
            transfers: Vec::new(),
        }
    }
}

/// What a header says of one batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct BatchView {
    #[schema(value_type = schema::Lane)]
    pub lane: Lane,
    #[schema(value_type = u64)]
    pub number: BatchNumber,
    pub items: u32,
    /// The Merkle root of the items' ids.
    #[schema(value_type = schema::Hex32)]
    pub root: Hash,
}

impl From<&BatchCommitment> for BatchView {
    fn from(batch: &BatchCommitment) -> Self {
        Self {
            lane: batch.lane,
            number: batch.number,
            items: batch.items.count,
            root: Hash(batch.items.root),
        }
    }
}

/// The quorum certificate that made a block final. Two validators may hold different ones for the
/// same block.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct CertificateView {
    #[schema(value_type = u64)]
    pub view: View,
    /// `prepare` on the fast path, `commit` otherwise.
    #[schema(value_type = schema::Phase)]
    pub phase: Phase,
    #[schema(value_type = Vec<u32>)]
    pub signers: Vec<ValidatorIndex>,
    /// The signers' BLS signatures, added up.
    #[schema(value_type = schema::HexBytes)]
    pub signature: VoteSignature,
}

impl From<&Certificate> for CertificateView {
    fn from(certificate: &Certificate) -> Self {
        Self {
            view: certificate.statement.view,
            phase: certificate.statement.phase,
            signers: certificate.signers.iter().collect(),
            signature: certificate.signature,
        }
    }
}

/// The query of `GET /v1/blocks`. The answer is a `Vec<CertifiedBlock>` in the ledger's binary
/// codec: consecutive blocks from `from` on, and none if that is past the tip.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct BlocksQuery {
    /// The first height wanted: 1 if absent or 0.
    #[param(value_type = Option<schema::Unsigned64>, inline)]
    pub from: Option<u64>,
    /// The most blocks wanted: 256 if absent, and brought into the range from 1 to 256.
    #[param(value_type = Option<schema::Unsigned32>, inline)]
    pub limit: Option<u32>,
}

impl BlocksQuery {
    pub fn first_height(&self) -> Height {
        first_height(self.from)
    }

    pub fn bounded_limit(&self) -> u32 {
        self.limit
            .unwrap_or(MAX_PAGE_BLOCKS)
            .clamp(1, MAX_PAGE_BLOCKS)
    }
}

/// The query of `GET /v1/outcomes`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct OutcomesQuery {
    /// The first height wanted: 1 if absent or 0.
    #[param(value_type = Option<schema::Unsigned64>, inline)]
    pub from: Option<u64>,
    /// How long to wait for that block: 0 if absent, and cut to 10,000.
    #[param(value_type = Option<schema::Unsigned64>, inline)]
    pub wait_ms: Option<u64>,
}

impl OutcomesQuery {
    pub fn first_height(&self) -> Height {
        first_height(self.from)
    }

    pub fn bounded_wait_ms(&self) -> u64 {
        self.wait_ms.unwrap_or(0).min(MAX_WAIT_MS)
    }
}

fn first_height(from: Option<u64>) -> Height {
    Height(from.unwrap_or(1).max(1))
}

/// The transfers that ended in one block.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct BlockOutcomes {
    #[schema(value_type = u64)]
    pub height: Height,
    /// The block's own transfers and inbound items together, which `block_items` limits.
    #[serde(default)]
    pub items: u32,
    #[schema(value_type = Vec<schema::Hex32>)]
    pub settled: Vec<TransferId>,
    #[schema(value_type = Vec<schema::Hex32>)]
    pub refunded: Vec<TransferId>,
    #[schema(value_type = Vec<schema::Hex32>)]
    pub rejected: Vec<TransferId>,
}

impl BlockOutcomes {
    /// Sorts a block's outcomes by status, and leaves out those still in flight. `items` is left at 0.
    pub fn new(height: Height, outcomes: impl IntoIterator<Item = (TransferId, Status)>) -> Self {
        let mut block = Self {
            height,
            ..Self::default()
        };
        for (id, status) in outcomes {
            match status {
                Status::InFlight => {}
                Status::Settled => block.settled.push(id),
                Status::Refunded => block.refunded.push(id),
                Status::Rejected => block.rejected.push(id),
            }
        }
        block
    }

    pub fn iter(&self) -> impl Iterator<Item = (TransferId, Status)> + '_ {
        [
            (&self.settled, Status::Settled),
            (&self.refunded, Status::Refunded),
            (&self.rejected, Status::Rejected),
        ]
        .into_iter()
        .flat_map(|(ids, status)| ids.iter().map(move |id| (*id, status)))
    }
}

/// The answer to `GET /v1/outcomes`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct OutcomesPage {
    /// The validator's latest durable block.
    #[schema(value_type = u64)]
    pub tip: Height,
    /// Consecutive blocks from the height asked for, also those in which nothing ended.
    pub blocks: Vec<BlockOutcomes>,
}
