//! Placement: which shard holds an account. All code asks [`shard_of`].

use crate::{Address, ShardId, ids::leading_u64};

/// The shard that holds an account, in a network of `shards` shards: the address's first eight
/// bytes, modulo that number. Stored chains depend on this rule.
pub fn shard_of(address: &Address, shards: u16) -> ShardId {
    ShardId((leading_u64(&address.0) % u64::from(shards.max(1))) as u16)
}
