//! Nothing outlives `proxima compare`, however it ends.

use crate::harness::{
    Database, Finished, Network, Running, Sandbox, figures, room_for, signal, validator, verdict,
    wait_until,
};

/// Ends an endless comparison once it has shown `stage`, and checks that nothing is left.
async fn end_at(stage: &str, database: Option<&Database>, end: fn(&Running)) -> Finished {
    let (_room, sandbox) = (room_for(1).await, Sandbox::new());
    let storage = database.map(Database::flag).unwrap_or_default();
    let words = format!("compare --validators 2 --duration 5m --rate 20 --json {storage}");
    let mut compare = sandbox.start(&words);
    compare.wait_for_note(stage).await;
    assert_eq!(sandbox.temporary_files().len(), 1);
    wait_until("a node", async || !sandbox.processes().is_empty()).await;
    if let (Some(database), "running") = (database, stage) {
        assert_eq!(database.schemas().await, 5);
    }

    end(&compare);
    // The janitor shares standard error, so this also waits for it.
    let finished = compare.finish().await;
    assert_eq!(sandbox.processes(), [""; 0]);
    assert!(sandbox.temporary_files().is_empty(), "{finished:?}");
    if let Some(database) = database {
        assert_eq!(database.schemas().await, 0, "{finished:?}");
    }
    finished
}

#[tokio::test]
async fn ctrl_c_leaves_nothing_but_a_partial_report() {
    let database = Database::create().await;
    for (stage, database) in [
        ("running", None),
        ("running", Some(&database)),
        ("starting", Some(&database)),
    ] {
        let finished = end_at(stage, database, Running::interrupt_group).await;
        assert_eq!(finished.status.code(), Some(1));
        assert!(!finished.stderr.contains("warning"), "{finished:?}");
        if stage == "starting" {
            assert!(
                finished.stderr.ends_with("error: interrupted\n"),
                "{finished:?}"
            );
            assert_eq!(finished.stdout, "");
            continue;
        }
        let report = finished.json();
        assert_eq!(
            (&report["partial"], figures(&report, "/lost")),
            (&true.into(), vec![0.0])
        );
        assert!(verdict(&report).contains("This report is partial"));
    }
}

#[tokio::test]
async fn a_killed_parent_leaves_nothing() {
    let database = Database::create().await;
    for (stage, database) in [
        ("running", None),
        ("running", Some(&database)),
        ("starting", Some(&database)),
    ] {
        end_at(stage, database, |compare| signal(compare.pid, "KILL")).await;
    }
}

#[tokio::test]
async fn a_killed_process_group_leaves_nothing() {
    end_at("running", None, |compare| {
        signal(-i64::from(compare.pid), "KILL")
    })
    .await;
}

#[tokio::test]
async fn a_paused_node_does_not_outlive_a_killed_parent() {
    let _room = room_for(1).await;
    let mut network = Network::start("--shards 1 --validators 1").await;
    network.signal(validator(0, 0), "STOP");
    network.stop("KILL").await;
    assert_eq!(network.sandbox.processes(), [""; 0]);
}
