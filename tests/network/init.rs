//! `proxima init`, and the flags that an existing directory refuses.

use std::{fs, os::unix::fs::PermissionsExt};

use proxima_cluster::{FAUCETS_TOTAL, NetworkDir, WALLET_BALANCE};
use proxima_ledger::{Protocol, Routing, ShardId};
use proxima_service::config::ValidatorConfig;

use crate::harness::{Sandbox, validator};

const ADDRESS: &str = "cdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcd";
const KEYS: [&str; 4] = [
    "net/keys/faucet-1.key",
    "net/keys/wallet.key",
    "net/nodes/validator-1-0/node.key",
    "net/nodes/coordinator-0/node.key",
];

#[tokio::test]
async fn the_flags_reach_genesis_and_the_configuration() {
    let sandbox = Sandbox::new();
    let flags = format!(
        "init --dir net --target local --shards 3 --validators 5 --consensus hotstuff --routing tree \
         --branching 3 --block-items 500 --block-interval 1s --link-delay 40ms \
         --link-bandwidth 1.5MiB --link-jitter 3ms --node-bandwidth 1Gbit --fund {ADDRESS}=77"
    );
    assert_eq!(sandbox.json(&flags).await["created"], true);
    let dir = NetworkDir::new(sandbox.path("net"));
    let chain = dir.chain().unwrap();
    let genesis = chain.genesis();
    assert_eq!(
        (genesis.shards.len(), genesis.shards[2].validators.len()),
        (3, 5)
    );
    assert_eq!(genesis.protocol, Protocol::HotStuff);
    assert_eq!(
        (genesis.routing, genesis.block_items),
        (Routing::Tree { branching: 3 }, 500)
    );
    assert_eq!(chain.supply(), FAUCETS_TOTAL / 3 * 3 + WALLET_BALANCE + 77);
    let faucets = dir.faucets().unwrap();
    let homes: Vec<_> = faucets
        .iter()
        .map(|key| chain.shard_of(&key.address()))
        .collect();
    assert_eq!(homes, [0, 1, 2].map(ShardId));

    let config = dir.config_file(validator(2, 4));
    let node = ValidatorConfig::load_with(Some(&config), Vec::new())
        .unwrap()
        .node;
    assert_eq!(node.timing.block_interval_ms, Some(1000));
    assert_eq!(
        (node.link.delay_ms, node.link.bytes_per_second),
        (Some(40), Some(1_572_864))
    );
    assert_eq!(
        (node.link.jitter_ms, node.link.node_bytes_per_second),
        (Some(3), Some(125_000_000))
    );
    assert!(node.api_listen.ip().is_loopback());
    assert_eq!(sandbox.json(&flags).await["created"], false);
}

#[tokio::test]
async fn keys_are_private_and_never_overwritten() {
    let sandbox = Sandbox::new();
    let chain_id = sandbox.json("init --dir net").await["chain_id"].clone();
    let keys = KEYS.map(|file| sandbox.read(file));
    for file in KEYS {
        let mode = sandbox.path(file).metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600, "{file}");
    }
    // As if it had been interrupted, each time sooner.
    for lost in [
        &[][..],
        &["network.json"],
        &["network.json", "genesis.json"],
    ] {
        for file in lost {
            fs::remove_file(sandbox.path("net").join(file)).unwrap();
        }
        assert_eq!(sandbox.json("init --dir net").await["chain_id"], chain_id);
        assert_eq!(KEYS.map(|file| sandbox.read(file)), keys);
    }
}

#[tokio::test]
async fn flags_that_contradict_the_directory_are_refused() {
    let sandbox = Sandbox::new();
    sandbox.json("init --dir net --shards 3").await;
    let genesis = sandbox.read("net/genesis.json");
    for flag in [
        "--shards 2",
        "--validators 7",
        "--coordinators 2",
        "--consensus pbft",
        "--routing tree",
        "--branching 4",
        "--block-items 5",
        "--block-interval 20ms",
        "--link-delay 1s",
        "--link-bandwidth 1000",
        "--link-jitter 5ms",
        "--node-bandwidth 1000",
        &format!("--fund {ADDRESS}=1"),
    ] {
        for command in ["init", "up"] {
            let finished = sandbox.run(&format!("{command} --dir net {flag}")).await;
            finished.assert_refused(2, &format!("which {flag} contradicts"));
        }
    }
    assert_eq!(sandbox.read("net/genesis.json"), genesis);
}

#[tokio::test]
async fn a_network_stays_with_its_database() {
    let sandbox = Sandbox::new();
    // `init` connects to nothing.
    let flag = |password, name| format!("--database-url postgres://me:{password}@127.0.0.1/{name}");
    sandbox.json("init --dir embedded").await;
    sandbox
        .json(&format!("init --dir net {}", flag("old", "one")))
        .await;
    sandbox
        .json(&format!("init --dir net {}", flag("new", "one")))
        .await;
    for (dir, held) in [
        ("embedded", "embedded SQLite"),
        ("net", "127.0.0.1:5432/one"),
    ] {
        let finished = sandbox
            .run(&format!("init --dir {dir} {}", flag("hunter2", "two")))
            .await;
        finished.assert_refused(2, held);
        assert!(!finished.stderr.contains("hunter2"));
    }
}

#[tokio::test]
async fn other_peoples_files_are_left_alone() {
    for file in ["genesis.json", "prometheus.yml", "cluster.json"] {
        let sandbox = Sandbox::new();
        sandbox.write(file, "mine");
        sandbox.run("init --dir .").await.assert_refused(2, file);
        assert_eq!(sandbox.read(file), "mine");
    }
}

#[tokio::test]
async fn git_is_told_to_ignore_every_private_file_and_not_genesis() {
    for target in ["local", "compose", "k8s"] {
        let sandbox = Sandbox::new();
        let in_net = |script: &str| {
            let mut shell = std::process::Command::new("sh");
            let output = shell.args(["-ec", script]).current_dir(sandbox.path("net"));
            let output = output.output().unwrap();
            assert!(output.status.success(), "{output:?}");
            String::from_utf8(output.stdout).unwrap()
        };
        fs::create_dir(sandbox.path("net")).unwrap();
        sandbox.write("net/.gitignore", "mine");
        let init = format!("init --dir net --target {target}");
        sandbox.json(&init).await;
        let ignored = sandbox.read("net/.gitignore");
        assert!(ignored.starts_with("mine\n"), "{ignored}");
        // A pattern is a path from the top, so `find` can tell what it leaves.
        let patterns = ignored.lines().filter(|line| line.starts_with('/'));
        let skipped: String = patterns.map(|it| format!(" ! -path '.{it}*'")).collect();
        assert_ne!(in_net("find . -type f -perm 600"), "");
        assert_eq!(in_net(&format!("find . -type f -perm 600{skipped}")), "");
        assert_ne!(in_net(&format!("find . -name genesis.json{skipped}")), "");

        // A directory of an earlier release gets the lines too, and none gets them twice.
        sandbox.write("net/.gitignore", "mine");
        for _ in 0..2 {
            sandbox.json(&init).await;
            assert_eq!(sandbox.read("net/.gitignore"), ignored);
        }
    }
}
