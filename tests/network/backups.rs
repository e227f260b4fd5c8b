//! Backups as docs/recovery.md describes them, and one that mixes two moments.

use std::{collections::BTreeMap, env, fs, os::unix::fs::PermissionsExt, path::Path};

use proxima_client::api::ErrorCode;
use proxima_ledger::{BlockHash, Height, Mode, ShardId};
use serde_json::json;
use tokio::process::Command;

use crate::{
    faults::traffic::{FUNDS, Stream},
    harness::{Database, Network, Running, room_for, validator, wait_for, wait_until},
};

/// Runs a program other than `proxima` in the network's sandbox.
async fn run(network: &Network, program: impl AsRef<Path>, words: &str) {
    let mut command = Command::new(program.as_ref());
    command
        .args(words.split_whitespace())
        .current_dir(network.sandbox.path(""));
    Running::start(command.kill_on_drop(true))
        .finish()
        .await
        .succeeded();
}

/// Runs the manual's lines that make `file`, and expects it to be private even if it was not before.
async fn back_up_as_documented(network: &Network, file: &str, database_url: &str) {
    let manual = include_str!("../../docs/recovery.md").lines();
    let lines = manual.skip_while(|line| !line.contains(file));
    let script: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let path = network.sandbox.path(file);
    fs::write(&path, "").unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
    let programs = env::var("PROXIMA_TEST_PG_BIN").expect("run this test through scripts/test");
    let mut shell = Command::new("sh");
    (shell.args(["-ec", &script.join("\n")]))
        .env("PATH", format!("{programs}:{}", env::var("PATH").unwrap()))
        .env("DATABASE_URL", database_url)
        .current_dir(network.sandbox.path(""));
    Running::start(shell.kill_on_drop(true))
        .finish()
        .await
        .succeeded();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

/// Replaces a folder of the stopped network with the one in an archive.
async fn restore(network: &Network, archive: &str, folder: &str) {
    fs::remove_dir_all(network.sandbox.path(folder)).unwrap();
    run(network, "tar", &format!("-xpzf {archive} {folder}")).await;
}

/// Gives each shard's latest block.
async fn stop_and_back_up(
    network: &mut Network,
    archive: &str,
) -> BTreeMap<ShardId, (Height, BlockHash)> {
    let tips = network.wait_until_level().await;
    network.stop("TERM").await;
    back_up_as_documented(network, "backup.tar.gz", "").await;
    let [made, wanted] = ["backup.tar.gz", archive].map(|name| network.sandbox.path(name));
    fs::rename(made, wanted).unwrap();
    tips
}

#[tokio::test]
async fn a_stopped_directory_is_restored_whole() {
    let _room = room_for(1).await;
    let mut network = Network::start("").await;
    network.load(50).await;
    let backed_up = stop_and_back_up(&mut network, "backup.tar.gz").await;
    network.resume("").await;
    network.load(20).await;
    network.stop("TERM").await;

    restore(&network, "backup.tar.gz", "net").await;
    network.resume("").await;
    assert_eq!(network.wait_until_level().await, backed_up);
    network.load(50).await;
    assert_eq!(network.json("status").await["faults"], json!([]));
}

#[tokio::test]
async fn a_dump_taken_under_load_is_restored_and_loses_nothing_in_flight() {
    let (_room, database) = (room_for(1).await, Database::create().await);
    let programs = env::var("PROXIMA_TEST_PG_BIN").expect("run this test through scripts/test");
    // The delay keeps batches between the shards, so that the dump is sure to catch some there.
    let mut network = Network::start(&format!("--link-delay 100ms {}", database.flag())).await;
    let load = network.begin("load --mode 2pc --duration 2m --rate 200");
    let before_the_dump = wait_for("the load to be under way", async || {
        let mut tips = BTreeMap::new();
        for shard in 0..2 {
            let node = network.client(validator(shard, 0)).node();
            let status = node.validator_status().await.ok()?;
            (status.open_escrows >= 20 && status.height > Height(20)).then_some(())?;
            tips.insert(status.shard, (status.height, status.hash));
        }
        Some(tips)
    })
    .await;
    back_up_as_documented(&network, "backup.dump", database.url.as_str()).await;
    network.stop("KILL").await;
    drop(load);

    let restored = Database::create().await;
    let flags = "--no-owner --no-privileges --single-transaction";
    let words = format!("{flags} --dbname={} backup.dump", restored.url);
    run(&network, Path::new(&programs).join("pg_restore"), &words).await;
    network
        .sandbox
        .write("net/keys/database.url", restored.url.as_str());
    network.resume("").await;
    for (shard, (height, hash)) in before_the_dump {
        let node = network.client(validator(shard.0, 0)).node();
        assert_eq!(node.block(height).await.unwrap().unwrap().hash, hash);
    }
    wait_until("what was in flight to settle", async || {
        let status = network.json("status").await;
        let [validators, lanes] = ["validators", "lanes"].map(|it| status[it].as_array().unwrap());
        validators
            .iter()
            .all(|it| it["status"]["open_escrows"] == 0)
            && lanes.iter().all(|it| it["sent"] == it["applied"])
    })
    .await;
    network.load(30).await;
    assert_eq!(network.json("status").await["faults"], json!([]));
}

#[tokio::test]
async fn a_lane_whose_source_is_older_than_its_destination_takes_nothing_and_is_named() {
    let _room = room_for(1).await;
    let mut network = Network::start("").await;
    let stream = Stream::open(&network, "backups", 0, Mode::Digest).await;
    let gateway = network.gateway();
    stream.pay(&gateway).await;
    stop_and_back_up(&mut network, "old.tar.gz").await;
    network.resume("").await;
    stream.pay(&gateway).await;
    stream.pay(&gateway).await;
    stop_and_back_up(&mut network, "new.tar.gz").await;
    for index in 0..4 {
        restore(
            &network,
            "old.tar.gz",
            &format!("net/nodes/validator-0-{index}"),
        )
        .await;
    }
    network.resume("").await;

    let sources = [0, 1, 2, 3].map(|index| validator(0, index));
    for node in sources {
        let refusal = network.client(node).submit(&stream.transfer(1)).await;
        assert_eq!(refusal.unwrap_err().code(), Some(ErrorCode::LaneBacklog));
        assert!(network.log(node).contains("older backup"));
        assert_eq!(network.fault_gauge(node, "lane_cursors").await, 1.0);
    }
    network.up().wait_for_note("older backup").await;
    let status = network.begin("status").finish().await.succeeded().stdout;
    assert!(status.contains("older backup"), "{status}");
    let by_url = format!("status --url {}", gateway.url());
    let lane = &network.sandbox.json(&by_url).await["faults"][0]["lane"];
    assert_eq!(
        *lane,
        json!({"source": 0, "destination": 1, "mode": "digest"})
    );

    // The shard goes on, and so do its other lanes.
    let other = Stream::open(&network, "backups", 0, Mode::TwoPhase).await;
    other.pay(&gateway).await;
    let sender = gateway.account(stream.sender()).await.unwrap();
    assert_eq!((sender.balance, sender.nonce), (FUNDS - 1, 1));

    network.stop("TERM").await;
    restore(&network, "new.tar.gz", "net").await;
    network.resume("").await;
    stream.pay(&gateway).await;
    assert_eq!(stream.credits(&gateway).await, Ok(4));
    network.audit().await;
}
