//! `proxima sim`.

use crate::harness::Sandbox;

#[tokio::test]
async fn seeds_replay_exactly_in_another_process() {
    let sandbox = Sandbox::new();
    let first = sandbox
        .run("sim --seeds 10 --json")
        .await
        .succeeded()
        .json();
    assert_eq!(first["seeds"], 10);
    assert_eq!(first["failures"], 0);
    assert!(first["coverage"]["settled"].as_u64() > Some(0));
    let again = sandbox.run("sim --seed 0 --seeds 10 --json").await;
    assert_eq!(again.succeeded().json(), first);

    let alone = sandbox.run("sim --seed 3 --json").await.succeeded();
    assert_eq!(alone.json()["seeds"], 1);
    assert!(alone.stderr.contains("seed: 3,"));
    sandbox
        .run("sim --seeds 0")
        .await
        .assert_refused(2, "--seeds");
}
