//! Keeps a shard that has lost every store from starting again at genesis.

use std::collections::BTreeMap;

use proxima_files::FirstStartMarker;
use proxima_ledger::{ChainId, ShardId};
use proxima_service::config::{Database, DatabaseUrl, ValidatorConfig};
use proxima_store::{Location, holds_validator};

use crate::{ClusterError, NetworkDir, NodeId, database};

/// Fails if a shard has run, and none of its validators has a store. Nobody could tell those
/// validators what they have forgotten.
pub(crate) async fn refuse(dir: &NetworkDir) -> Result<(), ClusterError> {
    let genesis = dir.genesis()?;
    let mut shards = BTreeMap::<_, Vec<_>>::new();
    for (shard, index) in crate::node::validators_of(&genesis) {
        let members = shards.entry(shard).or_default();
        members.push(NodeId::Validator { shard, index });
    }
    let mut lost = Vec::new();
    for (shard, members) in &shards {
        if members.iter().any(|node| has_run(dir, *node))
            && !has_a_store(dir, genesis.chain_id(), members).await?
        {
            lost.push(*shard);
        }
    }
    if lost.is_empty() {
        return Ok(());
    }
    Err(ClusterError::StoresGone {
        dir: dir.path().to_owned(),
        whose: in_words(&lost, shards.len()),
    })
}

fn has_run(dir: &NetworkDir, node: NodeId) -> bool {
    let marker = FirstStartMarker::beside(&dir.node_key_file(node));
    // Earlier releases removed the marker without a trace, and the earliest wrote none. There, the
    // files that only `up` writes tell.
    let was_up = dir.log_file(node).exists() || dir.prometheus_file().exists();
    marker.was_taken() || (was_up && !marker.path().exists())
}

/// A store that cannot be asked matters only if no other is found.
async fn has_a_store(
    dir: &NetworkDir,
    chain: ChainId,
    members: &[NodeId],
) -> Result<bool, ClusterError> {
    let mut answer = Ok(false);
    for node in members {
        let config = ValidatorConfig::load_with(Some(&dir.config_file(*node)), Vec::new())?;
        let location = match &config.node.database {
            Database::Embedded(file) => Location::embedded(file),
            Database::Url(url) => database::locate(url)?,
            Database::UrlFile(file) => database::locate(&DatabaseUrl::read(file)?)?,
        };
        match holds_validator(&location, chain, config.shard, config.index).await {
            Ok(true) => return Ok(true),
            Ok(false) => {}
            Err(error) => answer = Err(error.into()),
        }
    }
    answer
}

fn in_words(lost: &[ShardId], shard_count: usize) -> String {
    if lost.len() == shard_count {
        return "its validators".into();
    }
    let names: Vec<_> = lost.iter().map(|shard| format!("shard {shard}")).collect();
    names.join(" and ")
}
