//! Networks that earlier releases stored, as `scripts/make-fixture` saved them. Each must open
//! whole in every later release, so no fixture is ever replaced.

use std::{fs, path::Path, process::Command};

use proxima_ledger::{HeaderVerifier, Height, Outcome, ShardId, State, ValidatorIndex};
use proxima_store::{Location, ValidatorStore};
use serde_json::{Value, json};
use sqlx::{ConnectOptions, sqlite::SqliteConnectOptions};

use crate::harness::{Database, Network, Sandbox, room_for, validator, wait_until};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
const LATEST_FORMAT: u8 = 5;
const FIRST_PRUNED_FORMAT: u8 = 3;

/// One sandbox for each format version, holding that version's `archive` unpacked.
fn unpacked(archive: &str) -> Vec<Sandbox> {
    unpacked_since(1, archive)
}

fn unpacked_since(first_format: u8, archive: &str) -> Vec<Sandbox> {
    let unpack = |version: u8| {
        let (sandbox, archive) = (
            Sandbox::new(),
            Path::new(FIXTURES).join(format!("format-{version}/{archive}")),
        );
        let status = Command::new("tar")
            .arg("-xzf")
            .arg(&archive)
            .arg("-C")
            .arg(sandbox.path(""))
            .status();
        assert!(
            status.unwrap().success(),
            "{} does not unpack",
            archive.display()
        );
        sandbox
    };
    (first_format..=LATEST_FORMAT).map(unpack).collect()
}

/// Starts the network, and checks its last blocks, its undelivered batches and a sender's history.
async fn resume_and_check(sandbox: Sandbox) -> (Network, Value) {
    let expected: Value = serde_json::from_str(&sandbox.read("expected.json")).unwrap();
    let network = Network::start_in(sandbox, "").await;
    let gateway = network.gateway();
    for (shard, tip) in (0..).zip(expected["tips"].as_array().unwrap()) {
        let height = Height(tip["height"].as_u64().unwrap());
        let block = network
            .client(validator(shard, 0))
            .node()
            .block(height)
            .await
            .unwrap()
            .unwrap();
        assert_eq!(json!(block.hash), tip["hash"]);
    }

    let recipient = expected["recipient"].as_str().unwrap().parse().unwrap();
    let is_delivered = async || {
        expected["recipient_balance_once_delivered"]
            == gateway.account(recipient).await.unwrap().balance
    };
    wait_until("the stored batches to be delivered", is_delivered).await;
    let history = gateway
        .get_bytes(&format!(
            "/v1/accounts/{}/history",
            expected["sender"].as_str().unwrap()
        ))
        .await
        .unwrap();
    let history: Value = serde_json::from_slice(&history).unwrap();
    let (found, stored) = (
        history["entries"].as_array().unwrap(),
        expected["sender_history"].as_array().unwrap(),
    );
    assert_eq!(found.len(), stored.len());
    for (found, stored) in found.iter().zip(stored) {
        // A later release may add fields.
        assert!(
            stored
                .as_object()
                .unwrap()
                .iter()
                .all(|(name, value)| found[name] == *value),
            "{found} was {stored}"
        );
        let id = stored["transfer"]["id"].as_str().unwrap().parse().unwrap();
        let proof = gateway
            .proof(id)
            .await
            .unwrap()
            .expect("every transfer has ended");
        proof.verify(&network.dir().chain().unwrap()).unwrap();
    }
    (network, expected)
}

async fn assert_opens_whole(sandbox: Sandbox) {
    let _room = room_for(1).await;
    let (mut network, expected) = resume_and_check(sandbox).await;
    let recipient = expected["recipient"].as_str().unwrap();
    network.load(20).await;
    // It replays every stored block from genesis, since an upgrade prunes nothing.
    let audit = network.audit().await;
    assert!(!audit["notes"].to_string().contains("snapshot"), "{audit}");

    network.stop("INT").await;
    network.resume("--retain-blocks 16").await;
    for shard in 0..2 {
        network
            .wait_until_pruned(validator(shard, 0), Height(200))
            .await;
    }
    let proof = network
        .json(&format!("wallet balance {recipient} --proof"))
        .await;
    assert_eq!(
        proof["balance"],
        expected["recipient_balance_once_delivered"].to_string()
    );
    network.stop("INT").await;
    network.resume("").await;
    network.load(20).await;
}

#[tokio::test]
async fn every_embedded_format_opens_whole() {
    for sandbox in unpacked("embedded.tar.gz") {
        assert_opens_whole(sandbox).await;
    }
}

/// The older formats have no checksum, so it is their blocks that show the loss.
#[tokio::test]
async fn every_format_that_has_lost_its_accounts_gets_them_back() {
    let pruned = unpacked_since(FIRST_PRUNED_FORMAT, "pruned.tar.gz");
    for archives in [unpacked("embedded.tar.gz"), pruned] {
        for sandbox in archives {
            let chain = proxima_files::read_chain(&sandbox.path("net/genesis.json")).unwrap();
            let folder = sandbox.path("net/nodes/validator-0-0");
            let (whole, damaged) = (folder.join("store.sqlite"), folder.join("damaged.sqlite"));
            let mut session =
                (SqliteConnectOptions::new().filename(&whole).connect().await).unwrap();
            let copy = sqlx::query("VACUUM INTO $1").bind(damaged.to_str());
            copy.execute(&mut session).await.unwrap();
            let mut session = (SqliteConnectOptions::new()
                .filename(&damaged)
                .connect()
                .await)
                .unwrap();
            let lose = "DELETE FROM accounts";
            sqlx::raw_sql(lose).execute(&mut session).await.unwrap();
            // Format 1 has no such table.
            let _ = (sqlx::raw_sql("DELETE FROM account_changes").execute(&mut session)).await;
            let mut states = Vec::new();
            for file in [whole, damaged] {
                let location = Location::embedded(file);
                let opening =
                    ValidatorStore::open(&location, chain.clone(), ShardId(0), ValidatorIndex(0));
                states.push(opening.await.unwrap().1.state.snapshot());
            }
            assert_eq!(states[0], states[1]);
        }
    }
}

#[tokio::test]
async fn every_pruned_format_opens_with_all_that_it_kept() {
    for sandbox in unpacked_since(FIRST_PRUNED_FORMAT, "pruned.tar.gz") {
        let _room = room_for(1).await;
        let (network, expected) = resume_and_check(sandbox).await;
        for (shard, oldest) in (0..).zip(expected["oldest_blocks"].as_array().unwrap()) {
            let pruned = format!("/v1/blocks/{}", oldest.as_u64().unwrap() - 1);
            let answer = network.client(validator(shard, 0)).get_bytes(&pruned).await;
            assert!(answer.unwrap_err().is_pruned());
        }
        let proof = expected["balance_proof"].to_string();
        network.sandbox.write("balance.json", proof);
        assert_eq!(network.json("wallet verify balance.json").await["ok"], true);
        let notes = network.audit().await["notes"].to_string();
        assert!(notes.contains("from its snapshot"), "{notes}");
        network.load(20).await;
    }
}

#[tokio::test]
async fn every_postgres_format_opens_whole() {
    for sandbox in unpacked("postgres.tar.gz") {
        let database = Database::create().await;
        database.execute(&sandbox.read("dump.sql")).await;
        let url_file = sandbox.path("net/keys/database.url");
        fs::copy(sandbox.path("net/keys/wallet.key"), &url_file)
            .expect("a file with a key's permissions");
        fs::write(url_file, database.url.as_str()).unwrap();
        assert_opens_whole(sandbox).await;
    }
}

/// The first pass reads the older release's checkpoint alone, and the second a new one on top of it.
#[tokio::test]
async fn a_new_checkpoint_keeps_every_stored_balance_and_history() {
    for (sandbox, shard) in (unpacked("embedded.tar.gz").iter()).flat_map(|it| [(it, 0), (it, 1)]) {
        let chain = proxima_files::read_chain(&sandbox.path("net/genesis.json")).unwrap();
        let file = sandbox.path(format!("net/nodes/validator-{shard}-0/store.sqlite"));
        let (location, shard) = (Location::embedded(file), ShardId(shard));
        for _ in 0..2 {
            let opening = ValidatorStore::open(&location, chain.clone(), shard, ValidatorIndex(0));
            let (store, recovered) = opening.await.unwrap();
            assert!(store.checkpoint_height() > Height(0));
            let mut state = State::genesis(chain.clone(), shard).unwrap();
            let (mut verifier, mut outcomes) = (HeaderVerifier::new(chain.clone()), Vec::new());
            for block in store
                .reader()
                .blocks(Height(1), 1_000, usize::MAX)
                .await
                .unwrap()
            {
                outcomes.extend(
                    &state
                        .replay(block, &mut verifier)
                        .unwrap()
                        .executed
                        .outcomes,
                );
            }
            assert_eq!(recovered.state.snapshot(), state.snapshot());
            for (address, _) in state.snapshot().accounts {
                let page = store.reader().history(address, None, 1_000).await.unwrap();
                let newest_first = outcomes
                    .iter()
                    .rev()
                    .filter(|it: &&Outcome| [it.transfer.from, it.transfer.to].contains(&address));
                assert_eq!(
                    Vec::from_iter(page.entries.iter().map(|it| (it.id, it.status))),
                    Vec::from_iter(newest_first.take(1_000).map(|it| (it.id, it.status))),
                );
            }
            store.checkpoint().await.unwrap();
        }
    }
}
