use proxima_ledger::{
    BatchNumber, FinalBlock, Mode, ShardId,
    exchange::{CoordinatorId, ToValidator},
};

use super::Bench;
use crate::{
    Refusal, Sender,
    lanes::{Facts, Lanes, Outbox},
};

const COORDINATOR: CoordinatorId = CoordinatorId(7);
const OWN: ShardId = ShardId(0);

fn hear(bench: &mut Bench, message: ToValidator) {
    let facts = Facts {
        head: &bench.head,
        pooled_transfers: 0,
        syncing_batches: &[],
    };
    (bench.lanes).on_coordinator(&mut bench.cx, facts, COORDINATOR, message);
}

/// Emits a batch for shard 1, and gives the block of shard 1 that applies it.
fn emit(bench: &mut Bench) -> FinalBlock {
    let (block, now) = (bench.apply_next_block(1), bench.cx.now);
    bench.lanes.keep_emitted(&mut bench.cx, &block, now);
    bench.ledger.finalize(1, Vec::new())
}

fn room_for_a_payment(bench: &mut Bench) -> Result<(), Refusal> {
    let payment = bench.payment(1);
    (bench.lanes).check_room(&bench.cx.limits, &bench.head.state, payment.transfer(), 1)
}

#[test]
fn a_batch_is_kept_until_a_genuine_header_proves_it_applied() {
    let mut bench = Bench::new();
    let genuine = emit(&mut bench).lane_proof(OWN);
    let mut forged = genuine.clone();
    forged.certificate.signature.0[20] ^= 1;
    hear(&mut bench, ToValidator::Applied(forged));
    let sender = Sender::Coordinator(COORDINATOR);
    assert!(bench.cx.allowances.is_muted(bench.cx.now, sender));
    assert_eq!(bench.lanes.outbox().undelivered().len(), 1);
    bench.wait(10_000);
    hear(&mut bench, ToValidator::Applied(genuine));
    assert_eq!(bench.lanes.outbox().undelivered(), []);
}

#[test]
fn another_shards_leaf_does_not_pass_for_a_check_of_cursors() {
    let mut bench = Bench::new();
    bench.lanes = Lanes::new(&bench.head.state, Outbox::default(), Default::default());
    let other = ShardId(1);
    let block = bench.ledger.finalize(other.0, Vec::new());
    hear(&mut bench, ToValidator::Applied(block.lane_proof(other)));
    let sender = Sender::Coordinator(COORDINATOR);
    assert!(bench.cx.allowances.is_muted(bench.cx.now, sender));
    assert_eq!(room_for_a_payment(&mut bench), Err(Refusal::Syncing));
    bench.wait(10_000);
    hear(&mut bench, ToValidator::Applied(block.lane_proof(OWN)));
    assert_eq!(room_for_a_payment(&mut bench), Ok(()));
}

#[test]
fn a_lane_past_its_backlog_takes_nothing() {
    let mut bench = Bench::new();
    bench.cx.limits.lane_backlog_items = 16;
    let lane = emit(&mut bench).executed.header.inbound[0].lane;
    emit(&mut bench);
    assert_eq!(
        room_for_a_payment(&mut bench),
        Err(Refusal::LaneBacklog(lane))
    );
}

#[test]
fn a_low_cursor_closes_a_lane_only_if_it_keeps_coming_and_a_high_one_opens_it() {
    let mut bench = Bench::new();
    let block = emit(&mut bench);
    let (proof, lane) = (block.lane_proof(OWN), block.executed.header.inbound[0].lane);
    let (known, follow) = (proof.header.height(), false);
    hear(&mut bench, ToValidator::Poll { known, follow });
    hear(&mut bench, ToValidator::Applied(proof.clone()));
    for (wait_ms, room) in [
        (0, Ok(())),
        (999, Ok(())),
        (1, Err(Refusal::LaneClosed(lane))),
    ] {
        bench.wait(wait_ms);
        hear(&mut bench, ToValidator::NoBlock(ShardId(1)));
        assert_eq!(room_for_a_payment(&mut bench), room);
    }
    hear(&mut bench, ToValidator::Applied(proof));
    assert_eq!(room_for_a_payment(&mut bench), Ok(()));
}

#[test]
fn batches_are_proposed_in_order_and_never_past_a_gap() {
    let mut bench = Bench::new();
    let (from, to) = (bench.ledger.account(1, 0), bench.ledger.account(0, 0));
    let batches = [(); 2].map(|()| {
        let payment = (bench.ledger).pay(&from, to.address(), 1, Mode::Receipt);
        let block = bench.ledger.finalize(1, vec![payment]);
        block.certified_batch(&block.executed.outbound[0])
    });
    for (batch, proposable) in [(&batches[1], vec![]), (&batches[0], vec![1, 2])] {
        hear(&mut bench, ToValidator::Batch(batch.clone()));
        let runs = bench.lanes.proposable_batches(bench.head.state.tip());
        let numbers = runs.flatten().map(|batch| batch.commitment().number);
        assert!(numbers.eq(proposable.into_iter().map(BatchNumber)));
    }
}
