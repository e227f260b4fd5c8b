//! Audits of batches that are not applied, and of the faults that nodes report.

use std::time::Duration;

use proxima_client::{
    api::FaultView,
    audit::{AuditReport, FindingKind as Kind, Start},
};
use proxima_ledger::{BatchNumber, Lane, Mode, ShardId};
use proxima_testkit::Ledger;

use crate::network::{Behaviour, EVERYONE, Network, assert_finds, settled_ledger};

const STRANDED: &str = "batch 1 of lane 0→1 receipt is neither applied nor in its source's outbox";

/// Shard 0 has sent shard 1 three batches. The ledger is from before shard 1 applies them.
fn sent() -> Ledger {
    let mut ledger = Ledger::new(2, 4);
    for _ in 0..3 {
        let (from, to) = (ledger.account(0, 0), ledger.account(1, 0).address());
        let payment = ledger.pay(&from, to, 5, Mode::Receipt);
        ledger.finalize(0, vec![payment]);
    }
    ledger
}

fn delivered() -> Network {
    let mut ledger = sent();
    ledger.drain();
    Network::of(&ledger)
}

/// The source has dropped its batches, and the destination has lost the blocks that applied them.
fn wiped() -> Network {
    let mut network = delivered();
    network.rewrite(1, Vec::clear);
    network.patience = Duration::from_secs(3);
    network
}

#[tokio::test]
async fn every_audit_fails_once_a_destination_has_lost_a_delivered_batch() {
    let from_snapshot = async {
        let mut network = wiped();
        for validator in &mut network.shards[0] {
            validator.snapshot = Some(sent().snapshot(0, 3));
        }
        network.audit_from(Start::Newest).await
    };
    let after_load = async {
        let mut before = Network::of(&Ledger::new(2, 4));
        before.patience = wiped().patience;
        let (audit, served) = before.before_load().await;
        served.replace(wiped());
        audit.after_load().await
    };
    let reports = tokio::join!(wiped().audit(), from_snapshot, after_load);
    for report in <[_; 3]>::from(reports) {
        assert_finds(&report, &[Kind::BatchOrigin], STRANDED);
    }
}

#[tokio::test]
async fn one_liar_at_each_end_cannot_hide_it() {
    let mut network = wiped();
    network.shards[0][0].outbox = Network::of(&sent()).shards[0][0].outbox.clone();
    network.shards[1][0].behaviour = Some(Behaviour::ClaimsApplied(3));
    assert_finds(&network.audit().await, &[Kind::BatchOrigin], STRANDED);
}

#[tokio::test]
async fn batches_that_are_on_their_way_pass_although_one_source_denies_them() {
    let mut network = Network::of(&sent());
    network.shards[0][0].outbox.clear();
    let report = network.audit().await;
    assert_finds(&report, &[], "Audit passed:");
    assert_eq!(report.totals.value_in_flight, 15);
}

#[tokio::test]
async fn batches_that_are_delivered_and_dropped_while_it_runs_pass() {
    let mut network = Network::of(&sent());
    let mut later = delivered();
    later.shards[1][0].behaviour = Some(Behaviour::ClaimsApplied(0));
    network.once_asked_for_outbox = Some(Box::new(later));
    let report = network.audit().await;
    assert_finds(&report, &[], "Audit passed:");
    assert_eq!(report.totals.value_in_flight, 15);
}

#[tokio::test]
async fn a_shard_that_goes_back_during_a_load_fails_its_audit() {
    let mut network = delivered();
    network.patience = wiped().patience;
    let (mut audit, served) = network.before_load().await;
    audit.between_runs().await;
    served.replace(wiped());
    let report = audit.after_load().await;
    assert_finds(&report, &[Kind::UnbackedClaim], "shard 1 has gone back");
}

#[tokio::test]
async fn cursors_that_two_of_four_report_fail_it_and_other_faults_stand_beside_passed() {
    let audit = async |validators, kind| {
        let network = Network::of(&settled_ledger());
        let network = network.with_behaviour(1, validators, Behaviour::Reports(kind));
        network.audit().await
    };
    let report = audit(&[1, 3], "lane_cursors").await;
    let words = r"lane_cursors in shard 1, from validator 1, 3; validator 1 says: mend\nit";
    assert_finds(&report, &[Kind::Fault], words);
    for (validators, kind) in [(&[2][..], "lane_cursors"), (EVERYONE, "no_room")] {
        let report = audit(validators, kind).await;
        assert_finds(&report, &[], "passed, but nodes report faults");
        assert!(matches!(&report.faults[..], [only] if only.starts_with(kind)));
    }
}

/// A coordinator's claim that the network has forgotten this receipt batch from shard 0.
fn forgotten(destination: u16, number: u64) -> Vec<FaultView> {
    vec![FaultView {
        kind: FaultView::LANE_CURSORS.into(),
        lane: Some(Lane {
            source: ShardId(0),
            destination: ShardId(destination),
            mode: Mode::Receipt,
        }),
        forgotten_batch: Some(BatchNumber(number)),
        message: "history is lost".into(),
    }]
}

/// A plain audit and a load's, of a network that has delivered three batches.
async fn both_audits(coordinators: Vec<Vec<FaultView>>) -> [AuditReport; 2] {
    let network = || Network {
        coordinators: coordinators.clone(),
        ..delivered()
    };
    let (begun, _served) = network().before_load().await;
    [network().audit().await, begun.after_load().await]
}

#[tokio::test]
async fn every_audit_fails_if_most_coordinators_name_a_batch_that_the_chains_lack() {
    for (coordinators, words) in [
        (
            vec![forgotten(1, 4)],
            "1 of 1 coordinators say: history is lost",
        ),
        (vec![Vec::new(), forgotten(1, 4), forgotten(1, 5)], "2 of 3"),
    ] {
        for report in both_audits(coordinators).await {
            assert_finds(&report, &[Kind::Fault], words);
        }
    }
}

#[tokio::test]
async fn a_coordinator_that_the_chains_or_its_peers_contradict_stands_beside_passed() {
    for (coordinators, words) in [
        (vec![forgotten(1, 3)], "do not bear out: history is lost"),
        (vec![forgotten(9, 4)], "do not bear out"),
        (vec![forgotten(0, 4)], "do not bear out"),
        (vec![forgotten(1, 4), Vec::new()], "1 of 2"),
    ] {
        for report in both_audits(coordinators).await {
            assert_finds(&report, &[], "passed, but nodes report faults");
            assert!(
                matches!(&report.faults[..], [only] if only.contains(words)),
                "{report}"
            );
        }
    }
}
