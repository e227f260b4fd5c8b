//! Files as users bring them: each gives the right value, or is refused with its cause.

use std::{fs, path::Path};

use serde_json::json;

use crate::harness::{Sandbox, figures};

const SIMULATE: &str = "compare --simulate --mode receipt";

fn sandbox_with_cases() -> Sandbox {
    let sandbox = Sandbox::new();
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/network/cases");
    for case in fs::read_dir(cases).unwrap().map(Result::unwrap) {
        fs::copy(case.path(), sandbox.path(case.file_name())).unwrap();
    }
    sandbox
}

#[tokio::test]
async fn costs_are_read_in_the_unit_that_their_table_names() {
    let sandbox = sandbox_with_cases();
    sandbox.write("tidy.csv", "name,unit,value\ncommit,s,0.01\n");
    sandbox.write("bare.csv", "commit,10,ms\n");
    sandbox.write("timed.csv", "cost,user,cost_ms\ncommit,ann,10\n");
    for file in [
        "costs-milliseconds.csv",
        "tidy.csv",
        "bare.csv",
        "timed.csv",
    ] {
        let report = sandbox
            .json(&format!("{SIMULATE} --transfers 1 --costs {file}"))
            .await;
        assert_eq!(report["model"]["costs_us"]["commit"], 10_000.0, "{file}");
    }
}

#[tokio::test]
async fn costs_that_would_be_misread_are_refused() {
    let sandbox = sandbox_with_cases();
    sandbox.write("titled.csv", "Milliseconds\ncommit,10\n");
    sandbox.write("both.csv", "cost,ms,us\ncommit,10,10\n");
    for (file, cause) in [
        (
            "costs-thousands.csv",
            "line 2: the row starting \"commit\" has 3 field(s) where the header has 2",
        ),
        ("costs-space.csv", "line 3: \"commit 10000\" is one field"),
        ("titled.csv", "or in milliseconds as line 1 has it"),
        ("both.csv", "both \"ms\" and \"us\""),
    ] {
        let outcome = sandbox.run(&format!("{SIMULATE} --costs {file}")).await;
        outcome.assert_refused(2, cause);
    }
}

#[tokio::test]
async fn the_column_named_shard_beats_one_that_only_starts_so() {
    let words = "trace four.csv --placement placement-two-shard-columns.csv";
    let text = sandbox_with_cases().run(words).await.succeeded().stdout;
    let read =
        "columns.csv, whose 4 rows of \"account\" and \"shard\" place 4 of the trace's 4 accounts";
    assert!(
        text.contains(read) && text.contains("50.0% with --shards 2"),
        "{text}"
    );
}

/// The latency of one transfer from the second region to the first, which has the coordinator.
/// One validator a shard makes consensus free, so it is half a round trip and a little work.
async fn assert_one_way_ms(sandbox: &Sandbox, regions: &str, expected_ms: f64) {
    let flags = "--workload one-way --transfers 1 --block-interval 0ms --validators 1";
    let report = sandbox
        .json(&format!("{SIMULATE} {flags} --regions {regions}"))
        .await;
    let extra_ms = figures(&report, "/latency_ms/p50")[0] - expected_ms;
    assert!((0.0..20.0).contains(&extra_ms), "{regions}: {extra_ms}");
}

#[tokio::test]
async fn a_triangle_of_zeros_halves_no_round_trip() {
    let sandbox = sandbox_with_cases();
    assert_one_way_ms(&sandbox, "regions-zero-triangle.csv", 30.0).await;
    assert_one_way_ms(&sandbox, "regions-zero-triangle.csv:north,south", 45.0).await;
    assert_one_way_ms(&sandbox, "regions-zero-triangle.csv:east+south", 70.0).await;
}

#[tokio::test]
async fn regions_are_chosen_out_of_a_table_with_gaps() {
    let sandbox = sandbox_with_cases();
    assert_one_way_ms(&sandbox, "regions-gaps.csv:North,East,West", 30.25).await;
    for (flags, cause) in [
        (
            "",
            "line 5: \"Island\" has no column; line 4: \"Far\" has no round trip above 0 to \"North\" or \"East\"; \
             the largest choice without gaps is --regions regions-gaps.csv:North,East,West;",
        ),
        (
            ":West+Far+East",
            "\"Far\" has no round trip above 0 to \"East\"",
        ),
        (
            ":West,Far --coordinator-region North",
            "in --coordinator-region, line 4",
        ),
        (
            ":North,Mars",
            "\"Mars\" is not among the regions North, East, Far, West, Island",
        ),
    ] {
        let outcome = sandbox
            .run(&format!("{SIMULATE} --regions regions-gaps.csv{flags}"))
            .await;
        outcome.assert_refused(2, cause);
    }
}

#[tokio::test]
async fn any_trace_is_read_by_the_names_of_its_columns() {
    let sandbox = sandbox_with_cases();
    let columns = "--columns from=nameOrig,to=nameDest";
    let read = sandbox
        .json(&format!("trace trace-paysim.csv {columns}"))
        .await;
    assert_eq!(
        json!([read["rows"], read["accounts"], read["total_value"]]),
        json!([2, 3, "14.75"])
    );
    assert_eq!(
        read["columns"],
        json!({"from": "nameOrig", "to": "nameDest", "amount": "amount"})
    );
    let report = sandbox
        .json(&format!("{SIMULATE} --trace trace-paysim.csv {columns}"))
        .await;
    assert_eq!(figures(&report, "/settled"), [2.0]);
    for (words, cause) in [
        ("trace trace-paysim.csv", "with --columns from=NAME,to=NAME"),
        (
            "trace trace-paysim.csv --columns from=payer",
            "no \"payer\" among the columns \"step\", \"type\"",
        ),
        ("compare --columns from=nameOrig", "need --trace"),
    ] {
        sandbox.run(words).await.assert_refused(2, cause);
    }
}

#[tokio::test]
async fn an_explorers_answer_is_a_trace() {
    let read = sandbox_with_cases()
        .json("trace trace-explorer-api.json")
        .await;
    assert_eq!(json!([read["rows"], read["total_value"]]), json!([2, "12"]));
}
