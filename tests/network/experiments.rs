//! `compare` beyond one plain load: the paper's batch, sweeps, and validators that misbehave.

use proxima_byzantine::Misbehaviour;
use proxima_delivery::Delivery;
use serde_json::json;

use crate::harness::{Network, Sandbox, assert_all_settled, room_for, validator};

#[tokio::test]
async fn the_papers_batch_gives_its_table_at_any_size() {
    let (_room, sandbox) = (room_for(2).await, Sandbox::new());
    let report = sandbox.json("compare --paper --validators 10").await;
    assert_all_settled(&report, 1000);
    let books: Vec<_> = report["runs"]
        .as_array()
        .unwrap()
        .iter()
        .map(|run| json!([run["batches"], run["paper"]]))
        .collect();
    let expected = [
        (4, 44_000, 4_096_000, 4_000),
        (1, 11_000, 1_408_000, 1_000),
        (1, 552, 110_178, 52),
    ];
    let expected = expected.map(|(batches, messages, bytes, across)| json!([batches, {"messages": messages, "bytes": bytes, "cross_shard_messages": across}]));
    assert_eq!(books, expected);
    assert_eq!(sandbox.processes(), [""; 0]);
}

#[tokio::test]
async fn every_delivery_method_runs_live_and_is_priced_alike() {
    let (_room, sandbox) = (room_for(2).await, Sandbox::new());
    let names: Vec<_> = Delivery::ALL.iter().map(|each| each.name()).collect();
    let sweep = format!("--sweep delivery={}", names.join(","));
    let report = sandbox
        .json(&format!(
            "compare --paper --validators 4 --mode digest {sweep}"
        ))
        .await;
    assert_eq!(report["audit"]["ok"], true);
    let points = report["points"].as_array().unwrap();
    let counted: Vec<_> = (points.iter())
        .map(|point| point["report"]["network"]["delivery"].as_str().unwrap())
        .collect();
    assert_eq!(counted, names);
    for run in report["runs"].as_array().unwrap() {
        let figures = json!([run["settled"], run["conflicts"], run["paper"]["messages"]]);
        assert_eq!(figures, json!([1000, 50, 252]), "{}", run["value"]);
    }
}

#[tokio::test]
async fn a_sweep_shows_where_digests_pay() {
    let (_room, sandbox) = (room_for(1).await, Sandbox::new());
    let flags =
        "--validators 1 --transfers 1000 --rate burst --mode receipt,digest --patience 120s";
    let report = sandbox
        .json(&format!("compare --sweep propagation=0,1 {flags}"))
        .await;
    let runs: Vec<_> = report["runs"]
        .as_array()
        .unwrap()
        .iter()
        .map(|run| json!([run["value"], run["mode"], run["settled"], run["conflicts"]]))
        .collect();
    assert_eq!(
        json!(runs),
        json!([
            ["0", "receipt", 1000, 0],
            ["0", "digest", 1000, 1000],
            ["1", "receipt", 1000, 0],
            ["1", "digest", 1000, 0]
        ])
    );
    assert_eq!(report["audit"]["ok"], true);
    assert!(
        report["verdict"].as_str().unwrap().contains("% fewer to "),
        "{}",
        report["verdict"]
    );
    assert!(
        sandbox
            .read("proxima-report/report.html")
            .contains("propagation (%)")
    );
    assert!(
        sandbox
            .read("proxima-report/report.csv")
            .lines()
            .last()
            .unwrap()
            .starts_with("propagation,1,digest,1000,")
    );
}

#[tokio::test]
async fn protocols_stand_side_by_side() {
    let (_room, sandbox) = (room_for(1).await, Sandbox::new());
    let words = "compare --sweep consensus=pbft,kauri --routing tree --branching 2 --shards 1 --transfers 50 --mode digest --patience 120s --verbose";
    let table = sandbox.run(words).await.succeeded().stdout;
    assert!(
        table.contains("consensus bytes, a block\n  consensus pbft"),
        "{table}"
    );
    let report: serde_json::Value =
        serde_json::from_str(&sandbox.read("proxima-report/report.json")).unwrap();
    let ran = [0, 1].map(|point| report["points"][point]["report"]["network"]["consensus"].clone());
    assert_eq!(ran, ["pbft, flat", "hotstuff, tree of 2"]);
}

#[tokio::test]
async fn an_experiment_that_cannot_run_is_refused_before_any_network_starts() {
    let refusals = [
        ("--sweep colour=red", "a flag that has a value"),
        (
            "--sweep propagation=0.5,1.5",
            "in the sweep of propagation, invalid value '1.5'",
        ),
        ("--sweep shards=2,2", "twice"),
        (
            "--sweep validators=4,3 --byzantine 1 --strategy mimic",
            "at most 0 faulty",
        ),
        ("--byzantine 1", "--strategy"),
        ("--byzantine 1 --strategy polite", "equivocate"),
        ("--paper --transfers 5", "--paper"),
        ("--sweep out=a,b", "shapes a run"),
        ("--duration 5s --sweep transfers=1,2", "--duration sets"),
        ("--fault crash:validator-0-4@1s", "numbered 0 to 3"),
        ("--fault pause:shard-2@1s+1s", "shards are numbered 0 to 1"),
        (
            "--fault crash:coordinator-1@1s",
            "coordinators are numbered",
        ),
        (
            "--fault crash:leader-3@1s --sweep shards=4,2",
            "shards are numbered",
        ),
        ("--fault crash:leader-0@5s", "sends for only 5 s"),
        ("--fault crash:leader-0@1s --rate find", "healthy network"),
        ("--fault melt:leader-0@1s", "crash, pause or partition"),
        ("--fault crash:leader-0@2", "with its unit"),
        (
            "--require hints_in_time>0.5 --mode receipt",
            "only digest mode has hints",
        ),
        ("--require conflicts=0 --shards 1", "no transfer crosses"),
        ("--require recovery<1s", "needs a --fault"),
        ("--records --transfers 3000000", "--records keeps at most"),
    ];
    for (flags, cause) in refusals {
        Sandbox::new()
            .run(&format!("compare {flags}"))
            .await
            .assert_refused(2, cause);
    }
}

/// The simulator tries every strategy. These show that the live ones reach the wire.
#[tokio::test]
async fn a_live_network_outlasts_validators_that_misbehave_and_notices_them() {
    let evidence = [
        (Misbehaviour::BadShares, "proxima_misconduct_total"),
        (Misbehaviour::InvalidBlock, "proxima_invalid_total"),
        (Misbehaviour::RandomDigest, "proxima_digest_distance_sum"),
    ];
    for (strategy, counter) in evidence {
        let _room = room_for(1).await;
        let network =
            Network::start(&format!("--shards 1 --byzantine 1 --strategy {strategy}")).await;
        let command = &network.entry(validator(0, 3)).command;
        assert_eq!(
            command[command.len() - 2..],
            ["--strategy", strategy.into()]
        );
        network.load(300).await;
        let mut noticed = 0.0;
        for honest in 0..3 {
            noticed += network
                .client(validator(0, honest))
                .node()
                .metrics()
                .await
                .unwrap()
                .sum(counter, &[]);
        }
        assert!(noticed > 0.0, "{strategy}");
    }
}
