//! Makes a network's keys, genesis and configuration.

use std::path::Path;

use proxima_files::{FirstStartMarker, read_key, write_key};
use proxima_ledger::{
    AccountKey, Allocation, Genesis, NodeSecret, ShardGenesis, ShardId, ValidatorIndex,
};

use crate::{
    ClusterError, FAUCETS_TOTAL, Manifest, NetworkDir, NodeId, Settings, Target, WALLET_BALANCE,
    configs::Configs, containers::Deployment, database, directory::Lock, error::Mismatch, files,
    gitignore, layout::Layout,
};

/// Whether a network was made just now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Created,
    Existing,
}

/// Makes a network in `dir`, or checks that the one there agrees with `settings`.
pub fn init(dir: &NetworkDir, target: Target, settings: &Settings) -> Result<Origin, ClusterError> {
    let (_lock, origin) = lock_and_init(dir, target, settings)?;
    agree(dir, settings.retention_mismatch(dir.retention()?)).map(|()| origin)
}

pub(crate) fn lock_and_init(
    dir: &NetworkDir,
    target: Target,
    settings: &Settings,
) -> Result<(Lock, Origin), ClusterError> {
    // Wrong flags should not leave even an empty directory.
    if let Some(url) = &settings.database_url {
        database::locate(url)?;
    }
    let mut deployment = None;
    if !dir.holds_network() {
        deployment = Deployment::plan(dir, target, settings)?;
        deployment
            .as_ref()
            .map_or(settings, |it| &it.settings)
            .check()?;
    }
    let lock = dir.lock()?;
    if !dir.holds_network() {
        create(dir, target, settings, deployment.as_ref())?;
        return Ok((lock, Origin::Created));
    }
    agree(
        dir,
        mismatch(dir, target, settings)?.or(settings.regions_mismatch(dir.regions()?)),
    )?;
    gitignore::write(dir, target)?;
    Ok((lock, Origin::Existing))
}

fn agree(dir: &NetworkDir, mismatch: Option<Mismatch>) -> Result<(), ClusterError> {
    mismatch.map_or(Ok(()), |Mismatch { held, asked }| {
        let dir = dir.path().to_owned();
        Err(ClusterError::Contradiction { dir, held, asked })
    })
}

/// Writes a new network. Keys that an interrupted attempt left are used again, so trying again
/// finishes the job.
fn create(
    dir: &NetworkDir,
    target: Target,
    asked: &Settings,
    deployment: Option<&Deployment>,
) -> Result<(), ClusterError> {
    let settings = deployment.map_or(asked, |it| &it.settings);
    let in_the_way = [dir.prometheus_file(), dir.roster_file()];
    // Beside a genesis, regions are what an interrupted attempt left.
    let regions = (!dir.genesis_file().exists()).then(|| dir.regions_file());
    if let Some(file) = in_the_way
        .into_iter()
        .chain(regions)
        .find(|file| file.exists())
    {
        return Err(ClusterError::InTheWay(file));
    }
    gitignore::write(dir, target)?;
    let genesis = make_keys(dir, target, settings)?;
    if dir.genesis_file().exists() && !dir.genesis().is_ok_and(|held| held == genesis) {
        return Err(ClusterError::InTheWay(dir.genesis_file()));
    }
    // The URL comes before genesis, so that whoever finds genesis can find its schemas too.
    if let Some(url) = &settings.database_url {
        database::save_first(dir, url)?;
    }
    files::write_json(&dir.genesis_file(), &genesis)?;
    match &asked.regions {
        Some(regions) => files::write_json(&dir.regions_file(), regions)?,
        // An interrupted attempt may have left another choice.
        None => files::remove_if_present(&dir.regions_file())?,
    }
    let layout = Layout::new(target, &genesis, settings.coordinator_count())?;
    let usual = deployment.map(Deployment::retention).unwrap_or_default();
    Configs::new(&layout, settings).create(dir, asked.retention.or(usual))?;
    if let Some(deployment) = deployment {
        deployment.write(dir, &genesis, &layout)?;
    }
    let manifest = Manifest {
        target,
        storage: settings.storage(),
        coordinators: settings.coordinator_count(),
        gateway: layout.gateway,
        validators: layout.outside,
    };
    files::write_json(&dir.manifest_file(), &manifest)
}

fn mismatch(
    dir: &NetworkDir,
    target: Target,
    settings: &Settings,
) -> Result<Option<Mismatch>, ClusterError> {
    let (manifest, genesis) = (dir.manifest()?, dir.genesis()?);
    if manifest.target != target {
        let spelled = |target| format!("--target {target:?}").to_lowercase();
        let (held, asked) = (spelled(manifest.target), spelled(target));
        return Ok(Some(Mismatch { held, asked }));
    }
    let configs = Configs::read(dir, &genesis, manifest.coordinators)?;
    let first_node = configs.nodes().next();
    let flags = first_node.and_then(|(_, node)| settings.mismatch(&genesis, &manifest, node));
    match (flags, &settings.database_url) {
        (None, Some(url)) => database::mismatch(dir, manifest.storage, url),
        (flags, _) => Ok(flags),
    }
}

fn make_keys(
    dir: &NetworkDir,
    target: Target,
    settings: &Settings,
) -> Result<Genesis, ClusterError> {
    let shard_count = settings.shard_count();
    let node_key = |node, fresh| {
        files::make_dir(&dir.node_dir(node))?;
        key_in(&dir.node_key_file(node), || fresh)
    };
    files::make_dir(&dir.keys_dir())?;
    let (mut shards, mut accounts) = (Vec::new(), Vec::new());
    for shard in (0..shard_count).map(ShardId) {
        let mut validators = Vec::new();
        for index in (0..settings.validator_count()).map(ValidatorIndex) {
            let (node, fresh) = (NodeId::Validator { shard, index }, rand::random());
            let key = node_key(node, fresh)?;
            // A key that was found here may have signed, and a container could not remove a marker.
            if key == fresh && target == Target::Local {
                let marker = FirstStartMarker::beside(&dir.node_key_file(node));
                (marker.write()).map_err(ClusterError::io("write", marker.path()))?;
            }
            validators.push(NodeSecret::from_bytes(key).validator_keys());
        }
        shards.push(ShardGenesis { validators });
        let faucet = key_in(&dir.faucet_file(shard), || seed_in(shard, shard_count))?;
        accounts.push(allocation(faucet, FAUCETS_TOTAL / u64::from(shard_count)));
    }
    let wallet = key_in(&dir.wallet_file(), rand::random)?;
    accounts.push(allocation(wallet, WALLET_BALANCE));
    let mut coordinator = rand::random();
    for replica in 0..settings.coordinator_count() {
        coordinator = node_key(NodeId::Coordinator { replica }, coordinator)?;
    }
    let coordinator = NodeSecret::from_bytes(coordinator).identity();
    let genesis = settings.genesis(shards, coordinator, accounts);
    genesis.check()?;
    Ok(genesis)
}

/// The key in `file`, which is made only if there is none.
fn key_in(file: &Path, fresh: impl FnOnce() -> [u8; 32]) -> Result<[u8; 32], ClusterError> {
    // An empty file is no key, but what an earlier release left on a full disk.
    if (file.symlink_metadata()).is_ok_and(|found| found.is_file() && found.len() == 0) {
        files::remove_if_present(file)?;
    }
    if !file.exists() {
        write_key(file, &fresh())?;
    }
    Ok(read_key(file)?)
}

/// The seed of a fresh account in the given shard.
fn seed_in(shard: ShardId, shards: u16) -> [u8; 32] {
    loop {
        let seed = rand::random();
        if proxima_ledger::shard_of(&AccountKey::from_seed(seed).address(), shards) == shard {
            return seed;
        }
    }
}

fn allocation(seed: [u8; 32], balance: u64) -> Allocation {
    let address = AccountKey::from_seed(seed).address();
    Allocation { address, balance }
}
