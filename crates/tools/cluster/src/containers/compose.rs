//! A Compose project. A container mounts the files that it needs at the paths that they have in
//! the network's directory, under `/network`, so a node's configuration holds on both sides.

use std::{
    collections::BTreeSet,
    env,
    os::unix::fs::{MetadataExt, chown},
    path::{Path, PathBuf},
};

use proxima_ledger::{Genesis, ShardId};
use serde_json::json;

use super::{
    assets,
    deployment::{Deployment, new_password},
};
use crate::{
    ClusterError, NetworkDir, NodeId, files,
    layout::{API_PORT, Layout, usual_or_free},
    node::{network_name, validators_of},
};

pub(super) const OUTPUTS: [&str; 5] = ["compose.yaml", ".env", "prometheus", "grafana", "reports"];

/// Where a container finds the database's certificates.
pub(super) const TLS_FOLDER: &str = "/network/keys/database-tls";

const PROJECT: &str = include_str!("../../../../../deploy/compose/compose.yaml");
const POSTGRES: &str = include_str!("../../../../../deploy/compose/postgres.yaml");
const BUILD: &str = include_str!("../../../../../deploy/compose/build.yaml");

const GATEWAY: NodeId = NodeId::Coordinator { replica: 0 };
/// The user and group of the image.
const IMAGE_USER: u32 = 10001;
const PROMETHEUS_PORT: u16 = 9090;
const GRAFANA_PORT: u16 = 3000;

pub(super) fn write(
    deployment: &Deployment,
    dir: &NetworkDir,
    genesis: &Genesis,
    layout: &Layout,
) -> Result<(), ClusterError> {
    let validators =
        validators_of(genesis).map(|(shard, index)| NodeId::Validator { shard, index });
    let coordinators =
        (0..deployment.settings.coordinator_count()).map(|replica| NodeId::Coordinator { replica });
    let nodes: Vec<NodeId> = validators.chain(coordinators).collect();
    let [project, variables, prometheus, grafana, reports] = OUTPUTS.map(|it| dir.path().join(it));

    assets::make_shared_dir(&prometheus)?;
    assets::write_shared(
        &prometheus.join("prometheus.yml"),
        &scrape_config(&nodes, genesis),
    )?;
    assets::unpack("files/alerts.yml", &prometheus.join("alerts.yml"))?;
    assets::unpack("files/dashboards", &grafana.join("dashboards"))?;
    assets::unpack("files/provisioning", &grafana.join("provisioning"))?;
    files::make_dir(&reports)?;
    for (name, text) in &deployment.tls_files {
        let file = tls_file(dir, name);
        files::make_dir(file.parent().unwrap_or(dir.path()))?;
        files::write_private(&file, text)?;
    }

    let files_of = |node: &NodeId| node_files(dir, deployment, *node);
    let mut mounted: BTreeSet<_> = nodes.iter().flat_map(files_of).collect();
    mounted.extend(load_files(dir, deployment));
    mounted.insert(reports);
    let user = hand_over(dir, &mounted)?;
    files::write_private(&variables, &dotenv(deployment, genesis, layout, &user)?)?;
    files::write_public(&project, &project_text(deployment, dir, &nodes))
}

fn tls_file(dir: &NetworkDir, name: &str) -> PathBuf {
    let folder = TLS_FOLDER.trim_start_matches("/network/");
    dir.path().join(folder).join(name)
}

fn node_files(dir: &NetworkDir, deployment: &Deployment, node: NodeId) -> Vec<PathBuf> {
    let own = [
        dir.database_url_file(),
        dir.config_file(node),
        dir.node_key_file(node),
    ];
    let tls = (deployment.tls_files.iter()).map(|(name, _)| tls_file(dir, name));
    shared_files(dir).chain(own).chain(tls).collect()
}

/// What every container reads.
fn shared_files(dir: &NetworkDir) -> impl Iterator<Item = PathBuf> {
    let regions = Some(dir.regions_file()).filter(|file| file.exists());
    [dir.genesis_file()].into_iter().chain(regions)
}

/// A report takes the block interval and link settings from the gateway's configuration.
fn load_files(dir: &NetworkDir, deployment: &Deployment) -> Vec<PathBuf> {
    let shards = (0..deployment.settings.shard_count()).map(ShardId);
    let faucets = shards.map(|shard| dir.faucet_file(shard));
    let public = shared_files(dir).chain([dir.config_file(GATEWAY)]);
    public.chain(faucets).collect()
}

/// Keys are private to their owner, so the containers run as that user, which this returns. Root's
/// files go to the image's user, because no container runs as root.
fn hand_over(dir: &NetworkDir, paths: &BTreeSet<PathBuf>) -> Result<String, ClusterError> {
    let genesis = dir.genesis_file();
    let owner = (genesis.metadata()).map_err(ClusterError::io("read", &genesis))?;
    if owner.uid() != 0 {
        return Ok(format!("{}:{}", owner.uid(), owner.gid()));
    }
    for path in paths {
        chown(path, Some(IMAGE_USER), Some(IMAGE_USER))
            .map_err(ClusterError::io("change the owner of", path))?;
    }
    Ok(format!("{IMAGE_USER}:{IMAGE_USER}"))
}

fn dotenv(
    deployment: &Deployment,
    genesis: &Genesis,
    layout: &Layout,
    user: &str,
) -> Result<String, ClusterError> {
    let mut text = format!(
        "COMPOSE_PROJECT_NAME={}\n\
         # The owner of the keys. Where Docker maps you to root, as rootless Docker does, use 0:0.\n\
         PROXIMA_USER={user}\n\
         # Published on 127.0.0.1. If you change the first, change it in network.json too.\n\
         GATEWAY_PORT={}\nPROMETHEUS_PORT={}\nGRAFANA_PORT={}\n\
         # Of the user admin.\n\
         GRAFANA_PASSWORD={}\n",
        network_name(genesis),
        layout.gateway.rsplit(':').next().unwrap_or_default(),
        usual_or_free(PROMETHEUS_PORT)?.port(),
        usual_or_free(GRAFANA_PORT)?.port(),
        new_password(),
    );
    if let Some(password) = &deployment.postgres_password {
        text += &format!("# Also in keys/database.url.\nPOSTGRES_PASSWORD={password}\n");
    }
    Ok(text)
}

fn project_text(deployment: &Deployment, dir: &NetworkDir, nodes: &[NodeId]) -> String {
    let mut services: Vec<_> = nodes
        .iter()
        .map(|node| service(dir, deployment, *node))
        .collect();
    // A checkout's path is the only text from outside, so it goes in last.
    let checkout = find_checkout();
    if let (Some(first), Some(_)) = (services.first_mut(), &checkout) {
        *first += BUILD;
    }
    let node_networks = if deployment.postgres_password.is_some() {
        services.push(POSTGRES.replace("@connections@", &connections(nodes).to_string()));
        "[inside]"
    } else {
        "[inside, outside]"
    };
    let healthy = |node| format!("      {node}: {{condition: service_healthy}}");
    let healthy_nodes: Vec<_> = nodes.iter().map(healthy).collect();
    PROJECT
        .replace("@version@", env!("CARGO_PKG_VERSION"))
        .replace("@node_networks@", node_networks)
        .replace("@services@", &services.join("\n"))
        .replace("@load_mounts@", &mounts(dir, &load_files(dir, deployment)))
        .replace("@healthy_nodes@", &healthy_nodes.join("\n"))
        .replace(
            "@checkout@",
            &json!(checkout).to_string().replace('$', "$$"),
        )
}

fn service(dir: &NetworkDir, deployment: &Deployment, node: NodeId) -> String {
    let (role, mounts) = (node.role(), mounts(dir, &node_files(dir, deployment, node)));
    let mut text = format!(
        "  {node}:\n    <<: *node\n    \
         command: [{role}, --config, /network/nodes/{node}/config.toml]\n    \
         volumes:\n{mounts}\n"
    );
    let variables = match node {
        NodeId::Validator { .. } => (["PROXIMA_DELIVERY", "PROXIMA_REJOIN"])
            .map(|name| format!("{name}: ${{{name}:-}}"))
            .join("\n      "),
        NodeId::Coordinator { .. } => format!("PROXIMA_ADVERTISE_URL: http://{node}:{API_PORT}"),
    };
    text += &format!("    environment:\n      {variables}\n");
    if node == GATEWAY {
        text += &format!(
            "    networks: [inside, outside]\n    \
             ports: [\"127.0.0.1:${{GATEWAY_PORT:?see .env}}:{API_PORT}\"]\n"
        );
    }
    text
}

/// `z` lets containers read the files under SELinux.
fn mounts(dir: &NetworkDir, paths: &[PathBuf]) -> String {
    let lines = paths.iter().map(|path| {
        let path = path.strip_prefix(dir.path()).unwrap_or(path).display();
        format!("      - ./{path}:/network/{path}:ro,z")
    });
    lines.collect::<Vec<_>>().join("\n")
}

/// Twice what the nodes use, for those that a lost container leaves open, and some for people.
fn connections(nodes: &[NodeId]) -> usize {
    let used = nodes.iter().map(|node| match node {
        NodeId::Validator { .. } => 3,
        NodeId::Coordinator { .. } => 2,
    });
    2 * used.sum::<usize>() + 20
}

fn scrape_config(nodes: &[NodeId], genesis: &Genesis) -> String {
    let network = network_name(genesis);
    let targets = nodes.iter().map(|node| {
        let labels = format!("{{instance: {node}, network: {network}}}");
        format!("      - {{targets: [\"{node}:{API_PORT}\"], labels: {labels}}}\n")
    });
    format!(
        "global: {{scrape_interval: 5s, evaluation_interval: 5s}}\n\
         rule_files: [alerts.yml]\n\
         scrape_configs:\n  - job_name: proxima\n    static_configs:\n{}",
        targets.collect::<String>()
    )
}

/// The sources that this binary lies in, or else those that it is run in.
fn find_checkout() -> Option<String> {
    let is_checkout =
        |dir: &&Path| dir.join("deploy/Dockerfile").is_file() && dir.join("k8s/proxima").is_dir();
    let mut starts = [env::current_exe(), env::current_dir()]
        .into_iter()
        .flatten();
    starts.find_map(|start| Some(start.ancestors().find(is_checkout)?.to_str()?.to_owned()))
}
