//! Scenarios that are drawn from seeds.

use std::ops::Range;

use proxima_byzantine::{Misbehaviour, MisbehaviourKind};
use proxima_ledger::{Protocol, Routing};
use proxima_replica::Pacing;
use proxima_sim::{
    Coverage, NetworkSpec, Run, SeedResults, Verdict,
    checks::Violation,
    run_seeds,
    scenario::{CoordinatorFault, Scenario},
};

use crate::setup::{bloom, run_under};

fn assert_hold(seeds: Range<u64>) {
    let results = run_seeds(None, seeds.clone());
    assert_eq!(
        (results.seeds, results.failures),
        (seeds.end - seeds.start, 0),
        "\n{results}"
    );
    let coverage = &results.coverage;
    let exercised = [
        coverage.calm_runs,
        coverage.real_key_runs,
        coverage.fast_path_blocks,
        coverage.blocks - coverage.fast_path_blocks,
        coverage.reproposed_blocks,
        coverage.refunded,
        coverage.rejected,
        coverage.straggler_pushes,
        coverage.lost_writes,
        coverage.abstentions,
        coverage.partitions,
        coverage.pauses,
    ];
    assert!(exercised.iter().all(|count| *count > 0), "\n{results}");
    let conditions = [
        "chain-version-1",
        "slow-links",
        "narrow-links",
        "large-blocks",
        "pruning",
        "state-sync",
        "healed-state",
        "shard-rollback",
    ];
    for condition in conditions
        .into_iter()
        .chain(["state-sync-with-undelivered-batches"])
    {
        assert!(coverage.behaviours.contains_key(condition), "\n{results}");
    }
    let acted = coverage
        .behaviours
        .values()
        .filter(|runs| **runs > 0)
        .count();
    assert!(
        acted
            >= Misbehaviour::of_kind(MisbehaviourKind::Protocol).count()
                + CoordinatorFault::ALL.len()
                + 9,
        "\n{results}"
    );
}

#[test]
fn the_first_two_hundred_seeds_hold() {
    assert_hold(0..200);
}

#[test]
fn the_second_two_hundred_seeds_hold() {
    assert_hold(200..400);
}

/// Blocks of one item hold a digest lane up until a second coordinator covers it. That one sees no
/// conflict, so its row must not be the one that counts.
#[test]
fn a_covering_coordinator_leaves_the_papers_books_to_the_one_that_carried() {
    let mut scenario = Scenario::draw(8556, None);
    scenario.settings.pacing = Pacing::FIXED;
    (scenario.network.chain_version, scenario.snapshots) = (1, None);
    let timing = &mut scenario.settings.timing;
    (timing.gossip_ms, timing.inbound_wait_ms) = (0, 0);
    let verdict = run_under(bloom(), scenario).play();
    assert_eq!((verdict.coverage.calm_runs, verdict.violation), (1, None));
}

/// These seeds found their faults on version 1 chains, under bloom delivery and fixed waits, without snapshots.
fn assert_regressions_hold(seeds: &[u64]) {
    for seed in seeds {
        let mut scenario = Scenario::draw(*seed, Some(bloom()));
        (scenario.settings.pacing, scenario.snapshots) = (Pacing::FIXED, None);
        scenario.network.chain_version = 1;
        let verdict = Run::new(scenario).play();
        assert_eq!(verdict.violation, None, "seed {seed}");
    }
}

/// A burst is submitted to several validators while their gossip is being lost.
#[test]
fn nonces_that_are_spread_over_validators_do_not_settle_one_at_a_time() {
    assert_regressions_hold(&[4912, 6413]);
}

/// Each leader has a few of the next nonces, so blocks keep coming, and no height ever stalls.
#[test]
fn nonces_that_are_spread_over_leaders_do_not_settle_a_few_at_a_time() {
    let mut scenario = Scenario::draw(3972, "short-ids".parse().ok());
    (scenario.settings.core_wait_ms, scenario.snapshots) = (0, None);
    assert_eq!(Run::new(scenario).play().violation, None);
}

/// A rolled-back validator hears of its vote, crashes before it has stored that, and never hears again.
#[test]
fn a_loss_that_is_noticed_only_in_memory_counts_as_unnoticed() {
    let mut scenario = Scenario::draw(9885, "coded".parse().ok());
    scenario.settings.core_wait_ms = 0;
    let verdict = Run::new(scenario).play();
    assert_eq!(verdict.violation, None);
}

/// A validator crashes after it has stored a vote and before it has signed it, and then times out.
#[test]
fn a_stored_vote_is_signed_before_the_timeout_that_names_it() {
    let scenario = Scenario::draw(347, "short-ids".parse().ok());
    assert_eq!(Run::new(scenario).play().violation, None);
}

/// The build of height 18 ends after that of 19, while an older snapshot is still being saved.
#[test]
fn a_late_snapshot_does_not_displace_a_newer_one() {
    let scenario = Scenario::draw(4546, "bloom".parse().ok());
    assert_eq!(Run::new(scenario).play().violation, None);
}

/// At 8 kB a second, a large proposal or batch takes longer than the pause between its resends.
#[test]
fn resends_do_not_choke_a_narrow_link() {
    assert_regressions_hold(&[2535, 8296]);
}

/// Each hash map has its own random order, so two runs in one process differ wherever one is
/// walked.
#[test]
fn a_seed_replays_exactly() {
    let first: Vec<_> = (0..30).map(|seed| run_seeds(None, [seed])).collect();
    let again = std::thread::spawn(|| {
        (0..30)
            .map(|seed| run_seeds(None, [seed]))
            .collect::<Vec<_>>()
    });
    assert_eq!(first, again.join().unwrap());
    assert!(first.windows(2).all(|pair| pair[0].trace != pair[1].trace));
}

#[test]
fn a_failure_says_how_to_replay_it() {
    let verdict = Verdict {
        violation: Some(Violation::NothingCommitted),
        coverage: Coverage::default(),
        trace: 0,
    };
    let mut results = SeedResults::default();
    results.add(17, bloom(), verdict, 0);
    assert_eq!(results.failures, 1);
    let pinned = results.to_string();
    assert!(
        pinned.contains("proxima sim --seed 17 --delivery bloom\n"),
        "{pinned}"
    );
}

#[test]
fn calm_networks_of_every_kind_keep_the_papers_books() {
    let tree = Routing::Tree { branching: 2 };
    let flat = Protocol::ALL.map(|protocol| (protocol, Routing::Flat));
    let trees = (Protocol::ALL.into_iter())
        .filter(|protocol| !protocol.rule().is_all_to_all)
        .map(|protocol| (protocol, tree));
    for (protocol, routing) in flat.into_iter().chain(trees) {
        for validators in 1..=7 {
            let spec = NetworkSpec {
                protocol,
                routing,
                ..NetworkSpec::new(2, validators)
            };
            let scenario = Scenario::calm(validators.into(), spec);
            let Verdict {
                violation,
                coverage,
                ..
            } = run_under(bloom(), scenario).play();
            assert_eq!(violation, None, "{spec:?}");
            assert_eq!(
                (coverage.calm_runs, coverage.view_changes),
                (1, 0),
                "{spec:?}"
            );
            assert!(coverage.batches > 0);
            let fast = if protocol.rule().has_fast_path {
                coverage.blocks
            } else {
                0
            };
            assert_eq!(coverage.fast_path_blocks, fast, "{spec:?}");
        }
    }
}
