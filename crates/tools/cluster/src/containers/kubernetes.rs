//! The chart, its values and the network's Secrets. The Secrets stay out of the values, so that no
//! key is kept in Helm's release history and the values can be committed.

use std::path::Path;

use proxima_delivery::Delivery;
use proxima_files::read_text;
use proxima_ledger::{Genesis, ShardId, snapshot::Retention};
use proxima_service::config::{Addresses, NodeConfig};
use serde_json::json;

use super::{
    assets,
    deployment::{Deployment, new_password},
};
use crate::{
    ClusterError, NetworkDir, NodeId, files,
    layout::forwarded_gateway,
    node::{network_name, validators_of},
};

pub(super) const OUTPUTS: [&str; 3] = ["chart", "values.yaml", "secrets.yaml"];

/// Where the chart mounts `database.tlsSecret`.
pub(super) const TLS_FOLDER: &str = "/database-tls";
/// The chart's own schema cannot know which delivery methods a build has.
const ANY_DELIVERY: &str = r#""pattern": "^[a-z0-9-]*$""#;

/// A Secret's name after the network's, and its keys with their values.
type Secret = (String, Vec<(String, String)>);

pub(super) fn write(
    deployment: &Deployment,
    dir: &NetworkDir,
    genesis: &Genesis,
) -> Result<(), ClusterError> {
    let [chart, values_file, secrets_file] = OUTPUTS.map(|name| dir.path().join(name));
    let network = network_name(genesis);
    assets::unpack("", &chart)?;
    name_deliveries(&chart.join("values.schema.json"))?;
    files::write_public(&values_file, &values(deployment, dir, &network)?)?;
    let secrets = secrets(deployment, dir, genesis)?;
    let documents = secrets.iter().map(|secret| manifest(&network, secret));
    files::write_private(&secrets_file, &documents.collect::<String>())
}

/// Makes the schema refuse a method that would stop every validator.
fn name_deliveries(schema: &Path) -> Result<(), ClusterError> {
    let methods = Delivery::ALL.iter().map(|method| method.name());
    let names: Vec<_> = [""].into_iter().chain(methods).collect();
    let only_those = format!(r#""enum": {}"#, json!(names));
    assets::write_shared(
        schema,
        &read_text(schema)?.replace(ANY_DELIVERY, &only_those),
    )
}

fn values(
    deployment: &Deployment,
    dir: &NetworkDir,
    network: &str,
) -> Result<String, ClusterError> {
    let settings = &deployment.settings;
    let mut node = NodeConfig::new("", forwarded_gateway(), Addresses::default());
    settings.tune(&mut node);
    let sections = json!({"timing": node.timing, "limits": node.limits, "link": node.link});
    let mut database = match deployment.postgres_password {
        Some(_) => String::new(),
        None => format!("database:\n  existingSecret: {network}-database\n"),
    };
    if !deployment.tls_files.is_empty() {
        database += &format!("  tlsSecret: {network}-database-tls\n");
    }
    let regions = (dir.regions()?).map_or(String::new(), |it| format!("regions: {}\n", json!(it)));
    let Retention {
        retain_blocks,
        retain_bytes,
        snapshot_blocks,
        ..
    } = dir.retention()?;
    // The chart works the usual budget out by itself, so that it grows with the volume.
    let is_usual = retain_bytes == deployment.retention().retain_bytes;
    let budget = retain_bytes.map(|it| {
        if is_usual {
            "auto".into()
        } else {
            it.to_string()
        }
    });
    let retention = [
        retain_blocks.map(|blocks| format!("retainBlocks: {blocks}\n")),
        budget.map(|bytes| format!("retainBytes: {bytes}\n")),
        snapshot_blocks.map(|blocks| format!("snapshotBlocks: {blocks}\n")),
    ];
    let retention: String = retention.into_iter().flatten().collect();
    let genesis = read_text(&dir.genesis_file())?;
    let genesis: String = genesis.lines().map(|line| format!("  {line}\n")).collect();
    Ok(format!(
        "# Written by `proxima init --target k8s`; holds no secret. chart/values.yaml has the rest.\n\
         network: {network}\nshards: {}\nvalidators: {}\ncoordinator:\n  replicas: {}\n\
         settings: {sections}\n{retention}{database}{regions}genesis: |\n{genesis}",
        settings.shard_count(),
        settings.validator_count(),
        settings.coordinator_count(),
    ))
}

fn secrets(
    deployment: &Deployment,
    dir: &NetworkDir,
    genesis: &Genesis,
) -> Result<Vec<Secret>, ClusterError> {
    let single = |name: &str, key: &str, value| (name.to_owned(), vec![(key.to_owned(), value)]);
    let content = |file: &Path| read_text(file).map(|text| text.trim().to_owned());
    let key_of = |node| content(&dir.node_key_file(node));
    let mut secrets = Vec::new();
    for (shard, index) in validators_of(genesis) {
        let node = NodeId::Validator { shard, index };
        secrets.push(single(&node.to_string(), "node.key", key_of(node)?));
    }
    let coordinator = key_of(NodeId::Coordinator { replica: 0 })?;
    secrets.push(single("coordinator", "node.key", coordinator));
    let mut faucets = Vec::new();
    for shard in (0..deployment.settings.shard_count()).map(ShardId) {
        faucets.push((
            format!("faucet-{shard}.key"),
            content(&dir.faucet_file(shard))?,
        ));
    }
    secrets.push(("faucets".into(), faucets));
    secrets.push(single("grafana", "password", new_password()));
    secrets.push(match &deployment.postgres_password {
        Some(password) => single("postgres", "password", password.clone()),
        None => single("database", "url", content(&dir.database_url_file())?),
    });
    if !deployment.tls_files.is_empty() {
        let files = deployment.tls_files.iter();
        let entries = files.map(|(name, text)| (name.to_string(), text.clone()));
        secrets.push(("database-tls".into(), entries.collect()));
    }
    Ok(secrets)
}

fn manifest(network: &str, (name, entries): &Secret) -> String {
    let entries = entries.iter();
    let entries = entries.map(|(key, value)| format!("  {key}: {}\n", json!(value)));
    format!(
        "---\napiVersion: v1\nkind: Secret\nmetadata:\n  name: {network}-{name}\n  \
         labels: {{app.kubernetes.io/name: proxima, proxima/network: {network}}}\n\
         stringData:\n{}",
        entries.collect::<String>()
    )
}
