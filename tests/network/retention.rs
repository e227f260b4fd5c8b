//! What users get from a network that prunes, and from one that does not.

use std::fs;

use proxima_client::api::{ErrorCode, HistoryQuery, Stage};
use proxima_cluster::NodeId;
use proxima_ledger::{Height, Mode};
use serde_json::{Value, json};

use crate::{
    faults::traffic::Stream,
    harness::{Network, Sandbox, room_for, validator, wait_for, wait_until},
};

/// Makes at least so many more blocks in every shard.
async fn make_blocks(network: &Network, count: u64) {
    let lowest = async || {
        network
            .wait_until_level()
            .await
            .values()
            .map(|it| it.0.0)
            .min()
    };
    let goal = lowest().await.unwrap() + count;
    while lowest().await < Some(goal) {
        let words = "load --mode receipt --transfers 30 --rate 30 --accounts 8";
        assert_eq!(network.json(words).await["audit"]["ok"], true);
    }
}

/// Gives one validator its own value, in place of the network's.
fn retain(network: &Network, node: NodeId, value: &str) {
    let file = network.dir().config_file(node);
    let text = fs::read_to_string(&file).unwrap();
    let rest = text
        .lines()
        .filter(|line| !line.starts_with("retain_blocks"));
    let rest: String = rest.map(|line| format!("{line}\n")).collect();
    fs::write(file, format!("retain_blocks = {value}\n{rest}")).unwrap();
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

#[tokio::test]
async fn what_is_pruned_is_said_to_be_and_is_never_paid_again() {
    let _room = room_for(1).await;
    let network = Network::start("--retain-blocks 16 --snapshot-blocks 4").await;
    let (gateway, sandbox) = (network.gateway(), &network.sandbox);
    let alice = sandbox.json("wallet new alice.key").await["address"].clone();
    let send = format!("wallet send {} 25", text(&alice));
    let paid = network.json(&send).await;
    network
        .json(&format!(
            "wallet proof {} --out paid.json",
            text(&paid["id"])
        ))
        .await;
    let stream = Stream::open(&network, "pruned", 0, Mode::Digest).await;
    stream.pay(&gateway).await;
    let tips = network.wait_until_level().await;
    make_blocks(&network, 24).await;
    for (shard, (height, _)) in &tips {
        for index in 0..4 {
            network
                .wait_until_pruned(validator(shard.0, index), *height)
                .await;
        }
    }

    let (id, node) = (
        text(&paid["id"]).parse().unwrap(),
        network.client(validator(0, 0)),
    );
    for client in [&gateway, &node] {
        assert!(client.transfer(id).await.unwrap_err().is_pruned());
        assert!(client.proof(id).await.unwrap_err().is_pruned());
        let refusal = client.submit(&stream.transfer(0)).await.unwrap_err();
        assert_eq!(refusal.code(), Some(ErrorCode::NonceUsed));
        assert!(refusal.to_string().contains("pruned"), "{refusal}");
        let history = client
            .retained_history(stream.sender(), &HistoryQuery::default())
            .await;
        let history = history.unwrap();
        assert!(history.page.entries.is_empty() && history.pruned_before > Some(Height(1)));
    }
    for path in ["/v1/blocks/1", "/v1/blocks?from=1", "/v1/outcomes?from=1"] {
        assert!(
            node.get_bytes(path).await.unwrap_err().is_pruned(),
            "{path}"
        );
    }
    assert!(
        gateway
            .get_bytes("/v1/shards/0/outcomes")
            .await
            .unwrap_err()
            .is_pruned()
    );

    let repeat = network.begin(&format!("{send} --nonce 0")).finish().await;
    assert_eq!(repeat.status.code(), Some(1));
    assert!(
        repeat.stderr.contains("nothing was paid again"),
        "{repeat:?}"
    );
    assert_eq!(network.json("wallet verify paid.json").await["ok"], true);
    assert!(network.json("wallet history").await["pruned_before"].is_u64());
    assert_eq!(network.json(&send).await["nonce"], "1");
    assert_eq!(stream.credits(&gateway).await, Ok(1));
    assert_eq!(
        network.json("wallet balance --key alice.key").await["balance"],
        "50"
    );
    let notes = network.audit().await["notes"].to_string();
    assert!(
        notes.contains("shard 1 from its snapshot at block"),
        "{notes}"
    );
}

#[tokio::test]
async fn a_debit_that_is_kept_is_not_called_in_flight_once_its_credit_is_pruned() {
    let _room = room_for(1).await;
    let mut network = Network::init("--validators 1").await;
    retain(&network, validator(1, 0), "16");
    network.resume("").await;
    let stream = Stream::open(&network, "half kept", 0, Mode::Receipt).await;
    let (gateway, chain) = (network.gateway(), network.dir().chain().unwrap().id());
    stream.pay(&gateway).await;
    let credited_by = network
        .wait_until_level()
        .await
        .into_values()
        .last()
        .unwrap()
        .0;
    make_blocks(&network, 24).await;
    network
        .wait_until_pruned(validator(1, 0), credited_by)
        .await;
    let id = stream.transfer(0).signed.transfer.id(chain);
    assert!(gateway.transfer(id).await.unwrap_err().is_pruned());
    let refused = network.begin(&format!("wallet proof {id}")).finish().await;
    refused.assert_refused(1, "pruned");

    // One that really is in flight still says so, although its destination cannot deny it.
    network.kill(validator(1, 0)).await;
    let id = gateway.submit(&stream.transfer(1)).await.unwrap();
    wait_until("the debit", async || {
        let status = gateway.transfer(id).await.unwrap();
        status.is_some_and(|known| known.status == Stage::InFlight)
    })
    .await;
}

#[tokio::test]
async fn a_balance_is_proven_offline_and_an_audit_can_start_from_the_snapshots() {
    let _room = room_for(1).await;
    let mut network = Network::start("--validators 1").await;
    let opening = network.json("wallet balance --proof").await;
    assert_eq!(
        (&opening["balance"], &opening["height"]),
        (&json!("1000000000"), &json!(0))
    );
    let alice = network.sandbox.json("wallet new alice.key").await["address"].clone();
    network
        .json(&format!("wallet send {} 25", text(&alice)))
        .await;
    let saved = wait_for("a snapshot with the payment", async || {
        let words = "wallet balance --key alice.key --proof --out alice.json";
        Some(network.json(words).await).filter(|proof| proof["balance"] == "25")
    });
    assert_eq!(saved.await["address"], alice);
    let clash = network
        .begin("wallet balance --proof --out alice.key")
        .finish();
    clash.await.assert_refused(2, "choose another --out");

    make_blocks(&network, 10).await;
    let whole = network.audit().await;
    let recent = network.json("audit --from-snapshots").await;
    assert!(recent["totals"]["blocks"].as_u64() < whole["totals"]["blocks"].as_u64());
    assert_eq!(
        recent["totals"]["value_in_accounts"],
        whole["totals"]["value_in_accounts"]
    );
    let after_load = &network.load(5).await["audit"]["totals"];
    assert!(after_load["heights"][0].as_u64() > whole["totals"]["heights"][0].as_u64());
    assert!(
        after_load["transfers"].as_u64() < network.audit().await["totals"]["transfers"].as_u64()
    );
    assert_eq!(
        network
            .metric(validator(0, 0), "proxima_oldest_block")
            .await,
        Some(1.0)
    );

    network.stop("INT").await;
    assert_eq!(
        network.json("wallet verify alice.json").await["proven"]["balance"],
        "25"
    );
    let forged = network
        .sandbox
        .read("alice.json")
        .replace("\"25\"", "\"26\"");
    network.sandbox.write("forged.json", forged);
    let refused = network.begin("wallet verify forged.json").finish().await;
    refused.assert_refused(1, "the proof is not valid");
}

#[tokio::test]
async fn a_wiped_archive_joins_from_a_snapshot_and_then_gets_its_history_back() {
    let _room = room_for(1).await;
    let mut network = Network::start("--snapshot-blocks 4").await;
    let stream = Stream::open(&network, "archive", 0, Mode::Digest).await;
    stream.pay(&network.gateway()).await;
    // One page of blocks would overtake the snapshot of a shorter chain.
    make_blocks(&network, 100).await;
    let node = validator(0, 1);
    let history = async |network: &Network| {
        let query = HistoryQuery::default();
        network
            .client(node)
            .retained_history(stream.sender(), &query)
            .await
            .ok()
    };
    let before = history(&network).await.unwrap();
    assert_eq!((before.page.entries.len(), before.pruned_before), (2, None));
    network.kill(node).await;
    for file in ["store.sqlite", "store.sqlite-wal", "store.sqlite-shm"] {
        fs::remove_file(network.dir().node_dir(node).join(file)).unwrap();
    }
    network.restart(node).await;
    wait_until("its history", async || {
        history(&network).await.as_ref() == Some(&before)
    })
    .await;
    assert_eq!(
        network.metric(node, "proxima_state_syncs_total").await,
        Some(1.0)
    );
    network.wait_until_level().await;
    let audit = network.audit().await;
    assert_eq!(
        (&audit["notes"], &audit["totals"]["validators"]),
        (&json!([]), &json!(8))
    );
}

#[tokio::test]
async fn retention_is_off_unless_set_and_containers_get_one_that_fits_their_volume() {
    let sandbox = Sandbox::new();
    let first_line = |dir: &str| {
        let text = sandbox.read(&format!("{dir}/nodes/validator-0-0/config.toml"));
        text.lines().next().unwrap().to_owned()
    };
    for (dir, flags, expected) in [
        ("local", "", "shard = 0"),
        ("chosen", "--retain-blocks 100", "retain_blocks = 100"),
        ("compose", "--target compose", "retain_blocks = 8192"),
        (
            "wide",
            "--target compose --shards 8",
            "retain_blocks = 2048",
        ),
        (
            "archive",
            "--target compose --retain-blocks all",
            "retain_blocks = \"all\"",
        ),
        (
            "k8s",
            "--target k8s --snapshot-blocks 64",
            "retain_blocks = 8192",
        ),
    ] {
        sandbox.json(&format!("init --dir {dir} {flags}")).await;
        assert_eq!(first_line(dir), expected);
    }
    assert!(
        sandbox
            .read("k8s/values.yaml")
            .contains("retainBlocks: 8192\nsnapshotBlocks: 64\n")
    );
    for (words, cause) in [
        (
            "init --dir chosen --retain-blocks 50",
            "--retain-blocks 100",
        ),
        ("init --retain-blocks 0", "a number of blocks"),
        ("init --snapshot-blocks 100", "a power of two"),
        ("compare --simulate --retain-blocks 100", "only live"),
    ] {
        let refused = sandbox.run(words).await;
        assert_eq!(refused.status.code(), Some(2), "{refused:?}");
        assert!(refused.stderr.contains(cause), "{refused:?}");
    }
}
