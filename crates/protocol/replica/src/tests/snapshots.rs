use std::num::NonZeroU32;

use proxima_ledger::{
    Height, State, ValidatorIndex,
    snapshot::{CertifiedManifest, Retention, SnapshotWrite, StoredSnapshots},
};
use proxima_testkit::certify_snapshot;

use super::{Bench, PEERS};
use crate::{
    Action, SnapshotMessage, SnapshotPolicy,
    context::Context,
    snapshots::{Facts, Snapshots},
};

fn lend(bench: &mut Bench) -> (&mut Context, Facts<'_>) {
    let facts = Facts {
        head: &bench.head,
        outbox: bench.lanes.outbox(),
        is_caught_up: true,
        is_probing: false,
        resend_ms: 1_000,
    };
    (&mut bench.cx, facts)
}

/// It makes a snapshot at every height, in chunks of the test kit's size.
fn turned_on(bench: &mut Bench) -> Snapshots {
    let mut policy = SnapshotPolicy::from(Retention::default());
    policy.chunk_entries = NonZeroU32::new(2).unwrap();
    policy.retention.snapshot_blocks = "1".parse().ok();
    let (mut snapshots, (cx, facts)) = (Snapshots::default(), lend(bench));
    snapshots.turn_on(cx, facts, policy, StoredSnapshots::default());
    snapshots
}

/// A validator that has applied a block, and built the snapshot after it.
fn after_a_build() -> (Snapshots, Bench) {
    let mut bench = Bench::new();
    let mut snapshots = turned_on(&mut bench);
    bench.apply_next_block(0);
    let (cx, facts) = lend(&mut bench);
    snapshots.snapshot_if_due(cx, facts, 1);
    let Some(Action::BuildSnapshot(job)) = cx.actions.pop() else {
        panic!("no snapshot was begun");
    };
    snapshots.on_built(cx, facts, job.run());
    (snapshots, bench)
}

fn hear(
    snapshots: &mut Snapshots,
    bench: &mut Bench,
    from: ValidatorIndex,
    message: SnapshotMessage,
) -> Option<Height> {
    let (cx, facts) = lend(bench);
    snapshots.on_message(cx, facts, from, message)
}

#[test]
fn a_snapshot_is_held_only_once_it_is_certified_and_durable() {
    let (mut snapshots, mut bench) = after_a_build();
    let certificate = bench
        .ledger
        .snapshot(0, 1)
        .0
        .certified()
        .certificate
        .clone();
    hear(
        &mut snapshots,
        &mut bench,
        PEERS[0],
        SnapshotMessage::Certificate(certificate),
    );
    let (cx, facts) = lend(&mut bench);
    snapshots.begin_next_write(cx, facts);
    let write = cx.actions.pop();
    assert!(matches!(
        write,
        Some(Action::WriteSnapshot(SnapshotWrite::Save { .. }))
    ));
    assert_eq!(snapshots.held().len(), 0);
    snapshots.on_written(cx, facts);
    assert_eq!((snapshots.held().len(), snapshots.fault()), (1, None));
}

#[test]
fn another_root_freezes_the_state_only_if_a_quorum_signed_it() {
    let (mut snapshots, mut bench) = after_a_build();
    let mut other = bench.head.state.snapshot();
    other.accounts[0].1.balance += 1;
    let other = State::restore(bench.ledger.chain.clone(), other).unwrap();
    let (manifest, _) = certify_snapshot(other, bench.head.certificate.clone().unwrap());
    let genuine = manifest.certified().certificate.clone();
    let mut forged = genuine.clone();
    forged.statement.root.0[0] ^= 1;
    for (from, certificate, is_frozen) in [(PEERS[0], forged, false), (PEERS[1], genuine, true)] {
        hear(
            &mut snapshots,
            &mut bench,
            from,
            SnapshotMessage::Certificate(certificate),
        );
        assert_eq!(snapshots.is_state_frozen(), is_frozen);
    }
}

#[test]
fn it_takes_two_verified_offers_to_believe_that_the_next_block_is_pruned() {
    let mut bench = Bench::new();
    let mut snapshots = turned_on(&mut bench);
    bench.next_block(0);
    bench.next_block(0);
    let genuine = bench.ledger.snapshot(0, 2).0.certified().clone();
    let mut made_up = genuine.clone();
    made_up.manifest.tip.header.height = Height(3);
    let offers: [(CertifiedManifest, _); 3] = [
        (made_up, None),
        (genuine.clone(), None),
        (genuine, Some(Height(2))),
    ];
    for (from, (manifest, taken_up)) in PEERS.into_iter().zip(offers) {
        let (manifest, oldest_block) = (manifest.into(), Height(2));
        let offer = SnapshotMessage::Offer {
            manifest,
            oldest_block,
        };
        assert_eq!(hear(&mut snapshots, &mut bench, from, offer), taken_up);
    }
}
