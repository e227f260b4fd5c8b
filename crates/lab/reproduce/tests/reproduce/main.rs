mod claims;
mod cross_shard;
mod report;
mod shard;
