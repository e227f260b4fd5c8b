//! `compare --simulate`. Its times are virtual, so they are exact and do not depend on this machine.

use serde_json::{Value, json};

use crate::harness::{Sandbox, assert_all_settled, figures, verdict};

async fn simulate(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.json(&format!("compare --simulate {flags}")).await
}

#[tokio::test]
async fn it_gives_a_live_runs_report_and_books_under_its_own_label() {
    let sandbox = Sandbox::new();
    let report = simulate(&sandbox, "--paper --validators 10").await;
    assert_all_settled(&report, 1000);
    assert_eq!(
        figures(&report, "/paper/messages"),
        [44_000.0, 11_000.0, 552.0]
    );
    assert_eq!(figures(&report, "/batches"), [4.0, 1.0, 1.0]);
    assert_eq!(
        [&report["simulated"], &report["runs"][2]["exact"]],
        [true, true]
    );
    assert!(report["audit"]["blocks"].as_u64() >= Some(9));
    let page = sandbox.read("proxima-report/report.html");
    assert!(page.contains("All figures are simulated") && !page.contains("are live"));
    assert!(sandbox.temporary_files().is_empty());
}

#[tokio::test]
async fn a_seed_gives_the_same_figures_on_any_number_of_threads() {
    let (sandbox, flags) = (
        Sandbox::new(),
        "--shards 5 --transfers 200 --workload any-to-any",
    );
    let one = simulate(&sandbox, &format!("{flags} --jobs 1")).await;
    let three = simulate(&sandbox, &format!("{flags} --jobs 3")).await;
    let reseeded = simulate(&sandbox, &format!("{flags} --seed 2")).await;
    assert_eq!(one["runs"], three["runs"]);
    assert_ne!(one["runs"], reseeded["runs"]);
}

#[tokio::test]
async fn each_resource_saturates_at_its_cost_and_is_named() {
    let sandbox = Sandbox::new();
    let load = "--mode receipt --workload one-way --transfers 1500 --rate 1000";
    // Each of these allows at most 400 transfers a second.
    for (costs, flags, resource) in [
        ("verify_transfer,2500", "", "signature checks"),
        ("execute_item,2500", "", "replica thread"),
        (
            "verify_transfer,1250\nexecute_item,1250",
            "--cores 1",
            "cores",
        ),
        ("link,80", "--link-bandwidth 33200", "link to"),
    ] {
        sandbox.write("costs.csv", format!("cost,microseconds\n{costs}\n"));
        let report = simulate(&sandbox, &format!("{load} --costs costs.csv {flags}")).await;
        let run = &report["runs"][0];
        let speed = run["settled_per_second"].as_f64().unwrap();
        assert!((50.0..400.0).contains(&speed), "{resource}: {speed}");
        let named = run["busiest"]["resource"].as_str().unwrap();
        assert!(
            named.starts_with(resource),
            "{resource}: {}",
            run["busiest"]
        );
        assert!(
            verdict(&report).contains("The load fell behind"),
            "{report}"
        );
    }
}

#[tokio::test]
async fn measured_costs_can_be_simulated() {
    let sandbox = Sandbox::new();
    sandbox.write("mine.csv", sandbox.run("costs").await.succeeded().stdout);
    let report = simulate(&sandbox, "--transfers 50 --costs mine.csv").await;
    assert_all_settled(&report, 50);
    let default = sandbox.json("costs --default").await;
    assert_ne!(report["model"]["costs_us"], default);
    assert_eq!(
        simulate(&sandbox, "--transfers 1").await["model"]["costs_us"],
        default
    );
}

#[tokio::test]
async fn a_shard_halts_past_f_silent_validators_and_shows_no_rate() {
    let sandbox = Sandbox::new();
    let flags = "--simulate --mode digest --transfers 100 --rate 50 --sweep byzantine=0,1,2";
    let finished = sandbox.run(&format!("compare {flags} --json")).await;
    assert_eq!(finished.status.code(), Some(1));
    let report = finished.json();
    assert_eq!(figures(&report, "/lost"), [0.0, 0.0, 100.0]);
    let audits = [1, 2].map(|point| &report["points"][point]["report"]["audit"]["conclusive"]);
    assert_eq!(audits, [true, false]);
    assert!(
        sandbox
            .read("proxima-report/report.html")
            .contains("Audit: at 2, shows nothing")
    );
    assert!(
        verdict(&report).contains("failed at byzantine 2;"),
        "{report}"
    );
    assert!(
        sandbox
            .read("proxima-report/report.html")
            .contains("<td>halted</td>")
    );
}

#[tokio::test]
async fn a_fork_past_f_fails_the_audit_and_is_named() {
    let load = "--simulate --mode digest --transfers 1500 --rate 100 --patience 10s";
    // Where votes go only to the leader, a fork depends on a race, and so on the table of costs.
    let liar = "--validators 3 --byzantine 1 --strategy equivocate --consensus pbft";
    let finished = Sandbox::new().run(&format!("compare {load} {liar}")).await;
    assert_eq!(finished.status.code(), Some(1));
    let said = finished.stdout;
    assert!(
        said.contains("FAILED (digest: shard 0 finalized two blocks at height"),
        "{said}"
    );
}

#[tokio::test]
async fn a_run_that_stood_still_and_caught_up_did_not_keep_its_schedule() {
    let flags = "--mode digest --transfers 600 --rate 300 --byzantine 2 --strategy bad-shares";
    let report = simulate(&Sandbox::new(), flags).await;
    assert!(figures(&report, "/latency_growth")[0] < -0.5, "{report}");
    assert!(
        verdict(&report).contains("The load fell behind"),
        "{report}"
    );
    assert!(!verdict(&report).contains("capped"));
}

#[tokio::test]
async fn two_sweeps_make_a_grid() {
    let sandbox = Sandbox::new();
    let sweeps = "--sweep coordinators=1,3 --sweep delivery=bloom,coded";
    let report = simulate(
        &sandbox,
        &format!("--shards 3 --mode digest --transfers 100 {sweeps}"),
    )
    .await;
    let places: Vec<_> = (report["runs"].as_array().unwrap().iter())
        .map(|run| {
            json!([
                run["values"]["coordinators"],
                run["values"]["delivery"],
                run["settled"]
            ])
        })
        .collect();
    let expected = [
        ("1", "bloom"),
        ("3", "bloom"),
        ("1", "coded"),
        ("3", "coded"),
    ];
    assert_eq!(
        places,
        expected.map(|(count, method)| json!([count, method, 100]))
    );
    let bytes = figures(&report, "/wire/bytes_by_purpose/poll");
    assert!(
        bytes[1] > 2.0 * bytes[0],
        "each coordinator polls: {bytes:?}"
    );
    let sheet = sandbox.read("proxima-report/report.csv");
    assert!(
        sheet.contains("\ncoordinators,3,delivery,coded,digest,100,"),
        "{sheet}"
    );
}

#[tokio::test]
async fn a_search_finds_the_rate_that_a_cost_allows() {
    let sandbox = Sandbox::new();
    sandbox.write("costs.csv", "verify_transfer,5000\nverify,5000\n");
    let flags = "--shards 1 --validators 1 --mode receipt --costs costs.csv --window 400";
    let report = simulate(&sandbox, &format!("{flags} --rate find --duration 10s")).await;
    let search = &report["runs"][0]["rate_search"];
    let found = search["sustained_per_second"].as_f64().unwrap();
    assert!((170.0..=205.0).contains(&found), "{search}");
    assert_eq!(report["runs"][0]["offered_per_second"], found);
    let probes = search["probes"].as_array().unwrap();
    assert!(probes.iter().any(|probe| probe["sustained"] == false));
}

#[tokio::test]
async fn ctrl_c_gives_the_points_that_were_reached() {
    let sandbox = Sandbox::new();
    let flags = "--mode digest --duration 1h --jobs 1 --sweep rate=0.01,1000,2000 --validators 1";
    let mut running = sandbox.start(&format!("compare --simulate {flags} --json"));
    running.wait_for_note("1 of 3").await;
    running.interrupt_group();
    let finished = running.finish().await;
    let report = finished.json();
    assert_eq!(
        (finished.status.code(), &report["partial"]),
        (Some(1), &json!(true))
    );
    assert_eq!(report["runs"][0]["settled"], 36);
    assert!(figures(&report, "/lost").iter().all(|lost| *lost == 0.0));
    assert!(verdict(&report).contains("This report is partial"));
}

/// Every block sends headers and certificates, so bytes follow the number of blocks, and that follows
/// the validators' waits for a core.
#[tokio::test]
async fn nodes_that_share_two_cores_make_fewer_blocks_and_send_fewer_bytes() {
    let sandbox = Sandbox::new();
    let point = "--mode 2pc --shards 3 --link-delay 70ms --rate 150 --duration 5s --cores 2";
    let apart = simulate(&sandbox, point).await;
    let together = simulate(&sandbox, &format!("{point} --one-machine")).await;
    assert_eq!(figures(&together, "/settled"), [750.0]);
    for figure in ["/batches", "/wire/bytes"] {
        let share = figures(&together, figure)[0] / figures(&apart, figure)[0];
        assert!((0.6..0.9).contains(&share), "{figure}: {share}");
    }
    assert_eq!(together["runs"][0]["busiest"]["resource"], "cores");
}

#[tokio::test]
async fn a_run_that_cannot_fit_is_refused_with_its_estimate() {
    let flags =
        "--shards 4 --validators 256 --rate 1000000 --duration 24h --fault crash:leader-0@1s";
    let finished = Sandbox::new()
        .run(&format!("compare --simulate {flags}"))
        .await;
    assert_eq!(finished.status.code(), Some(2));
    let said = finished.stderr;
    assert!(
        said.contains("MiB of memory, and this process may use"),
        "{said}"
    );
    assert!(
        said.contains("give each --fault a shorter length"),
        "{said}"
    );
}
