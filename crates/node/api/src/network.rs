//! What a network is made of, and how its nodes are doing.

use proxima_ledger::{
    BatchNumber, BlockHash, Chain, ChainId, Height, IdentityKey, Lane, Protocol, Routing, ShardId,
    ValidatorIndex, View, decimal,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{FaultView, Traffic, schema};

/// The answer to `GET /v1/network`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Network {
    #[schema(value_type = schema::Hex32)]
    pub chain_id: ChainId,
    #[schema(value_type = schema::Protocol)]
    pub protocol: Protocol,
    #[schema(value_type = schema::Routing)]
    pub routing: Routing,
    /// The most transfers and inbound items, together, in one block.
    pub block_items: u32,
    pub shards: Vec<ShardInfo>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ShardInfo {
    #[schema(value_type = u16)]
    pub shard: ShardId,
    pub validators: Vec<ValidatorInfo>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ValidatorInfo {
    #[schema(value_type = u32)]
    pub index: ValidatorIndex,
    #[schema(value_type = schema::Hex32)]
    pub identity: IdentityKey,
    /// Its URL as the answering node knows it, which may not be reachable from outside.
    pub api: Option<String>,
}

impl Network {
    /// `api_of` gives a validator's URL, if it is known.
    pub fn new(chain: &Chain, api_of: impl Fn(ShardId, ValidatorIndex) -> Option<String>) -> Self {
        let genesis = chain.genesis();
        let shards = chain.shards().zip(&genesis.shards).map(|(shard, members)| {
            let validators = (0..).map(ValidatorIndex).zip(&members.validators);
            let validators = validators.map(|(index, keys)| ValidatorInfo {
                index,
                identity: keys.identity,
                api: api_of(shard, index),
            });
            ShardInfo {
                shard,
                validators: validators.collect(),
            }
        });
        Self {
            chain_id: chain.id(),
            protocol: genesis.protocol,
            routing: genesis.routing,
            block_items: genesis.block_items,
            shards: shards.collect(),
        }
    }
}

/// The answer to `GET /healthz` and `GET /readyz`, when all is well.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Health {
    pub ok: bool,
}

/// The answer to `GET /v1/status` on a validator.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ValidatorStatus {
    #[schema(value_type = schema::Hex32)]
    pub chain_id: ChainId,
    #[schema(value_type = u16)]
    pub shard: ShardId,
    #[schema(value_type = u32)]
    pub index: ValidatorIndex,
    /// The latest final block. It is durable.
    #[schema(value_type = u64)]
    pub height: Height,
    #[schema(value_type = schema::Hex32)]
    pub hash: BlockHash,
    /// The current view of the next height.
    #[schema(value_type = u64)]
    pub view: View,
    #[schema(value_type = u32)]
    pub leader: ValidatorIndex,
    /// What `/readyz` says: it admits transfers, and is not backfilling.
    pub ready: bool,
    /// Whether it is catching up with its shard.
    pub syncing: bool,
    pub pool: PoolSizes,
    pub reputation: Vec<Reputation>,
    pub outbound: Vec<OutboundLane>,
    pub inbound: Vec<InboundLane>,
    /// The `2pc` transfers that this shard began and has not yet forgotten.
    pub open_escrows: u64,
    #[serde(with = "decimal")]
    #[schema(value_type = schema::Decimal)]
    pub escrow_value: u64,
    /// Empty when all is well.
    #[serde(default)]
    pub faults: Vec<FaultView>,
    pub traffic: Option<Traffic>,
}

/// The sizes of a validator's mempool and other pools: what it holds that no block has taken yet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct PoolSizes {
    /// Transfers, whether they can run now or wait behind a nonce gap.
    pub transfers: u64,
    /// Other shards' `digest` transfers, heard of early.
    pub hints: u64,
    /// Inbound batches.
    pub batches: u64,
}

/// How far a validator's digests were from the blocks proposed. It is self-reported, so advisory.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Reputation {
    #[schema(value_type = u32)]
    pub validator: ValidatorIndex,
    /// Null until it has reported a digest to the answering validator.
    pub mean_distance: Option<f64>,
    pub samples: u64,
}

/// A lane, as its source sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct OutboundLane {
    #[schema(value_type = schema::Lane)]
    pub lane: Lane,
    /// The last batch emitted.
    #[schema(value_type = u64)]
    pub sent: BatchNumber,
    /// The last batch that the destination is proven to have applied.
    #[schema(value_type = u64)]
    pub delivered: BatchNumber,
    /// The items in the batches between the two.
    pub backlog_items: u64,
}

/// A lane, as its destination sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct InboundLane {
    #[schema(value_type = schema::Lane)]
    pub lane: Lane,
    #[schema(value_type = u64)]
    pub applied: BatchNumber,
}

/// The answer to `GET /v1/status` on a coordinator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct CoordinatorStatus {
    #[schema(value_type = schema::CoordinatorId)]
    pub id: String,
    pub shards: Vec<ShardHeight>,
    pub lanes: Vec<LaneProgress>,
    /// The batches that it is still carrying, or has carried and not yet logged.
    pub open_batches: u64,
    /// Empty when all is well. With one, this replica is not ready and takes no transfer.
    #[serde(default)]
    pub faults: Vec<FaultView>,
}

/// The latest final block that a coordinator knows of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ShardHeight {
    #[schema(value_type = u16)]
    pub shard: ShardId,
    #[schema(value_type = u64)]
    pub height: Height,
}

/// A lane's two cursors, from its shards' latest headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct LaneProgress {
    #[schema(value_type = schema::Lane)]
    pub lane: Lane,
    #[schema(value_type = u64)]
    pub sent: BatchNumber,
    #[schema(value_type = u64)]
    pub applied: BatchNumber,
}

/// The answer to `GET /v1/coordinators`: the live replicas, the answering one among them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct CoordinatorList {
    #[schema(value_type = Vec<schema::CoordinatorId>)]
    pub coordinators: Vec<String>,
}
