//! `--regions`, live and simulated.

use proxima_ledger::{ShardId, ValidatorIndex};

use crate::harness::{Network, Sandbox, figures, room_for};

/// 200 ms each way between the two, and 50 ms within the first.
const TABLE: &str = "region,here,there\nhere,100,400\nthere,400,0\n";

#[tokio::test]
async fn a_simulated_transfer_pays_for_each_link_on_its_way() {
    let sandbox = Sandbox::new();
    sandbox.write("far.csv", TABLE);
    let load = "compare --simulate --regions far.csv --mode receipt --workload one-way --transfers 1 \
        --block-interval 0ms";
    // One validator a shard makes consensus free, so only the two links to the coordinator count.
    for (flags, delay_ms) in [
        ("--validators 1", 50.0 + 200.0),
        ("--validators 1 --coordinator-region there", 200.0),
        ("--validators 1 --link-delay 30ms", 50.0 + 200.0 + 60.0),
    ] {
        let report = sandbox.json(&format!("{load} {flags}")).await;
        let extra_ms = figures(&report, "/latency_ms/p50")[0] - delay_ms;
        assert!((0.0..20.0).contains(&extra_ms), "{flags}: {extra_ms}");
    }
    let consensus_ms = async |layout| {
        let report = sandbox
            .json(&format!("{load} --region-layout {layout}"))
            .await;
        figures(&report, "/stages_ms/source_consensus")[0]
    };
    assert!((100.0..120.0).contains(&consensus_ms("shard").await));
    assert!(consensus_ms("spread").await >= 400.0);
}

#[tokio::test]
async fn a_live_network_keeps_its_regions_and_delays_links_within_a_shard() {
    let (_room, sandbox) = (room_for(1).await, Sandbox::new());
    sandbox.write("far.csv", TABLE);
    let flags = "--shards 1 --validators 2 --regions far.csv --region-layout spread";
    let mut network = Network::start_in(sandbox, flags).await;
    network.stop("TERM").await;
    let other = network.sandbox.run("up --dir net --regions all").await;
    other.assert_refused(2, "spread over here, there");

    network.resume("").await;
    let validator = network.gateway().validator(ShardId(0), ValidatorIndex(1));
    let settings = validator.settings().await.unwrap();
    assert_eq!(settings.regions, ["here", "there"]);
    assert_eq!(settings.region_layout.as_deref(), Some("spread"));
    assert_eq!(settings.coordinator_region.as_deref(), Some("here"));
    let report = network.json("load --mode receipt --transfers 5").await;
    let fact = "each shard spread over here, there, and the coordinator in here";
    assert_eq!(report["network"]["regions"], fact);
    // A proposal goes out, and a vote comes back.
    assert!(figures(&report, "/latency_ms/p50")[0] >= 400.0, "{report}");
}
