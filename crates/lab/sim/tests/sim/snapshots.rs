//! State sync and pruning, in runs that are set up to need them.

use std::num::NonZeroU32;

use proxima_byzantine::Misbehaviour;
use proxima_ledger::{Height, journal::Write, snapshot::Retention};
use proxima_replica::SnapshotPolicy;
use proxima_sim::{
    NetworkSpec, Run, Verdict,
    scenario::{Adversary, Fault, Scenario, SnapshotPlan},
    world::NodeId,
};

use crate::setup::{bloom, run_under};

const JOINER: NodeId = NodeId(1);

/// A chain of some sixty blocks, of which `retained` are kept.
fn play(
    seed: u64,
    retained: &str,
    set_up: impl Fn(&mut Scenario, &mut SnapshotPlan),
) -> (Run, Verdict) {
    let retention = Retention::new(retained.parse().ok(), "4".parse().ok());
    let mut policy = SnapshotPolicy::from(retention);
    policy.chunk_entries = NonZeroU32::MIN;
    let (mut scenario, mut plan) = (
        Scenario::calm(seed, NetworkSpec::new(2, 4)),
        SnapshotPlan::new(policy),
    );
    (scenario.fault_phase_ms, plan.steady_transfers) = (12_000, 60);
    // A calm run would have its books checked, and a validator that skips blocks counts none of them.
    scenario.link_faults.duplication = 0.01;
    set_up(&mut scenario, &mut plan);
    scenario.snapshots = Some(plan);
    let mut run = run_under(bloom(), scenario);
    let verdict = run.play();
    assert_eq!(verdict.violation, None, "seed {seed}");
    (run, verdict)
}

fn wipe(node: NodeId, at_ms: u64) -> (u64, Fault) {
    let (kept_percent, down_ms) = (0, 100);
    (
        at_ms,
        Fault::LoseStore {
            node,
            kept_percent,
            down_ms,
        },
    )
}

fn has(verdict: &Verdict, what: &str) -> bool {
    verdict.coverage.behaviours.get(what) == Some(&1)
}

#[test]
fn a_wiped_validator_joins_from_a_snapshot_and_sits_out_whether_or_not_blocks_are_pruned() {
    for retained in ["2", "all"] {
        let (run, verdict) = play(1, retained, |scenario, plan| {
            // One page of blocks would overtake the snapshot of a shorter chain.
            (scenario.fault_phase_ms, plan.steady_transfers) = (60_000, 600);
            scenario.faults.push(wipe(JOINER, 59_000));
        });
        assert!(has(&verdict, "state-sync"), "retaining {retained}");
        assert_eq!(has(&verdict, "pruning"), retained != "all");
        assert_eq!(verdict.coverage.abstentions, 1);
        let executed = (run.world.disk(JOINER).writes().iter())
            .filter(|write| matches!(write, Write::Final(_)));
        let height = run.world.replica(JOINER).unwrap().state().height();
        assert!(Height(2 * executed.count() as u64) < height);
    }
}

#[test]
fn an_archive_backfills_from_one_honest_archive_past_a_liar_and_a_pruner() {
    for (holders, is_whole) in [(0b1000, true), (0, false)] {
        let (run, verdict) = play(1, "2", |scenario, plan| {
            (scenario.fault_phase_ms, plan.steady_transfers) = (60_000, 600);
            (plan.absentee, plan.archives) = (Some(JOINER), holders | 1 << JOINER.0);
            let liar = Adversary::Playing(Misbehaviour::FalseSnapshots);
            scenario.adversaries.insert(NodeId(0), liar);
        });
        let joiner = run.world.replica(JOINER).unwrap();
        assert!(has(&verdict, "state-sync") && !joiner.is_backfilling());
        assert_eq!(joiner.archive_gap().is_none(), is_whole);
        assert!(has(&verdict, "backfill") || !is_whole);
    }
}

#[test]
fn a_validator_that_is_behind_by_less_than_the_window_keeps_its_history() {
    let (_, verdict) = play(1, "1000", |_, plan| plan.absentee = Some(JOINER));
    assert!(!has(&verdict, "state-sync"));
    let (_, verdict) = play(1, "2", |_, plan| plan.absentee = Some(JOINER));
    assert!(has(&verdict, "state-sync"));
}

#[test]
fn batches_outlive_their_blocks_and_every_store_that_first_held_them() {
    let (_, verdict) = play(2, "1", |scenario, plan| {
        plan.stalls_lanes = true;
        // Each is back long before the next goes. With no coordinator it takes no transfers itself.
        let wipes = (0..4).map(|nth| wipe(NodeId(nth), 3_000 + 2_500 * nth as u64));
        scenario.faults.extend(wipes);
    });
    assert!(has(&verdict, "state-sync-with-undelivered-batches"));
    assert_eq!(verdict.coverage.abstentions, 4);
}

#[test]
fn a_peer_that_sends_false_chunks_and_hides_batches_is_passed_over() {
    let (_, verdict) = play(3, "1", |scenario, plan| {
        plan.absentee = Some(JOINER);
        plan.stalls_lanes = true;
        (scenario.adversaries).insert(NodeId(0), Adversary::Playing(Misbehaviour::FalseSnapshots));
    });
    assert!(has(&verdict, "false-snapshots") && verdict.coverage.invalid_refused > 0);
    assert!(has(&verdict, "state-sync-with-undelivered-batches"));
}

#[test]
fn a_silent_peer_is_passed_over() {
    let (_, verdict) = play(4, "1", |scenario, plan| {
        plan.absentee = Some(JOINER);
        let (node, for_ms) = (NodeId(2), 60_000);
        scenario
            .faults
            .push((10_700, Fault::Pause { node, for_ms }));
    });
    assert!(has(&verdict, "state-sync"));
}

#[test]
fn an_interrupted_state_sync_goes_on_from_the_chunks_that_it_has() {
    let resumed = (0..10).filter(|seed| {
        let (_, verdict) = play(*seed, "1", |scenario, plan| {
            scenario.settings.write_us = 0..=2_000;
            (plan.absentee, plan.interruptions) = (Some(JOINER), 20);
        });
        has(&verdict, "resumed-state-sync")
    });
    assert!(resumed.count() > 0);
}
