//! Figures that are fit to publish: free of accidents of order and phase, with their limits and faults
//! named, and in tidy files.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::harness::{Network, Sandbox, assert_all_settled, figures, room_for, verdict};

async fn simulate(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.json(&format!("compare --simulate {flags}")).await
}

type Row = BTreeMap<String, String>;

fn rows(sandbox: &Sandbox, name: &str) -> Vec<Row> {
    let text = sandbox.read(&format!("proxima-report/{name}.csv"));
    let mut sheet = csv::Reader::from_reader(text.as_bytes());
    sheet.deserialize().map(Result::unwrap).collect()
}

fn sum(rows: &[Row], column: &str) -> f64 {
    rows.iter()
        .map(|row| row[column].parse().unwrap_or(0.0))
        .sum()
}

#[tokio::test]
async fn latency_rises_by_two_link_delays_whatever_the_shards_phases() {
    let flags =
        "--mode receipt --block-interval 100ms --rate 200 --duration 10s --validators 1 --repeat 3";
    let report = simulate(
        &Sandbox::new(),
        &format!("{flags} --sweep link-delay=10ms,20ms,30ms,40ms"),
    )
    .await;
    let medians = figures(&report, "/latency_ms/p50");
    let means = Vec::from_iter(
        medians
            .chunks(3)
            .map(|rounds| rounds.iter().sum::<f64>() / 3.0),
    );
    assert!(
        means
            .windows(2)
            .all(|pair| (10.0..30.0).contains(&(pair[1] - pair[0]))),
        "{means:?}"
    );
    assert!((48.0..72.0).contains(&(means[3] - means[0])), "{means:?}");
}

#[tokio::test]
async fn one_late_batch_does_not_delay_all_that_follow() {
    // After a first batch of one transfer, the second's coded offer is large, and so late.
    let load = "--mode digest --delivery coded --workload one-way --rate 500 --duration 20s";
    let flags = format!("{load} --link-bandwidth 1Mbit --block-interval 1s");
    let report = simulate(&Sandbox::new(), &flags).await;
    let median_ms = figures(&report, "/latency_ms/p50")[0];
    assert!((600.0..750.0).contains(&median_ms), "{median_ms}");
}

#[tokio::test]
async fn a_run_starts_from_rest_so_that_its_first_batch_waits_out_no_interval() {
    let flags = "--mode digest --workload one-way --block-interval 1s --transfers 1 --validators 1";
    let report = simulate(&Sandbox::new(), flags).await;
    assert!(figures(&report, "/latency_ms/p50")[0] < 50.0, "{report}");
}

#[tokio::test]
async fn a_search_is_misled_neither_by_a_short_count_nor_by_a_bound_from_below() {
    let sandbox = Sandbox::new();
    // Each of the two shards can verify 100 a second.
    sandbox.write("costs.csv", "verify_transfer,10000\nverify,10000\n");
    let search =
        "--mode receipt --cores 1 --validators 1 --costs costs.csv --rate find --window 600";
    for flags in ["--transfers 30", "--require settled_per_second>150"] {
        let report = simulate(&sandbox, &format!("{search} {flags}")).await;
        let found = figures(&report, "/rate_search/sustained_per_second")[0];
        assert!(
            (150.0..200.0).contains(&found),
            "{flags}: {}",
            report["runs"][0]["rate_search"]
        );
    }
    let trace = (0..100).map(|row| format!("a{row},b{row},1\n"));
    sandbox.write(
        "short.csv",
        String::from_iter(["from,to,amount\n".to_owned()].into_iter().chain(trace)),
    );
    let refused = sandbox
        .run("compare --simulate --rate find --trace short.csv --validators 1")
        .await;
    assert_eq!(refused.status.code(), Some(2));
    assert!(
        refused
            .stderr
            .contains("100 rows cannot try more than 50 a second"),
        "{refused:?}"
    );
}

#[tokio::test]
async fn full_speed_on_slow_validators_is_their_steady_rate_without_resends() {
    let sandbox = Sandbox::new();
    sandbox.write("costs.csv", "verify_transfer,1000\n");
    let flags =
        "--mode receipt --cores 1 --validators 1 --costs costs.csv --rate max --transfers 36000";
    let run = &simulate(&sandbox, flags).await["runs"][0];
    assert!(
        (1_750.0..2_000.0).contains(&run["settled_per_second"].as_f64().unwrap()),
        "{run}"
    );
    assert_eq!(run["resent"], 0);
}

#[tokio::test]
async fn the_limit_is_named_also_when_it_is_no_resource() {
    let sandbox = Sandbox::new();
    let load =
        "--mode receipt --validators 1 --shards 4 --workload hot-shard --rate 900 --duration 3s";
    let report = simulate(
        &sandbox,
        &format!("{load} --block-items 50 --block-interval 100ms"),
    )
    .await;
    assert!(
        verdict(&report).contains("The limit was full blocks in shard 0"),
        "{report}"
    );
    let run = &report["runs"][0];
    let settled = Vec::from_iter(
        run["shards"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| &it["settled"]),
    );
    assert_eq!(settled, [2_700, 0, 0, 0]);
    let (other, mean) = (
        figures(&report, "/stages_ms/other")[0],
        figures(&report, "/latency_ms/mean")[0],
    );
    assert!(other.abs() < mean / 10.0, "{}", run["stages_ms"]);

    let report = simulate(&sandbox, &format!("{load} --window 20 --link-delay 20ms")).await;
    assert!(
        verdict(&report).contains("The limit was the load's window of 20"),
        "{report}"
    );
    let mut command = sandbox.command(&format!(
        "compare --simulate {load} --link-delay 100ms --json"
    ));
    command.env("PROXIMA_LIMITS_LANE_BACKLOG_ITEMS", "10");
    let report = crate::harness::Running::start(&mut command)
        .finish()
        .await
        .json();
    assert!(
        verdict(&report).contains("The limit was a lane's backlog"),
        "{report}"
    );
}

#[tokio::test]
async fn every_kind_of_fault_on_every_target_only_delays_and_shows_as_a_stall() {
    let sandbox = Sandbox::new();
    for kind in ["crash", "pause", "partition"] {
        let targets =
            ["leader-0", "shard-1", "coordinator-0"].map(|it| format!("{kind}:{it}@1s+2s"));
        let flags = format!(
            "--mode digest --rate 100 --duration 12s --sweep fault=none,{}",
            targets.join(",")
        );
        let report = simulate(&sandbox, &flags).await;
        assert_eq!(figures(&report, "/settled"), [1_200.0; 4], "{kind}");
        let stalls = figures(&report, "/longest_stall_ms");
        assert!(
            stalls[0] < 200.0 && stalls[1] > 200.0 && stalls[2].min(stalls[3]) > 1_900.0,
            "{kind}: {stalls:?}"
        );
        let runs = report["runs"].as_array().unwrap();
        assert!(
            runs[0]["recovery_ms"].is_null()
                && runs[1..].iter().all(|it| it["recovery_ms"].is_number())
        );
    }
}

#[tokio::test]
async fn live_faults_strike_every_mode_alike_and_are_marked_on_the_charts() {
    let (_room, sandbox) = (room_for(1).await, Sandbox::new());
    let faults = "--fault crash:leader-0@1s+1s --fault pause:shard-1@1s+1500ms";
    let report = sandbox
        .json(&format!(
            "compare --rate 50 --duration 4s --patience 120s {faults}"
        ))
        .await;
    assert_all_settled(&report, 200);
    assert!(
        figures(&report, "/longest_stall_ms")
            .iter()
            .all(|ms| *ms >= 1_400.0),
        "{report}"
    );
    for run in report["runs"].as_array().unwrap() {
        assert!(
            run["faults"][0]["nodes"][0]
                .as_str()
                .unwrap()
                .starts_with("validator-0-")
        );
        assert_eq!(
            run["exact"], false,
            "a restart loses a validator's counters"
        );
    }
    for name in ["throughput", "latency", "backlog"] {
        let chart = sandbox.read(&format!(
            "proxima-report/report-charts/{name}_over_time.svg"
        ));
        assert!(
            chart.contains("crash:leader-0") && chart.contains("pause:shard-1"),
            "{name}"
        );
    }
    assert_eq!(sandbox.processes(), [""; 0]);
}

#[tokio::test]
async fn the_files_add_up_and_their_columns_tell_runs_apart() {
    let sandbox = Sandbox::new();
    let flags =
        "--mode digest --transfers 300 --repeat 2 --records --consensus hotstuff --link-delay 40ms";
    let report = simulate(&sandbox, &format!("{flags} --sweep block-items=100,200")).await;
    let [runs, timeline, transfers, blocks] =
        ["report", "timeline", "transfers", "blocks"].map(|it| rows(&sandbox, it));
    let columns = [
        "block_items",
        "seed",
        "validators_per_shard",
        "consensus",
        "link_delay_ms",
        "rate_per_second",
    ];
    let cells = Vec::from_iter(
        runs.iter()
            .map(|row| columns.map(|it| row[it].as_str()).join(" ")),
    );
    assert_eq!(
        cells,
        ["100 1", "100 2", "200 1", "200 2"].map(|it| format!("{it} 4 hotstuff 40 1000"))
    );
    assert_eq!(
        [
            sum(&timeline, "settled"),
            sum(&blocks, "settled"),
            transfers.len() as f64
        ],
        [1_200.0; 3]
    );
    assert_eq!(
        sum(&blocks, "items"),
        2_400.0,
        "each transfer is an item at both ends"
    );
    assert!(sum(&timeline, "mempool") > 0.0 && sum(&timeline, "backlog") > 0.0);
    let mean_ms = figures(&report, "/latency_ms/mean").iter().sum::<f64>() / 4.0;
    assert!((sum(&transfers, "latency_ms") / 1_200.0 - mean_ms).abs() < 0.5);
    let key = |row: &Row| ["run_id", "mode", "round"].map(|it| row[it].clone());
    assert!(
        timeline
            .iter()
            .all(|row| runs.iter().any(|run| key(run) == key(row)))
    );
}

#[tokio::test]
async fn a_load_asks_a_running_network_for_its_settings() {
    let _room = room_for(1).await;
    let network =
        Network::start("--validators 1 --link-delay 15ms --delivery coded --block-items 500").await;
    let report = network
        .sandbox
        .json("load --dir net --mode digest --transfers 200 --rate 200 --records")
        .await;
    let row = &rows(&network.sandbox, "report")[0];
    let columns = [
        "link_delay_ms",
        "delivery",
        "block_items",
        "coordinators",
        "storage",
    ];
    assert_eq!(
        columns.map(|it| row[it].as_str()),
        ["15", "coded", "500", "1", "embedded SQLite"]
    );
    assert_eq!(report["settings"]["tuning"], json!({"link.delay_ms": 15}));
    assert_eq!(sum(&rows(&network.sandbox, "blocks"), "items"), 400.0);
    assert!(report["runs"][0]["shards"][1]["mempool_max"].is_number());
}
