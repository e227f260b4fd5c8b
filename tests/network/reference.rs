//! `proxima reference`: the tables that the manual points to.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::harness::{Network, Sandbox, room_for};

async fn rows(sandbox: &Sandbox, table: &str) -> Vec<Value> {
    serde_json::from_value(sandbox.json(&format!("reference {table}")).await).unwrap()
}

#[tokio::test]
async fn no_flag_key_or_metric_lacks_a_meaning_or_a_line_of_markdown() {
    let sandbox = Sandbox::new();
    for (table, columns) in [("flags", 4), ("settings", 5), ("metrics", 5)] {
        let rows = rows(&sandbox, table).await;
        let is_unexplained = |row: &&Value| row["meaning"].as_str().unwrap().is_empty();
        let unexplained: Vec<_> = rows.iter().filter(is_unexplained).collect();
        assert!(unexplained.is_empty(), "{unexplained:?}");
        let command = format!("reference {table}");
        let text = sandbox.run(&command).await.succeeded().stdout;
        assert_eq!(text.lines().count(), 2 + rows.len());
        for line in text.lines() {
            let bars = line.replace(r"\|", "").matches('|').count();
            assert_eq!(bars, columns + 1, "{line}");
        }
    }
}

#[tokio::test]
async fn a_row_has_what_the_program_uses() {
    let sandbox = Sandbox::new();
    let find = async |table, field: &str, value: &str| {
        let mut rows = rows(&sandbox, table).await.into_iter();
        rows.find(|row| row[field] == value).unwrap()
    };
    let resend = json!({
        "key": "timing.resend_ms", "variable": "PROXIMA_TIMING_RESEND_MS",
        "range": {"start": 1, "end": 3_600_000}, "default": "700",
        "meaning": "The least time between resends at a stalled height.",
    });
    assert_eq!(find("settings", "key", "timing.resend_ms").await, resend);
    let commits = json!({
        "name": "proxima_database_commit_seconds", "type": "histogram", "labels": [],
        "nodes": ["validator", "coordinator"], "meaning": "One attempt at a commit.",
    });
    let name = commits["name"].as_str().unwrap();
    assert_eq!(find("metrics", "name", name).await, commits);
    let delivery = find("flags", "usage", "--delivery METHOD").await;
    assert_eq!(delivery["default"], "bloom");
    assert_eq!(delivery["choices"][1], "coded");
    let commands = delivery["commands"].as_array().unwrap();
    assert!(commands.contains(&json!("up")) && commands.contains(&json!("validator")));
}

#[tokio::test]
async fn the_metrics_are_those_that_running_nodes_serve() {
    let _room = room_for(1).await;
    let network = Network::start("--validators 1").await;
    network.json("load --transfers 20").await;
    let listed = rows(&network.sandbox, "metrics").await;
    for (node, path) in [
        ("coordinator", "/metrics"),
        ("validator", "/v1/shards/0/validators/0/metrics"),
    ] {
        let page = String::from_utf8(network.gateway().get_bytes(path).await.unwrap()).unwrap();
        let served = page.lines().filter_map(|it| it.strip_prefix("# TYPE "));
        let served: BTreeSet<_> = served.map(String::from).collect();
        let is_served = |row: &&Value| row["nodes"].as_array().unwrap().contains(&json!(node));
        let heading = |row: &Value| {
            ["name", "type"]
                .map(|it| row[it].as_str().unwrap())
                .join(" ")
        };
        let listed: BTreeSet<_> = listed.iter().filter(is_served).map(heading).collect();
        assert_eq!(listed, served, "{node}");
    }
}
