//! What users get from a network that prunes, and from one that does not.

use std::{fs, net::TcpListener};

use proxima_client::api::{ErrorCode, HistoryQuery, Stage};
use proxima_cluster::NodeId;
use proxima_ledger::{Height, Mode, snapshot::Retention};
use proxima_service::config::retention_in;
use serde_json::{Value, json};

use crate::{
    faults::traffic::Stream,
    harness::{Network, Sandbox, room_for, validator, wait_for, wait_until},
};

/// Makes at least so many more blocks in every shard.
pub async fn make_blocks(network: &Network, count: u64) {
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
pub fn retain(network: &Network, node: NodeId, value: &str) {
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
            .history(stream.sender(), &HistoryQuery::default())
            .await;
        let history = history.unwrap();
        assert!(history.entries.is_empty() && history.pruned_before > Some(Height(1)));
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
async fn a_resumed_network_keeps_its_archives_and_every_other_hand_edit() {
    let _room = room_for(1).await;
    let mut network = Network::init("--shards 1 --retain-blocks 16").await;
    let (dir, nodes) = (network.dir(), [0, 1, 2, 3].map(|index| validator(0, index)));
    let configs = || nodes.map(|node| fs::read_to_string(dir.config_file(node)).unwrap());
    let edit = |index: usize, from: &str, to: &str| {
        let text = &configs()[index];
        assert!(text.contains(from), "{text}");
        fs::write(dir.config_file(nodes[index]), text.replace(from, to)).unwrap();
    };
    edit(0, "retain_blocks = 16\n", "");
    edit(
        1,
        "retain_blocks = 16",
        "retain_blocks = 'all' # for audits",
    );
    edit(
        2,
        "retain_blocks = 16",
        "# Ours.\nretain_blocks = 16 # so far",
    );
    edit(3, "api = \"http://127.0.0.1", "api = \"http://localhost");
    let edited = configs();
    network.resume("--retain-blocks 16").await;
    let said = network.stop("INT").await.stderr;
    assert!(said.contains("validator-0-1 keeps the retention"), "{said}");
    assert_eq!(configs(), edited);

    // The last step is as in a directory of an earlier release, which has no record of what it gave.
    for (flags, blocks, bytes) in [
        ("--retain-blocks all", "all", ""),
        ("--retain-bytes 1GiB", "", "1GiB"),
        ("--retain-blocks 32", "32", "1GiB"),
        ("--retain-blocks 64", "64", "1GiB"),
    ] {
        if flags.ends_with("64") {
            fs::remove_file(dir.path().join("given.json")).unwrap();
        }
        network.resume(flags).await;
        network.stop("INT").await;
        let expected = Retention::new(blocks.parse().ok(), None).with_bytes(bytes.parse().ok());
        assert_eq!(dir.retention().unwrap(), expected);
        assert_eq!(configs()[..2], edited[..2]);
        let followed = retention_in(&dir.config_file(nodes[2])).unwrap();
        assert_eq!(followed, dir.retention().unwrap());
    }

    // A port that is taken moves, in every file that has it as it was given.
    retain(&network, nodes[2], "64 # by hand");
    let old_api = network.entry(nodes[0]).api.clone();
    let _taken = TcpListener::bind(old_api.trim_start_matches("http://")).unwrap();
    let before = configs();
    network.resume("").await;
    let new_api = &network.entry(nodes[0]).api;
    assert_ne!(*new_api, old_api);
    assert_eq!(configs()[2], before[2].replace(&old_api, new_api));
    assert_eq!(configs()[3], before[3]);
}

#[tokio::test]
async fn retention_is_off_unless_set_and_containers_get_a_budget_that_fits_their_volume() {
    let sandbox = Sandbox::new();
    for (dir, flags, keys, words) in [
        ("local", "", "", "keep every block."),
        (
            "chosen",
            "--retain-blocks 100",
            "retain_blocks = 100\n",
            "its newest 100 blocks.",
        ),
        (
            "compose",
            "--target compose",
            "retain_bytes = \"796MiB\"\n",
            "every block until its store nears 796MiB",
        ),
        (
            "wide",
            "--target compose --shards 8 --retain-blocks 100",
            "retain_blocks = 100\nretain_bytes = \"217MiB\"\n",
            "its newest 100 blocks, within 217MiB",
        ),
        (
            "archive",
            "--target compose --retain-blocks all",
            "retain_blocks = \"all\"\n",
            "keep every block.",
        ),
        (
            "k8s",
            "--target k8s --snapshot-blocks 64",
            "retain_bytes = \"796MiB\"\nsnapshot_blocks = 64\n",
            "nears 796MiB",
        ),
    ] {
        let said = sandbox.run(&format!("init --dir {dir} {flags}")).await;
        assert!(said.stdout.contains(words), "{said:?}");
        let config = sandbox.read(&format!("{dir}/nodes/validator-0-0/config.toml"));
        assert!(config.starts_with(&format!("{keys}shard = 0")), "{config}");
    }
    let values = sandbox.read("k8s/values.yaml");
    assert!(values.contains("}\nretainBytes: auto\nsnapshotBlocks: 64\n"));
    for (words, cause) in [
        (
            "init --dir chosen --retain-blocks 50",
            "--retain-blocks 100",
        ),
        ("init --retain-blocks 0", "a number of blocks"),
        ("init --retain-bytes 10", "at least 1MiB"),
        (
            "init --retain-bytes 1GB --retain-blocks all",
            "cannot go with",
        ),
        ("init --snapshot-blocks 100", "a power of two"),
        ("compare --simulate --retain-blocks 100", "only live"),
    ] {
        let refused = sandbox.run(words).await;
        assert_eq!(refused.status.code(), Some(2), "{refused:?}");
        assert!(refused.stderr.contains(cause), "{refused:?}");
    }
}
