//! Voting rules, pacemaker and vote routing for one shard.
