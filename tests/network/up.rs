//! `proxima up`: dead nodes, resuming, and networks side by side.

use std::{fs, net::TcpListener, os::unix::fs::PermissionsExt, path::Path};

use proxima_cluster::NodeId;
use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_store::validator_schema;
use serde_json::{Value, json};

use crate::harness::{Database, Network, Sandbox, room_for, validator};

const COORDINATOR: NodeId = NodeId::Coordinator { replica: 0 };

async fn outlast_dead_validators(flags: &str) {
    let _room = room_for(1).await;
    let mut network = Network::start(flags).await;
    network.load(50).await;
    let before = network.wait_until_level().await;

    // Index 0 is the validator that the gateway is likeliest to be using.
    let victims = [validator(0, 0), validator(1, 2)];
    for victim in victims {
        network.kill(victim).await;
        network.up().wait_for_note(&format!("{victim} ended")).await;
    }
    network.load(200).await;
    assert_eq!(network.sandbox.processes().len(), 7, "the dead stay dead");
    let status = network.begin("status").finish().await.succeeded().stdout;
    assert_eq!(status.matches("  down").count(), 2, "{status}");

    for victim in victims {
        network.restart(victim).await;
    }
    let after = network.wait_until_level().await;
    assert!(
        before
            .values()
            .zip(after.values())
            .all(|(old, new)| old.0 < new.0)
    );
    assert_eq!(network.audit().await["totals"]["validators"], 8);

    // No quorum is left without the two that came back.
    network.kill(validator(0, 1)).await;
    network.kill(validator(1, 1)).await;
    network.load(50).await;
}

#[tokio::test]
async fn a_dead_validator_in_each_shard_stops_nothing_and_catches_up() {
    outlast_dead_validators("").await;
}

#[tokio::test]
async fn a_dead_validator_in_each_shard_stops_nothing_and_catches_up_on_postgres() {
    outlast_dead_validators(&Database::create().await.flag()).await;
}

async fn resume_where_it_stopped(flags: &str) {
    let _room = room_for(1).await;
    let mut network = Network::start(&format!("--validators 2 {flags}")).await;
    let gateway = network.roster.gateway.clone();
    for signal in ["INT", "TERM", "KILL"] {
        network.load(50).await;
        let tips = network.wait_until_level().await;
        let finished = network.stop(signal).await;
        assert!(finished.stdout.contains(&gateway), "{finished:?}");
        assert_eq!(finished.status.success(), signal != "KILL", "{finished:?}");
        assert_eq!(network.dir().roster_file().exists(), signal == "KILL");
        assert!(!finished.stderr.contains("ended"), "{finished:?}");

        // The directory knows its own flags, and its database.
        network.resume("").await;
        assert_eq!(network.roster.gateway, gateway);
        for (shard, (height, hash)) in tips {
            let node = network.client(validator(shard.0, 1)).node();
            assert_eq!(node.block(height).await.unwrap().unwrap().hash, hash);
        }
    }
    network.load(50).await;
}

#[tokio::test]
async fn it_resumes_where_it_stopped() {
    resume_where_it_stopped("").await;
}

#[tokio::test]
async fn it_resumes_where_it_stopped_on_postgres() {
    resume_where_it_stopped(&Database::create().await.flag()).await;
}

/// `remove` takes a validator's store away, by its shard and index.
async fn refuse_lost_stores(flags: &str, remove: impl AsyncFn(&Network, u16, u32)) {
    let _room = room_for(1).await;
    let mut network = Network::init(&format!("--validators 2 {flags}")).await;
    network.resume("").await;
    network.stop("TERM").await;
    remove(&network, 1, 0).await;
    network.resume("").await;
    network.stop("TERM").await;

    let assert_refused = async |whose: &str| {
        let finished = network.begin("up").finish().await;
        finished.assert_refused(1, &format!("every store of {whose} is gone"));
        assert!(finished.stderr.contains("to start afresh"));
    };
    for (shard, whose) in [(1, "shard 1"), (0, "its validators")] {
        remove(&network, shard, 0).await;
        remove(&network, shard, 1).await;
        assert_refused(whose).await;
    }
    let remove_from_each = |name: &str| {
        for (shard, index) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            fs::remove_file(network.dir().node_dir(validator(shard, index)).join(name)).unwrap();
        }
    };
    // As after nodes that were started by hand.
    remove_from_each("log");
    fs::remove_file(network.dir().prometheus_file()).unwrap();
    assert_refused("its validators").await;
    // As an earlier release's `up` left it.
    remove_from_each("node.key.used");
    network.sandbox.write("net/prometheus.yml", "");
    assert_refused("its validators").await;
    // As the earliest releases' `init` left it.
    fs::remove_file(network.dir().prometheus_file()).unwrap();
    network.resume("").await;
}

#[tokio::test]
async fn it_refuses_a_shard_whose_stores_are_all_gone() {
    refuse_lost_stores("", async |network, shard, index| {
        let folder = network.dir().node_dir(validator(shard, index));
        fs::remove_file(folder.join("store.sqlite")).unwrap();
    })
    .await;
}

#[tokio::test]
async fn it_refuses_a_shard_whose_stores_are_all_gone_on_postgres() {
    let database = Database::create().await;
    refuse_lost_stores(&database.flag(), async |network, shard, index| {
        let chain = network.dir().genesis().unwrap().chain_id();
        let schema = validator_schema(chain, ShardId(shard), ValidatorIndex(index));
        database.drop_schema(&schema).await;
    })
    .await;
}

#[tokio::test]
async fn a_taken_port_is_replaced_and_all_else_is_kept() {
    let _room = room_for(1).await;
    let mut network = Network::start("--validators 1").await;
    let before = network.roster.clone();
    network.stop("TERM").await;
    let config = network.dir().config_file(COORDINATOR);
    let edited = fs::read_to_string(&config).unwrap() + "\n[limits]\nhttp_connections = 777\n";
    fs::write(&config, edited).unwrap();
    let taken = [&before.gateway, &before.nodes[0].api];
    let _squatters = taken.map(|url| TcpListener::bind(url.trim_start_matches("http://")).unwrap());

    network.resume("").await;
    let pairs = before.nodes.iter().zip(&network.roster.nodes);
    let kept: Vec<_> = pairs.map(|(old, new)| old.api == new.api).collect();
    assert_eq!(kept, [false, true, false]);
    let rewritten = fs::read_to_string(&config).unwrap();
    assert!(rewritten.contains("http_connections = 777"), "{rewritten}");
    assert!(rewritten.contains("\"../../genesis.json\""), "{rewritten}");
    let prometheus = network.sandbox.read("net/prometheus.yml");
    for node in &network.roster.nodes {
        assert!(prometheus.contains(node.api.trim_start_matches("http://")));
    }
    network.load(20).await;
}

#[tokio::test]
async fn two_networks_share_a_database_and_keep_its_password_private() {
    let (_room, database) = (room_for(2).await, Database::create().await);
    let flags = format!("--validators 2 {}", database.flag());
    let (one, other) = tokio::join!(Network::start(&flags), Network::start(&flags));
    tokio::join!(one.load(100), other.load(60));
    assert_eq!(database.schemas().await, 10);

    let mistaken = format!("load --url {}", other.roster.gateway);
    one.begin(&mistaken)
        .finish()
        .await
        .assert_refused(2, "serves another network");

    let mut holders = Vec::new();
    find_text(one.dir().path(), database.password(), &mut holders);
    assert_eq!(holders, [("database.url".to_owned(), 0o600)]);
    assert!(
        !one.sandbox
            .processes()
            .concat()
            .contains(database.password())
    );
}

/// Collects the name and mode of every file under `path` that holds `text`.
fn find_text(path: &Path, text: &str, found: &mut Vec<(String, u32)>) {
    if path.is_dir() {
        for entry in fs::read_dir(path).unwrap() {
            find_text(&entry.unwrap().path(), text, found);
        }
    } else if String::from_utf8_lossy(&fs::read(path).unwrap()).contains(text) {
        let mode = path.metadata().unwrap().permissions().mode() & 0o777;
        found.push((path.file_name().unwrap().to_string_lossy().into(), mode));
    }
}

#[tokio::test]
async fn a_running_network_describes_itself_and_is_not_started_twice() {
    let _room = room_for(1).await;
    let mut network = Network::start("--validators 2").await;
    network
        .begin("up")
        .finish()
        .await
        .assert_refused(1, "in use by another `proxima up`");

    let cluster: Value = serde_json::from_str(&network.sandbox.read("net/cluster.json")).unwrap();
    let (last, coordinator) = (&cluster["nodes"][3], &cluster["nodes"][4]);
    assert_eq!(
        json!([last["role"], last["shard"], last["index"]]),
        json!(["validator", 1, 1])
    );
    assert_eq!(
        [&last["command"][1], &last["command"][2]],
        ["validator", "--config"]
    );
    assert_eq!(coordinator["role"], "coordinator");
    assert_eq!(coordinator["api"], cluster["gateway"]);

    network.load(50).await;
    let tips = network.wait_until_level().await;
    let url = &network.roster.gateway;
    let by_url = network.sandbox.json(&format!("status --url {url}")).await;
    for status in [network.json("status").await, by_url] {
        let height = status["validators"][0]["status"]["height"]
            .as_u64()
            .unwrap();
        assert!(height >= tips.values().next().unwrap().0.0, "{status}");
        // Three modes, both ways.
        assert_eq!(status["lanes"].as_array().unwrap().len(), 6, "{status}");
    }
    assert_eq!(
        network.sandbox.json(&format!("audit --url {url}")).await["ok"],
        true
    );

    // The audit needs no coordinator, but it cannot pass with nobody to ask.
    network.kill(COORDINATOR).await;
    network.audit().await;
    network.restart(COORDINATOR).await;
    network.load(20).await;
    network.stop("TERM").await;
    let audit = network.begin("audit --json").finish().await;
    assert_eq!(
        (audit.status.code(), &audit.json()["ok"]),
        (Some(1), &json!(false))
    );
    network
        .begin("status")
        .finish()
        .await
        .assert_refused(1, "check that the network is up");
}

#[tokio::test]
async fn a_node_that_cannot_start_says_why_and_takes_the_rest_with_it() {
    let (_room, sandbox) = (room_for(1).await, Sandbox::new());
    sandbox.json("init --dir net --validators 1").await;
    sandbox.write("net/nodes/validator-1-0/node.key", "not a key");
    sandbox.write("net/cluster.json", "{}");
    let finished = sandbox.run("up --dir net").await;
    finished.assert_refused(2, "validator-1-0 did not start: ");
    assert!(finished.stderr.contains("64 hex digits"), "{finished:?}");
    assert_eq!(sandbox.processes(), [""; 0]);
    assert!(!sandbox.path("net/cluster.json").exists());
}
