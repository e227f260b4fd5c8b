//! Placement and brokers, in `proxima trace` and in loads.

use std::fmt::Write;

use serde_json::json;

use crate::harness::{Sandbox, assert_all_settled, figures, room_for, verdict};

/// 80 payments of 10. An exchange, 0x..10, takes every other one, and the rest go from an even
/// address to an odd one, which `suffix` puts in another of two shards.
fn sandbox_with_trace() -> Sandbox {
    let mut text = "from,to,value,input\n0x01,0x02,5,0xa9059cbb\n".to_owned();
    for row in 0..80 {
        let from = 2 * (row % 7);
        let to = if row % 2 == 0 { 16 } else { from + 1 };
        writeln!(text, "0x{from:040x},0x{to:040x},10,0x").unwrap();
    }
    let sandbox = Sandbox::new();
    sandbox.write("trace.csv", text);
    sandbox
}

const BROKERED: &str = "--trace trace.csv --plain-only --placement suffix --brokers 1";

#[tokio::test]
async fn trace_gives_the_share_and_the_load_of_the_rows_after_learning() {
    let sandbox = sandbox_with_trace();
    let words = "trace trace.csv --plain-only --placement suffix --learn 0.26";
    let understood = sandbox.json(words).await;
    let counts = ["rows", "replayed", "skipped", "learnt"].map(|name| &understood[name]);
    assert_eq!(counts, [81, 60, 21, 20]);
    assert_eq!(understood["cross_shard_share"], 0.5);
    let loads = json!([
        {"shard": 0, "accounts": 8, "transfers": 60},
        {"shard": 1, "accounts": 7, "transfers": 30},
    ]);
    assert_eq!(understood["shard_loads"], loads);
}

#[tokio::test]
async fn a_brokered_transfer_settles_in_two_local_legs_live() {
    let (_room, sandbox) = (room_for(1).await, sandbox_with_trace());
    let report = sandbox
        .json(&format!("compare {BROKERED} --validators 1"))
        .await;
    assert_all_settled(&report, 40);
    assert_eq!(figures(&report, "/brokered"), [20.0; 3]);
    assert_eq!(figures(&report, "/batches"), [0.0; 3]);
    assert_eq!(
        report["trace"]["brokers"],
        json!([format!("0x{:040x}", 16)])
    );
    assert!(
        sandbox
            .read("proxima-report/report.html")
            .contains("they are trusted")
    );
}

#[tokio::test]
async fn a_brokered_transfer_is_timed_from_its_first_leg() {
    let sandbox = sandbox_with_trace();
    sandbox.write("slow.csv", "commit,100000\n");
    let flags = "--simulate --costs slow.csv --mode receipt --validators 1 --rate 1";
    let report = sandbox.json(&format!("compare {BROKERED} {flags}")).await;
    // A leg is two commits, each of 75 to 125 ms. Half of the transfers have two legs.
    let quantile = |percent| figures(&report, &format!("/latency_ms/percentiles/{percent}"))[0];
    assert!(quantile(45) < 270.0 && quantile(55) > 300.0, "{report}");
}

#[tokio::test]
async fn a_broker_that_runs_dry_is_named() {
    let flags = "--simulate --mode receipt --broker-stake 0.25";
    let report = sandbox_with_trace()
        .json(&format!("compare {BROKERED} {flags}"))
        .await;
    let run = &report["runs"][0];
    assert_eq!(
        ["settled", "rejected", "brokered"].map(|name| &run[name]),
        [25, 15, 5]
    );
    let dry = json!([{"broker": format!("0x{:040x}", 16), "shard": 1, "unpaid": 15}]);
    assert_eq!(run["dry_brokers"], dry);
    assert!(verdict(&report).ends_with("Brokers ran dry, and left 15 transfers unpaid."));
}

#[tokio::test]
async fn every_point_of_a_sweep_is_measured_on_the_same_rows() {
    let sandbox = sandbox_with_trace();
    let listed = (0..17).map(|account| format!("0X{account:040X};1,0\r\n"));
    sandbox.write(
        "one.csv",
        format!("\u{feff}Address;Shard\r\n{}", String::from_iter(listed)),
    );
    let flags = "--simulate --mode receipt --trace trace.csv --plain-only";
    let report = sandbox
        .json(&format!(
            "compare {flags} --sweep placement=suffix,one.csv,clpa"
        ))
        .await;
    assert_eq!(figures(&report, "/settled"), [40.0; 3]);
    assert_eq!(figures(&report, "/cross_shard")[..2], [20.0, 0.0]);
}
