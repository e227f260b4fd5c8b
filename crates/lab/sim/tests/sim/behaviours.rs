//! Each named behaviour leaves a mark on honest nodes that an honest run does not, and breaks
//! nothing.

use proxima_byzantine::Misbehaviour;
use proxima_ledger::{ValidatorIndex, exchange::Purpose};
use proxima_sim::{
    NetworkSpec, Run,
    scenario::{Adversary, CoordinatorFault, Scenario},
    world::NodeId,
};

use crate::setup::{bloom, run_under};

/// Validator 1 of shard 0.
const ADVERSARY: NodeId = NodeId(1);
const SEEDS: u64 = 6;

fn play(seed: u64, validators: u32, configure: impl Fn(&mut Scenario)) -> Run {
    let mut scenario = Scenario::calm(seed, NetworkSpec::new(2, validators));
    // Rival nonces make honest mempools differ, and leave hints over.
    scenario.workload.contested = 0.0;
    scenario.workload.overspent = 0.0;
    configure(&mut scenario);
    let mut run = run_under(bloom(), scenario);
    assert_eq!(run.play().violation, None, "seed {seed}");
    run
}

/// `mark` must be nothing in every honest run, and something in most runs with the behaviour.
fn assert_leaves_mark(configure: impl Fn(&mut Scenario), mark: impl Fn(&Run) -> u64) {
    let marked = |configure: &dyn Fn(&mut Scenario)| {
        (0..SEEDS)
            .filter(|seed| mark(&play(*seed, 4, configure)) > 0)
            .count() as u64
    };
    assert_eq!(marked(&|_| {}), 0);
    assert!(
        marked(&configure) >= SEEDS / 2,
        "only {} runs have the mark",
        marked(&configure)
    );
}

fn adversary(adversary: Adversary) -> impl Fn(&mut Scenario) {
    move |scenario| scenario.adversaries.extend([(ADVERSARY, adversary)])
}

fn playing(strategy: Misbehaviour) -> impl Fn(&mut Scenario) {
    adversary(Adversary::Playing(strategy))
}

fn coordinator(fault: CoordinatorFault) -> impl Fn(&mut Scenario) {
    move |scenario| scenario.coordinator_fault = Some(fault)
}

/// The mean distance that validator 0 of shard 0 has recorded for a peer.
fn distance_of(run: &Run, peer: u32) -> f64 {
    let scores = run.world.replica(NodeId(0)).unwrap().status().reputation;
    let score = scores
        .iter()
        .find(|score| score.validator == ValidatorIndex(peer));
    score.expect("it has led a block").mean_distance
}

fn bad_reputation(run: &Run) -> u64 {
    assert_eq!(distance_of(run, 2), 0.0);
    distance_of(run, 1).ceil() as u64
}

fn accusations(run: &Run) -> u64 {
    run.world.watcher.coverage.accusations
}

fn refusals(run: &Run) -> u64 {
    run.world.watcher.coverage.invalid_refused
}

fn retries(run: &Run) -> u64 {
    run.world.watcher.coverage.delivery_retries
}

fn messages(run: &Run, purpose: Purpose) -> u64 {
    run.world
        .traffic()
        .get(&purpose)
        .map_or(0, |volume| volume.messages)
}

macro_rules! behaviours {
    ($($name:ident: $configure:expr => $mark:expr;)*) => {$(
        #[test]
        fn $name() {
            assert_leaves_mark($configure, $mark);
        }
    )*};
}

behaviours! {
    drop_half_loses_reputation: playing(Misbehaviour::DropHalf) => bad_reputation;
    random_digest_loses_reputation: playing(Misbehaviour::RandomDigest) => bad_reputation;
    replace_one_loses_reputation: playing(Misbehaviour::ReplaceOne) => bad_reputation;
    collude_loses_reputation: playing(Misbehaviour::Collude) => bad_reputation;
    mimic_is_pushed_transfers_and_keeps_a_clean_score: playing(Misbehaviour::Mimic) => |run| {
        assert_eq!(bad_reputation(run), 0);
        run.world.watcher.coverage.straggler_pushes
    };
    equivocate_is_noticed: playing(Misbehaviour::Equivocate) => accusations;
    withhold_leaves_peers_without_its_blocks: playing(Misbehaviour::Withhold)
        => |run| messages(run, Purpose::BlockFetch) + messages(run, Purpose::ViewChange);
    invalid_block_is_refused: playing(Misbehaviour::InvalidBlock) => refusals;
    hide_certificate_makes_peers_time_out: playing(Misbehaviour::HideCertificate)
        => |run| messages(run, Purpose::ViewChange);
    bad_shares_are_found: playing(Misbehaviour::BadShares) => accusations;
    false_locks_are_refused: playing(Misbehaviour::FalseLocks) => accusations;
    forged_hints_are_never_used: playing(Misbehaviour::ForgedHints)
        => |run| run.world.replica(NodeId(4)).unwrap().status().hints as u64;
    twins_vote_both_ways: |scenario: &mut Scenario| {
        adversary(Adversary::Twins)(scenario);
        scenario.fault_phase_ms = 10_000;
    } => |run| run.coverage().behaviours.get("twins").copied().unwrap_or(0);
    a_dropping_coordinator_only_delays: coordinator(CoordinatorFault::Drops) => retries;
    a_reordering_coordinator_only_delays: coordinator(CoordinatorFault::Reorders) => retries;
    a_misrouting_coordinator_only_delays: coordinator(CoordinatorFault::Misroutes) => retries;
    a_forging_coordinator_is_refused: coordinator(CoordinatorFault::Forges) => refusals;
    another_shards_leaf_is_refused: coordinator(CoordinatorFault::SwapsLeaves) => refusals;
    a_wrong_path_is_refused: coordinator(CoordinatorFault::BendsPaths) => refusals;
    stale_proofs_only_delay: coordinator(CoordinatorFault::ShowsStaleProofs) => retries;
}

#[test]
fn a_replaying_coordinator_pays_nothing_twice() {
    let [honest, replayed] = [None, Some(CoordinatorFault::Replays)].map(|fault| {
        let run = play(0, 4, |scenario| scenario.coordinator_fault = fault);
        let batches =
            messages(&run, Purpose::TwoPhaseBatch) + messages(&run, Purpose::ReceiptBatch);
        (batches, run.coverage().settled)
    });
    assert!(replayed.0 > honest.0);
    assert_eq!(replayed.1, honest.1);
}

#[test]
fn a_misled_coordinator_turns_to_another_validator() {
    // It matters only while the coordinator relies on the liar, so each takes the part in turn.
    let caught = (0..4).map(|liar| {
        let adversary = (
            NodeId(liar),
            Adversary::Playing(Misbehaviour::MisleadCoordinator),
        );
        let run = play(0, 4, |scenario| scenario.adversaries.extend([adversary]));
        refusals(&run) + retries(&run)
    });
    assert!(caught.sum::<u64>() > 0);
}

#[test]
fn colluders_tell_one_lie() {
    let colluders = [1, 2].map(|node| (NodeId(node), Adversary::Playing(Misbehaviour::Collude)));
    let run = play(0, 7, |scenario| scenario.adversaries.extend(colluders));
    assert!(distance_of(&run, 1) > 0.0);
    assert_eq!(distance_of(&run, 1), distance_of(&run, 2));
}
